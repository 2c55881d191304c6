package machine

// A close has these steps, each of which may wait for the peer:
//
//  1. The first reason is recorded, and Send starts to fail.
//  2. The queue is flushed, then the last words of the Codec and the Layers.
//  3. The outgoing stream is ended, and the application is told.
//  4. The socket lingers while the peer still talks. Closing it with input
//     unread would reset the link and destroy output that is on its way.
//
// The end of the input does not start a close at once. What arrived before it
// is delivered first, and has its chance to be answered.
//
// These words name the states on the way:
//
//	broken     the socket takes no more output, as after a reset
//	concluded  the input has ended, and all of it has been dealt with
//	closing    step 1 is done
//	over       broken or closing: nothing more can reach the peer
//	ended      the application has been told
//	gone       the socket has been closed

import (
	"errors"
	"fmt"

	"github.com/framewire-go/framewire/codec"
)

// Close starts a close for the application, or after a panic. Messages that
// have not been delivered never will be.
func (m *Conn) Close(why *Failure) {
	m.close(why)
	if m.mail != nil {
		m.mail.drop()
	}
	m.refresh()
}

// Abort is Close without the flush. The peer sees a reset.
func (m *Conn) Abort(why *Failure) {
	if !m.Ended() {
		m.life.reset = true
		m.abort(why)
	}
	m.Close(why)
}

// Panicked reports that an action was cut short by a panic, in place of its
// result.
func (m *Conn) Panicked(s *Scratch, during Action, why *Failure) {
	m.endDelivery(s)
	if !m.holds.has(holdComputing) {
		m.input.length, m.input.storage = m.In.measure()
	}
	switch during {
	case Call:
		m.endJob(false)
	case Reply:
		m.extras.tasks.count--
	case Seal, Farewell:
		m.breakLink(why)
	}
	m.Close(why)
}

// Drain starts a graceful shutdown. A server's connection first handles what
// has arrived, up to the end of a message.
func (m *Conn) Drain() {
	switch {
	case m.config.Client || m.life.in < inDraining && m.life.in != inOpen || !m.calls.started:
		m.close(&Failure{Reason: codec.ReasonShutdown})
	case m.life.move(drain):
		m.input.drainLeft, m.clocks.phase = Unlimited, m.clocks.now
		m.chores.add(Measure)
	}
	m.refresh()
}

// CutOff ends a shutdown that has run out of time.
func (m *Conn) CutOff() {
	m.close(&Failure{Reason: codec.ReasonShutdown})
	m.abort(&Failure{codec.ReasonShutdown, errCutOff})
	m.refresh()
}

// Failed reports that the socket has failed, as on a reset.
func (m *Conn) Failed(err error) {
	m.breakLink(&Failure{codec.ReasonNetwork, err})
	m.refresh()
}

// close is step 1.
func (m *Conn) close(why *Failure) {
	if m.life.close(why) {
		m.clocks.phase = m.clocks.now
		if m.config.Destination == OnWorkers {
			m.mail.drop()
		}
	}
	if !m.calls.started && m.holds.has(holdComputing) {
		m.breakLink(why) // only closing the socket ends the wait for it
	}
}

// abort closes without flushing. If that loses output, the peer sees a reset.
func (m *Conn) abort(why *Failure) {
	m.close(why)
	m.life.reset = m.life.reset || m.out.messages
	m.breakLink(why)
}

// breakLink gives up on the output. Input that has arrived is still delivered.
func (m *Conn) breakLink(why *Failure) {
	if m.life.broken != nil {
		return
	}
	m.life.broken = why
	m.input.readable, m.out.writable, m.out.blocked, m.clocks.sendAfter = true, true, false, 0
	m.out.drop()
	m.noteDelivery()
}

// drained returns why the input ends, once all that had arrived has been read.
func (m *Conn) drained() *Failure {
	if m.life.broken != nil {
		return m.life.broken
	}
	return &Failure{Reason: codec.ReasonShutdown}
}

// advance makes the transitions that follow from the state of the connection,
// and not from one event.
func (m *Conn) advance() {
	if m.life.broken != nil {
		m.dropOutput()
	}
	if !m.life.sealable && m.mail != nil && m.mail.waiting() {
		m.mail.drop()
		m.close(&Failure{codec.ReasonHandshakeFailed, errSentAhead})
	}
	if m.turn.delivering {
		return // what is known of the input is out of date
	}
	if m.life.in == inDraining && m.input.drainLeft == 0 && m.input.length == 0 {
		m.life.end(m.drained())
	}
	if m.life.in == inEnded && m.concluded() {
		m.conclude()
	}
	if m.life.closing() && !m.life.sealable && !m.chores.has(StartTLS) && m.out.queued() > 0 {
		m.out.drop() // it was meant to go under TLS
	}
}

// dropOutput drops what was sent into a broken link. An application that sends
// a whole queue's worth without taking another message is only sending, and must
// learn that it is in vain.
func (m *Conn) dropOutput() {
	queued := m.out.queued()
	m.out.drop()
	if queued > 0 && !m.life.closing() {
		e := m.extra()
		if e.dropped += queued; e.dropped >= m.config.MaxQueuedOutput && m.config.Destination == OnWorkers {
			m.close(m.life.broken)
		}
	}
}

// concluded reports whether all that came before the end of the input has been
// delivered and, if the link still works, has had its chance to be answered.
func (m *Conn) concluded() bool {
	switch {
	case !m.life.sealable:
		return true
	case !m.Opened() || m.input.length > 0 || m.awaitsWorker():
		return false
	case m.life.broken != nil:
		return true
	}
	return !m.holds.has(holdPaused|holdForwarding) && m.calls.running == NoJob &&
		(m.calls.stage == stageMessages || m.calls.stage == stageEnded) && (m.extras == nil || m.extras.tasks.count == 0)
}

// conclude closes the connection, unless the application wants to keep it open
// for sending.
func (m *Conn) conclude() {
	why := m.life.reason
	switch halfOpen := m.config.HalfOpen && why.Orderly() && m.life.broken == nil && m.life.sealable; {
	case halfOpen && m.calls.stage == stageMessages:
		m.calls.stage = stageEndDue
	case !halfOpen || m.life.out != outOpen:
		m.close(why)
	}
}

// finished reports whether nothing is left to do before the application is told.
func (m *Conn) finished() bool {
	return m.life.out == outShut && !m.Ended() && m.calls.running == NoJob && m.jobDue() == NoJob &&
		(m.extras == nil || m.extras.tasks.count == 0)
}

var errUnsecured = errors.New("closed before TLS was established, with output unsent")

// finalReason returns the reason that the application is given. One that promises
// delivery gives way if output was lost.
func (m *Conn) finalReason() *Failure {
	switch why, broken := m.Over(), m.life.broken; {
	case !m.out.lost || !why.Orderly():
		return why
	case broken == nil || broken.Orderly():
		return &Failure{codec.ReasonHandshakeFailed, errUnsecured}
	case why.Cause != nil:
		return &Failure{broken.Reason, fmt.Errorf("%w, after: %w", broken.Cause, why.Cause)}
	default:
		return broken
	}
}

// Over returns why nothing more can reach the peer, or nil while it can.
func (m *Conn) Over() *Failure {
	if m.life.closing() {
		return m.life.reason
	}
	return m.life.broken
}

// Closing reports whether a close has begun.
func (m *Conn) Closing() bool { return m.life.closing() }

// Ended reports whether the application has been told of the close.
func (m *Conn) Ended() bool { return m.calls.stage == stageReported }

// Gone reports whether the socket has been closed.
func (m *Conn) Gone() bool { return m.life.gone }
