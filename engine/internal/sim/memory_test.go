package sim_test

// This file checks rule 5 whenever the engine is at rest: what is really held
// (footprint_test.go) against what is charged, and what is charged against the budgets.

import (
	"slices"

	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/engine/internal/machine"
	"github.com/framewire-go/framewire/engine/internal/machine/output"
)

const (
	smallestStorage = 256      // that a buffer has
	largestStorage  = 16 << 10 // that one message can add to a queue
)

// inputSlack is the most input that a connection may hold uncharged. The Codec and each
// Layer have an allowance, in a buffer that may be four times as large as its content.
func inputSlack(layers int) int { return (1 + layers) * (4*tuning.Allowance + smallestStorage) }

// outputSlack is the same for output. There is one allowance, and as much storage again
// in segments that have partly left.
func outputSlack() int { return 8*tuning.Allowance + 2*smallestStorage }

// corkSlack is what a worker may hold while it is in a handler: its cork, and a draft.
func corkSlack() int { return 2 * max(tuning.Allowance, smallestStorage) }

// peaks is the most memory that any connection has held uncharged, for the test's log.
var peaks struct{ input, output int }

// measurement is the last footprint of a connection, and when it was taken.
type measurement struct {
	footprint
	at occasion
}

// occasion changes whenever a connection's buffers may have. They grow only before or in
// a turn, or as a reply begins to wait. A worker or Receive frees them as it takes messages.
type occasion struct {
	turns                 uint32
	inputStorage, replies int
	delivered, reading    int
	outputStorage         int
	inCallback            bool
}

// measure saves the walk, which is slow, for a connection that has done nothing.
func (l *link) measure(audit machine.Audit) footprint {
	c := l.socket.Driver()
	if c == nil {
		return footprint{}
	}
	if now := (occasion{c.Turns(), audit.Input.Storage, audit.Replies, l.delivered, l.reading, audit.Output.Storage, l.inCallback}); now != l.measured.at {
		l.measured = measurement{l.walker.footprintOf(c), now}
	}
	return l.measured.footprint
}

func (l *link) checkMemory(audit machine.Audit) {
	held := l.measure(audit)
	in, out := held.storage[forInput], held.storage[forOutput]+l.keptReplies()
	if l.mode == withReceive {
		in -= held.lent // what Receive has returned is the application's
	}
	if l.mode != withReceive || l.closingSince == 0 { // and so is what it has left unread at the close
		peaks.input = max(peaks.input, l.checkCharge("input", in, 0, audit.Input, inputSlack(l.layerCount())))
	}
	if cork := held.storage[forWorker]; cork > corkSlack() || cork > 0 && !l.inCallback {
		l.broke(5, "#%d holds %d bytes for a worker's cork, and is in a callback: %t", l.id, cork, l.inCallback)
	}
	if piece := held.storage[forPiece]; piece > max(audit.Piece, smallestStorage) && audit.Streams > 0 || piece > 0 && l.reading == 0 {
		l.broke(5, "#%d holds %d bytes for a piece, of which %d are charged", l.id, piece, audit.Piece)
	}
	unchargedShared := held.storage[forSharing]
	for _, s := range audit.Shared {
		if s.Charged {
			unchargedShared -= s.Storage
		}
	}
	peaks.output = max(peaks.output, l.checkCharge("output", out, unchargedShared, audit.Output, outputSlack()))
}

// checkCharge returns how much is not charged. A connection pays either for all of its
// own storage or, within the slack, for none.
func (l *link) checkCharge(direction string, own, unchargedShared int, h machine.Holding, slack int) (uncharged int) {
	paid := h.Charged - h.Reserved
	uncharged = max(own-paid, 0) + unchargedShared
	if uncharged > slack || paid != 0 && (paid < own || paid != h.Storage) {
		l.broke(5, "#%d really holds %d bytes of %s, and %d shared ones that nobody pays for, and is charged %d: %+v",
			l.id, own, direction, unchargedShared, paid, h)
	}
	return uncharged
}

