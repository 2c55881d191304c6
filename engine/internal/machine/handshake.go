package machine

import (
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/pool"
)

// This file has the events of a handshake: the first, or one that StartTLS
// begins in the middle of the stream.

// continueHandshake acts on what the Layers need after they have been fed.
func (m *Conn) continueHandshake(failed bool) {
	switch {
	case m.In.Layers.Established():
		m.life.move(establish)
		m.life.sealable = true
		m.chores.add(Establish)
	case m.In.Layers.NeedCompute() && !failed:
		m.hold(holdComputing, true)
		m.calls.queuedToCompute = true
		m.clocks.excuseHandshake(true)
		m.chores.add(Compute)
	}
}

// ComputeBegan reports that a worker has taken up the action Compute. The time
// that the connection waited for one is not counted against the peer.
func (m *Conn) ComputeBegan() {
	m.calls.queuedToCompute = false
	if m.life.in == inHandshake {
		m.clocks.excuseHandshake(false)
	}
}

// Computed reports that the worker has finished or, for a new connection, that
// its socket is ready. failure is nil if all went well.
func (m *Conn) Computed(failure *Failure) {
	m.hold(holdComputing, false)
	switch {
	case failure != nil:
		m.close(failure)
	case m.calls.started:
		m.chores.add(Feed)
	case m.life.broken == nil || !m.life.closing(): // there is a refusal to send, or input to deliver
		m.calls.started = true
		m.chores.add(Start)
	}
	m.refresh()
}

// Agreed is what is known of a connection once its handshake is over.
type Agreed struct {
	OnOpen     bool          // there is a callback to run before the first message
	Pings      bool          // the Codec has keep-alive pings
	Finishable bool          // the Codec takes the end of the stream as the end of a message
	Lane       bool          // the driver can send through the Lane
	Hold       time.Duration // how long messages must wait, unless the peer speaks first
}

// Established reports the result of the action Establish. After StartTLS,
// nothing in a is used.
func (m *Conn) Established(a Agreed) {
	now := m.clocks.now
	m.clocks.heard, m.clocks.active, m.clocks.wrote, m.clocks.checked, m.clocks.message = now, now, now, now, now
	if !m.Opened() {
		m.input.pings, m.input.finishable, m.calls.lane = a.Pings, a.Finishable, a.Lane
		if a.Hold > 0 && !m.input.backlog && m.life.broken == nil {
			m.clocks.sendAfter = now + a.Hold
		}
		m.calls.stage, m.calls.opened = stageOpenDue, true
		if !a.OnOpen {
			m.calls.stage, m.calls.usable = stageMessages, true
		}
	}
	m.refresh()
}

// MayUpgrade reports whether AskTLS may be called.
func (m *Conn) MayUpgrade() bool { return m.life.steady() }

// AskTLS starts TLS behind the output that has been queued so far.
func (m *Conn) AskTLS() {
	m.life.move(upgrade)
	m.life.sealable = false
	// From here until beginTLS, the chunks are the clear output and the queue is
	// the output for TLS.
	m.out.cut()
	m.chores.add(StartTLS)
	m.refresh()
}

// beginTLS moves the last clear output to the wire, and checks that no clear
// input is left. Such input would otherwise pass for having come under TLS.
func (m *Conn) beginTLS() Action {
	for m.out.hasChunks() {
		var chunk pool.Buffer
		m.out.take(&chunk)
		m.Wire.Append(chunk.Bytes())
		chunk.Release()
	}
	m.noteWire()
	m.clocks.sendAfter = 0
	if m.input.length > 0 {
		m.close(&Failure{codec.ReasonHandshakeFailed, errSentAhead})
	}
	if !m.life.move(start) {
		return Rest
	}
	m.clocks.phase, m.turn.delivering = m.clocks.now, true
	return StartTLS
}
