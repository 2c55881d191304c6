package driver

import (
	"slices"

	"github.com/framewire-go/framewire/engine/internal/goroutine"
	"github.com/framewire-go/framewire/engine/internal/machine"
	"github.com/framewire-go/framewire/pool"
)

// This file takes messages from any goroutine into a connection's queue. For the
// meaning of promised, see machine.Conn.Refusal.

// Lane returns the loop's lane if the caller may append a message to it, without
// the lock. The caller then calls FinishInLane.
func (c *Conn) Lane() *machine.Lane {
	if c.ownsLane() && !c.m.Gate.LaneBlocked() {
		return &c.loop.scratch.Lane
	}
	return nil
}

// FinishInLane ends the message that has been begun in the lane with rest, which
// may be all of it or nothing.
func (c *Conn) FinishInLane(lane *machine.Lane, rest []byte) {
	if len(rest) >= lane.DirectWrite {
		rest = c.writeDirect(lane, rest)
	}
	if len(rest) > 0 {
		lane.Append(rest)
	}
	c.countInLane(lane)
}

func (c *Conn) countInLane(lane *machine.Lane) {
	if lane.Messages++; lane.Len() >= lane.Limit {
		c.closeLane()
	}
}

func (c *Conn) closeLane() {
	c.enter()
	c.leave()
}

// SendBytes queues a message that is in wire form already.
func (c *Conn) SendBytes(encoded []byte, promised bool) error {
	// This is Lane and FinishInLane written out, because two calls are a twentieth
	// of a small echo.
	l := c.loop
	if lane := &l.scratch.Lane; goroutine.HasCurrent && l.isCaller() && lane.Owner == &c.m && !c.m.Gate.LaneBlocked() {
		if len(encoded) >= lane.DirectWrite {
			encoded = c.writeDirect(lane, encoded)
		}
		lane.Append(encoded)
		c.countInLane(lane)
		return nil
	}
	queue, err := c.room(promised)
	if err == nil {
		queue.Append(encoded)
		c.queued(1)
	}
	return err
}

// writeDirect writes the start of a message from the lane, and its rest from where
// that lies. It returns what is left of the rest. It does so only for a first reply
// that is more than half as large as all that was read, as an echo is, since no
// other reply is then likely to share the write.
func (c *Conn) writeDirect(lane *machine.Lane, rest []byte) []byte {
	if lane.Messages > 0 || 2*len(rest) <= c.loop.intake.Bytes || !c.m.In.Layers.Empty() {
		return rest
	}
	head := lane.Len()
	n := c.socket.Offer(lane.Bytes(), rest)
	lane.Written += n
	c.loop.traffic.bytesOut.Add(uint64(n))
	if n < head {
		lane.Discard(n)
		return rest
	}
	lane.Truncate(0)
	return rest[n-head:]
}

// Encode has encode append to the queue, under the lock, what counts as the
// given number of messages. If encode fails or panics, nothing is queued.
func (c *Conn) Encode(promised bool, messages int, encode func(*pool.Buffer) error) error {
	queue, err := c.room(promised)
	if err != nil {
		return err
	}
	keep := queue.Len()
	defer func() {
		if keep >= 0 {
			queue.Truncate(keep)
			if !c.m.InTurn() {
				queue.Trim()
			}
			c.mu.Unlock()
		}
	}()
	if err := encode(queue); err != nil {
		return err
	}
	keep = -1
	c.queued(messages)
	return nil
}

// room returns the queue, and leaves the connection locked until queued. With an
// error it leaves it unlocked.
func (c *Conn) room(promised bool) (*pool.Buffer, error) {
	if c.ownsLane() {
		c.closeLane()
	}
	c.mu.Lock()
	if queue := c.m.PlainRoom(); queue != nil {
		return queue, nil
	}
	queue, refusal := c.m.Room(promised)
	if refusal == machine.Accepted {
		return queue, nil
	}
	defer c.leave()
	return nil, c.Refused(refusal)
}

// Refused returns the error for a refusal. The caller holds the lock.
func (c *Conn) Refused(refusal machine.Refusal) error {
	switch errs := &c.host.Errors; refusal {
	case machine.QueueFull:
		return errs.QueueFull
	case machine.WriteClosed:
		return errs.WriteClosed
	case machine.Closed:
		return errs.Closed(c.m.Over())
	}
	return nil
}

func (c *Conn) queued(messages int) {
	if c.m.Queued(messages) {
		c.m.Tick(c.loop.system.Now())
		if c.m.Grown() {
			c.settle()
		}
	}
	inTurn := c.m.InTurn()
	c.mu.Unlock()
	if !inTurn {
		c.Wake()
	}
}

// controlWriter is the codec.Env.Control of a connection.
type controlWriter Conn

func (w *controlWriter) Write(frames []byte) (int, error) {
	c := (*Conn)(w)
	queue, err := c.room(false)
	if err != nil {
		return 0, err
	}
	queue.Append(frames)
	c.queued(0)
	return len(frames), nil
}

// MayOverfill reports whether a message that c forwards may go past the limit of
// a full queue. That is safe if the message comes from c's handler, or if c is
// not being held back yet, because nothing more can then follow it.
func (c *Conn) MayOverfill() (ok bool) {
	c.Inspect(func(m *machine.Conn) { ok = m.Handling() || !m.Forwarding() })
	return ok
}

// HoldFor stops c's input until dst has caught up with its output.
func (c *Conn) HoldFor(dst *Conn) {
	var unneeded bool
	dst.Inspect(func(m *machine.Conn) { unneeded = m.CaughtUp() })
	if unneeded {
		return
	}
	c.Inspect(func(m *machine.Conn) { unneeded = m.Forwarding() })
	if unneeded {
		dst.Inspect(func(*machine.Conn) {
			unneeded = slices.ContainsFunc(dst.listeners().watchers, func(w *watcher) bool { return w.source == c })
		})
	}
	if unneeded {
		return
	}
	c.Change(func(m *machine.Conn) { m.AwaitDestinations(1) })
	dst.watch(&watcher{
		source: c,
		ready:  (*machine.Conn).CaughtUp,
		fire:   func() { c.Change(func(m *machine.Conn) { m.AwaitDestinations(-1) }) },
	})
}
