package loadgen

import (
	"io"

	"github.com/framewire-go/framewire/internal/excerpt"
	"github.com/framewire-go/framewire/loadgen/internal/scenario"
)

const (
	transcriptRequests = 5
	transcriptLines    = 100
)

// transcript writes the first messages of one endpoint to Config.Debug. That endpoint's
// lock guards it.
type transcript struct {
	w     io.Writer
	lines int
}

func newTranscript(w io.Writer) *transcript {
	if w == nil {
		return nil
	}
	return &transcript{w: w}
}

func (t *transcript) write(line string) {
	if t.lines++; t.lines <= transcriptLines {
		_, _ = io.WriteString(t.w, line+"\n") // the run does not depend on it
	}
}

// sent writes a message of the given step, which is nil without a scenario.
func (t *transcript) sent(seq uint64, payload []byte, step *scenario.Step) {
	switch {
	case seq >= transcriptRequests:
	case step != nil:
		t.write("> " + excerpt.Of(payload) + "  (" + step.Name + ")")
	default:
		t.write("> " + excerpt.Of(payload))
	}
}

// received writes a message that arrived after so many requests had ended. It reports false
// once the transcript is over, which it then is for a search's later trials too.
func (t *transcript) received(ended uint64, show func() string) bool {
	if ended >= transcriptRequests || t.lines >= transcriptLines {
		t.lines = transcriptLines
		return false
	}
	t.write("< " + show())
	return true
}
