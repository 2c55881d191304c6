package proto

// This file is --over ws, which carries the protocol of --proto in WebSocket messages.

import (
	"context"

	"github.com/framewire-go/framewire/cmd/framewire/internal/capture"
	"github.com/framewire-go/framewire/cmd/framewire/internal/cli"
	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/codec/websocket"
	"github.com/framewire-go/framewire/internal/stack"
	"github.com/framewire-go/framewire/pool"
)

const carrierName = "ws"

func (s *Selection) carrier() *webSocketAdapter {
	return s.find(carrierName).adapter.(*webSocketAdapter)
}

func (s *Selection) checkOver() error {
	switch {
	case s.over != "" && s.find(s.name).Uses&ForCarrying == 0:
		return cli.Usagef("--over %s cannot carry --proto %s, which has a handshake of its own", s.over, s.name)
	case s.over == "" && s.use == ForServe && s.carrier().text:
		return cli.Usagef("--text needs --over ws")
	}
	return nil
}

// overHint ends the error for a URL of p that was given with another protocol.
func overHint(p Protocol) string {
	if p.Name != carrierName {
		return ""
	}
	return "; to carry that over WebSocket, add --over ws"
}

func (w wire[M]) over(a *webSocketAdapter, env Env) Driver {
	if env.use == ForDecode {
		w.Protocol.Layers = []codec.NewLayer{newWebSocketEnvelope}
		w.printer.Resume = nil // nothing shows where a frame begins
		return w
	}
	carried := w.Protocol
	return w.onWebSocket(a, env, func(c websocket.Config) codec.Protocol[M] { return websocket.Over(carried, c) })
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
