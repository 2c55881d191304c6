package sim_test

// This file checks rule 8: a connection that is within its share is never refused, held
// back for long, or closed because of what others do. It works the shares out for
// itself, from the memory that rule 5 has been checked on.

import (
	"cmp"
	"strings"
	"time"

	"github.com/framewire-go/framewire/engine/internal/machine"
)

// standing is what rule 8 remembers of a connection.
type standing struct {
	atRest machine.Audit
	grew   bool // its output may have grown since then

	inLine    bool // a sender waited then, although nothing was unsent
	overtaken bool // by a large message of another connection, from a later SendContext

	evictable bool // its socket was reset when patience was over; an earlier reason to close hides that

	heldBack      bool          // nothing of its own keeps its next request from the handler
	heldFor       time.Duration // for so long
	budgetWaitFor time.Duration // that its handler has waited for the output budget
	behindFor     time.Duration // that it has been charged for output
	servedAtRest  int           // how many requests had been delivered
}

// clockSlack is the most time that passes while goroutines could run.
const clockSlack = maxJumps * maxJump

func (r *run) outputBudget() int { return cmp.Or(r.limits.OutputBudget, 256<<20) }

func (l *link) maxQueued() int {
	if l.opened && l.ownLimit != 0 {
		return l.ownLimit
	}
	return l.limits.MaxQueuedOutput
}

// share returns what a connection may hold while so much of the budget is used.
func (r *run) share(used int) int { return 4 * max(r.outputBudget()*3/4-used, 0) }

// holding returns what is compared with a share. Shared bytes count in full.
func holding(a machine.Audit) int {
	bytes := a.Output.Storage + a.Kept
	for _, s := range a.Shared {
		bytes += s.Storage
	}
	return bytes
}

// owesNothing reports whether no output is unsent or waits for its turn.
func owesNothing(a machine.Audit) bool { return a.Unsent == 0 && a.Replies == 0 && a.Kept == 0 }

// small reports whether a message is sure to fit the allowance. For a Codec with state
// the engine has to estimate, and counts a message of the simulation twice.
func small(size int) bool { return 2*(lengthSize+bodyHeader+size) <= tuning.Allowance }

// peek returns the Audit. One goroutine runs at a time, so that is safe even in a turn.
func (l *link) peek() (audit machine.Audit) {
	l.inspect(func(m *machine.Conn) { audit = m.Audit() })
	return audit
}

// checkRefusal follows an ErrQueueFull at once. No more than used bytes of the budget
// should have been in use.
func (l *link) checkRefusal(size, used int) {
	switch a := l.peek(); {
	case a.Unsent >= l.maxQueued():
	case owesNothing(a) && small(size):
		l.broke(8, "#%d was refused a small message although it had nothing unsent", l.id)
	case holding(a) < l.share(used):
		l.broke(8, "#%d was refused a message within its share: it held %d bytes, and all together needed %d", l.id, holding(a), used)
	case owesNothing(a) && used < l.outputBudget()*7/8:
		l.broke(8, "#%d was refused the reserve although it had nothing unsent, and all together needed %d bytes", l.id, used)
	}
}

// neededForBroadcast returns the most of the budget that can be in use when a broadcast
// comes to a subscriber that shares its bytes. Copies for others are no part of that.
func (r *run) neededForBroadcast(size int) int {
	used := r.endpoint.Stats().HeldOutput + r.corkStorage()
	var wide, narrow bool
	for l := range r.connected() {
		a := l.peek()
		own := a.Output
		used += 32 * (2 + len(a.Shared))                       // its list of segments may double
		used += max(own.Storage-(own.Charged-own.Reserved), 0) // it may outgrow its allowance
		wide, narrow = wide || l.encodesWide, narrow || !l.encodesWide
	}
	if wide && narrow {
		used += 2 * (size + tuning.ChunkSize) // the other encoding
	}
	return used
}

// corkStorage returns what the corks of running handlers may be charged for a moment.
func (r *run) corkStorage() (bytes int) {
	for l := range r.connected() {
		if l.inCallback && l.mode == onLoop {
			bytes += 2 * tuning.ChunkSize
		}
	}
	return bytes
}

// charges returns what each connection pays for its own output.
func (r *run) charges() []int {
	charges := make([]int, len(r.links))
	for l := range r.connected() {
		charges[l.id] = l.peek().Output.Charged
	}
	return charges
}

// mostUsedSince returns the most of the budget that can have been in use during a call
// that nothing interrupted, from the charges at its start.
func (r *run) mostUsedSince(before []int) int {
	used := r.endpoint.Stats().HeldOutput + r.corkStorage()
	for id, now := range r.charges() {
		used += max(before[id]-now, 0)
	}
	return used
}

// checkPacing follows every step. Where all large output can be paced, the budget
// never fills.
func (r *run) checkPacing() {
	if r.theme != downloads {
		return
	}
	if used := r.endpoint.Stats().HeldOutput; used >= r.outputBudget() {
		r.broke(8, "producers that can be paced have filled the output budget, with %d bytes", used)
	}
}

