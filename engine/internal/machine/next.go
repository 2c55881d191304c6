package machine

import (
	"math/bits"
	"time"
)

// Action is something that the driver must do, on the connection's loop.
type Action uint8

// The actions, each with the event that reports its result. Those up to Ping
// are chores: an event asks for them once, and they come before all else.
const (
	Start     Action = iota // make the Layers and feed them; Received
	Feed                    // let the handshake take its next step; Received
	Compute                 // give the Layers to a worker; ComputeBegan, Computed
	Establish               // the handshake is over; Established
	StartTLS                // put TLS under the Codec and feed it; Received
	Reframe                 // take up the Codec that the application has chosen
	Measure                 // ask the socket what it holds; Measured
	Ping                    // have the Codec append a ping to Room; Pinged

	Read     // read Scratch.Size bytes, and pass them to the Inbound; Received
	Resume   // have the Inbound resume; Received
	Finish   // the same, for what was left when the stream ended; Received
	Discard  // read and throw away; Discarded
	Call     // run one callback; TakeJob, JobDone
	Submit   // ask for a worker, which calls TakeJob and JobDone
	Reply    // send the reply of TakeTask
	Seal     // pass Wire down through the Layers; Sealed
	Write    // write Wire; Wrote
	Farewell // put the protocol's last words into Wire; Sealed
	Shut     // end the outgoing stream
	Close    // close the socket
	Reset    // close the socket so that the peer sees a reset
	Settle   // call Settle
	Report   // tell the application that the connection has ended
	Rest     // call End

	// Next does these itself.
	takeOutput
	releaseInput
	expire
)

// chores is the set of chores that have been asked for.
type chores uint8

func (c chores) has(a Action) bool { return c&(1<<a) != 0 }

func (c *chores) add(a Action) { *c |= 1 << a }

// turn is what has been done in the current turn. A turn does a bounded amount
// of each kind of work, so that no connection can keep its loop to itself.
type turn struct {
	active bool

	tookInput bool // one read, or one run of the decoding loop
	filled    bool // the handlers have made a chunk of output, and must let it leave
	takes     uint8
	calls     uint8 // callbacks and replies

	delivering bool // the loop is working on the Inbound
	reading    bool // and has begun by reading the socket
	laneOpen   bool

	// judging means that this turn may close the connection for its peer's
	// slowness. That is done last, after the socket has been tried in both directions: the
	// loop itself may have been too busy to hear of the peer's progress.
	judging     bool
	undelivered bool // the peer has not acknowledged all that was written
}

const (
	maxTakes = 2
	maxCalls = 32
)

// Begin starts a turn, with the news from the socket.
func (m *Conn) Begin(readable, writable bool) {
	m.turn = turn{active: true}
	m.input.readable = m.input.readable || readable
	m.out.writable = m.out.writable || writable
	if m.out.accepted > 0 {
		m.clocks.active = m.clocks.now
	}
	if a := m.account; a != nil && a.involved() {
		a.stale = true
		m.turn.judging = a.inputDemand.stalled || a.outputDemand.stalled
	}
	if m.clocks.now >= m.clocks.wakeAt {
		m.clocks.wakeAt = Never
		at, _ := m.deadline()
		m.turn.judging = m.turn.judging || at <= m.clocks.now
	}
	if m.turn.judging {
		// The kernel reports room only once there is plenty, so a write is tried
		// before a slow reader is called stalled.
		m.out.writable = true
		m.chores.add(Measure)
	}
	m.refresh()
}

// AboutToRead reports whether a turn for new input would begin by reading it. If the
// turn has no other cause, the driver need not read the clock first, because nothing
// depends on the time until the Tick that follows the read.
func (m *Conn) AboutToRead() bool {
	return m.life.steady() && m.holds == 0 && !m.input.backlog && m.account == nil && m.extras == nil
}

// decideFully is decide for a connection in any state.
func (m *Conn) decideFully() Action {
	if m.life.closing() && !m.life.gone && (m.life.broken != nil || m.life.out == outShut && m.input.eof) {
		return Close
	}
	if m.chores != 0 {
		return Action(bits.TrailingZeros8(uint8(m.chores)))
	}
	if (m.calls.stage != stageMessages || m.mail != nil || m.extras != nil) && m.turn.calls < maxCalls {
		if a := m.decideCall(); a != Rest {
			return a
		}
	}
	if !m.turn.tookInput {
		if a := m.decideInput(); a != Rest {
			return a
		}
	}
	if a := m.decideOutput(); a != Rest {
		return a
	}
	switch {
	case m.input.storage > 0 && m.inputOver():
		return releaseInput
	case m.turn.judging && m.overdue():
		return expire
	case m.unsettled():
		return Settle
	case m.life.closing() && m.finished():
		return Report
	}
	return Rest
}

