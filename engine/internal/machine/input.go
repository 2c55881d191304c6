package machine

import (
	"errors"
	"io"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine/internal/machine/budget"
	"github.com/framewire-go/framewire/engine/internal/machine/clock"
	"github.com/framewire-go/framewire/engine/internal/machine/input"
	"github.com/framewire-go/framewire/internal/mark"
)

// This file has the events of the incoming stream.

// wantsToRead reports whether the socket would be read under the given holds.
func (m *Conn) wantsToRead(h holds) bool {
	switch {
	case !m.in.Readable() || m.in.Ended():
		return false
	case m.life.in == inHandshake:
		return !h.has(holdComputing | holdInputBudget)
	case m.life.broken != nil:
		// Only a read shows whether anything is left to wait for the application.
		h &^= byApplication
	}
	return h == 0 && m.life.flowing() && !m.in.Backlog()
}

// decodeDue reports whether input that was read may hold messages.
func (m *Conn) decodeDue() bool { return m.in.Backlog() && !m.life.closing() || m.lastMessageDue() }

func (m *Conn) lastMessageDue() bool {
	return m.life.in == inEnded && m.in.Finishable() && m.life.reason.Reason == codec.ReasonPeerClosed
}

// beginInput prepares the actions Read, Resume and Finish.
func (m *Conn) beginInput(s *Scratch, a Action) {
	m.turn.tookInput, m.turn.delivering, m.turn.reading, m.yields = true, true, a == Read, 0
	size := m.readSize()
	handOver := m.mail != nil && !m.spliced()
	s.In.Plan(size, handOver)
	if handOver && m.OffLoop != nil && a == Read {
		m.planInPlace(s, size)
	}
	if a == Finish {
		m.in.SetFinishable(false)
	}
	m.cork(s)
}

func (m *Conn) readSize() int {
	c := m.config
	switch {
	case m.large() && m.account != nil && m.account.grant == budget.Exemption:
		return c.Allowance // bytes read past the end of the message then fit the allowance
	case m.large():
		return c.ReadSize
	case c.Lockstep && m.mail != nil && !m.spliced():
		return c.Allowance / 8 // each message is handed over alone, and the bytes behind it are copied
	case c.Input.Tight():
		return max(m.allowance()-m.in.Length(), c.Allowance/8)
	case c.Output.Share() == 0:
		return c.smallRead()
	}
	return c.ReadSize
}

// HandleInput reports the result of an action that passes input to the Layers or the Codec.
func (m *Conn) HandleInput(s *Scratch, it *input.Intake) {
	finishing := m.turn.reading && m.life.in == inDraining && !m.in.Draining()
	if m.turn.reading {
		m.noteRead(it)
	}
	m.endDelivery(s)
	progressed := m.noteDecoded(it)
	layerReason := codec.ReasonMalformed
	if !m.Layers.Established() {
		layerReason = codec.ReasonHandshakeFailed
	}
	if m.life.in == inHandshake {
		m.continueHandshake(it.LayerErr != nil)
	}

	// What lies earlier in the stream comes first.
	switch {
	case it.Refusal != nil:
		m.close(m.firstCause(&Failure{codec.ReasonApplication, it.Refusal}))
	case it.Err != nil && m.life.in == inEnded:
		m.life.reason = ProtocolFailure(it.Err, codec.ReasonMalformed)
	case it.Err != nil:
		m.life.end(ProtocolFailure(it.Err, codec.ReasonMalformed))
	case it.LayerErr != nil:
		m.life.end(ProtocolFailure(it.LayerErr, layerReason))
	case finishing && progressed && !m.Layers.Backlog():
		m.life.end(m.drained())
	case m.in.Length() > m.config.MaxUnfinished && !m.in.Backlog():
		m.life.end(failuref(codec.ReasonTooLarge, "%w: %d bytes and not finished, limit %d", codec.ErrTooLarge, m.in.Length(), m.config.MaxMessageSize))
	}
	if m.in.Ended() && !m.holds.has(holdComputing) { // a worker may be looking at the last bytes
		m.endOfStream()
	}
	m.refresh()
}

// HandleDiscarded reports the result of the action Discard.
func (m *Conn) HandleDiscarded(it *input.Intake) {
	m.noteRead(it)
	m.refresh()
}

func (m *Conn) noteRead(it *input.Intake) {
	m.in.NoteRead(it)
	if m.OffLoop != nil && it.Bytes > 0 {
		m.OffLoop.lastRead = m.in.Length() + it.Bytes
	}
	if err := it.SocketErr; err != nil && !errors.Is(err, io.EOF) {
		m.breakLink(&Failure{codec.ReasonNetwork, err})
	}
	if it.Bytes > 0 {
		m.clocks.Restart(clock.Heard)
		m.clocks.Restart(clock.Active)
		m.clocks.Forget(clock.SendAfter)
	}
	if a := m.account; a != nil {
		a.sending.Moved(it.Bytes, m.config.MinProgress, m.clocks.Now())
		if a.grant == budget.Reserved {
			a.grant, a.stale = budget.NoGrant, true
		}
	}
}

