package sim_test

// This file checks the seven rules of docs/architecture.md, from what the peer and
// the application can see. It looks into the machine only to learn when a close
// began, whether a turn is due, whether a message would be accepted, and how large
// the buffers are.

import (
	"cmp"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine/internal/machine"
	"github.com/framewire-go/framewire/engine/internal/sim"
)

// The default timeouts, which the simulation leaves as they are.
const (
	handshakeTimeout = 10 * time.Second
	idleTimeout      = 2 * time.Minute
	messageTimeout   = time.Minute
	closeTimeout     = 30 * time.Second // and the write timeout
	longestCompute   = 4 * time.Second
)

// evidence is what the rules remember of a connection.
type evidence struct {
	// How long the peer has been at fault: in all, and in a row.
	withheldFor, notReadingFor  time.Duration
	silentFor, idleFor          time.Duration
	hoardingFor, unreadFor      time.Duration
	silentBefore, idleBefore    time.Duration // the longest that each has been
	pushedBefore, arrivedBefore int           // when time last passed

	heldAfterReset time.Duration // by the application
	sentAfterReset bool

	pausedByHandler, forwardedTo bool
	arrivedAtShutdown            int

	closingSince time.Duration // zero until the close begins
	socketClosed bool
	turn         uint32
	callsInTurn  int
}

func (l *link) unread() int {
	n, _ := l.socket.Queued()
	return n
}

func (l *link) inspect(look func(*machine.Conn)) {
	if c := l.socket.Driver(); c != nil {
		c.Inspect(look)
	}
}

func (l *link) noteShutdown() {
	if l.opened && !l.client && !l.askedTLS {
		l.arrivedAtShutdown = l.arrived()
	}
}

// blame shares out time that has passed. If the engine was not at rest, nobody can
// say whose fault that time was, and the peer gets the blame.
func (r *run) blame(d time.Duration, unclear bool) {
	count := func(total *time.Duration, atFault bool) {
		if atFault || unclear {
			*total += d
		}
	}
	for l := range r.connected() {
		if l.pushed != l.pushedBefore && (l.unread() == 0 || unclear) {
			l.silentFor, l.hoardingFor, l.pushedBefore = 0, 0, l.pushed
		}
		awaited := l.unread() == 0 && l.pauses == 0
		count(&l.withheldFor, l.unread() == 0 && l.speaker.Wire.Len() > 0)
		count(&l.notReadingFor, len(l.socket.Output()) > 0)
		count(&l.silentFor, awaited)
		count(&l.idleFor, (awaited || l.sawEnd) && !l.inCallback && l.working == 0)
		count(&l.heldAfterReset, l.wasReset && (l.pauses > 0 || l.sentAfterReset && l.inCallback))
		l.silentBefore, l.idleBefore = max(l.silentBefore, l.silentFor), max(l.idleBefore, l.idleFor)
		if l.closingSince == 0 && !unclear {
			l.arrivedBefore = l.arrived()
		}
		if audit, ok := l.audit(); ok && !unclear {
			l.blameForMemory(d, audit)
		}
	}
}

func (l *link) blameForMemory(d time.Duration, audit machine.Audit) {
	if l.hoardingFor += d; !audit.Listening || audit.Input.Charged == 0 || l.speaker.Wire.Len() == 0 || l.mode != onLoop {
		l.hoardingFor = 0
	}
	if l.unreadFor += d; audit.Output.Charged == 0 || len(l.socket.Output()) < l.capacity {
		l.unreadFor = 0
	}
}

func (l *link) audit() (audit machine.Audit, ok bool) {
	l.inspect(func(m *machine.Conn) {
		if ok = !m.InTurn(); ok {
			audit = m.Audit()
		}
	})
	return audit, ok
}

// checkDelivery is rule 1, for each message.
func (l *link) checkDelivery(m *message) {
	switch {
	case m.stream() != streamRequest || m.number() != l.delivered || l.delivered >= l.arrived():
		l.broke(1, "#%d: got %c %d, when request %d was next and %d had arrived", l.id, m.stream(), m.number(), l.delivered, l.arrived())
	case m.size() != l.requests[l.delivered].size || !m.intact():
		l.broke(1, "#%d: request %d is damaged", l.id, l.delivered)
	case l.sawEnd:
		l.broke(7, "#%d: a message came after OnEnd", l.id)
	case l.pausedByHandler && l.mode != withReceive:
		l.broke(1, "#%d: request %d was delivered during a pause", l.id, l.delivered)
	case l.outputFull && !l.client && !l.wasReset:
		l.broke(5, "#%d: request %d was delivered while the output budget was full", l.id, l.delivered)
	case l.upgraded && (l.sentAhead > 0 || !l.speaker.Established()):
		l.broke(1, "#%d: request %d came as plaintext behind StartTLS, and was delivered", l.id, l.delivered)
	}
	l.delivered++
}

