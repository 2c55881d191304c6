package dtronix

import (
	"bytes"
	"testing"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/codec/codectest"
	"github.com/framewire-go/framewire/pool"
)

// The engine finds these by type assertion, so nothing else would notice a loss.
var (
	_ codec.Verbatim[Message] = (*framer)(nil)
	_ codec.Pinger            = (*framer)(nil)
	_ codec.Closer            = (*framer)(nil)
	_ codec.Closer            = (*transport)(nil)
	_ codec.Holder            = (*transport)(nil)
	_ codec.BatchSealer       = (*transport)(nil)
)

func TestContracts(t *testing.T) {
	long := bytes.Repeat([]byte("0123456789"), 1700)
	for name, p := range map[string]codec.Protocol[Message]{"plain": Plain(), "secure": Secure()} {
		err := codectest.Check(codectest.Config[Message]{
			Protocol: p,
			Messages: []Message{*NewMessage(nil), *NewMessage(long[:40]), *NewMessage(nil, long[:256], nil), *NewMessage(long)},
			Equal:    func(sent, received *Message) bool { return bytes.Equal(sent.wire, received.wire) },
		})
		if err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestOnlyAPlainConnectionClosesWithACommand(t *testing.T) {
	for want, p := range map[int]codec.Protocol[Message]{headerSize + 2: Plain(), 0: Secure()} {
		var last pool.Buffer
		p.NewCodec(codec.Env{}).(codec.Closer).Close(&last, codec.ReasonApplication, CloseCode(1))
		if last.Len() != want {
			t.Errorf("the Codec's close frame is %x, want %d bytes", last.Bytes(), want)
		}
	}
}
