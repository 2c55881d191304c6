package machine

import (
	"slices"

	"github.com/framewire-go/framewire/engine/internal/machine/callback"
)

// This file has what an application needs if it sends more than replies: a view of the
// queue, a limit of its own, and a way to tell that a subscriber is behind.

// pushing is the state of a connection that pushes, streams or is spliced.
type pushing struct {
	maxQueued  int               // zero means that of the Config
	afterFlush []*callback.Alarm // the first is set whenever the queue is empty
	kept       int               // the memory of the messages that topics keep for it

	streams streams
	splice  splice
}

// notPushing is the state of every other connection. It is never changed.
var notPushing pushing

// pushes reports whether the connection has that state. What every turn calls asks this first,
// since even to read notPushing is a cache miss.
func (m *Conn) pushes() bool { return m.extras != nil && m.extras.pushing != nil }

// pushed returns the state to read, and push the state to change.
func (m *Conn) pushed() *pushing {
	if !m.pushes() {
		return &notPushing
	}
	return m.extras.pushing
}

func (m *Conn) push() *pushing {
	x := m.extra()
	if x.pushing == nil {
		x.pushing = new(pushing)
	}
	return x.pushing
}

// refreshPushing is part of refreshFully.
func (m *Conn) refreshPushing(p *pushing) {
	p.streams.noteDropped(m.out.Gaps())
	if m.life.broken != nil || m.Is(Ended) {
		p.kept = 0 // an eviction could free it no sooner than the topics will
	}
	if len(p.afterFlush) > 0 && m.life.broken == nil && m.Is(Flushed) && m.calls.Running() != callback.OnAlarm {
		m.calls.SetAlarm(p.afterFlush[0], m.clocks.Now())
	}
}

// stillSending reports whether more output is on its way than lies in the queue.
func (m *Conn) stillSending() bool { return m.out.Gaps() > 0 || len(m.pushed().afterFlush) > 0 }

// Unsent returns how many bytes have been accepted and not written, as far as that is known.
func (m *Conn) Unsent() int64 {
	bytes := int64(m.out.Unsent() + m.out.Growth() - m.out.Gaps())
	for _, s := range m.pushed().streams.unsent {
		bytes += max(s.Left, 0)
	}
	return bytes
}

// HandleAfterFlush has a ring once the queue is empty, after those that waited before it.
func (m *Conn) HandleAfterFlush(a *callback.Alarm) {
	if !m.life.closing() {
		p := m.push()
		p.afterFlush = append(p.afterFlush, a)
	}
	m.refresh()
}

// forgetAfterFlush is for any alarm that begins to ring, or is stopped.
func (m *Conn) forgetAfterFlush(a *callback.Alarm) {
	p := m.pushed()
	if i := slices.Index(p.afterFlush, a); i >= 0 {
		p.afterFlush = slices.Delete(p.afterFlush, i, i+1)
	}
}

// HandleMaxQueued replaces MaxQueuedOutput, unless n is zero.
func (m *Conn) HandleMaxQueued(n int) {
	m.out.Freeze() // shared bytes may have been allowed to grow up to the old limit
	m.push().maxQueued = n
	m.refresh()
}

func (m *Conn) maxQueued() int {
	if m.pushes() && m.extras.pushing.maxQueued != 0 {
		return m.extras.pushing.maxQueued
	}
	return m.config.MaxQueuedOutput
}

// answersInput reports whether unsent output is a reason to stop the input. It is not for a
// client, because two peers that both stopped would wait for each other. Nor is it for a
// spliced connection, whose input adds nothing to its own output.
func (m *Conn) answersInput() bool { return !m.config.Client && !m.spliced() }

// highWater returns how much unsent output stops the input.
func (m *Conn) highWater() int {
	c := m.config
	switch {
	case !m.answersInput():
		return Unlimited
	case m.pushes() && c.OutputHighWater != Unlimited:
		return min(c.OutputHighWater, (m.maxQueued()+1)/2)
	}
	return c.OutputHighWater
}

// outputLimit returns how much unsent output either stops the input or fills the queue.
func (m *Conn) outputLimit() int { return min(m.highWater(), m.maxQueued()) }

// burst is Config.Burst under the connection's own limit.
func (m *Conn) burst() int { return min(m.config.ChunkSize, (m.maxQueued()+1)/2) }

// RoomBelow returns how many more bytes a subscriber may be given before it is behind, if
// a backlog of the given size makes it so. Only output that waits for the peer counts.
func (m *Conn) RoomBelow(backlog int) int {
	// A write through a wrapper always takes a moment, and is looked at only if that is long.
	if !m.out.Blocked() || !m.life.accepting() || m.extras != nil && m.extras.wrapper.present && !m.extras.wrapper.looked && m.out.Unsent() < m.burst() {
		return Unlimited
	}
	return backlog - m.out.Unsent() - m.out.Growth()
}

// HandleKept changes the memory of the messages that topics keep until the connection has
// caught up. A topic pays the budget for those, and they count toward the share of each
// connection, as Shared bytes do. It reports false if they had filled a queue already. Follow it
// with Reconsider.
func (m *Conn) HandleKept(change int) (ok bool) {
	p := m.push()
	ok = change < 0 || p.kept < max(m.maxQueued(), m.config.MaxQueuedOutput)
	p.kept = max(p.kept+change, 0)
	return ok
}
