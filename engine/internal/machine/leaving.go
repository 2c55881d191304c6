package machine

import (
	"errors"
	"fmt"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine/internal/machine/callback"
	"github.com/framewire-go/framewire/engine/internal/machine/clock"
	"github.com/framewire-go/framewire/internal/mark"
)

// This file is about a peer that has left while the application still works for it.
//
// The connection closes only when that work is over, and the work may go on until its
// context ends. So the context ends first: the connection is then deserted. After a reset
// that is so at once. Otherwise the work gets a grace, because a peer that sends a last
// message and leaves still wants that message to be handled.

var graceEnded = mark.New("work outlasts its grace after the peer has left")

// HandleHangUp reports that the peer has ended its stream, which may not have been read
// up to there.
func (m *Conn) HandleHangUp() {
	m.in.NoteHangUp()
	m.refresh()
}

// peerLeft reports whether the peer has reset the link, has failed, or has closed in a
// protocol that has no half-close.
func (m *Conn) peerLeft() bool {
	return m.life.broken != nil || m.life.in == inEnded && !m.life.reason.Orderly() || m.closedForGood()
}

func (m *Conn) closedForGood() bool {
	return m.life.final && (m.in.HungUp() || m.life.in == inEnded && m.life.reason.Reason == codec.ReasonPeerClosed)
}

var peerClosed = &Failure{Reason: codec.ReasonPeerClosed}

// Deserted returns why the application should give up its work, or nil.
func (m *Conn) Deserted() *Failure {
	switch why := m.Over(); {
	case why != nil || m.extras == nil || !m.extras.deserted:
		return why
	case m.life.in == inEnded:
		return m.life.reason
	}
	return peerClosed
}

// considerLeaving has the deadlines of a connection whose peer has left.
func (m *Conn) considerLeaving(e *earliest) {
	c, since := m.config, m.clocks.At(clock.Served)
	switch {
	case m.life.in <= inHandshake:
		if m.life.started && m.holds.has(holdComputing) {
			e.consider(graceOver, since+c.Grace)
		}
	case m.Deserted() != nil:
		if m.lingersInVain() {
			e.consider(desertedTimeout, since+c.CloseTimeout)
		}
	case m.closedForGood() && (!m.HasJob() || !m.idle()):
		e.consider(graceOver, since+c.Grace)
	default:
		// The work has yet to be given a worker, or a peer that has failed may still be
		// waiting for the replies to what it sent before.
		e.consider(graceOver, since+c.CloseTimeout)
	}
}

// lingersInVain reports whether a deserted connection waits for something that the
// application may never do.
func (m *Conn) lingersInVain() bool {
	busy := m.calls.Running() != callback.None
	if m.life.broken != nil && (m.holds.has(holdPaused) || busy && m.extras != nil && m.extras.dropped > 0) {
		return true // it does not take its messages, or it only sends
	}
	return m.unanswered() > 0 && m.tasks() == 0 && !busy
}

// desert ends the grace. A handshake has no messages to deliver, so it just closes.
func (m *Conn) desert() {
	graceEnded.Reach()
	switch {
	case m.life.in > inHandshake:
		m.extra().deserted = true
	case m.life.broken != nil:
		m.close(m.life.broken)
	default:
		m.close(&Failure{codec.ReasonHandshakeFailed, errLeftHandshake})
	}
}

// firstCause returns why, unless the application closes a connection that was deserted
// already. It then most likely does so because its context has ended.
func (m *Conn) firstCause(why *Failure) *Failure {
	first := m.Deserted()
	switch {
	case first == nil || why.Reason != codec.ReasonApplication && why.Reason != codec.ReasonClosed || m.life.closing():
		return why
	case why.Cause == nil || errors.Is(why.Cause, first.Cause):
		return first
	case first.Cause == nil:
		return &Failure{first.Reason, fmt.Errorf("then: %w", why.Cause)}
	}
	return &Failure{first.Reason, fmt.Errorf("%w; then: %w", first.Cause, why.Cause)}
}
