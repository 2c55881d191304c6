package driver

import (
	"slices"

	"github.com/framewire-go/framewire/engine/internal/machine"
	"github.com/framewire-go/framewire/internal/mark"
)

// A handler may send far more to other connections than it has read, and those of its own
// loop write nothing until its turn is over. Their queues would fill, although their peers
// keep up. So this file paces a handler on a loop by our own loops, and never by a peer.

// pushes is what the handlers of the current turn have sent to other connections.
type pushes struct {
	from  *Conn // nil unless the loop is delivering its messages
	bytes int
}

var (
	pushedEnough = mark.New("a turn ends because its handlers have sent a chunk to others")
	pusherWaits  = mark.New("a handler waits for the turn of a connection that it has outrun")
)

// Delivering returns the connection whose messages the caller is handling on its loop, or nil.
func Delivering() *Conn {
	if l := currentLoop(); l != nil {
		return l.pushes.from
	}
	return nil
}

// notePush is for any caller that has sent size bytes to c, or to several connections of
// its Host, and holds no lock. If c is machine.Outrun, a handler waits for its next turn.
func (c *Conn) notePush(size int, outrun bool) {
	l := currentLoop()
	if l == nil || l.pushes.from == nil {
		return
	}
	p := &l.pushes
	p.bytes += size
	switch from := p.from; {
	case outrun && c != from:
		*p = pushes{} // one wait is enough, and ends the turn
		from.awaitTurnOf(c)
	case p.bytes >= c.host.Config.Burst():
		pushedEnough.Reach()
		p.bytes = 0
		from.Change((*machine.Conn).HandlePushedEnough)
	}
}

// awaitTurnOf stops c's input until dst has had a turn.
func (c *Conn) awaitTurnOf(dst *Conn) {
	c.Change(func(m *machine.Conn) { m.HandleDestinations(1) })
	var waits bool
	dst.Change(func(m *machine.Conn) {
		waits = m.Is(machine.Outrun)
		if waits {
			pusherWaits.Reach()
			w := dst.waiting()
			w.pushers = append(w.pushers, c)
			dst.Wake()
		}
	})
	if !waits {
		c.resumeForwarding()
	}
}

// takePushers returns those that have waited for the turn which is now ending. The list is
// the loop's until its next turn.
func (c *Conn) takePushers() (pushers []*Conn) {
	if w, l := c.waiters, c.loop; w != nil && len(w.pushers) > 0 {
		pushers = append(l.pushers[:0], w.pushers...)
		l.pushers, w.pushers = pushers, slices.Delete(w.pushers, 0, len(w.pushers))
	}
	return pushers
}