// notePaced records that SendContext has accepted a message, in a call that began at
// the given moment. A connection whose replies wait for their turn may pass the line, since
// they may be waiting for that very sender.
func (l *link) notePaced(size, began int) {
	if size > tuning.Allowance && began > l.restedAt && !l.wasReset && l.peek().Replies == 0 {
		for other := range l.connected() {
			other.overtaken = true
		}
	}
}

// checkSenders runs at rest, when atRest is up to date. So does checkHandler.
func (l *link) checkSenders(used int) {
	a, wasInLine := l.atRest, l.inLine && !l.grew && len(l.questions) == 0
	withinShare := holding(a) < l.share(used)
	l.inLine = false
	for _, o := range l.owed {
		l.inLine = l.inLine || o.returned == 0 && owesNothing(a)
		switch {
		case o.returned != 0:
		case o.entitled:
			l.broke(8, "#%d makes a small message wait although it had nothing unsent", l.id)
		case withinShare && a.Unsent < l.maxQueued():
			l.broke(8, "#%d makes a sender wait within its share: it holds %d bytes, and all together %d", l.id, holding(a), used)
		}
	}
	if wasInLine && l.inLine && l.overtaken {
		l.broke(8, "#%d waits for room, which a sender that came later has been given", l.id)
	}
	l.grew, l.overtaken = false, false
}

func (l *link) checkHandler(used int) {
	a := l.atRest
	withinShare := holding(a) < l.share(used)
	if l.delivered != l.servedAtRest {
		l.heldFor, l.budgetWaitFor, l.servedAtRest = 0, 0, l.delivered
	}
	highWater := min(cmp.Or(l.limits.OutputHighWater, machine.Unlimited), min(l.limits.MaxQueuedOutput, l.maxQueued())/2)
	l.heldBack = (owesNothing(a) || withinShare && a.Unsent < highWater && a.Streams < tuning.StreamsHighWater) && l.requestDue()
	if !l.heldBack {
		l.heldFor = 0
	}
	if l.heldFor > tuning.Patience+clockSlack {
		l.broke(8, "#%d has been held back for %v because of others", l.id, l.heldFor)
	}
}

// requestDue reports whether a request has arrived that neither the application nor its
// own size keeps from the handler.
func (l *link) requestDue() (due bool) {
	if !l.opened || l.delivered >= l.arrived() || l.closingSince != 0 || l.mode == withReceive || l.askedTLS ||
		l.pauses > 0 || l.answersLater() || l.leftUnfinished && l.delivered == len(l.ends)-1 {
		return false
	}
	if l.shuttingDown && l.delivered >= l.arrivedAtShutdown {
		return false
	}
	if l.atRest.Input.Waiting && (l.expands || len(l.questions) > 0 || !small(l.requests[l.delivered].size)) {
		return false // rule 6 covers the wait for input memory
	}
	busy := 0
	for other := range l.connected() {
		if other.inCallback {
			busy++
		}
	}
	l.inspect(func(m *machine.Conn) { due = !m.Is(machine.Forwarding) })
	return due && !l.inCallback && busy < l.workers
}

// countWaits shares out time that has passed.
func (l *link) countWaits(d time.Duration, unclear bool) {
	if l.heldBack && !unclear {
		l.heldFor += d
	}
	if l.atRest.Output.Waiting || unclear {
		l.budgetWaitFor += d
	}
	if l.behindFor += d; l.atRest.Output.Charged == 0 {
		l.behindFor = 0
	}
	reachIf(steadyReaderLags, l.steady() && l.atRest.Unsent > 0 && l.behindFor > 2*tuning.StallTime)
}

// heldTheMost reports whether a connection was evicted for its size, and not for a stall.
func heldTheMost(cause error) bool {
	return cause != nil && strings.Contains(cause.Error(), "held the most")
}

// patienceOver reports whether a handler has waited so long that holders may be evicted.
func (r *run) patienceOver() bool {
	for l := range r.connected() {
		if l.budgetWaitFor >= tuning.Patience-clockSlack {
			return true
		}
	}
	return false
}

// checkEviction runs when l has been closed for holding the most.
func (l *link) checkEviction() {
	for other := range l.connected() {
		if l.grew || len(l.open) > 0 || other.closingSince != 0 {
			continue
		}
		// Sealing may have doubled what it held.
		if others := min(holding(other.atRest), holding(other.peek())); others > 2*holding(l.atRest)+outputSlack() {
			l.broke(8, "#%d was evicted with %d bytes, while #%d held %d", l.id, holding(l.atRest), other.id, others)
		}
	}
	if !l.patienceOver() {
		l.broke(8, "#%d was evicted although no handler had waited for %v", l.id, tuning.Patience)
	}
	if !l.grew && len(l.open) == 0 && owesNothing(l.atRest) {
		l.broke(8, "#%d was evicted although it had nothing unsent", l.id)
	}
}
