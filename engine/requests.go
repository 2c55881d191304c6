package engine

import (
	"context"
	"errors"
	"net"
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
	return c.core.Go(ordered, func() func() error {
		reply, err := work(ctx)
		return func() error {
			if err != nil || reply == nil {
				return err
			}
			if err := c.send(reply, true); !errors.Is(err, net.ErrClosed) {
				return err
			}
			return nil
		}
	})
}
