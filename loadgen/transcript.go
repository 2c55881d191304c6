package loadgen

import (
	"fmt"
	"io"
	"strconv"
	"unicode/utf8"

	"github.com/framewire-go/framewire/internal/units"
)

const (
	transcriptRequests = 5
	transcriptLines    = 100
	quotedBytes        = 200 // of a message, in a transcript or an error
)

// transcript writes the first messages of one link to Config.Debug. That link's
// lock guards it.
type transcript struct {
	w               io.Writer
	lines, requests int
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

// sentStep and sentRequest write a message that was sent.
func (t *transcript) sentStep(payload []byte) {
	if t != nil {
		t.write("> " + quote(payload) + "  (connect)")
	}
}

func (t *transcript) sentRequest(name string, payload []byte) {
	if t.requests++; t.requests <= transcriptRequests {
		t.write("> " + quote(payload) + unlessZero(name, "  ("+name+")"))
	}
}

// transcribe writes a message that arrived, or ends the transcript.
func (k *link[M]) transcribe(m *M) {
	t, d := k.transcript, k.dialer
	switch {
	case k.flights.head >= transcriptRequests || t.lines >= transcriptLines:
		t.lines, k.transcript = transcriptLines, nil // which also keeps a search's later trials quiet
	case d.Text != nil:
		t.write("< " + quote(d.Text(m, new([]byte))))
	default:
		t.write("< " + d.describe(m))
	}
}

// quote shows the start of a message: as a Go string, or in hex if it is not text.
func quote(message []byte) string {
	start := message[:min(len(message), quotedBytes)]
	shown := strconv.Quote(string(start))
	if !utf8.Valid(message) {
		start = start[:min(len(start), quotedBytes/3)]
		shown = fmt.Sprintf("hex % x", start)
	}
	if len(start) < len(message) {
		shown += "… (" + units.Int(int64(len(message))) + " bytes)"
	}
	return shown
}
