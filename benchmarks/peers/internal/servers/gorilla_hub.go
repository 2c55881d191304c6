//go:build linux

package servers

import (
	"bytes"

	gorilla "github.com/gorilla/websocket"
)

// gorillaHub is a [hub] in the shape of gorilla's chat example. One goroutine owns
// the set of members. Each member has a channel, a goroutine that reads and one
// that writes, and is dropped if its channel fills. A message is framed once, and
// all the members write it from the same memory.
type gorillaHub struct {
	joins, leaves chan outbox
	publications  chan *gorilla.PreparedMessage
}

// outbox holds the messages that wait for one member. The hub closes it.
type outbox chan *gorilla.PreparedMessage

const outboxLength = 256

func startGorillaHub() *gorillaHub {
	h := &gorillaHub{make(chan outbox), make(chan outbox), make(chan *gorilla.PreparedMessage)}
	go h.run()
	return h
}

func (h *gorillaHub) run() {
	members := map[outbox]bool{}
	remove := func(member outbox) {
		if members[member] {
			delete(members, member)
			close(member)
		}
	}
	for {
		select {
		case member := <-h.joins:
			members[member] = true
		case member := <-h.leaves:
			remove(member)
		case m := <-h.publications:
			for member := range members {
				select {
				case member <- m:
				default:
					remove(member)
				}
			}
		}
	}
}

// serve takes a connection's first message for its request to join, and publishes
// the others.
func (h *gorillaHub) serve(c *gorilla.Conn) {
	defer c.Close()
	var buf bytes.Buffer
	m, err := readPrepared(c, &buf)
	if err != nil {
		return
	}
	member := make(outbox, outboxLength)
	member <- m
	h.joins <- member // before the echo leaves, so that it misses no publication
	go member.writeTo(c)
	for {
		if m, err = readPrepared(c, &buf); err != nil {
			h.leaves <- member
			return
		}
		h.publications <- m
	}
}

// readPrepared reads into buf, and returns a copy.
func readPrepared(c *gorilla.Conn, buf *bytes.Buffer) (*gorilla.PreparedMessage, error) {
	kind, err := readGorilla(c, buf)
	if err != nil {
		return nil, err
	}
	return gorilla.NewPreparedMessage(kind, buf.Bytes())
}

func (o outbox) writeTo(c *gorilla.Conn) {
	defer c.Close()
	for m := range o {
		if c.WritePreparedMessage(m) != nil {
			return
		}
	}
}
