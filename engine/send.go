package engine

import (
	"context"
	"errors"
	"iter"
	"sync"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine/internal/machine"
	"github.com/framewire-go/framewire/pool"
)

// Send encodes m into the connection's queue and returns without waiting. It
// keeps nothing of m. Messages from one goroutine leave in order, and those sent
// while handling one read leave in one write.
//
// It returns [ErrQueueFull] if the queue is full, the Codec's error if m cannot
// be encoded, and an error that matches [net.ErrClosed] once the connection is
// closing. In each case nothing was queued. After a reset, a connection that has
// a handler accepts messages, and drops them, until the handler has been given
// all that arrived before the reset.
func (c *Conn[M]) Send(m *M) error { return c.send(m, false) }

// send is Send. For the meaning of promised, see machine.Conn.Refusal.
func (c *Conn[M]) send(m *M, promised bool) error {
	e := c.encoding()
	if e.verbatim != nil {
		if encoded := e.verbatim.Encoded(*m); encoded != nil {
			return c.core.SendBytes(encoded, promised)
		}
	}
	if e.stateless {
		if lane := c.core.Lane(); lane != nil {
			return c.encodeToLane(e, lane, m)
		}
	}
	return c.core.Encode(promised, 1, func(queue *pool.Buffer) error { return c.encoding().codec.Encode(queue, *m) })
}

func (c *Conn[M]) encodeToLane(e *encoding[M], lane *machine.Lane, m *M) (err error) {
	keep := lane.Len()
	defer func() {
		if keep >= 0 {
			lane.Truncate(keep) // Encode failed or panicked halfway
		}
	}()
	var rest []byte
	if e.vectored && lane.Messages == 0 { // only a first reply is written from where it lies
		rest, err = e.codec.(codec.Vectored[M]).EncodeHead(&lane.Buffer, *m)
	} else {
		err = e.codec.Encode(&lane.Buffer, *m)
	}
	if err == nil {
		keep = -1
		c.core.FinishInLane(lane, rest)
	}
	return err
}

// SendContext is Send, but waits while the queue is full, until ctx ends. On an
// event loop it returns an error rather than wait.
func (c *Conn[M]) SendContext(ctx context.Context, m *M) error {
	for {
		if err := c.Send(m); !errors.Is(err, ErrQueueFull) {
			return err
		}
		if err := c.core.Await(ctx, (*machine.Conn).MayRetry); err != nil {
			return err
		}
	}
}

// Flush waits until the queue is empty, which means that the operating system
// has taken everything sent so far. It returns a [*CloseError] if the connection
// lost output instead. On an event loop it returns an error rather than wait.
func (c *Conn[M]) Flush(ctx context.Context) error {
	var lost *machine.Failure
	if err := c.core.Await(ctx, func(m *machine.Conn) (done bool) {
		done, lost = m.Flushed()
		return done
	}); err != nil {
		return err
	}
	return closeError(lost)
}

// Forward is dst.Send(m), for a message that came from src or because of it. If
// that leaves dst with 256 KiB unsent, or half of Limits.MaxQueuedOutput, src is
// paused until dst has caught up or is closing. So a relay goes at the pace of
// its slower side, in bounded memory, and never waits on the loop. A full queue
// does not refuse a message from src's handler, however many sources share dst.
//
// That pause is independent of [Conn.Pause] and [Conn.Resume].
func Forward[M, S any](dst *Conn[M], src *Conn[S], m *M) error {
	err := dst.send(m, false)
	if errors.Is(err, ErrQueueFull) && src.core.MayOverfill() {
		err = dst.send(m, true)
	}
	if err == nil {
		src.core.HoldFor(&dst.core)
	}
	return err
}

// Broadcast sends m to each of conns, such as those of [Server.Conns]. Where the
// Codec is a [codec.Stateless], it encodes m only once. It calls failed, unless
// that is nil, for each connection whose Send would have returned an error: a
// subscriber whose queue is full can be dropped there with [Conn.Abort].
func Broadcast[M any](conns iter.Seq[*Conn[M]], m *M, failed func(*Conn[M], error)) {
	b, ok := broadcasts.Get().(*broadcast[M])
	if !ok {
		b = new(broadcast[M])
		b.add = b.append
	}
	defer b.recycle()
	conns(b.add)

	encoded := &b.encoded
	var encodedFor *endpoint[M]
	var encodeErr error
	for _, c := range b.conns {
		var err error
		if e := c.encoding(); !e.shared {
			err = c.Send(m)
		} else {
			if encodedFor != c.endpoint {
				encoded.Reset()
				encodedFor, encodeErr = c.endpoint, e.codec.Encode(encoded, *m)
			}
			if err = encodeErr; err == nil {
				err = c.core.SendBytes(encoded.Bytes(), false)
			}
		}
		if err != nil && failed != nil {
			failed(c, err)
		}
	}
}

// broadcast is the memory of one call to Broadcast. A loop over an iterator that
// the compiler cannot see would put its body's variables on the heap.
type broadcast[M any] struct {
	conns   []*Conn[M]
	add     func(*Conn[M]) bool // append, made once
	encoded pool.Buffer
}

var broadcasts sync.Pool // of *broadcast[M], for any M

func (b *broadcast[M]) append(c *Conn[M]) bool {
	b.conns = append(b.conns, c)
	return true
}

func (b *broadcast[M]) recycle() {
	clear(b.conns)
	b.conns = b.conns[:0]
	b.encoded.Reset()
	b.encoded.Trim()
	broadcasts.Put(b)
}
