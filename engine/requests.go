package engine

import (
	"context"
	"errors"
	"net"

	"github.com/framewire-go/framewire/engine/internal/machine"
	"github.com/framewire-go/framewire/pool"
)

// Go works on a request beside others of the same connection. It runs work on a
// goroutine of its own, with the connection's [Conn.Context], and sends the
// message that work returns, unless that is nil. Replies leave as they become
// ready. An error from work closes the connection.
//
// Call Go from OnMessage, and give work a copy of what it needs of the message.
// While Limits.MaxInFlight requests are unanswered, the next message waits and the
// peer is held back. The end of the peer's stream and a server's graceful shutdown
// wait for the replies, and OnClose waits for work to return.
//
// Go returns an error, and does not run work, if the connection is closing.
func (c *Conn[M]) Go(work func(context.Context) (*M, error)) error { return c.startTask(false, work) }

// GoInOrder is like [Conn.Go], but the replies leave in the order of the calls to
// GoInOrder, for protocols whose replies do not name their request. A plain Send
// does not wait for them, so use GoInOrder for every reply.
func (c *Conn[M]) GoInOrder(work func(context.Context) (*M, error)) error {
	return c.startTask(true, work)
}

func (c *Conn[M]) startTask(ordered bool, work func(context.Context) (*M, error)) error {
	ctx := c.Context()
	return c.core.Go(ordered, func() (reply func() error, size int) {
		m, err := work(ctx)
		e := c.encoding()
		switch {
		case err != nil:
			return func() error { return err }, 0
		case m == nil:
			return nil, 0
		case ordered && e.stateless():
			return c.encodedReply(e, m)
		case ordered:
			size = estimateSize(*m)
		}
		return func() error { return unlessClosed(c.send(m, machine.Promised)) }, size
	})
}

// encodedReply encodes a reply that may have to wait for its turn, so that it can be
// charged for exactly what it holds.
func (c *Conn[M]) encodedReply(e *encoding[M], m *M) (reply func() error, size int) {
	encoded := new(pool.Buffer)
	err := e.codec.Encode(encoded, *m)
	return func() error {
		defer encoded.Release()
		if err != nil {
			return err
		}
		return unlessClosed(c.core.SendBytes(machine.Promised, encoded.Bytes()))
	}, encoded.Cap()
}

// unlessClosed drops the error of a reply that came too late to be sent.
func unlessClosed(err error) error {
	if errors.Is(err, net.ErrClosed) {
		return nil
	}
	return err
}
