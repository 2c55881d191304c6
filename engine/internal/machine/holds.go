package machine

import (
	"github.com/framewire-go/framewire/engine/internal/machine/callback"
	"github.com/framewire-go/framewire/engine/internal/machine/clock"
)

// holds is the set of reasons for which input is stopped. While there is one, the socket
// is not read, and no clock that blames the peer for its input runs. The exception is a
// hold that is passed, to reach a reply (requests.go). That stops only the handler.
type holds uint16

const (
	holdPaused       holds = 1 << iota // the application has called Pause
	holdForwarding                     // a destination of Forward is behind
	holdTasks                          // the most requests are being worked on
	holdUpgrade                        // TLS is about to start
	holdOutput                         // too much is unsent, or more than the connection's share
	holdOutputBudget                   // all connections together have too much unsent
	holdEncoder                        // a handler on the loop would have to wait for another goroutine's Encode
	holdMailbox                        // enough messages wait for a worker or for Receive
	holdInputBudget                    // there is no memory for more of a large message
	holdInflating                      // there is no memory to inflate a message in
	holdComputing                      // a worker has the Layers

	// byApplication are the holds that last for as long as the application likes.
	byApplication = holdPaused | holdForwarding | holdTasks

	// stopHandling are the holds under which no handler is given a message,
	// even one that is decoded already.
	stopHandling = byApplication | holdUpgrade | holdOutput | holdOutputBudget | holdEncoder

	// stopDecoding are the holds under which bytes that were read stay undecoded.
	stopDecoding = stopHandling | holdMailbox | holdInflating
)

func (h holds) has(some holds) bool { return h&some != 0 }

func (h *holds) set(some holds, on bool) {
	if on {
		*h |= some
	} else {
		*h &^= some
	}
}

// maxYields is how many messages in a row other goroutines may encode while the input
// waits. After that the handler runs, and waits for one of them on the loop.
const maxYields = 8

// stops returns the holds that stop the input.
func (m *Conn) stops() holds { return m.holds &^ m.passed }

// currentHolds derives the holds. The three that events set directly are kept.
func (m *Conn) currentHolds() (h, passed holds) {
	h, c := m.holds&(holdPaused|holdForwarding|holdComputing), m.config
	if m.life.closing() {
		return h, 0
	}
	answers := m.answersInput() && m.life.broken == nil
	h.set(holdUpgrade, m.life.in == inUpgrading)
	h.set(holdTasks, m.inFlight() >= c.MaxInFlight)
	h.set(holdOutput, answers && (m.out.Unsent() >= m.highWater() || m.exceedsShare() || m.out.Gaps() >= c.StreamsHighWater))

	passed = m.passable(h)
	if m.keepMailbox(passed != 0); m.mail == nil {
		passed = 0 // until the loop has finished delivering
	} else if passed != 0 {
		readsAhead.Reach()
	}
	h.set(holdMailbox, m.mail != nil && m.mailboxFull(passed))

	// These are set only while there is work that they keep from being done.
	h.set(holdOutputBudget, answers && c.Output.Full() && !h.has(stopHandling) && m.handlerDue())
	h.set(holdEncoder, m.encoding && m.mail == nil && m.yields < maxYields && m.inputDue())
	h.set(holdInflating, m.in.Expands() && !(h&^passed).has(stopDecoding) && m.inputDue() && !m.mayInflate())
	h.set(holdInputBudget, m.large() && !m.mayReadOn() && m.wantsToRead(h&^passed))
	return h, passed
}

// setHolds stops the peer's clocks as the input stops, and lets them run on with it.
func (m *Conn) setHolds(h, passed holds) {
	switch was, is := m.stops() != 0, h&^passed != 0; {
	case is && !was:
		m.clocks.Restart(clock.Held)
	case was && !is:
		length := m.clocks.Release()
		if a := m.account; a != nil {
			a.sending.Excuse(length, m.clocks.Now())
		}
	case m.passed != 0 && h == 0:
		m.clocks.Restart(clock.Active)
	}
	switch {
	case m.life.in != inHandshake || !(m.holds ^ h).has(holdInputBudget):
	case h.has(holdInputBudget):
		m.clocks.Restart(clock.Excused)
	default:
		m.clocks.ResumeHandshake()
	}
	m.holds, m.passed = h, passed
}

// hold sets or clears one of the holds that events set directly.
func (m *Conn) hold(one holds, on bool) {
	h := m.holds
	h.set(one, on)
	m.setHolds(h, m.passed)
}

// HandlePause stops the input until it is called with false.
func (m *Conn) HandlePause(on bool) {
	if on && !m.holds.has(holdPaused) {
		m.noteDelivery()
	}
	m.hold(holdPaused, on)
	m.refresh()
}

// HandleDestinations changes by n the number of connections that must catch up
// with their output before this one is read again.
func (m *Conn) HandleDestinations(n int) {
	e := m.extra()
	e.destinations += n
	m.hold(holdForwarding, e.destinations > 0)
	m.refresh()
}

// HandlePushedEnough reports that the handlers of this turn have sent a Burst to other
// connections. The next message waits for the next turn, so that those can write.
func (m *Conn) HandlePushedEnough() {
	m.turn.filled = true
	m.refresh()
}

// inputDue reports whether input would be decoded if nothing held the connection back.
func (m *Conn) inputDue() bool { return m.in.Readable() && m.life.flowing() || m.decodeDue() }

// handlerDue reports whether a handler might be called if nothing held it back.
func (m *Conn) handlerDue() bool { return m.inputDue() || m.awaitsHandler() }

// mailboxFull reports whether enough decoded messages wait.
func (m *Conn) mailboxFull(passed holds) bool {
	switch c := m.config; {
	case m.spliced():
		return m.mail.Waiting() || m.mail.Lending() // later bytes must not overtake those
	case c.Lockstep:
		return m.mail.Waiting() || m.mail.Lending() || m.calls.Stage() < callback.Messages
	case c.Destination == OnLoop && passed == 0:
		return m.mail.Waiting() // the handler catches up, and then needs no mailbox
	case c.Input.Tight() && !m.large() && m.requests().Waiting == 0:
		return m.mail.Waiting()
	case m.life.broken != nil && c.Destination == ToReceiver && (m.large() || !c.Input.Tight()):
		// What the kernel still holds is all there will be. Taking it in lets the
		// connection end even if the application is not receiving.
		return false
	case m.requests().Waiting == 0:
		return m.mailWeight() >= c.MailboxSize
	case c.Input.Tight() && !m.large(): // the claim of a large message may be what makes it tight
		return m.mail.Weight() >= c.MailboxSize
	}
	return m.mail.Weight() >= m.config.readAhead
}
