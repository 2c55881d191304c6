package websocket

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/codec/codectest"
)

func samples(c Config, sizes ...int) codectest.Config[Message] {
	messages := []Message{{}, {Text: true}, {Text: true, Data: []byte("κόσμε €")}, {Data: []byte{0xff, 0}}}
	for _, size := range sizes {
		messages = append(messages, Message{Text: size%2 == 0, Data: []byte(pattern(size))})
	}
	return codectest.Config[Message]{
		Protocol: c.Protocol(),
		Messages: messages,
		Equal:    func(a, b *Message) bool { return a.Text == b.Text && bytes.Equal(a.Data, b.Data) },
	}
}

// TestContract includes the check that a message costs no allocation.
func TestContract(t *testing.T) {
	for _, config := range []codectest.Config[Message]{
		samples(Config{}, 125, 126, 65536),
		samples(Config{Compression: CompressEach}, 200, 301),
		samples(Config{Compression: CompressWithContext}, 20, 200),
	} {
		if err := codectest.Check(config); err != nil {
			t.Error(err)
		}
	}
}

func TestUnsendableMessages(t *testing.T) {
	for _, mode := range []Compression{NoCompression, CompressWithContext} {
		c := Config{Compression: mode}
		p := connect(t, c, c, codec.Env{MaxMessageSize: 200})
		if err := p.Server.Send(&Message{Data: make([]byte, 201)}); !errors.Is(err, codec.ErrTooLarge) {
			t.Errorf("sending too much: %v", err)
		}
		wantError(t, p.Server.Send(&Message{Text: true, Data: []byte(pattern(150) + "\xff")}), "must be UTF-8")

		// The refused messages must have left no trace in a compressor.
		if err := p.Server.Send(&Message{Data: []byte(pattern(150))}); err != nil {
			t.Fatal(err)
		}
		p.Client.Feed(output(t, p.Server))
		var m Message
		if ok, err := p.Client.Next(&m); !ok || string(m.Data) != pattern(150) {
			t.Errorf("the next message is %q, %v", m.Data, err)
		}
	}
}

func TestClientMasksEachFrameAnew(t *testing.T) {
	e := opened(t, Config{}, codec.Env{Client: true})
	payload, seen := []byte("the same"), map[string]bool{}
	for range 20 {
		if err := e.Send(&Message{Data: payload}); err != nil {
			t.Fatal(err)
		}
		seen[string(output(t, e))] = true
	}
	if len(seen) < 19 || string(payload) != "the same" {
		t.Errorf("%d different frames in 20, and the caller's bytes are now %q", len(seen), payload)
	}
}

func TestCloseFrames(t *testing.T) {
	for _, c := range []struct {
		reason codec.Reason
		cause  error
		want   frame
	}{
		{codec.ReasonClosed, nil, closing(1000, "")},
		{codec.ReasonPeerClosed, nil, closing(1000, "")},
		{codec.ReasonShutdown, nil, closing(1001, "")},
		{codec.ReasonIdleTimeout, nil, closing(1001, "idle timeout")},
		{codec.ReasonMessageTimeout, nil, closing(1008, "message timeout")},
		{codec.ReasonReadTimeout, nil, closing(1001, "read timeout")},
		{codec.ReasonSlowConsumer, nil, closing(1008, "slow consumer")},
		{codec.ReasonOverloaded, nil, closing(1013, "")},
		{codec.ReasonMalformed, errors.New("cut short"), closing(1002, "")},
		{codec.ReasonPanic, errors.New("a private stack"), closing(1011, "")},
		{codec.ReasonApplication, errors.New("a private password"), closing(1011, "")},
		{codec.ReasonApplication, fmt.Errorf("private: %w", &CloseError{4001, "banned"}), closing(4001, "banned")},
		{codec.ReasonApplication, &CloseError{1006, "x"}, closing(1011, "x")},
		{codec.ReasonApplication, &CloseError{CloseNoStatus, "x"}, frame{0x88, ""}},
		{codec.ReasonApplication, &CloseError{1000, "a\xffb"}, closing(1000, "a\ufffdb")},
		{codec.ReasonApplication, &CloseError{1000, "a" + strings.Repeat("€", 50)}, closing(1000, "a"+strings.Repeat("€", 40))},
	} {
		e := opened(t, Config{}, codec.Env{})
		if err := e.Close(c.reason, c.cause); err != nil {
			t.Fatal(err)
		}
		if got := decode(t, false, output(t, e)); !slices.Equal(got, frames(c.want)) {
			t.Errorf("%v, %v: sent %v, want %v", c.reason, c.cause, got, c.want)
		}
	}
}

func TestPeersCloseIsReported(t *testing.T) {
	for f, want := range map[frame]CloseError{closing(4000, "bye"): {4000, "bye"}, {0x88, ""}: {Code: CloseNoStatus}} {
		_, err := echo(t, opened(t, Config{}, codec.Env{}), encode(true, f), 1)
		if got, ok := errors.AsType[*CloseError](err); !ok || *got != want || !errors.Is(err, codec.ErrPeerClosed) {
			t.Errorf("%v gave %v", f, err)
		}
	}
}

func TestAppendingToAMessageSparesTheNext(t *testing.T) {
	e := opened(t, Config{}, codec.Env{})
	e.Feed(encode(true, text("one"), text("two")))
	var m Message
	_, _ = e.Next(&m)
	kept := m.Clone()
	m.Data = append(m.Data, "overrun"...)
	if ok, err := e.Next(&m); !ok || string(m.Data) != "two" {
		t.Errorf("the next message is %q, %v", m.Data, err)
	}
	if e.Feed(nil); !kept.Text || string(kept.Data) != "one" {
		t.Errorf("the clone is %+v", kept)
	}
}