// layerCount includes the Layers that read a PROXY header and run Select.
func (l *link) layerCount() (n int) {
	l.inspect(func(m *machine.Conn) { n = m.Layers.Len() })
	return n
}

// checkBudgets needs each link's atRest.
func (r *run) checkBudgets() {
	var in, out int
	var leastKept, mostKept int // what a topic keeps for several subscribers is charged once
	var shared []*output.Shared
	for l := range r.connected() {
		in, out = in+l.atRest.Input.Charged, out+l.atRest.Output.Charged
		leastKept, mostKept = max(leastKept, l.atRest.Kept), mostKept+l.atRest.Kept+l.keptAfterClose()
		for _, s := range l.atRest.Shared {
			if s.Charged && !slices.Contains(shared, s.Bytes) {
				shared, out = append(shared, s.Bytes), out+s.Storage
			}
		}
	}
	stats := r.endpoint.Stats()
	if kept := stats.HeldOutput - out; stats.HeldInput != in || kept < leastKept || kept > mostKept {
		r.broke(5, "the budgets count %d and %d bytes, and the connections %d and %d", stats.HeldInput, stats.HeldOutput, in, out)
	}
	out = stats.HeldOutput
	r.outputFull = r.limits.OutputBudget > 0 && out >= r.limits.OutputBudget

	if limit := r.limits.InputBudget; limit > 0 && in > limit && in > limit+r.beyondInputBudget() {
		r.broke(5, "%d bytes of input are held, on a budget of %d", in, limit)
	}
	if limit := r.limits.OutputBudget; r.outputFull && out > limit+r.beyondOutputBudget() {
		r.broke(5, "%d bytes of output are held, on a budget of %d", out, limit)
	}
}

// keptAfterClose is the most that a topic may keep for a subscriber that has been closed and
// has yet to leave. It is charged, but no eviction could free it.
func (l *link) keptAfterClose() int {
	if l.joined && l.slow == engine.KeepLatest && l.over() != nil && l.ended == nil {
		return largestStorage
	}
	return 0
}

func (r *run) beyondInputBudget() (bytes int) {
	// Each connection may be past the budget by the read that took it over its
	// allowance, and by a full mailbox.
	each := 2 * tuning.ReadSize
	const mailbox = 128 * 64 // a read of the shortest messages

	// One message at a time may go beyond the budget. One that the application
	// interrupts stays there.
	var largest int
	for l := range r.connected() {
		if r.mode != onLoop || len(l.questions) > 0 {
			bytes += 2*tuning.MailboxSize + mailbox
		}
		if bytes += each; l.everPaused || l.mode == withReceive {
			bytes += l.atRest.Input.Charged
		} else {
			largest = max(largest, l.atRest.Input.Charged)
		}
	}
	return bytes + largest
}

// beyondOutputBudget is the last message that was admitted, what each handler that had
// begun has sent, and what was promised room: replies of tasks and forwarded messages.
func (r *run) beyondOutputBudget() int {
	bytes := largestStorage
	for l := range r.connected() {
		if bytes += l.promised; r.mode == onWorkers || r.loops > 1 || l.id == 0 {
			bytes += 2 * largestStorage
		}
	}
	return bytes
}

// promise notes a message that is under no limit. Its storage is rounded up.
func (l *link) promise(size int) { l.promised += 2 * (size + smallestStorage) }

// watchOutputBudget leaves out what is set aside for a sender, since memory may go to
// one in the moment that it is freed.
func (r *run) watchOutputBudget() {
	if !r.outputFull {
		return
	}
	used := r.endpoint.Stats().HeldOutput
	for l := range r.connected() {
		used -= l.peek().Output.Reserved + l.keptAfterClose()
	}
	r.outputFull = used >= r.limits.OutputBudget
}