// endDelivery takes back what was lent for an action on the input.
func (m *Conn) endDelivery(s *Scratch) {
	m.turn.delivering, m.turn.reading = false, false
	m.uncork(s)
	m.out.NoteWire()
	if m.out.Taken() > 0 && !m.out.Blocked() { // a Layer has written, and that leaves first
		m.out.Trim()
	}
}

var layerBacklog = mark.New("a Layer has more to give than it did")

// noteDecoded reports whether the Codec has got past the end of a message.
func (m *Conn) noteDecoded(it *input.Intake) (progressed bool) {
	began := m.in.Length() == 0
	m.in.Measure(&m.In, &m.Layers)
	m.in.SetBacklog(it.Stopped || m.reframing())
	if m.Layers.Backlog() {
		layerBacklog.Reach()
		m.in.NoteUnopened()
	}
	if it.Batch != nil {
		m.mail.Add(it.Batch, it.Waiting)
		if m.life.closing() {
			m.mail.Drop()
		}
	}

	// Bytes that went into a message which is still being expanded end nothing.
	progressed = it.Messages > 0 || it.Consumed > 0 && !m.In.Expanding()
	if began || progressed {
		m.clocks.Restart(clock.Message)
	}
	if progressed {
		m.clocks.Restart(clock.Active)
		m.noteDelivery()
		if a := m.account; a != nil {
			a.finished, a.sending = a.grant == budget.Exemption, clock.Pace{}
			if m.mail == nil {
				a.stopWaiting()
			}
		}
	}
	return progressed
}

// noteDelivery is for when the application has got on with the peer's messages. It
// restarts the clocks that run while it does not.
func (m *Conn) noteDelivery() {
	if m.peerLeft() && !m.life.closing() {
		m.clocks.Restart(clock.Served)
	}
	if x := m.extras; x != nil {
		x.dropped, x.questions.blocked = 0, clock.Stopwatch{}
	}
}

func (m *Conn) endOfStream() {
	switch {
	case m.life.in == inHandshake && m.refusedByPeer() != nil:
		m.life.end(m.refusedByPeer())
	case m.life.in == inHandshake && !m.in.Spoke() && !m.config.Client:
		m.life.end(&Failure{codec.ReasonHandshakeFailed, ErrNeverSpoke})
	case m.life.broken != nil:
		m.life.end(m.life.broken)
	case m.life.in == inHandshake:
		m.life.end(&Failure{codec.ReasonHandshakeFailed, errLeftHandshake})
	default:
		m.life.end(&Failure{Reason: codec.ReasonPeerClosed})
	}
}

// HandleMeasured reports the result of the action Measure: how many bytes wait to be
// read, how many that were written the peer has not taken, and whether closing the
// socket could destroy those.
func (m *Conn) HandleMeasured(unread, untaken int, atRisk bool) {
	m.in.NoteUnread(unread)
	m.noteUntaken(untaken)
	m.turn.atRisk = atRisk
	m.refresh()
}

// inputOver reports whether the input that is left will never be decoded.
func (m *Conn) inputOver() bool {
	return m.life.in >= inEnded && !m.decodeDue() && !m.holds.has(holdComputing)
}

func (m *Conn) releaseInput() {
	if why := m.life.reason; m.life.in == inEnded && why.Reason == codec.ReasonPeerClosed && m.in.Length() > 0 {
		m.life.reason = truncated(m.in.Length(), why.Cause)
	}
	m.In.Release(&m.Layers)
	m.in.Measure(&m.In, &m.Layers)
	m.refresh()
}

// DecodedAhead reports whether messages have been decoded that a handler on the loop
// has yet to be given.
func (m *Conn) DecodedAhead() bool { return m.config.Destination == OnLoop && m.awaitsHandler() }

// HandleDecoder reports that the application has chosen another Codec for the input.
// Delivery stops until the driver has done the action Reframe.
func (m *Conn) HandleDecoder(finishable bool) {
	if m.life.closing() {
		return
	}
	m.in.SetFinishable(finishable)
	m.pending.add(Reframe)
	m.in.SetBacklog(m.reframing())
	m.refresh()
}

// reframing reports whether a new Codec has yet to see input that has been read. It
// may find a message where the old one found none.
func (m *Conn) reframing() bool { return m.pending.has(Reframe) && m.in.Length() > 0 }

// PollReframe is for a loop that is still delivering. If it reports true, the
// driver does the action Reframe at once, and goes on decoding.
func (m *Conn) PollReframe() bool {
	if m.spliced() {
		return false
	}
	asked := m.pending.has(Reframe)
	m.pending.remove(Reframe)
	m.refresh()
	return asked
}
