package machine

import "github.com/framewire-go/framewire/codec"

// This file joins a connection to the budgets. What it wants of them is a
// function of its state, and it settles whenever that has changed.

func (m *Conn) openAccount() *account {
	if m.account == nil {
		m.account = new(account)
	}
	return m.account
}

// granted reports whether the input budget allows the next read of a large
// message.
func (m *Conn) granted() bool {
	return m.account != nil && m.account.grant != noGrant && !m.account.finished
}

func (m *Conn) inputDemand() (d inputDemand) {
	c, mail := m.config, m.mailWeight()
	if m.input.length+mail >= m.allowance() {
		d.held = m.input.storage + mail
	}
	if m.large() && m.wantsToRead(m.holds&^holdInputBudget) {
		// A buffer that grows at most doubles. The read needs room in it, and
		// again in the tail if a Layer opens it.
		d.claim = m.input.storage + 2*c.ReadSize
	}

	// The exemption is only for a message that will leave again as soon as it is
	// complete. Otherwise everybody would wait for this connection's application.
	a := m.account
	wanted := !m.holds.has(byApplication) && (c.Destination != ToReceiver || m.calls.receiving || m.life.in == inHandshake)
	if a != nil && a.finished {
		d.mayBeExempt = wanted && mail > 0
	} else {
		wanted = wanted || !m.holds.has(byApplication) && m.extras != nil && m.extras.calls > 0
		d.mayBeExempt = wanted && m.large() && m.life.in < inEnded && mail == 0
	}
	if a != nil && d.held > 0 {
		d.stalled = a.sending.stalled && m.holds == 0 || a.reading.stalled && m.holds.has(holdOutput)
	}
	return d
}

func (m *Conn) outputDemand() (d outputDemand) {
	a, unsent := m.account, m.out.unsent()
	if unsent > m.config.Allowance {
		d.held = m.out.storage()
		d.stalled = a != nil && a.reading.stalled
	}
	switch {
	case a != nil && a.refused && !m.life.closing():
		d.waitsAt = overfull
	case m.holds.has(holdOutputBudget):
		d.waitsAt = full
	case m.holds.has(holdOutput) && unsent < m.config.OutputHighWater:
		d.waitsAt = tight
	}
	return d
}

// unsettled reports whether the budgets must hear from the connection.
func (m *Conn) unsettled() bool {
	a := m.account
	if a != nil {
		return a.stale || m.inputDemand() != a.inputDemand || m.outputDemand() != a.outputDemand
	}
	if m.input.length == 0 && m.holds == 0 && m.mail == nil && m.out.unsent() == 0 {
		return false
	}
	return m.inputDemand() != inputDemand{} || m.outputDemand() != outputDemand{}
}

// Settle tells the budgets what the connection holds and needs, and acts on
// their answer. No other connection of the same Config may be settling.
func (m *Conn) Settle(owner Waker) {
	a, c := m.openAccount(), m.config
	a.input.owner, a.output.owner, a.stale = owner, owner, false
	a.inputDemand, a.outputDemand = m.inputDemand(), m.outputDemand()
	a.input.since = m.clocks.message
	if !a.output.waiting {
		a.output.since = m.clocks.now
	}

	var stalledInput bool
	a.grant, stalledInput = c.Input.settle(&a.input, a.inputDemand, 2*c.ReadSize)
	a.finished = a.finished && a.grant == exemption
	stalledOutput := c.Output.settle(&a.output, a.outputDemand)
	if !a.output.waiting {
		a.outputDemand.waitsAt, a.refused = calm, false
	}

	switch {
	case !m.turn.judging:
	case stalledOutput || stalledInput && m.holds.has(holdOutput):
		m.abort(failuref(codec.ReasonSlowConsumer,
			"the peer took next to none of its output for %v, and other connections needed the memory", c.StallTime))
	case stalledInput:
		m.life.end(failuref(codec.ReasonOverloaded,
			"the peer stalled inside a message for %v, and other connections needed the memory", c.StallTime))
	}
	m.refresh()
}
