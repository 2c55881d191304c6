package machine

import (
	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/pool"
)

// This file has the events of the outgoing stream.

// Refusal is why a message may not be queued.
type Refusal uint8

// The results of [Conn.Refusal].
const (
	Accepted    Refusal = iota
	QueueFull           // the connection, or all of them together, have too much unsent
	WriteClosed         // the application has ended the outgoing stream
	Closed              // see Conn.Over
)

// Refusal returns whether a message may be queued now. A promised message, from
// Forward or Go, is one that no limit on the queue applies to, because its source
// is held back instead.
//
// After the link has broken, a connection with a handler goes on accepting
// messages, and drops them, until it has delivered all that arrived. A handler
// that returned the error of its Send would otherwise lose that input.
func (m *Conn) Refusal(promised bool) Refusal {
	switch {
	case m.life.closing() || m.life.broken != nil && m.config.Destination == ToReceiver:
		return Closed
	case m.life.out != outOpen:
		return WriteClosed
	case promised:
	case m.out.unsent() >= m.config.MaxQueuedOutput || m.overBudget():
		return QueueFull
	}
	return Accepted
}

// overBudget reports whether the output budget refuses a message. It spares a
// server's handlers, which it holds back before they run.
func (m *Conn) overBudget() bool {
	return m.config.Output.level.Load() >= overfull && (m.config.Client || !m.Handling())
}

// Handling reports whether the connection's handler may be running.
func (m *Conn) Handling() bool {
	return m.turn.delivering && m.mail == nil || m.calls.running == MessageJob
}

// PlainRoom returns the queue if a message may simply be appended to it, and nil
// if Room must be asked. It is the common case of Room, small enough to inline.
func (m *Conn) PlainRoom() *pool.Buffer {
	if m.out.unsent() < m.out.plainUntil && m.config.Output.level.Load() < overfull {
		return &m.out.queue
	}
	return nil
}

// Room returns the queue to append one message to, or why there is none. Follow
// it with Queued, unless nothing was appended.
func (m *Conn) Room(promised bool) (*pool.Buffer, Refusal) {
	refusal := m.Refusal(promised)
	if refusal == QueueFull && m.overBudget() {
		m.openAccount().refused = true
	}
	if refusal != Accepted {
		return nil, refusal
	}
	if m.out.queue.Len() >= m.cutAt() && !m.chores.has(StartTLS) {
		m.out.cut()
	}
	return &m.out.queue, Accepted
}

// Queued reports that n messages have been appended to the queue, or none for
// housekeeping. If it returns true, the caller must call Tick and then Grown.
// Outside a turn, the connection needs one in either case.
func (m *Conn) Queued(n int) (grown bool) {
	m.out.accepted += int32(n)
	m.out.messages = m.out.messages || n > 0
	unsent := m.out.unsent()
	return unsent >= m.out.plainUntil || m.turn.laneOpen || !m.turn.active && unsent > m.config.Allowance
}

// Grown acts on a queue that has passed a mark. It reports whether the caller
// must call Settle, so that output counts toward the budget before the loop has
// seen it.
func (m *Conn) Grown() (settle bool) {
	m.turn.filled = m.turn.active && (m.turn.filled || m.out.queue.Len() >= m.cutAt())
	m.refresh()
	return !m.turn.judging && m.unsettled() // a peer is judged only at the end of a turn
}

// CloseLane queues what lies in the Lane. Only the loop's goroutine may call it.
func (m *Conn) CloseLane(s *Scratch) {
	m.closeLane(s)
	if m.out.queue.Cap() == 0 {
		m.out.queue, s.Lane.Buffer = s.Lane.Buffer, m.out.queue // more is about to be sent
	}
	m.Grown()
}

func (m *Conn) closeLane(s *Scratch) {
	if !m.turn.laneOpen {
		return
	}
	lane := &s.Lane
	m.turn.laneOpen, lane.Owner = false, nil
	m.out.accepted += int32(lane.Messages)
	if lane.Written > 0 {
		m.clocks.wrote = m.clocks.now
	}
	lane.Messages, lane.Written = 0, 0
	if lane.Len() == 0 {
		return
	}
	m.out.messages = true
	if m.out.queued() == 0 && m.life.sealable {
		m.out.queue, lane.Buffer = lane.Buffer, m.out.queue
	} else {
		m.out.insert(&lane.Buffer, true)
	}
}

// TakeAccepted returns how many messages have been accepted since the last call.
func (m *Conn) TakeAccepted() int {
	n := int(m.out.accepted)
	if n > 0 {
		m.out.accepted, m.clocks.active = 0, m.clocks.now
	}
	return n
}

// Pinged reports the result of the action Ping. A Codec that appended nothing
// is not asked again.
func (m *Conn) Pinged(appended bool) {
	m.input.pings = appended
	m.refresh()
}

func (m *Conn) noteWire() { m.out.wireLength, m.out.wireStorage = m.Wire.Len(), m.Wire.Cap() }

// Sealable reports whether the Layers can seal messages.
func (m *Conn) Sealable() bool { return m.life.sealable }

// Sealed reports the result of the actions Seal and Farewell. After a failure,
// nothing more is written: Wire may hold bytes that were to be encrypted.
func (m *Conn) Sealed(failure *Failure) {
	if m.noteWire(); failure != nil {
		m.close(failure)
		m.breakLink(failure)
	}
	m.refresh()
}

// Wrote reports the result of the action Write.
func (m *Conn) Wrote(s *Scratch, n int, err error) {
	o, now := &m.out, m.clocks.now
	if n > 0 || !o.blocked {
		m.clocks.wrote = now
	}
	if n > 0 && o.blocked {
		m.clocks.active = now // a peer that works through a long queue is not idle
	}
	if a := m.account; a != nil {
		a.reading.moved(n, m.config.MinProgress, now)
	}
	m.Wire.Discard(n)
	if m.Wire.Len() == 0 {
		s.reclaim(&m.Wire)
		o.blocked, o.messages = false, o.messages && o.queued() > 0
	} else if m.life.broken == nil {
		m.Wire.Trim()
		o.blocked, o.writable = true, false
	}
	m.noteWire()
	if err != nil {
		m.breakLink(&Failure{codec.ReasonNetwork, err})
	}
	m.refresh()
}

// CloseWrite ends the outgoing stream, behind what has been queued.
func (m *Conn) CloseWrite() {
	m.life.move(closeWrite)
	m.refresh()
}

// Flushed reports whether all output has left. If some was dropped, lost says why.
func (m *Conn) Flushed() (done bool, lost *Failure) {
	if m.out.lost {
		return true, m.finalReason()
	}
	return m.out.unsent() == 0 && !m.turn.laneOpen, nil
}

// MayRetry reports whether a sender that found the queue full should try again.
// If the budget has stopped watching for it, another try makes it watch anew.
func (m *Conn) MayRetry() bool {
	watched := m.out.unsent() >= m.config.MaxQueuedOutput || m.account != nil && m.account.refused
	return !watched || m.Refusal(false) != QueueFull
}

// CaughtUp reports whether a source of Forward need not wait for this connection.
func (m *Conn) CaughtUp() bool {
	return m.out.unsent() < min(m.config.ChunkSize, (m.config.MaxQueuedOutput+1)/2) || m.life.out != outOpen
}
