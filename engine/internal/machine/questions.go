package machine

import (
	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine/internal/machine/callback"
)

// This file has what the driver can ask about a connection. None of it changes anything.

// Condition is something that is either true of a connection or not.
type Condition uint8

// The conditions, those of a connection's life first.
const (
	HandshakeOver Condition = iota // it has Opened, or is Closing
	Computing                      // a worker has its Layers, or is about to
	Opened                         // the first handshake has succeeded
	Opening                        // OnOpen has yet to return
	Usable                         // OnOpen has succeeded
	Decided                        // it is Usable, or never will be and has a reason for that
	Sealable                       // the Layers are established, so messages can pass
	InputEnded                     // no more messages will be decoded; see InputEnd
	Closing                        // a close has begun
	Finished                       // it has Ended, or has nothing more to write and waits only for its tasks
	Ended                          // the application has been told of the close

	RefusedInPlaintext // it is turned away, and has no Layer that could tell the peer so

	InTurn // a turn has begun and not ended
	Due    // the events since the last turn call for a new one

	Handling   // its handler may be running
	Spliced    // its input goes to a partner
	Unlayered  // bytes pass between the socket and the Codec unchanged
	Forwarding // it waits for a destination of Forward
	Receivable // a call to Receive waits, and would now return
	HasRoom    // the first sender in line waits, and would now be admitted
	CaughtUp   // a source of Forward need not wait for it
	Outrun     // a Burst or more waits for its loop, and not for its peer
	Flushed    // all output has left, or some is Lost
)

// Is reports whether c is true.
func (m *Conn) Is(c Condition) bool {
	switch c {
	case HandshakeOver:
		return m.calls.Opened() || m.life.closing()
	case Computing:
		return m.holds.has(holdComputing)
	case Opened:
		return m.calls.Opened()
	case Opening:
		return m.calls.Stage() <= callback.OpenDue
	case Usable:
		return m.calls.Usable()
	case Decided:
		return m.calls.Usable() || !m.Is(Opening) && m.Over() != nil
	case Sealable:
		return m.life.sealable
	case InputEnded:
		return m.life.in >= inEnded && !m.decodeDue() && !m.turn.delivering
	case Closing:
		return m.life.closing()
	case Finished:
		return m.Is(Ended) || m.life.closing() && m.life.out == outShut && m.tasks() > 0
	case Ended:
		return m.calls.Stage() == callback.Reported
	case RefusedInPlaintext:
		refused := !m.calls.Opened() && m.life.closing() && m.life.reason.Reason == codec.ReasonRefused
		return refused && m.life.started && m.Layers.Empty()
	case InTurn:
		return m.turn.active
	case Due:
		return !m.turn.active && m.due()
	case Handling:
		return m.turn.delivering && m.mail == nil || m.calls.Running() == callback.OnMessage
	case Spliced:
		return m.spliced()
	case Unlayered:
		return m.life.sealable && m.Layers.Empty()
	case Forwarding:
		return m.holds.has(holdForwarding)
	case Receivable:
		return m.calls.Receiving() && m.receivable()
	case HasRoom:
		return m.account != nil && m.account.wanted > 0 && m.refusal(FirstInLine, m.account.wanted, m.overShare) != QueueFull
	case CaughtUp:
		return m.life.out != outOpen || m.out.Unsent() < m.burst() && (!m.overShare || m.fitsAllowance(m.config.smallRead())) &&
			(m.out.Gaps() == 0 || !m.spliced())
	case Outrun:
		return m.life.accepting() && !m.out.Blocked() && m.out.Unsent() >= m.burst() && !m.out.AtGap()
	case Flushed:
		return m.out.Lost() || m.out.Unsent() == 0 && !m.out.Corked() && !m.workerCorked()
	}
	return false
}

// Reachable reports whether the connection is Usable and not Over. It needs no lock.
func (m *Conn) Reachable() bool { return m.reachable.Load() }

// Over returns why nothing more can reach the peer, or nil while it can.
func (m *Conn) Over() *Failure {
	if m.life.closing() {
		return m.life.reason
	}
	return m.life.broken
}

// InputEnd returns why the input has ended, once InputEnded is true.
func (m *Conn) InputEnd() *Failure { return m.life.reason }

// Lost returns why output was dropped unwritten, or nil if none was.
func (m *Conn) Lost() *Failure {
	if m.out.Lost() {
		return m.finalReason()
	}
	return nil
}
