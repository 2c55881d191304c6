package machine

import "time"

// account is what a connection has taken from the two budgets. A connection has
// none until it first holds more than its allowance, or has to wait.
type account struct {
	// These two belong to the budgets, and are used only in Settle.
	input, output share

	// What the budgets were last told.
	inputDemand  inputDemand
	outputDemand outputDemand

	// stale means that the budgets may have a new answer to the same demands.
	stale bool

	// refused means that a Send failed for the budget's sake, and that the
	// sender may be waiting to try again.
	refused bool

	grant grant

	// finished means that the message which was exempt from the input budget is
	// complete. See InputBudget.
	finished bool

	// Whether the peer keeps up with its large message, and with our output.
	sending, reading pace
}

// involved reports whether a budget may wake the connection.
func (a *account) involved() bool {
	return a.inputDemand.claim > 0 || a.inputDemand.stalled || a.outputDemand.waitsAt != calm || a.outputDemand.stalled
}

// pace watches whether a peer moves enough bytes to count as making progress.
// Without a minimum, one byte now and then would keep any amount of memory.
type pace struct {
	since   time.Duration // when it last made progress
	bytes   int           // moved since then
	watched bool
	stalled bool
}

// watch starts or stops the watching.
func (p *pace) watch(on bool, now time.Duration) {
	if on != p.watched {
		*p = pace{since: now, watched: on}
	}
}

func (p *pace) moved(bytes, enough int, now time.Duration) {
	if p.bytes += bytes; p.bytes >= enough {
		*p = pace{since: now, watched: p.watched}
	}
}

// deadline returns when the peer will have stalled.
func (p *pace) deadline(patience time.Duration) time.Duration {
	if !p.watched || p.stalled {
		return Never
	}
	return p.since + patience
}
