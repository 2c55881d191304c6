package main

import (
	"bytes"
	"errors"
	"fmt"
	"unicode"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/codec/websocket"
	"github.com/framewire-go/framewire/engine"
)

const maxLine = 4 << 10

var errTooSlow = errors.New("member does not keep up")

// room has a server for each way in. Members hear each other across both.
type room struct {
	terminals door[codec.Frame]
	browsers  door[websocket.Message]
}

// door is a server whose messages of type M each hold one line of the chat.
type door[M any] struct {
	*engine.Server[M]
	wrap   func(line []byte) *M
	unwrap func(*M) []byte
}

// member is the state of one connection. Its first line is its name.
type member struct{ name string }

func newRoom() *room {
	r := &room{
		terminals: door[codec.Frame]{
			wrap:   func(line []byte) *codec.Frame { return &codec.Frame{Payload: line} },
			unwrap: func(m *codec.Frame) []byte { return m.Payload },
		},
		browsers: door[websocket.Message]{
			wrap:   func(line []byte) *websocket.Message { return &websocket.Message{Text: true, Data: line} },
			unwrap: func(m *websocket.Message) []byte { return m.Data },
		},
	}
	r.terminals.open(r, codec.Line())
	r.browsers.open(r, websocket.Config{}.Protocol())
	return r
}

// tell sends a line to every member but from.
func (r *room) tell(from *member, format string, args ...any) {
	line := plain(fmt.Appendf(nil, format, args...))
	r.terminals.tell(from, line)
	r.browsers.tell(from, line)
}

// plain returns text as one line of UTF-8 that fits the size limit. A browser takes
// nothing but UTF-8 as text, and a terminal would obey control characters.
func plain(text []byte) []byte {
	text = bytes.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return ' '
		}
		return r
	}, text)
	// The cut may fall inside a character.
	return bytes.ToValidUTF8(text[:min(len(text), maxLine)], nil)
}

func (d *door[M]) open(r *room, protocol codec.Protocol[M]) {
	d.Server = &engine.Server[M]{
		Protocol: protocol,
		Limits: engine.Limits{
			MaxMessageSize:  maxLine,
			MaxQueuedOutput: 1 << 20, // how far a member may fall behind
			IdleTimeout:     -1,      // a quiet room is no reason to leave
		},
		OnOpen: func(c *engine.Conn[M]) error {
			return c.Send(d.wrap([]byte("* what is your name?")))
		},
		OnMessage: func(c *engine.Conn[M], m *M) error {
			me, line := engine.State[member](c), d.unwrap(m)
			if me.name != "" {
				r.tell(me, "%s: %s", me.name, line)
			} else if len(line) > 0 {
				me.name = string(line) // a copy: m ends with this call
				r.tell(me, "* %s joined", me.name)
			}
			return nil
		},
		OnClose: func(c *engine.Conn[M], _ *engine.CloseError) {
			if me := engine.State[member](c); me.name != "" {
				r.tell(me, "* %s left", me.name)
			}
		},
	}
}

func (d *door[M]) tell(from *member, line []byte) {
	others := func(yield func(*engine.Conn[M]) bool) {
		for c := range d.Conns() {
			if engine.State[member](c) != from && !yield(c) {
				return
			}
		}
	}
	engine.Broadcast(others, d.wrap(line), func(c *engine.Conn[M], err error) {
		// The queue is full only if c itself has not read what it was sent. Any other
		// error means that c is leaving anyway.
		if errors.Is(err, engine.ErrQueueFull) {
			c.Abort(errTooSlow)
		}
	})
}
