package main

// --over ws, which carries the protocol of --proto in WebSocket messages.

import (
	"context"

	"github.com/framewire-go/framewire/cmd/framewire/internal/capture"
	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/codec/websocket"
	"github.com/framewire-go/framewire/internal/stack"
	"github.com/framewire-go/framewire/pool"
)

func (w wire[M]) overWebSocket(f *protocolFlags) driver {
	if f.use == forDecode {
		w.protocol.Layers = []codec.NewLayer{newWebSocketEnvelope}
		w.resume = nil // nothing shows where a frame begins
		return w
	}
	config := f.websocket.config()
	config.Text = f.websocket.text
	w.protocol = websocket.Over(w.protocol, config)
	return w
}

// webSocketEnvelope is a [capture.Envelope].
type webSocketEnvelope struct {
	events stack.Codec[websocket.Event]
	last   websocket.Event
}

func newWebSocketEnvelope(env codec.Env) codec.Layer {
	// A WebSocket message holds its messages' framing too, and may hold many of them.
	env.MaxMessageSize += env.MaxMessageSize/8 + 1<<20
	return &webSocketEnvelope{events: stack.NewCodec(new(websocket.Observe()), env, nil)}
}

func (e *webSocketEnvelope) Open(src []byte) (plain []byte, n int, err error) {
	e.last = websocket.Event{}
	if n, _, err = e.events.Decode(src, &e.last); e.last.Kind == "text" || e.last.Kind == "binary" {
		plain, e.last = e.last.Data, websocket.Event{}
	}
	return plain, n, err
}

func (e *webSocketEnvelope) Describe(l *capture.Line) (wanted bool, err error) {
	if e.last.Kind == "" || e.last.Kind == "fragment" {
		return false, nil
	}
	return true, describeWebSocket(l, &e.last)
}

func (e *webSocketEnvelope) Unfinished() bool { return e.events.Unfinished() }

func (*webSocketEnvelope) Handshake(*pool.Buffer, []byte) (int, codec.Step, error) {
	return 0, codec.Established, nil
}

func (*webSocketEnvelope) Compute(context.Context) error { return nil }
func (*webSocketEnvelope) Seal(*pool.Buffer) error       { return nil }
