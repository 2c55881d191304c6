package machine

import (
	"cmp"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine/internal/machine/callback"
	"github.com/framewire-go/framewire/engine/internal/machine/clock"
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
	desertedTimeout // the application keeps a deserted connection without getting on
	graceOver       // the application works on for a peer that has left
	blockedTimeout  // the replies to our requests have been out of reach for long enough
	quietTimeout    // no more input is on its way to a drain, or to a broken connection
	streamUnwanted  // the peer has left for good while a stream was unsent
	lingerTimeout
	sendingStall
	readingStall
	patienceOver // a handler has waited long enough for the output budget
	lookDue      // at the kernel's queue under a wrapper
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
	if m.life.flowing() && m.stops() == 0 {
		m.considerListening(&e)
	}
	if m.pushed().streams.busy != nil && !m.life.closing() {
		m.considerIdle(&e) // or a reader that gives nothing could keep a connection for ever
	}
	// While a transfer is under way, it may be the disk that is slow.
	if m.out.Blocked() && !m.transferring() {
		e.consider(writeTimeout, k.At(clock.Wrote)+c.WriteTimeout)
		if x := m.extras; x != nil && x.wrapper.present && !x.wrapper.looked {
			e.consider(lookDue, k.At(clock.Wrote)+min(c.QuietTime, c.WriteTimeout/2))
		}
	}
	if m.pings && m.life.steady() {
		e.consider(pingDue, k.QuietSince()+c.KeepAlive)
	}
	if m.muted() {
		e.consider(sendDue, k.At(clock.SendAfter))
	}
	if at := m.calls.NextAlarm(); at > k.Now() && !m.life.closing() && m.calls.Stage() >= callback.Messages &&
		(!m.calls.HasWorker() || m.mail.InRun()) {
		e.consider(alarmDue, at)
	}
	if a := m.account; a != nil && (a.outputDemand.Holding > 0 || a.inputDemand.Held > 0) && !m.transferring() {
		e.consider(readingStall, a.reading.Deadline(c.StallTime))
	}
	if a := m.account; a != nil && !a.overdue {
		e.consider(patienceOver, a.waited.Reaches(c.Patience))
	}
	if x := m.extras; x != nil {
		e.consider(blockedTimeout, x.questions.blocked.Reaches(c.Patience))
	}
	if !m.life.steady() {
		m.considerEnds(&e)
	}
	if m.peerLeft() && !m.life.closing() {
		m.considerLeaving(&e)
	}
	return e.at, e.kind
}

// considerListening has the deadlines that run while we are reading messages.
func (m *Conn) considerListening(e *earliest) {
	c, k := m.config, &m.clocks
	m.considerIdle(e)
	e.consider(readTimeout, k.At(clock.Heard)+m.readTimeout())
	if m.in.Length() > 0 && !m.in.Backlog() {
		e.consider(messageTimeout, k.At(clock.Message)+c.MessageTimeout)
	}
	if a := m.account; a != nil {
		e.consider(sendingStall, a.sending.Deadline(c.StallTime))
	}
	if (m.life.broken != nil || m.in.Draining()) && !m.in.Readable() && !m.in.Backlog() {
		e.consider(quietTimeout, max(k.At(clock.Heard), k.At(clock.Ending), k.At(clock.Served))+c.QuietTime)
	}
}

// considerIdle leaves out a connection whose peer may be waiting for us.
func (m *Conn) considerIdle(e *earliest) {
	if !m.working() && !m.out.Blocked() && !m.in.Backlog() {
		e.consider(idleTimeout, m.clocks.At(clock.Active)+m.idleTimeout())
	}
}

// working reports whether the application is busy with the connection, or is about to be.
func (m *Conn) working() bool {
	running := m.calls.Running()
	return running != callback.None && running != callback.OnAlarm || m.calls.Stage() <= callback.OpenDue ||
		m.awaitsHandler() || m.unanswered() > 0 || m.tasks() > 0 || m.passed != 0
}

// considerEnds has the deadlines of a connection's beginning and its end.
func (m *Conn) considerEnds(e *earliest) {
	c, k := m.config, &m.clocks
	switch {
	case m.life.gone || m.life.closing() && m.transferring():
	case m.life.closing():
		e.consider(closeTimeout, k.At(clock.Closing)+c.CloseTimeout)
		if m.out.Gaps() > 0 && m.life.final && m.life.reason.Reason == codec.ReasonPeerClosed {
			e.consider(streamUnwanted, k.At(clock.Closing)+c.Grace)
		}
		if m.resetWaits() && m.out.Unsent() == 0 {
			e.consider(lingerTimeout, k.At(clock.Lingered)+c.QuietTime) // the first time, that is at once
		} else if m.life.out == outShut {
			e.consider(lingerTimeout, max(k.At(clock.Heard), k.At(clock.Lingered))+c.QuietTime)
		}
	case m.life.in <= inHandshake:
		if !m.life.queuedToCompute && !m.holds.has(holdInputBudget) {
			e.consider(handshakeTimeout, k.At(clock.Shaking)+c.HandshakeTimeout)
		}
	case m.life.broken == nil && m.calls.Stage() == callback.Ended && !m.holds.has(byApplication):
		m.considerIdle(e)
	}
}

func (m *Conn) overdue() bool {
	at, _ := m.deadline()
	return at <= m.clocks.Now()
}

// expire acts on the deadline that has passed, which moves it or ends it.
func (m *Conn) expire() {
	c, k := m.config, &m.clocks
	switch _, kind := m.deadline(); kind {
	case handshakeTimeout:
		m.close(cmp.Or(m.refusedByPeer(), failuref(codec.ReasonHandshakeTimeout, "no handshake within %v", c.HandshakeTimeout)))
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
	case desertedTimeout:
		m.close(m.Deserted())
	case graceOver:
		m.desert()
	case blockedTimeout:
		m.failBlockedRequests()
	case quietTimeout:
		m.in.EndDrain()
		if m.life.broken != nil {
			m.life.end(m.life.broken)
		}
	case lingerTimeout:
		k.Restart(clock.Lingered)
		if !m.turn.atRisk && m.resetWaits() {
			m.breakLink(m.life.reason)
		} else if !m.turn.atRisk {
			m.in.NoteEnd()
		}
	case streamUnwanted:
		m.giveUpStreams()
	case sendingStall:
		m.account.sending.Stall()
	case readingStall:
		m.account.reading.Stall()
	case patienceOver:
		m.account.overdue = true
	case lookDue:
		m.pending.add(Measure)
	case pingDue:
		k.Restart(clock.Pinged)
		m.pending.add(Ping)
	case sendDue:
		m.clocks.Forget(clock.SendAfter)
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
