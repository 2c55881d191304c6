package sim_test

// This file makes calls, with Call and CallAsync, and checks rule 10.

import (
	"cmp"
	"context"
	"errors"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/engine/internal/machine"
)

// callTimeout ends a Call that keeps its connection from being idle, if the peer stalls.
const callTimeout = 100 * time.Second

// question is one Call or CallAsync.
type question struct {
	id, size   int
	ctx        context.Context
	async, own bool

	accepted       bool // CallAsync has returned nil
	beforeShutdown bool // and had done so when the shutdown began
	over           bool // its caller has the result
	answerEnd      int  // where its answer ends in the peer's stream; zero until that is said
	answered       bool

	overdueFor time.Duration // that its answer has lain unread without a reason, since the last delivery
}

// asking is what the application remembers of its calls.
type asking struct {
	questions    []*question // by their id
	open         []*question // those that are not over
	unresponsive bool        // a Call has run into callTimeout

	// stuckSince is when a message had last left the way of an answer, at the last rest.
	stuckSince time.Duration
}

// mayCall reports whether the peer's answers can be told from its requests.
func (l *link) mayCall() bool { return l.replyIDs || l.backend }

// newQuestion gives the call a context that ends after the given time, unless that is Never.
func (l *link) newQuestion(size int, timeout time.Duration) *question {
	q := &question{id: len(l.questions), size: size, ctx: context.Background()}
	l.questions, l.open = append(l.questions, q), append(l.open, q)
	l.grew, l.sentAfterReset = true, l.sentAfterReset || l.wasReset
	if timeout != machine.Never {
		ctx, cancel := context.WithCancel(q.ctx)
		q.ctx = ctx
		l.world.Go(func() {
			if timeout > 0 {
				l.world.SleepUnless(timeout, func() bool { return q.over })
			}
			l.unresponsive = l.unresponsive || timeout == callTimeout && !q.over
			cancel()
		})
	}
	return q
}

// call waits for its answer. The connection may be kept open for its sake, unless it is idle.
func (l *link) call(s step, inHandler bool) {
	if !l.mayCall() || l.unresponsive {
		return
	}
	defer l.await()()
	timeout := callTimeout
	if s.cancels {
		timeout = s.time
	} else if s.verb == call {
		timeout = machine.Never
	}
	q := l.newQuestion(s.reply, timeout)
	q.own = inHandler
	l.logf("#%d begins Call %d", l.id, q.id)
	m := newMessage(streamCall, q.id, q.size)
	defer scribble(m)
	err := l.conn.Call(q.ctx, uint64(q.id), m, func(m *message) error {
		l.checkAnswer(q, m)
		return nil
	})
	reachIf(handlerAnswered, err == nil && inHandler && l.delivered < l.arrived())
	reachIf(pausedAnswered, err == nil && l.pauses > 0 && l.delivered < l.arrived())
	l.endQuestion(q, err)
}

// callPaused resumes only when its Call has returned.
func (l *link) callPaused(s step) {
	resume := l.beginPause()
	l.world.Go(func() {
		defer resume()
		l.call(s, false)
	})
}

// callAsync reports whether the call was accepted. If so, it calls then with the result.
func (l *link) callAsync(s step, then func(answered bool)) bool {
	if !l.mayCall() {
		return false
	}
	timeout := machine.Never
	if s.cancels && len(l.questions)%2 == 0 {
		timeout = s.time
	}
	q := l.newQuestion(s.reply, timeout)
	q.async = true
	m := newMessage(streamCall, q.id, q.size)
	defer scribble(m)
	err := l.conn.CallAsync(q.ctx, uint64(q.id), m, func(m *message, err error) {
		if l.ended != nil {
			l.broke(10, "#%d: done of call %d came after OnClose", l.id, q.id)
		}
		if err == nil {
			l.checkAnswer(q, m)
		}
		l.endQuestion(q, err)
		then(err == nil)
	})
	if err != nil {
		l.endQuestion(q, err)
		return false
	}
	l.logf("#%d CallAsync %d is accepted", l.id, q.id)
	q.accepted, q.beforeShutdown, l.grew = true, !l.shuttingDown, true
	return true
}

func (l *link) checkAnswer(q *question, m *message) {
	if q.over || q.answered || m.stream() != streamAnswer || m.number() != q.id || m.size() != q.size || !m.intact() {
		l.broke(10, "#%d: call %d was given %c %d, which is wrong or too late", l.id, q.id, m.stream(), m.number())
	}
	q.answered, l.heldFor, l.stillFor = true, 0, 0
	reachIf(answeredInOrder, !l.replyIDs && q.id > 0 && !l.questions[q.id-1].answered && l.questions[q.id-1].answerEnd != 0)
}

func (l *link) endQuestion(q *question, err error) {
	l.logf("#%d call %d ends: %.40v", l.id, q.id, err)
	switch {
	case q.over:
		l.broke(10, "#%d: call %d ended twice", l.id, q.id)
	case q.answered != (err == nil):
		l.broke(10, "#%d: call %d ended with %v, and had its answer: %t", l.id, q.id, err, q.answered)
	case err != nil && !l.mayFail(q, err):
		l.broke(10, "#%d: call %d failed without cause: %v", l.id, q.id, err)
	}
	q.over, l.grew = true, true
	l.open = slices.DeleteFunc(l.open, func(other *question) bool { return other == q })
}

