package machine

import (
	"errors"
	"io"

	"github.com/framewire-go/framewire/codec"
)

// This file has the events of the incoming stream.

// beginInput prepares the actions Read, Resume and Finish.
func (m *Conn) beginInput(s *Scratch, a Action) {
	m.turn.tookInput, m.turn.delivering, m.turn.reading = true, true, a == Read
	s.handOver = m.mail != nil
	switch a {
	case Read:
		s.Size = m.readSize()
	case Finish:
		m.input.finishable = false
	}
	if m.mail != nil || m.out.plainUntil <= 0 || m.out.unsent() > 0 || !m.life.sealable || m.clocks.sendAfter != 0 {
		return
	}
	if m.calls.lane {
		m.turn.laneOpen = true
		s.Lane.Owner, s.Lane.Limit = m, m.out.plainUntil
		if s.Lane.Cap() == 0 {
			s.lend(&s.Lane.Buffer)
		}
	} else if m.out.queue.Cap() == 0 {
		s.lend(&m.out.queue)
	}
}

func (m *Conn) readSize() int {
	c := m.config
	switch {
	case m.large() && m.account.grant == exemption:
		return c.Allowance // bytes read past the end of the message then fit the allowance
	case m.large():
		return c.ReadSize
	case c.Lockstep && m.mail != nil:
		return c.Allowance / 8 // each message is handed over alone, and the bytes behind it are copied
	case c.Input.level.Load() >= tight:
		return max(m.allowance()-m.input.length, c.Allowance/8)
	}
	return c.ReadSize
}

// Delivers reports whether opened input may be decoded. If not, the Inbound
// keeps it until the handshake is over.
func (m *Conn) Delivers() bool { return m.life.sealable }

// Received reports the result of an action on the Inbound.
func (m *Conn) Received(s *Scratch, it *Intake) {
	finishing := m.turn.reading && m.life.in == inDraining && m.input.drainLeft <= 0
	if m.turn.reading {
		m.noteRead(it)
	}
	m.endDelivery(s)
	progressed := m.noteDecoded(it)
	if m.life.in == inHandshake {
		m.continueHandshake(it.layerFailure != nil)
	}

	// What lies earlier in the stream comes first.
	switch {
	case it.Refusal != nil:
		m.close(&Failure{codec.ReasonApplication, it.Refusal})
	case it.Err != nil:
		if why := ProtocolFailure(it.Err, codec.ReasonMalformed); m.life.in == inEnded {
			m.life.reason = why
		} else {
			m.life.end(why)
		}
	case it.layerFailure != nil:
		m.life.end(it.layerFailure)
	case finishing && progressed:
		m.life.end(m.drained())
	case m.input.length > m.config.MaxUnfinished && !m.input.backlog:
		m.life.end(failuref(codec.ReasonTooLarge, "%w: %d bytes and not finished, limit %d", codec.ErrTooLarge, m.input.length, m.config.MaxMessageSize))
	}
	if m.input.eof && !m.holds.has(holdComputing) { // a worker may be looking at the last bytes
		m.endOfStream()
	}
	m.refresh()
}

func (m *Conn) noteRead(it *Intake) {
	m.input.readable = it.More
	if err := it.SocketErr; err != nil {
		if m.input.eof = true; !errors.Is(err, io.EOF) {
			m.breakLink(&Failure{codec.ReasonNetwork, err})
		}
	}
	if it.Bytes > 0 {
		m.input.spoke = true
		m.clocks.heard, m.clocks.active, m.clocks.sendAfter = m.clocks.now, m.clocks.now, 0
		if m.input.drainLeft != Unlimited {
			m.input.drainLeft = max(m.input.drainLeft-it.Bytes, 0)
		}
	}
	if a := m.account; a != nil {
		a.sending.moved(it.Bytes, m.config.MinProgress, m.clocks.now)
		if a.grant == reserved {
			a.grant, a.stale = noGrant, true
		}
	}
}

// endDelivery takes back what was lent for an action on the Inbound.
func (m *Conn) endDelivery(s *Scratch) {
	m.turn.delivering, m.turn.reading = false, false
	m.closeLane(s)
	if m.out.queue.Len() == 0 && m.out.queue.Cap() > 0 {
		s.reclaim(&m.out.queue)
	} else if !m.life.sealable {
		m.out.queue.Trim()
	}
	m.noteWire()
}

