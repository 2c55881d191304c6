package engine

import (
	"context"
	"errors"

	"github.com/framewire-go/framewire/engine/internal/driver"
	"github.com/framewire-go/framewire/engine/internal/machine"
	"github.com/framewire-go/framewire/engine/internal/machine/callback"
	"github.com/framewire-go/framewire/pool"
)

// Send encodes m into the connection's queue and returns without waiting for the
// peer. It keeps nothing of m. Messages from one goroutine leave in order, and those
// sent while handling one read leave in one write.
//
// It returns [ErrQueueFull] if the queue is full, the Codec's error if m cannot
// be encoded, and an error that matches [net.ErrClosed] once the connection is
// closing. In each case nothing was queued. After a reset, a connection that has
// a handler accepts messages, and drops them, until the handler has been given
// all that arrived before the reset.
func (c *Conn[M]) Send(m *M) error {
	// This is send written out, because a call is 2% of a small pipelined echo.
	e := c.encoding()
	if e.verbatim != nil {
		if encoded := e.verbatim.Encoded(*m); encoded != nil {
			return c.core.SendBytes(driver.Sender{}, encoded)
		}
	}
	return c.encodeAndSend(e, m, driver.Sender{})
}

func (c *Conn[M]) send(m *M, by driver.Sender) error {
	e := c.encoding()
	if e.verbatim != nil {
		if encoded := e.verbatim.Encoded(*m); encoded != nil {
			return c.core.SendBytes(by, encoded)
		}
	}
	return c.encodeAndSend(e, m, by)
}

func (c *Conn[M]) encodeAndSend(e *encoding[M], m *M, by driver.Sender) error {
	encode := func(dst *pool.Buffer) ([]byte, error) { return e.encode(dst, m) }
	if e.stateless() {
		return c.core.Send(by, encode)
	}
	return c.core.SendStateful(by, func() int { return estimateSize(*m) }, encode)
}

// SendContext is Send for a producer that can wait, such as a download. While the queue
// is full, or holds the connection's share of Limits.OutputBudget, it waits until ctx
// ends. Those that wait on one connection go on in the order in which they came. On an
// event loop it returns an error rather than wait.
func (c *Conn[M]) SendContext(ctx context.Context, m *M) error {
	return c.core.Pace(ctx, func(by machine.Sender) error { return c.send(m, driver.Sender{Kind: by}) })
}

// Forward is dst.Send(m), for a message that came from src or because of it. If
// that leaves dst with 256 KiB unsent, half of Limits.MaxQueuedOutput or its share of
// Limits.OutputBudget, src is paused until dst has caught up or is closing. So a relay
// goes at the pace of its slower side, in bounded memory, and never waits on the loop.
// A full queue does not refuse a message from src's handler, however many sources
// share dst.
//
// That pause is independent of [Conn.Pause] and [Conn.Resume].
func Forward[M, S any](dst *Conn[M], src *Conn[S], m *M) error { return dst.forward(&src.core, m, nil) }

func (c *Conn[M]) forward(src *driver.Conn, m *M, request *callback.Request) error {
	err := c.send(m, driver.Sender{Request: request})
	if errors.Is(err, ErrQueueFull) && src.MayOverfill() {
		err = c.send(m, driver.Sender{Kind: machine.Promised, Request: request})
	}
	if err == nil {
		src.HoldFor(&c.core)
	}
	return err
}
