package machine

import (
	"github.com/framewire-go/framewire/engine/internal/machine/output"
	"github.com/framewire-go/framewire/internal/mark"
)

// This file is the way into the output queue: who may add a message, and what
// follows when one has been added.

// Sender is the kind of caller that has a message to queue.
type Sender uint8

// The kinds of Sender.
const (
	Unpaced       Sender = iota // cannot wait, as in Send and Broadcast
	Paced                       // will join the line if it is refused, as in SendContext and Call
	FirstInLine                 // has done that, and its turn has come
	Promised                    // is under no limit, because its source is held back instead, as in Forward and Go
	LastPlaintext               // is under no limit either, and TLS starts behind its message
)

// Refusal is why a message may not be queued.
type Refusal uint8

// The results of [Conn.Refusal].
const (
	Accepted    Refusal = iota
	QueueFull           // the connection has as much unsent as it may
	WriteClosed         // the application has ended the outgoing stream
	Closed              // see Conn.Over
	TooLate             // for TLS to start
	TooEarly            // for TLS to start, since a Stream is still unsent

	// These come from RequestRefusal.
	NoMoreInput  // see Conn.InputEnd
	Cancelled    // see Request.Err
	SameID       // another request waits under its id
	Draining     // a shutdown waits for the requests that were sent before it
	TooManyCalls // MaxCalls requests have no goroutine that waits for them
	InLockstep   // its reply could be decoded only after its caller had gone on
)

var (
	reserveUsed = mark.New("a sender that cannot wait is given reserve memory")
	loopYielded = mark.New("the input waits while another goroutine encodes")
)

// Refusal returns whether a message that takes size bytes of memory may be queued now.
//
// After the link has broken, a connection with a handler goes on accepting
// messages, and drops them, until it has delivered all that arrived. A handler
// that returned the error of its Send would otherwise lose that input.
func (m *Conn) Refusal(by Sender, size int) Refusal {
	return m.refusal(by, size, m.holding() >= m.config.Output.Share())
}

func (m *Conn) refusal(by Sender, size int, overShare bool) Refusal {
	switch {
	case m.life.closing() || m.life.broken != nil && m.config.Destination == ToReceiver:
		return Closed
	case m.life.out != outOpen:
		return WriteClosed
	case by == LastPlaintext && !m.life.steady():
		return TooLate
	case by == LastPlaintext && m.out.Gaps() > 0:
		return TooEarly
	case by >= Promised || m.life.broken != nil:
		return Accepted
	case m.out.Unsent() < m.maxQueued() && (m.fitsAllowance(size) || m.mayGrow(by, overShare)):
		return Accepted
	}
	return QueueFull
}

// mayGrow reports whether the output budget admits a message of any size.
func (m *Conn) mayGrow(by Sender, overShare bool) bool {
	a := m.account
	switch {
	case m.out.Unsent() == 0 && m.waitingReplies() > 0 && by != Unpaced:
		return true // the replies that fill its share may be waiting for this very sender
	case by == Paced:
		return !overShare && (a == nil || a.senders == 0)
	case by == FirstInLine:
		return !overShare || a.claimGranted
	case !overShare:
		return true
	case !m.config.Client && m.Is(Handling):
		return true // a server holds its handlers back before they run
	case m.out.Blocked() && m.holding() > 0 || !m.config.Output.HasReserve():
		return false
	}
	reserveUsed.Reach()
	return true
}

// HandleSenders changes by n the number of senders in line.
func (m *Conn) HandleSenders(n int) { m.openAccount().senders += n }

// HandleWanted reports the size of the message that the first sender in line was
// refused, or zero when it leaves the line. Follow it with Reconsider.
func (m *Conn) HandleWanted(size int) {
	m.account.wanted = size
	m.account.claimGranted = m.account.claimGranted && size > 0
}

// HandleEncoding reports that a message has been admitted, and is now encoded outside
// the lock by a Codec that has state. The close frame waits for HandleEncoded. Neither
// needs a Tick.
func (m *Conn) HandleEncoding() { m.encoding = true }

// HandleSend queues a message that has been admitted. It needs no Tick. If it reports
// true, Tick and Reconsider must follow. Outside a turn, the connection needs one in
// either case.
func (m *Conn) HandleSend(message *output.Message, by Sender) (reconsider bool) {
	m.shutWorkerCork()
	cutAt, short := m.config.cutAt(), m.config.Output.Share() == 0
	if short {
		cutAt = m.config.Allowance // a new chunk takes less memory than doubling a large one
	}
	if !message.Housekeeping && message.Shared == nil {
		m.sent++
	}
	if message.Housekeeping && m.betweenFragments() {
		m.out.OvertakeGap(message, cutAt)
	} else {
		m.out.Append(message, cutAt)
	}
	if by == LastPlaintext {
		m.askTLS()
		return true
	}
	if m.out.Unsent() >= m.threshold || m.out.Corked() || short && !m.overShare {
		return true
	}
	// What a turn queues is charged at its end, or when it makes a chunk.
	return (!m.turn.active || message.Shared != nil) && m.holding() > 0
}

// PollSent returns how many messages have been accepted since the last call, apart from
// those of a broadcast.
func (m *Conn) PollSent(s *Scratch) int {
	n := s.Out.Cork.Counted() + int(m.sent)
	m.sent = 0
	return n
}

// HandleEncoded undoes HandleEncoding, and reports what HandleSend does.
func (m *Conn) HandleEncoded() (reconsider bool) {
	m.encoding = false
	if m.holds.has(holdEncoder) {
		loopYielded.Reach()
		m.yields++
	}
	return m.holds.has(holdEncoder) || !m.life.accepting()
}

// Headroom returns how many more bytes could be queued without any consequence, and
// whether the connection holds more than its allowance.
func (m *Conn) Headroom() (bytes int, charged bool) {
	bytes = m.threshold - 1 - m.out.Unsent()
	if m.holding() > 0 {
		return bytes, true
	}
	return min(bytes, m.config.Allowance-m.owed()), false
}

// Growing returns the Shared bytes at the end of the queue, if more may still join them.
func (m *Conn) Growing() *output.Shared { return m.out.Growing() }

// Corked reports whether the loop's cork is open for this connection. Only the loop
// may ask, and it needs no lock.
func (m *Conn) Corked(s *Scratch) bool { return s.Out.Cork.Holds(&m.out) }

// CorkTakes is Corked, and also whether another message may join the cork.
func (m *Conn) CorkTakes(s *Scratch) bool { return s.Out.Cork.Takes(&m.out) }

// HandleUncork queues what lies in the cork, before the handler that sent it has
// returned. Only the loop may call it. Follow it with Reconsider.
func (m *Conn) HandleUncork(s *Scratch) { m.uncork(s) }

// HandleCloseWrite ends the outgoing stream, behind what has been queued.
func (m *Conn) HandleCloseWrite() {
	m.life.move(closeWrite)
	m.refresh()
}

// HandlePinger reports that the Codec may have a ping to send when the next one is due.
// After the action Ping it is not asked again without this.
func (m *Conn) HandlePinger() { m.pings = !m.spliced() }
