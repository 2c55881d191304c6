package machine

import (
	"math/bits"
	"time"

	"github.com/framewire-go/framewire/engine/internal/machine/clock"
)

// Action is something that the driver must do, on the connection's loop.
type Action uint8

// The actions, each with the event that reports its result. An event asks for those
// up to Ping once, and they then come before all else.
const (
	Start     Action = iota // make the Layers and feed them; HandleInput
	Feed                    // let the handshake take its next step; HandleInput
	Compute                 // give the Layers to a worker; HandleComputeBegan, HandleComputed
	Establish               // the handshake is over; HandleEstablished
	StartTLS                // put TLS under the Codec and feed it; HandleInput
	Reframe                 // take up the Codec that the application has chosen
	Measure                 // ask the socket what it holds; HandleMeasured
	Ping                    // send the Codec's ping; HandlePinger

	Read       // read, and pass the bytes to the Layers and the Codec; HandleInput
	Resume     // decode what was read earlier; HandleInput
	Finish     // the same, for what was left when the stream ended; HandleInput
	Discard    // read and throw away; HandleDiscarded
	Call       // run one callback; PollJob, HandleJobDone
	Fail       // tell the caller of a request that has failed; PollFailedRequest
	Submit     // ask for a worker, which calls PollJob and HandleJobDone
	Seal       // pass the Wire down through the Layers; HandleSealed
	Write      // write the Parts; HandleWritten
	Fetch      // read a piece of a Stream; PollStream, HandleFetched
	Transfer   // have the kernel move a Stream's bytes; PollStream, HandleTransferred
	Watch      // ask the socket to report when it has room
	Release    // close the source of a Stream; PollReleasable, HandleReleased
	CloseFrame // put the close frames of the Codec and the Layers into the Wire; HandleSealed
	Shut       // end the outgoing stream
	Close      // close the socket
	Reset      // close the socket so that the peer sees a reset
	Settle     // call Settle
	Report     // tell the application that the connection has ended
	Rest       // call EndTurn

	// PollAction does these itself.
	takeOutput
	releaseInput
	expire
)

// pending is the set of actions that events have asked for.
type pending uint8

func (p pending) has(a Action) bool { return p&(1<<a) != 0 }

func (p *pending) add(a Action) { *p |= 1 << a }

func (p *pending) remove(a Action) { *p &^= 1 << a }

// turn is what has been done in the current turn. A turn does a bounded amount
// of each kind of work, so that no connection can keep its loop to itself.
type turn struct {
	active bool

	tookInput bool  // one read, or one run of the decoding loop
	filled    bool  // the handlers have made a chunk of output, and must let it leave
	takes     uint8 // in pieces
	calls     uint8

	delivering bool // the loop is working on the input
	reading    bool // and has begun by reading the socket

	// mayExpire means that this turn may close the connection for its peer's slowness.
	// That is done last, after the socket has been tried in both directions: the loop
	// itself may have been too busy to hear of the peer's progress.
	mayExpire bool
	atRisk    bool // closing the socket could destroy output that is on its way
}

const (
	// A turn writes two chunks, or as much in the pieces that shared bytes are sealed in.
	piecesInChunk = 8
	maxTakes      = 2 * piecesInChunk

	maxCalls = 32
)

// BeginTurn starts a turn, with the news from the socket.
func (m *Conn) BeginTurn(readable, writable bool) {
	m.turn = turn{active: true}
	if m.account != nil {
		m.expectAnswer()
	}
	if m.clocks.Rang() && m.overdue() {
		m.turn.mayExpire = true
	}
	if m.turn.mayExpire {
		m.pending.add(Measure)
	}
	if readable {
		m.in.NoteReadable()
	}
	// The kernel reports room only once there is plenty, so a write is tried before a
	// slow reader is called stalled.
	if writable || m.turn.mayExpire && m.clocks.Now() >= m.pushed().streams.retryAt {
		m.out.NoteWritable()
	}
	m.refresh()
}

// decideFully is decide for a connection in any state.
func (m *Conn) decideFully() Action {
	if m.life.closing() && !m.life.gone && m.socketDone() {
		return Close
	}
	if m.pending != 0 {
		return Action(bits.TrailingZeros8(uint8(m.pending)))
	}
	if m.turn.calls < maxCalls && m.failuresDue() {
		return Fail
	}
	if m.turn.calls < maxCalls && !m.calls.HasWorker() && m.HasJob() {
		if m.config.Destination == OnWorkers {
			return Submit
		}
		return Call
	}
	if !m.turn.tookInput {
		if a := m.decideInput(); a != Rest {
			return a
		}
	}
	if a := m.decideStream(); a != Rest {
		return a
	}
	if a := m.decideOutput(); a != Rest {
		return a
	}
	switch {
	case m.in.Storage() > 0 && m.inputOver():
		return releaseInput
	case m.turn.mayExpire && m.overdue():
		return expire
	case m.unsettled():
		return Settle
	case m.life.closing() && m.finished():
		return Report
	}
	return Rest
}

