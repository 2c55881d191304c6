package codectest

import (
	"strings"
	"testing"

	"github.com/framewire-go/framewire/codec"
)

// forgetful promises a restart, and does not pass it on.
type forgetful struct{ codec.Codec[codec.Frame] }

func (forgetful) Restart() bool { return true }

func TestRestartThatRemembers(t *testing.T) {
	p := codec.Protocol[codec.Frame]{NewCodec: func(env codec.Env) codec.Codec[codec.Frame] { return forgetful{codec.Line().NewCodec(env)} }}
	messages := []codec.Frame{{Payload: []byte("a")}, {Payload: []byte("longer")}}
	if err := Check(Config[codec.Frame]{Protocol: p, Messages: messages}); err == nil || !strings.Contains(err.Error(), "restart: after 4 bytes: 1 of the 2 Messages arrived") {
		t.Errorf("got %v", err)
	}
}