func (m *Conn) decideCall() Action {
	switch kind := m.jobDue(); {
	case kind == NoJob || m.calls.worker:
	case m.config.Destination == OnWorkers:
		return Submit
	default:
		return Call
	}
	if m.replyReady() && (m.life.closing() || !m.holds.has(holdOutput|holdOutputBudget) && m.out.unsent() < m.config.MaxQueuedOutput) {
		return Reply
	}
	return Rest
}

func (m *Conn) decideInput() Action {
	switch {
	case m.wantsToRead(m.holds):
		return Read
	case m.life.closing():
		// A peer that writes before it reads must still be able to take our output.
		if m.input.readable && !m.input.eof {
			return Discard
		}
	case m.holds.has(stopDecoding):
	case m.input.backlog:
		return Resume
	case m.lastMessageDue():
		return Finish
	}
	return Rest
}

func (m *Conn) decideOutput() Action {
	switch {
	case m.out.wireLength > 0:
		if m.out.writable {
			return Write
		}
	case m.clocks.sendAfter != 0:
	case m.out.queued() > 0:
		if m.life.sealable && m.turn.takes < maxTakes {
			return takeOutput
		}
	case m.life.out == outFlushing:
		if !m.holds.has(holdComputing) && (m.life.sealable || m.life.closing()) {
			return Farewell
		}
	case m.life.out == outFarewell:
		return Shut
	}
	return Rest
}

// Next returns what the driver must do now. The driver reports the result, if
// the action has one, before it calls Next again.
func (m *Conn) Next(s *Scratch) Action {
	for {
		switch a := m.decide(); a {
		case Rest, Settle:
			return a
		case Read, Resume, Finish:
			m.beginInput(s, a)
			return a
		case takeOutput:
			m.turn.takes++
			if m.Wire.Cap() > 0 {
				s.reclaim(&m.Wire)
			}
			m.out.take(&m.Wire)
			m.noteWire()
			if !m.In.Layers.Empty() {
				return Seal
			}
			m.refresh()
		case Write:
			if m.life.broken == nil {
				return a
			}
			s.reclaim(&m.Wire)
			m.noteWire()
			m.refresh()
		case releaseInput:
			m.releaseInput()
		case expire:
			m.expire()
		default:
			if a = m.take(a); a != Rest {
				return a
			}
		}
	}
}

// take records that one of the rarer actions is being done. It returns the
// action for the driver, or Rest if there is nothing for the driver to do.
func (m *Conn) take(a Action) Action {
	defer m.refresh()
	if a <= Ping {
		m.chores &^= 1 << a
	}
	switch a {
	case Start:
		m.life.move(start)
		m.turn.delivering = true
	case Feed:
		if m.life.in != inHandshake {
			return Rest
		}
		m.turn.delivering = true
	case StartTLS:
		return m.beginTLS()
	case Measure:
		if m.life.gone {
			return Rest
		}
	case Discard:
		m.turn.tookInput = true
	case Call, Reply:
		m.turn.calls++
	case Submit:
		m.calls.worker = true
	case Farewell:
		m.life.move(sayFarewell)
	case Shut:
		m.life.move(shutWrite)
		if m.clocks.checked = m.clocks.now; m.life.gone {
			return Rest
		}
	case Close:
		m.life.gone, m.input.eof = true, true
		if m.life.reset {
			return Reset
		}
	case Report:
		m.calls.stage, m.life.reason = stageReported, m.finalReason()
	}
	return a
}

// Ending is what a turn leaves to the driver.
type Ending struct {
	Again  bool          // the connection needs another turn, after its neighbours have had theirs
	WakeAt time.Duration // if not Never, the connection needs a turn then, and not at the time it gave before
	Paused bool          // a hold on the input has begun
}

// End finishes a turn.
func (m *Conn) End() Ending {
	m.turn = turn{}
	e := Ending{Again: m.decide() != Rest, WakeAt: Never}
	if at := m.nextDeadline(); at < m.clocks.wakeAt {
		m.clocks.wakeAt, e.WakeAt = at, at
	}
	held := m.heldBack()
	e.Paused, m.input.counted = held && !m.input.counted, held
	return e
}

func (m *Conn) heldBack() bool { return m.holds != 0 && m.life.flowing() }

// Due reports whether the events since the last turn call for a new one. It is
// false during a turn, which will deal with them.
func (m *Conn) Due() bool {
	if m.turn.active {
		return false
	}
	at, _ := m.deadline()
	return at < m.clocks.wakeAt || m.decide() != Rest || m.heldBack() != m.input.counted
}

// InTurn reports whether a turn has begun and not ended.
func (m *Conn) InTurn() bool { return m.turn.active }