// maxCallsInTurn is a read, a direct write, the write of an earlier remainder and
// of two chunks in up to sixteen pieces, and the close frame.
const maxCallsInTurn = 20

// checkTurn is part of rule 3. It follows each read and write.
func (l *link) checkTurn() {
	c := l.socket.Driver()
	if c == nil || l.socket.End() != sim.Open || l.wrapped { // a wrapper writes between turns
		return
	}
	if turn := c.Turns(); turn != l.turn {
		l.turn, l.callsInTurn = turn, 0
	}
	if l.callsInTurn++; l.callsInTurn > maxCallsInTurn {
		l.broke(3, "#%d: one turn has read or written %d times", l.id, l.callsInTurn)
	}
}

func (r *run) watchOutputBudget() {
	r.outputFull = r.outputFull && r.endpoint.Stats().HeldOutput >= r.limits.OutputBudget
}

// checkStep follows every step of the World.
func (r *run) checkStep() {
	r.watchOutputBudget()
	for l := range r.connected() {
		l.inspect(func(m *machine.Conn) {
			if m.PlainRoom() != nil && m.Refusal(false) != machine.Accepted {
				l.broke(5, "#%d would accept a message that it has reason to refuse", l.id)
			}
		})
		if l.closingSince == 0 {
			l.inspect(func(m *machine.Conn) {
				if m.Closing() {
					l.closingSince = r.world.Now()
					l.logf("#%d is closing: %v", l.id, m.Over().Reason)
					l.checkBlame(m.Over().Reason)
				}
			})
		}
		if end := l.socket.End(); end >= sim.Closed && !l.socketClosed {
			l.socketClosed = true
			l.logf("#%d socket is closed, with a reset: %t", l.id, end == sim.Reset)
			if end == sim.Reset && len(l.socket.Output()) > 0 && l.ended != nil && orderly(l.ended) &&
				r.world.Now() < l.closingSince+closeTimeout && !l.wasReset && !r.cutOff {
				r.broke(2, "#%d: the socket was reset with output on its way", l.id)
			}
		}
	}
}

// checkBlame is the first half of rule 4.
func (l *link) checkBlame(reason codec.Reason) {
	var atFault, limit time.Duration
	switch reason {
	case codec.ReasonHandshakeTimeout:
		atFault, limit = l.withheldFor+l.notReadingFor+l.prepare, handshakeTimeout-longestCompute
	case codec.ReasonIdleTimeout:
		atFault, limit = l.idleBefore, cmp.Or(l.shortestIdle, idleTimeout)
	case codec.ReasonReadTimeout:
		atFault, limit = l.silentBefore, cmp.Or(l.shortestRead, l.limits.ReadTimeout, machine.Never)
	case codec.ReasonMessageTimeout:
		atFault, limit = l.withheldFor, messageTimeout
	case codec.ReasonWriteTimeout:
		atFault, limit = l.notReadingFor, closeTimeout
	case codec.ReasonOverloaded:
		atFault, limit = l.withheldFor, tuning.StallTime
	case codec.ReasonSlowConsumer:
		atFault, limit = l.notReadingFor, tuning.StallTime
	}
	if l.steady() && (reason == codec.ReasonWriteTimeout || reason == codec.ReasonSlowConsumer) && !l.wrapped {
		atFault = 0
	}
	if atFault < limit {
		l.broke(4, "#%d was closed with %v, but its peer was at fault for only %v", l.id, reason, atFault)
	}
}

// checkRest has rules 3, 5 and 6. It runs whenever nothing else can.
func (r *run) checkRest() {
	if r.violation != "" {
		return
	}
	var charged [2]int
	var inputWaits, outputWaits, hoards, neglects, eager *link
	var anyReads bool

	// One message at a time may go beyond the input budget. One that the
	// application interrupts stays there.
	var largest, interrupted int
	for l := range r.connected() {
		l.inspect(func(m *machine.Conn) {
			if m.InTurn() || m.Due() {
				r.broke(3, "#%d can make progress, but has no turn pending", l.id)
			}
		})
		audit, _ := l.audit()
		if audit.Overslept {
			r.broke(3, "#%d still counts on a timer that has fired", l.id)
		}
		l.checkMemory(audit)
		charged[0], charged[1] = charged[0]+audit.Input.Charged, charged[1]+audit.Output.Charged
		if l.everPaused || l.mode == withReceive {
			interrupted += audit.Input.Charged
		} else {
			largest = max(largest, audit.Input.Charged)
		}
		anyReads = anyReads || audit.Input.Charged > 0 && (audit.Listening || l.upgraded)
		if audit.Input.Waiting && (l.receiving || l.calling > 0 && l.delivered == l.arrived()) && l.mode == withReceive && l.pauses == 0 && !l.wasReset {
			eager = l
		}
		if audit.Listening && l.unread() > 0 {
			r.broke(3, "#%d has input waiting, and no reason not to read it", l.id)
		}
		if audit.Input.Waiting {
			inputWaits = l
		} else if l.hoardingFor > tuning.StallTime && audit.Listening {
			hoards = l
		}
		if l.unreadFor > tuning.StallTime && audit.Output.Charged > 0 {
			neglects = l
		} else if audit.Output.Waiting {
			outputWaits = l
		}
	}
	if inputWaits != nil && hoards != nil && hoards.pushed == hoards.pushedBefore {
		r.broke(6, "#%d waits for input memory, which #%d has held without progress for %v", inputWaits.id, hoards.id, hoards.hoardingFor)
	}
	if outputWaits != nil && neglects != nil {
		r.broke(6, "#%d waits for output memory, which #%d has held without progress for %v", outputWaits.id, neglects.id, neglects.unreadFor)
	}
	if eager != nil && !anyReads {
		r.broke(3, "#%d waits for input memory that only an idle application can free", eager.id)
	}
	r.checkBudgets(charged[0], charged[1], largest+interrupted)
}

