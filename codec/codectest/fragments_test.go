package codectest

import (
	"strings"
	"testing"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/pool"
)

// fragmentingLines sends a line in pieces, and may end it too soon or lose a piece.
type fragmentingLines struct {
	codec.Codec[codec.Frame]
	flaw flaw
}

func (c fragmentingLines) Fragment(piece *pool.Buffer, first, last bool) {
	if c.flaw == "loses a piece" && !first {
		piece.Reset()
	}
	if last || c.flaw == "ends too soon" {
		piece.Append([]byte("\n"))
	}
}

func TestFlawsOfAFragmenterAreCaught(t *testing.T) {
	for f, want := range map[flaw]string{"": "", "ends too soon": "a message has arrived: true", "loses a piece": "in one piece"} {
		err := Check(Config[codec.Frame]{
			Protocol: codec.Protocol[codec.Frame]{NewCodec: func(env codec.Env) codec.Codec[codec.Frame] {
				return fragmentingLines{codec.Line().NewCodec(env), f}
			}},
			Messages: []codec.Frame{{Payload: []byte("hello")}},
		})
		if (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("a Fragmenter that %q: got %v, want %q", f, err, want)
		}
	}
}