// noteDecoded reports whether the Codec has got past the end of a message.
func (m *Conn) noteDecoded(it *Intake) (progressed bool) {
	began := m.input.length == 0
	m.input.length, m.input.storage = m.In.measure()
	m.input.layers = uint8(m.In.Layers.Len())
	m.input.backlog = it.Stopped || m.reframing()
	if it.Batch != nil {
		if m.mail.add(it.Batch, it.Waiting); m.life.closing() {
			m.mail.drop()
		}
	}

	// Bytes that went into a message which is still being expanded end nothing.
	progressed = it.Messages > 0 || it.Consumed > 0 && (m.In.Expansion == nil || m.In.Expansion.Len() == 0)
	if began || progressed {
		m.clocks.message = m.clocks.now
	}
	if progressed {
		m.clocks.active = m.clocks.now
		m.noteDelivery()
		if a := m.account; a != nil {
			a.finished = a.grant == exemption
			a.sending = pace{}
		}
	}
	return progressed
}

// noteDelivery restarts the time that a broken connection is kept for.
func (m *Conn) noteDelivery() {
	if m.life.broken != nil && !m.life.closing() {
		m.clocks.phase, m.extra().dropped = m.clocks.now, 0
	}
}

// Discarded reports the result of the action Discard.
func (m *Conn) Discarded(it *Intake) {
	m.noteRead(it)
	m.refresh()
}

func (m *Conn) endOfStream() {
	switch {
	case m.life.in == inHandshake && !m.input.spoke && !m.config.Client:
		m.life.end(&Failure{codec.ReasonHandshakeFailed, ErrNeverSpoke})
	case m.life.broken != nil:
		m.life.end(m.life.broken)
	case m.life.in == inHandshake:
		m.life.end(&Failure{codec.ReasonHandshakeFailed, errLeftHandshake})
	default:
		m.life.end(&Failure{Reason: codec.ReasonPeerClosed})
	}
}

// Measured reports the result of the action Measure: how many bytes wait to be
// read, and how many that were written the peer has not acknowledged.
func (m *Conn) Measured(unread, undelivered int) {
	m.input.readable = m.input.readable || unread > 0
	m.turn.undelivered = undelivered > 0
	if m.input.drainLeft == Unlimited {
		m.input.drainLeft = unread
	}
	m.refresh()
}

// inputOver reports whether the input that is left will never be decoded.
func (m *Conn) inputOver() bool {
	return m.life.in >= inEnded && !m.decodeDue() && !m.holds.has(holdComputing)
}

// InputEnd returns why no more messages will be decoded, or nil while some may.
func (m *Conn) InputEnd() *Failure {
	if m.life.in >= inEnded && !m.decodeDue() && !m.turn.delivering {
		return m.life.reason
	}
	return nil
}

func (m *Conn) releaseInput() {
	if why := m.life.reason; m.life.in == inEnded && why.Reason == codec.ReasonPeerClosed && m.input.length > 0 {
		m.life.reason = truncated(m.input.length, why.Cause)
	}
	m.In.release()
	m.input.length, m.input.storage = 0, 0
	m.refresh()
}

// Pause stops the input until it is called with false.
func (m *Conn) Pause(on bool) {
	if on && !m.holds.has(holdPaused) {
		m.noteDelivery()
	}
	m.hold(holdPaused, on)
	m.refresh()
}

// AwaitDestinations changes by n the number of connections that must catch up
// with their output before this one is read again.
func (m *Conn) AwaitDestinations(n int) {
	e := m.extra()
	e.destinations += n
	m.hold(holdForwarding, e.destinations > 0)
	m.refresh()
}

// Forwarding reports whether the connection waits for a destination.
func (m *Conn) Forwarding() bool { return m.holds.has(holdForwarding) }

// AskReframe stops delivery until the driver has done the action Reframe.
func (m *Conn) AskReframe(finishable bool) {
	if m.life.closing() {
		return
	}
	m.input.finishable = finishable
	m.chores.add(Reframe)
	m.input.backlog = m.reframing()
	m.refresh()
}

// reframing reports whether a new Codec has yet to see input that has been read. It
// may find a message where the old one found none.
func (m *Conn) reframing() bool { return m.chores.has(Reframe) && m.input.length > 0 }

// TakeReframe is for a loop that is still delivering. If it reports true, the
// driver does the action Reframe at once, and goes on decoding.
func (m *Conn) TakeReframe() bool {
	asked := m.chores.has(Reframe)
	m.chores &^= 1 << Reframe
	m.refresh()
	return asked
}
