package driver

import (
	"context"
	"errors"
	"slices"

	"github.com/framewire-go/framewire/engine/internal/machine"
	"github.com/framewire-go/framewire/internal/mark"
)

// This file holds producers back until a connection has room for their messages.

// line is those who wait to send on one connection. Each has its turn in the order of
// arrival, and only the one whose turn it is hears of room.
type line struct {
	turn chan struct{} // holds a token while it is nobody's turn
	room chan struct{}
}

// Pace calls send until it returns something other than a full queue, and waits for room
// in between. On a loop it returns ErrOnLoop rather than wait.
func (c *Conn) Pace(ctx context.Context, send func(machine.Sender) error) error {
	full := c.host.Errors.QueueFull
	if err := send(machine.Paced); !errors.Is(err, full) {
		return err
	}
	if OnLoop() {
		if err := send(machine.Unpaced); !errors.Is(err, full) {
			return err
		}
		return ErrOnLoop
	}

	l, first := c.joinLine(), false
	defer func() { c.leaveLine(first) }()
	for event := l.turn; ; event = l.room {
		if err := c.host.System.Wait(ctx, event); err != nil {
			return err
		}
		first = true
		if err := send(machine.FirstInLine); !errors.Is(err, full) {
			return err
		}
	}
}

func (c *Conn) joinLine() line {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.m.HandleSenders(1)
	w := c.waiting()
	if w.line.turn == nil {
		w.line = line{turn: make(chan struct{}, 1), room: make(chan struct{}, 1)}
		w.line.turn <- struct{}{}
	}
	return w.line
}

func (c *Conn) leaveLine(first bool) {
	c.enter()
	defer c.leave()
	c.m.HandleSenders(-1)
	if first {
		c.m.HandleWanted(0)
		c.m.Reconsider(c)
		c.waiters.line.turn <- struct{}{}
	}
}

// sources is the connections that forward to one destination, and wait until it has
// caught up.
type sources struct {
	list []*Conn // the longest wait first
	set  map[*Conn]bool
}

// sourcesAtOnce is how many sources go on each time that their destination is found to
// have room. Each of them may forward a message whatever the others have done.
const sourcesAtOnce = 8

var sourcesLeftWaiting = mark.New("only some of the sources that wait for a destination go on")

// MayOverfill reports whether a message that c forwards may go past the limit of
// a full queue. That is safe if the message comes from c's handler, or if c is
// not being held back yet, because nothing more can then follow it.
func (c *Conn) MayOverfill() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.m.Is(machine.Handling) || !c.m.Is(machine.Forwarding)
}

// HoldFor stops c's input until dst has caught up with its output.
func (c *Conn) HoldFor(dst *Conn) {
	dst.mu.Lock()
	unneeded := dst.m.Is(machine.CaughtUp) || dst.waitingSources().set[c]
	dst.mu.Unlock()
	if unneeded {
		return
	}
	c.Change(func(m *machine.Conn) { m.HandleDestinations(1) })
	var added bool
	dst.Change(func(*machine.Conn) { added = dst.waiters.sources.add(c) })
	if !added {
		c.resumeForwarding() // another goroutine was quicker
	}
}

func (c *Conn) resumeForwarding() { c.Change(func(m *machine.Conn) { m.HandleDestinations(-1) }) }

func (c *Conn) waitingSources() *sources {
	w := c.waiting()
	if w.sources == nil {
		w.sources = new(sources)
	}
	return w.sources
}

func (s *sources) add(c *Conn) (added bool) {
	if s.set[c] {
		return false
	}
	if s.set == nil {
		s.set = map[*Conn]bool{}
	}
	s.list, s.set[c] = append(s.list, c), true
	return true
}

// takeSources appends to dst the sources that may go on. If it leaves some, they have
// their chance after the next turn.
func (c *Conn) takeSources(dst []*Conn) []*Conn {
	s := c.waiters.sources
	if s == nil || len(s.list) == 0 || !c.m.Is(machine.CaughtUp) {
		return dst
	}
	n := len(s.list)
	if n > sourcesAtOnce && c.m.Over() == nil {
		sourcesLeftWaiting.Reach()
		n = sourcesAtOnce
		c.Wake()
	}
	dst = append(dst, s.list[:n]...)
	for _, source := range dst {
		delete(s.set, source)
	}
	if n == len(s.list) {
		s.list = slices.Delete(s.list, 0, n) // which keeps the storage
	} else {
		clear(s.list[:n])
		s.list = s.list[n:]
	}
	return dst
}
