package engine

import (
	"context"
	"errors"
	"fmt"
	"net"

	"github.com/framewire-go/framewire/engine/internal/driver"
	"github.com/framewire-go/framewire/engine/internal/machine"
	"github.com/framewire-go/framewire/engine/internal/machine/output"
	"github.com/framewire-go/framewire/pool"
)

// This file has the ways to answer a request after its handler has returned.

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
// GoInOrder and [Conn.Reserve], for protocols whose replies do not name their request. A
// plain Send does not wait for them, so use one of the two for every reply.
//
// It orders the replies, and not the work: a later request's work may run first. To pass
// requests on in order, use Reserve and [Conn.CallAsync].
func (c *Conn[M]) GoInOrder(work func(context.Context) (*M, error)) error {
	return c.startTask(true, work)
}

// task is one call of Go or GoInOrder.
type task[M any] struct {
	driver.Task
	conn *Conn[M]
	work func(context.Context) (*M, error)

	result *M
	err    error
}

func (c *Conn[M]) startTask(ordered bool, work func(context.Context) (*M, error)) error {
	t, ok := c.endpoint.tasks.Get().(*task[M])
	if !ok {
		t = new(task[M])
		t.App = t
	}
	t.conn, t.work = c, work
	return c.core.StartTask(&t.Task, ordered)
}

// Work implements part of driver.Task.
func (t *task[M]) Work(ctx context.Context) { t.result, t.err = t.work(ctx) }

// Reply implements part of driver.Task.
func (t *task[M]) Reply(p output.Place) error {
	c, m, err := t.conn, t.result, t.err
	switch {
	case p != 0:
		if err == nil {
			err = unlessClosed(c.fill(p, m, func() (*M, error) { return m, nil }))
		}
		if err != nil { // the replies before it still leave
			_ = c.core.FillWith(p, &output.Reply{Send: failWith(err)})
		}
		return nil
	case err != nil || m == nil:
		return err
	}
	return c.sendReply(m)
}

// Recycle implements part of driver.Task.
func (t *task[M]) Recycle() {
	tasks := &t.conn.endpoint.tasks
	t.conn, t.work, t.result, t.err = nil, nil, nil, nil
	tasks.Put(t)
}

func failWith(err error) func() error { return func() error { return err } }

// Reply is a place in the order of a connection's replies, from [Conn.Reserve].
type Reply[M any] struct {
	conn  *Conn[M]
	place output.Place
}

// Reserve gives the request that is being handled its place in the order of the replies,
// so that it can be answered later, from anywhere, and with no goroutine waiting for it.
// Replies leave in the order of the calls to Reserve and [Conn.GoInOrder]. A plain Send
// does not wait for them, so use one of the two for every reply.
//
// Call Reserve from OnMessage, and call Send on the result once. Until then the request
// counts toward Limits.MaxInFlight, and the end of the peer's stream and a server's graceful
// shutdown wait for it. A close does not. To close behind the replies that are reserved,
// return an error from the work of GoInOrder.
func (c *Conn[M]) Reserve() Reply[M] { return Reply[M]{c, c.core.Reserve()} }

// Send fills the place with m, or with nothing if m is nil. It does not wait, is safe from
// any goroutine, and keeps nothing of m. A full queue does not refuse it, because the
// connection's peer is held back instead. While the reply waits for earlier ones, it
// counts toward Limits.OutputBudget.
//
// Send returns an error that matches [net.ErrClosed] once the connection is closing, and
// another if the place has been filled already. If m cannot be encoded, Send returns the
// Codec's error and the place stays empty: send something else, or close the connection.
//
// A Codec that is not [codec.Stateless] can encode m only in its turn, and an error then
// closes the connection. Until then Send keeps a copy, for which M needs a method Clone() *M.
func (r Reply[M]) Send(m *M) error {
	return r.conn.fill(r.place, m, func() (*M, error) { return clone(*m, "Reply.Send") })
}

// fill sends m in its turn. If it cannot be encoded before then, fill asks for a copy to keep.
func (c *Conn[M]) fill(p output.Place, m *M, keep func() (*M, error)) error {
	if m == nil {
		return c.core.FillWith(p, new(output.Reply))
	}
	e := c.encoding()
	if e.stateless() {
		return c.core.Fill(p, func(dst *pool.Buffer) ([]byte, error) { return e.encode(dst, m) })
	}
	kept, err := keep()
	if err != nil {
		return err
	}
	return c.core.FillWith(p, &output.Reply{Send: func() error { return c.sendReply(kept) }, Size: estimateSize(*kept)})
}

// cloner is a *M that can be kept until a Codec with state may encode it.
type cloner[M any] interface{ Clone() *M }

func clonable[M any]() bool {
	_, ok := any((*M)(nil)).(cloner[M])
	return ok
}

func clone[M any](m M, user string) (*M, error) {
	if c, ok := any(&m).(cloner[M]); ok {
		return c.Clone(), nil
	}
	return nil, errNoClone[M](user)
}

func errNoClone[M any](user string) error {
	return fmt.Errorf("engine: %s needs a Codec that is a codec.Stateless, or a method Clone() %T", user, (*M)(nil))
}

func (c *Conn[M]) sendReply(m *M) error {
	return unlessClosed(c.send(m, driver.Sender{Kind: machine.Promised}))
}

// unlessClosed drops the error of a reply that came too late to be sent.
func unlessClosed(err error) error {
	if errors.Is(err, net.ErrClosed) {
		return nil
	}
	return err
}
