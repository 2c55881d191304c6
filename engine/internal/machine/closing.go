package machine

// A close has these steps, each of which may wait for the peer:
//
//  1. The first reason is recorded, and Send starts to fail.
//  2. The queue is flushed, then the close frames of the Codec and the Layers.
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
//	deserted   over, or the peer has left and its grace has passed (leaving.go)
//	ended      the application has been told
//	gone       the socket has been closed

import (
	"errors"
	"fmt"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine/internal/machine/callback"
	"github.com/framewire-go/framewire/engine/internal/machine/clock"
)

// HandleClose starts a close for the application, or after a panic. Messages that
// have not been delivered never will be.
func (m *Conn) HandleClose(why *Failure) {
	m.close(m.firstCause(why))
	if m.mail != nil {
		m.mail.Drop()
	}
	m.refresh()
}

// HandleAbort is HandleClose without the flush. The peer sees a reset.
func (m *Conn) HandleAbort(why *Failure) {
	if !m.Is(Ended) {
		m.life.reset = true
		m.abort(m.firstCause(why))
	}
	m.HandleClose(why)
}

// HandlePanic reports that an action was cut short by a panic, in place of its
// result.
func (m *Conn) HandlePanic(s *Scratch, during Action, why *Failure) {
	m.endDelivery(s)
	if !m.holds.has(holdComputing) {
		m.in.Measure(&m.In, &m.Layers)
	}
	switch during {
	case Call:
		m.HandleJobDone(why)
	case Seal, CloseFrame:
		m.breakLink(why)
	}
	m.HandleClose(why)
}

// HandleDrain starts a graceful shutdown, once the Async requests have been answered, and
// those that have failed have been told why.
func (m *Conn) HandleDrain() {
	if m.requests().Async > 0 || m.failuresDue() {
		drainAwaitsCall.Reach()
		m.extras.questions.drainDue = true
	} else {
		m.beginDrain()
	}
	m.refresh()
}

// beginDrain closes a client's connection. A server's first handles what has arrived,
// up to the end of a message.
func (m *Conn) beginDrain() {
	switch {
	case m.config.Client || m.life.in < inDraining && m.life.in != inOpen || !m.life.started:
		m.close(&Failure{Reason: codec.ReasonShutdown})
	case m.life.move(drain):
		m.in.BeginDrain()
		m.clocks.Restart(clock.Ending)
		m.pending.add(Measure)
	}
}

// HandleCutOff ends a shutdown that has run out of time.
func (m *Conn) HandleCutOff() {
	m.close(&Failure{Reason: codec.ReasonShutdown})
	m.abort(&Failure{codec.ReasonShutdown, errCutOff})
	m.refresh()
}

// HandleFailure reports that the socket has failed, as on a reset.
func (m *Conn) HandleFailure(err error) {
	m.breakLink(&Failure{codec.ReasonNetwork, err})
	m.refresh()
}

// close is step 1.
func (m *Conn) close(why *Failure) {
	if m.life.close(why) {
		m.clocks.Restart(clock.Closing)
		m.reachable.Store(false)
		if m.awaitsHandler() {
			m.mail.Drop()
		}
		if m.extras != nil {
			m.extras.answers.ordered.Drop()
		}
	}
	if !m.life.started && m.holds.has(holdComputing) {
		m.breakLink(why) // only closing the socket ends the wait for it
	}
}

// abort closes without flushing.
func (m *Conn) abort(why *Failure) {
	m.close(why)
	m.breakLink(why)
}

// breakLink gives up on the output. Input that has arrived is still delivered.
func (m *Conn) breakLink(why *Failure) {
	if m.life.broken != nil {
		return
	}
	m.life.broken = why
	m.reachable.Store(false)
	m.in.NoteReadable()
	m.clocks.Restart(clock.Ending)
	m.clocks.Forget(clock.SendAfter)
	m.shutWorkerCork()
	m.out.Drop()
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
	if !m.life.sealable && m.mail != nil && m.mail.Waiting() {
		m.mail.Drop()
		m.close(&Failure{codec.ReasonHandshakeFailed, errSentAhead})
	}
	if m.turn.delivering {
		return // what is known of the input is out of date
	}
	if m.life.in == inDraining && !m.in.Draining() && m.in.Length() == 0 {
		m.life.end(m.drained())
	}
	if m.life.in == inEnded && m.concluded() {
		m.conclude()
	}
	if m.life.closing() && !m.life.sealable && !m.pending.has(StartTLS) && m.out.Queued() > 0 {
		m.out.Drop() // it was meant to go under TLS
	}
}

// dropOutput drops what was sent into a broken link. An application that sends
// a whole queue's worth without taking another message is only sending, and must
// learn that it is in vain.
func (m *Conn) dropOutput() {
	dropped := m.out.Drop()
	m.out.Unblock()
	if dropped > 0 && !m.life.closing() && !m.spliced() {
		e := m.extra()
		e.dropped += dropped
		if e.dropped >= m.maxQueued() && m.config.Destination == OnWorkers {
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
	case !m.calls.Opened() || m.in.Length() > 0 || m.awaitsHandler():
		return false
	case m.life.broken != nil:
		return true
	}
	stage := m.calls.Stage()
	return !m.holds.has(holdPaused|holdForwarding) && m.idle() && (stage == callback.Messages || stage == callback.Ended)
}

// idle reports whether no callback or task is running, and no request is unanswered.
func (m *Conn) idle() bool {
	return m.calls.Running() == callback.None && m.tasks() == 0 && m.unanswered() == 0
}

// conclude closes the connection, unless it stays open for sending.
func (m *Conn) conclude() {
	why := m.life.reason
	halfOpen := (m.config.HalfOpen || m.spliced()) && why.Orderly() && m.life.broken == nil && m.life.sealable
	if halfOpen && m.calls.Stage() == callback.Messages {
		if !m.spliced() {
			m.calls.EndInput()
			return
		}
		m.calls.SkipEnd()
	}
	if (!halfOpen || m.life.out != outOpen) && (m.peerLeft() || !m.life.sealable || !m.stillSending()) {
		m.close(why)
	}
}

// finished reports whether nothing is left to do before the application is told.
func (m *Conn) finished() bool {
	return m.life.out == outShut && !m.Is(Ended) && m.idle() && !m.HasJob() && !m.failuresDue() && !m.streaming()
}

var errUnsecured = errors.New("closed before TLS was established, with output unsent")

// finalReason returns the reason that the application is given. One that promises
// delivery gives way if output was lost.
func (m *Conn) finalReason() *Failure {
	switch why, broken := m.Over(), m.life.broken; {
	case !m.out.Lost() || !why.Orderly():
		return why
	case broken == nil && m.life.sealable:
		return &Failure{codec.ReasonNetwork, errLeftStream}
	case broken == nil || broken.Orderly():
		return &Failure{codec.ReasonHandshakeFailed, errUnsecured}
	case why.Cause != nil:
		return &Failure{broken.Reason, fmt.Errorf("%w, after: %w", broken.Cause, why.Cause)}
	default:
		return broken
	}
}
