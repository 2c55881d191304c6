package machine

import (
	"time"

	"github.com/framewire-go/framewire/codec"
)

// This file has every timeout, as a function of the connection's state. A clock
// that blames the peer runs only while it is the peer that we wait for.

// timeout is one of the things that a connection can be woken for.
type timeout uint8

const (
	handshakeTimeout timeout = iota
	idleTimeout
	readTimeout
	messageTimeout
	writeTimeout
	closeTimeout
	brokenTimeout // the application keeps a broken connection without taking its messages
	quietTimeout  // no more input is on its way to a drain, or to a broken connection
	lingerTimeout
	sendingStall
	readingStall
	pingDue
	sendDue
	alarmDue
)

// earliest finds the first of several deadlines.
type earliest struct {
	at   time.Duration
	kind timeout
}

func (e *earliest) consider(kind timeout, at time.Duration) {
	if at < e.at {
		e.at, e.kind = at, kind
	}
}

// deadline returns the next deadline, or Never.
func (m *Conn) deadline() (time.Duration, timeout) {
	e, c, k := earliest{at: Never}, m.config, &m.clocks
	if m.life.flowing() && m.holds == 0 {
		m.considerListening(&e)
	}
	if m.out.blocked {
		e.consider(writeTimeout, k.wrote+c.WriteTimeout)
	}
	if m.input.pings && m.life.steady() {
		e.consider(pingDue, k.quietSince()+c.KeepAlive)
	}
	if k.sendAfter != 0 {
		e.consider(sendDue, k.sendAfter)
	}
	if m.extras != nil && !m.life.closing() && m.calls.stage >= stageMessages && !m.calls.worker && m.extras.alarms.next() > k.now {
		e.consider(alarmDue, m.extras.alarms.next())
	}
	if a := m.account; a != nil && (a.outputDemand.held > 0 || a.inputDemand.held > 0) {
		e.consider(readingStall, a.reading.deadline(c.StallTime))
	}
	if !m.life.steady() {
		m.considerEnds(&e)
	}
	return e.at, e.kind
}

// considerListening has the deadlines that run while we are reading messages.
func (m *Conn) considerListening(e *earliest) {
	c, k := m.config, &m.clocks
	m.considerIdle(e)
	e.consider(readTimeout, k.heard+m.readTimeout())
	if m.input.length > 0 && !m.input.backlog {
		e.consider(messageTimeout, k.message+c.MessageTimeout)
	}
	if a := m.account; a != nil {
		e.consider(sendingStall, a.sending.deadline(c.StallTime))
	}
	if (m.life.broken != nil || m.input.drainLeft > 0) && !m.input.readable && !m.input.backlog {
		e.consider(quietTimeout, max(k.heard, k.phase)+c.QuietTime)
	}
}

// considerIdle leaves out a connection whose peer may be waiting for us.
func (m *Conn) considerIdle(e *earliest) {
	working := m.calls.running != NoJob && m.calls.running != AlarmJob || m.calls.stage <= stageOpenDue ||
		m.awaitsWorker() || m.extras != nil && m.extras.tasks.count > 0
	if !working && !m.out.blocked && !m.input.backlog {
		e.consider(idleTimeout, m.clocks.active+m.idleTimeout())
	}
}

// considerEnds has the deadlines of a connection's beginning and its end.
func (m *Conn) considerEnds(e *earliest) {
	c, k := m.config, &m.clocks
	switch {
	case m.life.gone:
	case m.life.closing():
		e.consider(closeTimeout, k.phase+c.CloseTimeout)
		if m.life.out == outShut {
			e.consider(lingerTimeout, max(k.heard, k.checked)+c.QuietTime)
		}
	case m.life.in <= inHandshake:
		if !m.calls.queuedToCompute && !m.holds.has(holdInputBudget) {
			e.consider(handshakeTimeout, k.phase+c.HandshakeTimeout)
		}
	case m.life.broken != nil:
		if m.holds.has(holdPaused) || m.extras != nil && m.extras.dropped > 0 && m.calls.running != NoJob {
			e.consider(brokenTimeout, k.phase+c.CloseTimeout)
		}
	case m.calls.stage == stageEnded && !m.holds.has(byApplication):
		m.considerIdle(e)
	}
}

func (m *Conn) overdue() bool {
	at, _ := m.deadline()
	return at <= m.clocks.now
}

// expire acts on the deadline that has passed, which moves it or ends it.
func (m *Conn) expire() {
	c, k := m.config, &m.clocks
	switch _, kind := m.deadline(); kind {
	case handshakeTimeout:
		m.close(failuref(codec.ReasonHandshakeTimeout, "no handshake within %v", c.HandshakeTimeout))
	case idleTimeout:
		m.close(failuref(codec.ReasonIdleTimeout, "idle for %v", m.idleTimeout()))
	case readTimeout:
		m.life.end(failuref(codec.ReasonReadTimeout, "nothing received for %v", m.readTimeout()))
	case messageTimeout:
		m.life.end(failuref(codec.ReasonMessageTimeout, "a message was not complete within %v", c.MessageTimeout))
	case writeTimeout:
		m.abort(failuref(codec.ReasonWriteTimeout, "the peer has read nothing for %v", c.WriteTimeout))
	case closeTimeout:
		m.abort(failuref(codec.ReasonWriteTimeout, "output not flushed within %v of the close", c.CloseTimeout))
	case brokenTimeout:
		m.close(m.life.broken)
	case quietTimeout:
		if m.input.drainLeft = 0; m.life.broken != nil {
			m.life.end(m.life.broken)
		}
	case lingerTimeout:
		k.checked, m.input.eof = k.now, !m.turn.undelivered
	case sendingStall:
		m.account.sending.stalled = true
	case readingStall:
		m.account.reading.stalled = true
	case pingDue:
		k.checked = k.now
		m.chores.add(Ping)
	case sendDue:
		k.sendAfter = 0
	}
	m.refresh()
}

func (m *Conn) idleTimeout() time.Duration {
	if m.extras != nil && m.extras.idleTimeout != 0 {
		return m.extras.idleTimeout
	}
	return m.config.IdleTimeout
}

func (m *Conn) readTimeout() time.Duration {
	if m.extras != nil && m.extras.readTimeout != 0 {
		return m.extras.readTimeout
	}
	return m.config.ReadTimeout
}

// SetIdleTimeout replaces that of the Config, unless d is zero.
func (m *Conn) SetIdleTimeout(d time.Duration) { m.extra().idleTimeout = d }

// SetReadTimeout replaces that of the Config, unless d is zero.
func (m *Conn) SetReadTimeout(d time.Duration) { m.extra().readTimeout = d }