// socketDone reports whether a connection that is closing has no more use for its socket.
func (m *Conn) socketDone() bool {
	return (m.life.broken != nil || m.life.out == outShut && m.in.Ended() && !m.resetWaits()) && !m.transferring()
}

func (m *Conn) decideInput() Action {
	switch {
	case m.wantsToRead(m.stops()):
		return Read
	case m.life.closing():
		// A peer that writes before it reads must still be able to take our output.
		if m.in.Readable() && !m.in.Ended() {
			return Discard
		}
	case m.stops().has(stopDecoding):
	case m.in.Backlog():
		return Resume
	case m.lastMessageDue():
		return Finish
	}
	return Rest
}

func (m *Conn) decideOutput() Action {
	switch {
	case m.out.Taken() > 0:
		if m.out.Writable() {
			return Write
		}
	case m.muted() || m.out.AtGap() || m.transferring():
	case m.out.Queued() > 0:
		if m.life.sealable && m.turn.takes < maxTakes {
			return takeOutput
		}
	case m.life.out == outFlushing:
		if !m.holds.has(holdComputing) && !m.encoding && !m.resetWaits() && (m.life.sealable || m.life.closing()) {
			return CloseFrame
		}
	case m.life.out == outCloseFrame:
		return Shut
	}
	return Rest
}

// PollAction returns what the driver must do now. The driver reports the result, if
// the action has one, before it polls again.
func (m *Conn) PollAction(s *Scratch) Action {
	for {
		switch a := m.decide(); a {
		case Rest, Settle, Fetch, Transfer, Release:
			return a
		case Read, Resume, Finish:
			m.beginInput(s, a)
			return a
		case Submit:
			m.calls.SetWorker(true)
			return a
		case takeOutput:
			if m.takeOutput(s) {
				return Seal
			}
			return Write
		case Write:
			if m.life.broken == nil {
				return a
			}
			m.out.Discard(&s.Out)
			m.refresh()
		case releaseInput:
			m.releaseInput()
		case expire:
			m.expire()
		default:
			if next := m.begin(a); next != Rest {
				return next
			}
		}
	}
}

// begin records that one of the rarer actions is being done. It returns the
// action for the driver, or Rest if there is nothing for the driver to do.
func (m *Conn) begin(a Action) Action {
	defer m.refresh()
	if a <= Ping {
		m.pending.remove(a)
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
	case Ping:
		m.pings = false
	case Discard:
		m.turn.tookInput = true
	case Call, Fail:
		m.turn.calls++
	case Watch:
		m.push().streams.watchDue = false
	case CloseFrame:
		m.life.move(sendCloseFrame)
	case Shut:
		m.life.move(shutWrite)
		m.clocks.Restart(clock.Lingered)
		if m.life.gone {
			return Rest
		}
	case Close:
		m.life.gone = true
		m.in.NoteEnd()
		// The peer must not take a stream with something missing for a whole one.
		if m.life.reset || m.life.broken != nil && (m.out.Lost() || m.encoding) {
			return Reset
		}
	case Report:
		m.life.reason = m.finalReason()
		m.calls.Report()
	}
	return a
}

// Ending is what a turn leaves to the driver.
type Ending struct {
	Again  bool          // the connection needs another turn, after its neighbours have had theirs
	Paused bool          // a hold on the input has begun
	Gone   bool          // the socket has been closed, so there are no more deadlines
	WakeAt time.Duration // if not Never, the connection needs a turn then, and not at the time it gave before
}

// EndTurn finishes a turn.
func (m *Conn) EndTurn() Ending {
	m.turn = turn{}
	held := m.heldBack()
	e := Ending{Again: m.decide() != Rest, Paused: held && !m.counted, Gone: m.life.gone, WakeAt: m.clocks.Schedule(m.nextDeadline())}
	m.counted = held
	return e
}

func (m *Conn) heldBack() bool { return m.stops() != 0 && m.life.flowing() }

func (m *Conn) due() bool {
	return m.nextDeadline() < m.clocks.WakeAt() || m.decide() != Rest || m.heldBack() != m.counted
}