// mayFail reports whether the cause that err states is true.
func (l *link) mayFail(q *question, err error) bool {
	why, closed := errors.AsType[*engine.CloseError](err)
	switch says := func(text string) bool { return strings.Contains(err.Error(), text) }; {
	case closed:
		return l.mayFailAtEnd(q, why)
	case errors.Is(err, net.ErrClosed):
		return l.shutWrite && !q.accepted
	case errors.Is(err, context.Canceled):
		return q.ctx.Err() != nil
	case errors.Is(err, engine.ErrQueueFull):
		l.checkRefusal(q.size, l.endpoint.Stats().HeldOutput)
		return q.async && !q.accepted
	case errors.Is(err, engine.ErrShutdown):
		return q.async && !q.accepted && l.shuttingDown
	case says("MaxCalls"):
		callsLimited.Reach()
		return !q.accepted && l.mostCalls(q) >= l.maxCalls()
	case says("could never return"):
		lockstepRefused.Reach()
		return l.lockstep && q.own
	case says("lies behind messages"):
		return (l.lockstep || l.limits.InputBudget != 0) && l.world.Now()-l.stuckSince >= tuning.Patience-clockSlack
	}
	return false
}

func (l *link) mayFailAtEnd(q *question, why *engine.CloseError) (may bool) {
	switch {
	case why.Reason == codec.ReasonShutdown && q.beforeShutdown:
		return l.cutOff
	case why.Reason == codec.ReasonPeerClosed && l.answerArrived(q) && !l.gaveUp && l.vacantFor < closeTimeout-clockSlack:
		return false
	}
	l.inspect(func(m *machine.Conn) { may = m.Is(machine.InputEnded) || m.Over() != nil })
	return may
}

func (l *link) answerArrived(q *question) bool { return q.answerEnd != 0 && q.answerEnd <= l.pushed }

// awaitsAnswer reports whether a call that the peer has answered is still open.
func (l *link) awaitsAnswer() bool {
	return slices.ContainsFunc(l.open, func(q *question) bool { return q.answerEnd != 0 })
}

func (l *link) maxCalls() int { return cmp.Or(l.limits.MaxCalls, 1<<16) }

// mostCalls returns how many calls beside q can count toward MaxCalls.
func (l *link) mostCalls(q *question) (n int) {
	for _, other := range l.questions {
		if other != q && (other.async && !other.over || !l.replyIDs && !other.answered && (other.ctx.Err() != nil || other.over)) {
			n++
		}
	}
	return n
}

// checkCalls runs at rest.
func (l *link) checkCalls() {
	if l.stuckSince = l.deliveredAt; l.delivered == l.arrived() && !l.inCallback && l.mode != withReceive {
		l.stuckSince = l.world.Now()
	}
	var n int
	for _, q := range l.questions {
		if q.accepted && (!q.over || !l.replyIDs && !l.answerArrived(q)) {
			n++
		}
	}
	if l.encoderSetAt != 0 {
		n-- // a request that a Codec with state is encoding does not hold back those of its successor
	}
	if n > l.maxCalls() {
		l.broke(10, "#%d has %d calls unanswered", l.id, n)
	}
	for _, q := range l.open {
		if q.ctx.Err() != nil || l.closingSince != 0 {
			l.broke(10, "#%d: call %d waits although its context or its connection has ended", l.id, q.id)
		}
	}
}

// countOverdue shares out time that has passed at rest.
func (l *link) countOverdue(d time.Duration) {
	if len(l.open) == 0 {
		return
	}
	excused := l.mayLeaveAnswers()
	for _, q := range l.open {
		if q.overdueFor += d; excused || !l.answerArrived(q) && (!l.honest || q.answerEnd == 0) {
			q.overdueFor = 0
		}
		if q.overdueFor > tuning.Patience+clockSlack {
			l.broke(10, "#%d: call %d has neither its answer nor an error after %v", l.id, q.id, q.overdueFor)
		}
	}
}

// mayLeaveAnswers reports whether the input waits for something that does not wait for a call.
func (l *link) mayLeaveAnswers() (may bool) {
	a := l.atRest
	waits := slices.ContainsFunc(l.open, func(q *question) bool { return !q.async && q.answerEnd != 0 })
	switch {
	case l.askedTLS || a.Output.Waiting || a.Unsent > 0 && !l.client:
		return true
	case l.pauses > 0 && (!waits || l.mode == withReceive):
		return true
	case a.Input.Waiting && l.endpoint.Stats().HeldInput > a.Input.Charged:
		return true // rule 6 covers the wait for memory that others hold
	case l.lockstep && l.awaitsOtherWork():
		return true
	}
	l.inspect(func(m *machine.Conn) { may = m.Is(machine.Forwarding) })
	return may
}

// awaitsOtherWork reports whether a message can be expected to leave without an answer.
func (l *link) awaitsOtherWork() bool {
	return !slices.ContainsFunc(l.open, func(q *question) bool { return q.own }) &&
		(l.atRest.Unsent > 0 || l.mode == withReceive && !l.receiving || l.inCallback || l.queued)
}
