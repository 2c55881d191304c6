package machine

import (
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine/internal/machine/clock"
)

// This file has the events of a handshake: the first, or one that StartTLS
// begins in the middle of the stream.

// continueHandshake acts on what the Layers need after they have been fed.
func (m *Conn) continueHandshake(failed bool) {
	switch {
	case m.Layers.Established():
		m.life.move(establish)
		m.life.sealable = true
		m.pending.add(Establish)
	case m.Layers.NeedCompute() && !failed:
		m.hold(holdComputing, true)
		m.life.queuedToCompute, m.life.final = true, m.life.final || m.Layers.CloseIsFinal()
		m.clocks.Restart(clock.Excused)
		m.pending.add(Compute)
	}
}

// refusedByPeer returns the failure of a handshake that only waits for the rest of the
// peer's explanation, or nil. It takes the place of whatever ends that wait.
func (m *Conn) refusedByPeer() *Failure {
	if m.holds.has(holdComputing) || m.Layers.Refusal() == nil {
		return nil
	}
	return &Failure{codec.ReasonHandshakeFailed, m.Layers.Refusal()}
}

// HandleComputeBegan reports that a worker has taken up the action Compute. The time
// that the connection waited for one is not counted against the peer.
func (m *Conn) HandleComputeBegan() {
	m.life.queuedToCompute = false
	m.clocks.ResumeHandshake()
}

// HandleComputed reports that the worker has finished or, for a new connection, that
// its socket is ready. failure is nil if all went well.
func (m *Conn) HandleComputed(failure *Failure) {
	m.hold(holdComputing, false)
	switch {
	case failure != nil:
		m.close(failure)
	case m.life.started:
		m.pending.add(Feed)
	case m.life.broken == nil || !m.life.closing(): // there is a refusal to send, or input to deliver
		m.life.started = true
		m.pending.add(Start)
	}
	m.refresh()
}

// Agreed is what is known of a connection once its handshake is over.
type Agreed struct {
	OnOpen     bool          // there is a callback to run before the first message
	Pings      bool          // the Codec has keep-alive pings
	Finishable bool          // the Codec takes the end of the stream as the end of a message
	Final      bool          // the Codec's protocol has no half-close
	Hold       time.Duration // how long messages must wait, unless the peer speaks first
}

// HandleEstablished reports the result of the action Establish. After StartTLS,
// nothing in a is used.
func (m *Conn) HandleEstablished(a Agreed) {
	m.clocks.Establish()
	if !m.calls.Opened() {
		m.pings, m.life.final = a.Pings, a.Final || m.Layers.CloseIsFinal()
		m.in.SetFinishable(a.Finishable)
		m.in.Measure(&m.In, &m.Layers) // the Codec may have an expansion buffer
		if a.Hold > 0 && !m.in.Backlog() && m.life.broken == nil {
			m.clocks.Set(clock.SendAfter, m.clocks.Now()+a.Hold)
		}
		m.calls.Open(a.OnOpen)
		m.reachable.Store(m.calls.Usable() && m.Over() == nil)
	}
	m.refresh()
}

// muted reports whether messages still wait for the time that Agreed.Hold gave.
func (m *Conn) muted() bool { return m.clocks.At(clock.SendAfter) != 0 }

// askTLS starts TLS behind the output that has been queued so far.
func (m *Conn) askTLS() {
	// The input may have begun to end while the last plaintext was encoded. What is left
	// of it must not be delivered as if it had come under TLS.
	if !m.life.move(upgrade) {
		m.close(&Failure{codec.ReasonHandshakeFailed, errEndedBeforeTLS})
	}
	if m.out.Gaps() > 0 { // the same goes for a Stream that was sent meanwhile
		m.abort(&Failure{codec.ReasonHandshakeFailed, errStreamBeforeTLS})
	}
	m.life.sealable = false
	m.out.Fence()
	m.pending.add(StartTLS)
}

// beginTLS takes the last plaintext to be written, and checks that none is left in
// the input. Such input would otherwise pass for having come under TLS.
func (m *Conn) beginTLS() Action {
	m.out.TakePlaintext()
	m.clocks.Forget(clock.SendAfter)
	if m.in.Length() > 0 {
		m.close(&Failure{codec.ReasonHandshakeFailed, errSentAhead})
	}
	if !m.life.move(start) {
		return Rest
	}
	m.clocks.Restart(clock.Shaking)
	m.turn.delivering = true
	return StartTLS
}
