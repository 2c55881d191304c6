package sim_test

// This file checks the rules of docs/architecture.md, from what the peer and the
// application can see. It looks into the machine only to learn when a close began,
// whether a turn is due, and what the budgets charge. Rules 2, 5 and 8 to 14 have files
// of their own: order, memory, isolation, replies, calls, leaving, streams, topics and splice.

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
	withheldFor, notReadingFor time.Duration
	silentFor, idleFor         time.Duration
	hoardingFor, unreadFor     time.Duration
	silentBefore, idleBefore   time.Duration // the longest that each has been
	pushedBefore               int           // when time last passed

	heldAfterReset time.Duration // by the application
	sentAfterReset bool

	pausedByHandler   bool
	promised          int // the storage of messages that were under no limit, since it last owed nothing
	arrivedAtShutdown int

	measured measurement

	closingSince time.Duration // zero until the close begins
	socketClosed bool
	turn         uint32
	callsInTurn  int
}

func (l *link) unread() int {
	n, _, _ := l.socket.Queued()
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
func (g *stage) blame(d time.Duration, unclear bool) {
	count := func(total *time.Duration, atFault bool) {
		if atFault || unclear {
			*total += d
		}
	}
	for l := range g.allLinks() {
		if l.pushed != l.pushedBefore && (l.unread() == 0 || unclear) {
			l.silentFor, l.hoardingFor, l.pushedBefore = 0, 0, l.pushed
		}
		awaited := l.unread() == 0 && (l.pauses == 0 || len(l.open) > 0)
		count(&l.withheldFor, l.unread() == 0 && l.speaker.Wire.Len() > 0)
		count(&l.notReadingFor, len(l.socket.Output()) > 0)
		count(&l.silentFor, awaited)
		count(&l.idleFor, (awaited || l.sawEnd) && !l.inCallback && !l.answersLater())
		count(&l.heldAfterReset, l.wasReset && (l.pauses > 0 || l.sentAfterReset && l.inCallback))
		l.silentBefore, l.idleBefore = max(l.silentBefore, l.silentFor), max(l.idleBefore, l.idleFor)
		l.countWaits(d, unclear)
		if !unclear {
			l.blameForMemory(d, l.atRest)
			l.countStillness(d)
			l.countOverdue(d)
		}
	}
}

func (l *link) blameForMemory(d time.Duration, audit machine.Audit) {
	if l.hoardingFor += d; !audit.Listening || audit.Input.Charged == 0 || l.speaker.Wire.Len() == 0 || l.mode != onLoop || len(l.questions) > 0 {
		l.hoardingFor = 0
	}
	if l.unreadFor += d; audit.Output.Charged == 0 || len(l.socket.Output()) < l.capacity {
		l.unreadFor = 0
	}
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
	l.checkInFlight()
	l.checkFairness()
	l.noteActivity()
	l.delivered, l.progressAt = l.delivered+1, l.world.Now()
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

// checkStep follows every step of the World.
func (r *run) checkStep() {
	r.watchOutputBudget()
	r.checkPacing()
	for l := range r.connected() {
		if l.watchContext(); l.closingSince == 0 {
			l.watchForClose()
		}
		if end := l.socket.End(); end >= sim.Closed && !l.socketClosed {
			l.socketClosed, l.evictable = true, end == sim.Reset && r.patienceOver()
			l.logf("#%d socket is closed, with a reset: %t", l.id, end == sim.Reset)
			if end == sim.Reset && len(l.socket.Output()) > 0 && l.ended != nil && orderly(l.ended) &&
				r.world.Now() < l.closingSince+closeTimeout && !l.wasReset && !r.cutOff {
				r.broke(2, "#%d: the socket was reset with output on its way", l.id)
			}
		}
	}
}

func (l *link) watchForClose() {
	var why *machine.Failure
	l.inspect(func(m *machine.Conn) {
		if m.Is(machine.Closing) {
			why = m.Over()
		}
	})
	if why == nil {
		return
	}
	l.closingSince = l.world.Now()
	l.logf("#%d is closing: %v", l.id, why.Reason)
	switch {
	case heldTheMost(why.Cause):
		l.checkEviction()
	case fellBehind(why.Cause):
		l.checkClosedAsSlow()
	default:
		l.checkBlame(why.Reason)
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
	if l.steady() && (reason == codec.ReasonWriteTimeout || reason == codec.ReasonSlowConsumer) {
		atFault = 0
	}
	if atFault < limit {
		l.broke(4, "#%d was closed with %v, but its peer was at fault for only %v", l.id, reason, atFault)
	}
}

// checkRest runs whenever nothing else can.
func (r *run) checkRest() {
	if r.violation != "" {
		return
	}
	var inputWaits, outputWaits, hoards, neglects, eager *link
	var anyReads bool
	used := r.endpoint.Stats().HeldOutput
	for l := range r.connected() {
		l.inspect(func(m *machine.Conn) {
			if m.Is(machine.InTurn) || m.Is(machine.Due) {
				r.broke(3, "#%d can make progress, but has no turn pending", l.id)
			}
		})
		audit := l.peek()
		if audit.Overslept {
			r.broke(3, "#%d still counts on a timer that has fired", l.id)
		}
		l.atRest = audit
		l.noteQueued()
		l.checkMemory(audit)
		l.checkReadAhead()
		l.checkNothingHidden()
		l.checkCalls()
		l.checkContext()
		l.checkSubscription()
		l.checkSenders(used)
		l.checkHandler(used)
		if owesNothing(audit) {
			l.promised = 0
		}
		anyReads = anyReads || audit.Input.Charged > 0 && (audit.Listening || l.upgraded)
		if audit.Input.Waiting && (l.receiving && len(l.open) == 0 || l.awaitsAnswer() && l.delivered == l.arrived()) && l.mode == withReceive && l.pauses == 0 && !l.wasReset {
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
		} else if audit.Output.Waiting || l.inLine {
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
	r.checkBudgets()
	r.restedAt = r.moment()
}

// checkEnd runs after the shutdown.
func (r *run) checkEnd() {
	if r.violation != "" {
		return
	}
	for l := range r.connected() {
		l.checkAllDelivered()
		l.checkAllWritten()
		l.checkStreamsEnded()
		if l.waiting+len(l.open) > 0 || l.socket.End() < sim.Closed {
			r.broke(7, "#%d: after Shutdown its socket is open, or %d calls still wait", l.id, l.waiting+len(l.open))
		}
	}
	if s := r.endpoint.Stats(); s.HeldInput != 0 || s.HeldOutput != 0 || len(r.topics.Subscribers(topicName)) > 0 {
		r.broke(5, "after Shutdown: %+v", s)
	} else if s.Connections != 0 || s.Handshakes != 0 || r.world.Goroutines() != 0 {
		r.broke(7, "after Shutdown %d goroutines are left, and %+v", r.world.Goroutines(), s)
	}
}

// checkAllDelivered is the rest of rule 1.
func (l *link) checkAllDelivered() {
	var owed int
	switch why := l.ended; {
	case l.gaveUp || !l.opened || l.gaveUpOnPlaces() || l.upgraded && l.sentAhead > 0:
	case l.shuttingDown:
		if why.Reason == codec.ReasonShutdown && !l.cutOff {
			owed = l.arrivedAtShutdown
		}
	case why.Reason == codec.ReasonNetwork && (l.heldAfterReset >= closeTimeout || l.sentAfterReset && l.mode == onWorkers && l.maxQueued() < 20000):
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
