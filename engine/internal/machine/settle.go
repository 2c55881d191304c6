package machine

import (
	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine/internal/machine/budget"
	"github.com/framewire-go/framewire/engine/internal/machine/clock"
	"github.com/framewire-go/framewire/internal/mark"
)

// This file tells the budgets whenever what a connection wants of them has changed,
// and acts on their answers.

var (
	stalledEvicted = mark.New("a peer that has stalled loses its output")
	largestEvicted = mark.New("the largest holder loses its output")
)

// unsettled reports whether the budgets must hear from the connection.
func (m *Conn) unsettled() bool {
	if a := m.account; a != nil {
		return a.stale || m.inputDemand() != a.inputDemand || m.outputDemand() != a.outputDemand
	}
	if m.in.Length() == 0 && m.holds == 0 && m.mail == nil && m.owed() == 0 {
		return false
	}
	return m.inputDemand() != budget.InputDemand{} || m.outputDemand() != budget.OutputDemand{}
}

// expectAnswer is for the start of a turn, which a budget may be the cause of.
func (m *Conn) expectAnswer() {
	a := m.account
	in, out := &a.inputDemand, &a.outputDemand
	m.turn.mayExpire = in.Stalled || out.Stalled || out.Holding > 0 && m.config.Output.Evicting()
	a.stale = a.stale || m.turn.mayExpire || in.Claim > 0 || in.Inflates || out.OverShare || out.Claim > 0 || out.Handler
}

// Reconsider acts on a change in the output that cannot wait for the end of a turn, so
// that memory counts toward the budget before the loop has seen it. It evicts nobody.
func (m *Conn) Reconsider(owner budget.Waker) {
	m.turn.filled = m.turn.active && (m.turn.filled || m.out.Newest() >= m.config.cutAt())
	m.refresh()
	if m.unsettled() {
		m.exchange(owner)
		m.account.stale = m.turn.mayExpire // the verdict is still to be heard
		m.refresh()
	}
}

// Settle is the action of that name. A budget wakes owner when it has a new answer.
func (m *Conn) Settle(owner budget.Waker) {
	c := m.config
	switch stalledInput, verdict := m.exchange(owner); {
	case !m.turn.mayExpire:
	case verdict == budget.EvictStalled || stalledInput && m.holds.has(holdOutput):
		stalledEvicted.Reach()
		m.abort(failuref(codec.ReasonSlowConsumer,
			"the peer took next to none of its output for %v, and other connections needed the memory", c.StallTime))
	case verdict == budget.EvictLargest:
		largestEvicted.Reach()
		m.abort(failuref(codec.ReasonSlowConsumer,
			"it held the most unsent output, %d bytes, when others had waited %v for the output budget", m.owed(), c.Patience))
	case stalledInput:
		m.life.end(failuref(codec.ReasonOverloaded,
			"the peer stalled inside a message for %v, and other connections needed the memory", c.StallTime))
	}
	m.refresh()
}

// exchange gives each budget the connection's demand, and takes its answer.
func (m *Conn) exchange(owner budget.Waker) (stalledInput bool, verdict budget.Verdict) {
	a, c := m.openAccount(), m.config
	a.inputDemand, a.outputDemand, a.stale = m.inputDemand(), m.outputDemand(), false
	a.grant, stalledInput = c.Input.Settle(&a.input, owner, a.inputDemand, m.clocks.At(clock.Message))
	a.finished = a.finished && a.grant == budget.Exemption
	a.claimGranted, verdict = c.Output.Settle(&a.output, owner, a.outputDemand)
	return stalledInput, verdict
}
