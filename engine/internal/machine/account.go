package machine

import (
	"github.com/framewire-go/framewire/engine/internal/machine/budget"
	"github.com/framewire-go/framewire/engine/internal/machine/callback"
	"github.com/framewire-go/framewire/engine/internal/machine/clock"
)

// This file says how much memory a connection holds, and what it wants of the budgets.
// Both are functions of its state.

// account is a connection's dealings with the two budgets. A connection has none until
// it first holds more than its allowance, or has to wait.
type account struct {
	input  budget.InputAccount
	output budget.OutputAccount

	// What the budgets were last told, and whether they may have a new answer to it.
	inputDemand  budget.InputDemand
	outputDemand budget.OutputDemand
	stale        bool

	grant    budget.Grant
	finished bool // the message that was exempt from the input budget is complete

	senders      int // in line
	wanted       int // the size of the first one's message, while it waits
	claimGranted bool

	// Whether the peer keeps up with its large message, and with our output.
	sending, reading clock.Pace

	// How long the next message has waited for the output budget.
	waited  clock.Stopwatch
	overdue bool
}

func (m *Conn) openAccount() *account {
	if m.account == nil {
		m.account = new(account)
	}
	return m.account
}

// watchProgress starts and stops the account's clocks.
func (m *Conn) watchProgress() {
	a, now := m.account, m.clocks.Now()
	a.sending.Watch(m.large() && m.life.flowing(), now)
	a.reading.Watch(m.out.Blocked(), now)
	if !m.handlerDue() {
		a.stopWaiting()
	}
	a.waited.Run(m.holds.has(holdOutputBudget), now)
}

func (a *account) stopWaiting() { a.waited, a.overdue = clock.Stopwatch{}, false }

// owed returns how many bytes the peer has yet to be sent.
func (m *Conn) owed() int { return m.out.Unsent() + m.outsideQueue() }

// outsideQueue returns the memory of output that has yet to join the queue.
func (m *Conn) outsideQueue() int {
	if m.extras == nil {
		return 0
	}
	bytes := m.extras.answers.ordered.Memory()
	if p := m.extras.pushing; p != nil {
		bytes += p.streams.reserved + p.kept
	}
	return bytes
}

// fitsAllowance reports whether so many more bytes of output need no budget.
func (m *Conn) fitsAllowance(size int) bool {
	// A buffer may be four times as large as its content.
	return m.owed()+size <= m.config.Allowance && m.out.SegmentMemory() <= 4*m.config.Allowance
}

// holding returns the memory of the output, as it is compared with a share. That is
// zero within the allowance. Shared bytes count in full.
func (m *Conn) holding() int {
	if m.fitsAllowance(0) {
		return 0
	}
	own, shared := m.out.Memory()
	return own + shared + m.outsideQueue()
}

// exceedsShare reports whether the connection is to be held back for the budget's sake.
func (m *Conn) exceedsShare() bool { return m.overShare && m.holding() > 0 }

// queueFull reports whether a sender that can wait would have to wait for the peer.
func (m *Conn) queueFull() bool {
	return m.out.Unsent() >= m.maxQueued() || m.exceedsShare()
}

func (m *Conn) outputDemand() (d budget.OutputDemand) {
	a := m.account
	d.Holding, d.Handler = m.holding(), m.holds.has(holdOutputBudget)
	if d.Holding > 0 {
		_, shared := m.out.Memory()
		d.Own, d.OverShare = d.Holding-shared-m.pushed().kept, m.overShare
	}
	if a == nil {
		return d
	}
	d.Stalled, d.Overdue = d.Holding > 0 && a.reading.Stalled(), d.Handler && a.overdue
	// A claim stands until its sender has had its turn, or others could take the room first.
	if d.Holding == 0 && (m.overShare || a.outputDemand.Claim > 0) && m.life.accepting() && !m.fitsAllowance(a.wanted) {
		d.Claim = 2 * a.wanted // storage is rounded up
	}
	return d
}

// allowance returns how much unfinished input needs no budget. Beside a small
// message, each Layer may hold an unfinished record.
func (m *Conn) allowance() int { return m.config.Allowance * (1 + m.in.Layers()) }

// large reports whether the connection is in the middle of a large message: one
// whose unfinished part has outgrown the allowance.
func (m *Conn) large() bool { return m.in.Length() >= m.allowance() && !m.in.Backlog() }

// mayReadOn reports whether the input budget allows the next read of a large message.
func (m *Conn) mayReadOn() bool {
	return m.account != nil && m.account.grant != budget.NoGrant && !m.account.finished
}

// mayInflate reports whether the input budget allows a message of unknown size. It
// always does if that message will be taken up at once.
func (m *Conn) mayInflate() bool {
	return m.mail == nil || m.config.Input.MayInflate() || m.large() && m.mayReadOn() || m.awaited() && !m.mail.Waiting()
}

// awaited reports whether a Receive or a Call waits for the next message.
func (m *Conn) awaited() bool { return m.calls.Receiving() || m.requests().Waiting > 0 }

// mailWeight returns the memory of the mailbox. What Receive has returned is the
// application's, which may keep it for as long as it likes.
func (m *Conn) mailWeight() int {
	switch {
	case m.mail == nil:
		return 0
	case m.config.Destination != ToReceiver:
		return m.mail.Weight() + m.mail.LentWeight()
	case m.life.closing():
		return 0
	}
	return m.mail.Weight()
}

func (m *Conn) inputDemand() (d budget.InputDemand) {
	c, a, mail := m.config, m.account, m.mailWeight()
	if m.in.Length()+mail >= m.allowance() {
		d.Held = m.in.Storage() + mail
		if m.in.Expands() && m.calls.Running() == callback.None && !m.holds.has(byApplication) {
			d.Inflated = mail
		}
	}
	d.Inflates = m.holds.has(holdInflating)
	if m.large() && m.wantsToRead(m.stops()&^holdInputBudget) {
		// A buffer that grows at most doubles. The read needs room in it, and
		// again in the tail if a Layer opens it.
		d.Claim = m.in.Storage() + 2*c.ReadSize
	}

	// The exemption is only for a message that will leave again as soon as it is
	// complete. Otherwise everybody would wait for this connection's application.
	switch taken := c.Destination != ToReceiver || m.life.in == inHandshake; {
	case m.stops().has(byApplication):
	case a != nil && a.finished:
		d.MayBeExempt = (taken || m.calls.Receiving()) && mail >= m.allowance() && m.passed == 0
	case !m.large() || m.life.in >= inEnded:
	case m.requests().Waiting > 0:
		d.MayBeExempt = mail < m.allowance() // it may be the reply that the application waits for
	default:
		d.MayBeExempt = (taken || m.calls.Receiving()) && mail == 0
	}
	if a != nil && d.Held > 0 {
		d.Stalled = a.sending.Stalled() && m.stops() == 0 || a.reading.Stalled() && m.holds.has(holdOutput)
	}
	return d
}