// smallest is the smallest storage that a buffer has.
const smallest = 256

func (l *link) checkMemory(audit machine.Audit) {
	// Storage may be four times its content, in a buffer for each stage.
	free := 2 * max(4*2*tuning.Allowance, smallest)
	for _, h := range []machine.Holding{audit.Input, audit.Output} {
		if used := h.Charged - h.Reserved; used != h.Storage && (used != 0 || h.Storage > free) && !l.keptByReceiver() {
			l.broke(5, "#%d holds %d bytes and is charged %d: %+v", l.id, h.Storage, used, audit)
		}
	}
}

func (l *link) keptByReceiver() bool { return l.mode == withReceive && l.closingSince != 0 }

func (r *run) checkBudgets(input, output, beyondInput int) {
	stats := r.endpoint.Stats()
	if stats.HeldInput != input || stats.HeldOutput != output {
		r.broke(5, "the budgets count %d and %d bytes, and the connections %d and %d", stats.HeldInput, stats.HeldOutput, input, output)
	}
	r.outputFull = r.limits.OutputBudget > 0 && output >= r.limits.OutputBudget

	// Each connection may be past the input budget by the read that took it over
	// its allowance, and by a full mailbox.
	each := 2 * tuning.ReadSize
	if r.mode != onLoop {
		each += 2*tuning.MailboxSize + 128*64 // a read of the shortest messages
	}
	if limit := r.limits.InputBudget; limit > 0 && input > limit+beyondInput+len(r.links)*each {
		r.broke(5, "%d bytes of input are held, on a budget of %d", input, limit)
	}

	// Beyond the output budget lies what each handler that had begun has sent, and
	// what was forwarded, because a source is held back only afterwards.
	const largestStorage = 16 << 10
	slack := largestStorage
	for l := range r.connected() {
		if l.forwardedTo {
			return
		}
		if r.mode == onWorkers || r.loops > 1 || l.id == 0 {
			slack += 2 * largestStorage
		}
	}
	if limit := r.limits.OutputBudget; limit > 0 && output > limit+limit/4+slack {
		r.broke(5, "%d bytes of output are held, on a budget of %d", output, limit)
	}
}

// checkEnd runs after the shutdown.
func (r *run) checkEnd() {
	if r.violation != "" {
		return
	}
	for l := range r.connected() {
		l.checkAllDelivered()
		l.checkAllWritten()
		if l.waiting > 0 || l.socket.End() < sim.Closed {
			r.broke(7, "#%d: after Shutdown its socket is open, or %d calls still wait", l.id, l.waiting)
		}
	}
	if s := r.endpoint.Stats(); s.HeldInput != 0 || s.HeldOutput != 0 {
		r.broke(5, "after Shutdown: %+v", s)
	} else if s.Connections != 0 || s.Handshakes != 0 || r.world.Goroutines() != 0 {
		r.broke(7, "after Shutdown %d goroutines are left, and %+v", r.world.Goroutines(), s)
	}
}

// checkAllDelivered is the rest of rule 1.
func (l *link) checkAllDelivered() {
	var owed int
	switch why := l.ended; {
	case l.gaveUp || !l.opened || l.upgraded && l.sentAhead > 0:
	case l.shuttingDown:
		if why.Reason == codec.ReasonShutdown && !l.cutOff {
			owed = l.arrivedAtShutdown
		}
	case why.Reason == codec.ReasonNetwork && (l.heldAfterReset >= closeTimeout || l.sentAfterReset && l.mode == onWorkers && l.limits.MaxQueuedOutput < 20000):
	case why.Reason == codec.ReasonPeerClosed || why.Reason == codec.ReasonMalformed || why.Reason == codec.ReasonNetwork:
		owed = l.arrived()
	}
	if l.leftUnfinished && l.ended.Reason != codec.ReasonPeerClosed {
		owed = min(owed, len(l.ends)-1)
	}
	if l.delivered < owed {
		l.broke(1, "#%d ended with %v after %d of %d requests", l.id, l.ended, l.delivered, owed)
	}
}
