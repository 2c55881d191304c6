package sim_test

// This file checks rule 11: when the contexts end after the peer has left, and which
// reason the connection then closes with.

import (
	"context"
	"errors"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/engine/internal/machine"
)

// finality is the part of the protocol that is a codec.FinalCloser.
type finality string

const (
	notFinal   finality = "nobody"
	finalCodec finality = "the Codec"
	finalLayer finality = "a Layer"
)

// longestWait is how long work waits for its context. It outlasts every grace.
const longestWait = closeTimeout + 5*time.Second

// leaving is what rule 11 remembers of a connection.
type leaving struct {
	ctx   context.Context    // nil until the application has been given it
	cause *engine.CloseError // nil until ctx has ended

	leftAt     time.Duration // when the peer ended its stream in any way, or zero
	decodedEnd bool          // the Codec has reported the peer's close frame

	// When the work last got on for certain. The engine shows what it has decided a few
	// steps later, so it is judged by how that stood at the last rest.
	progressAt, progressAtRest time.Duration

	stillFor   time.Duration // that nothing has happened, since the engine has known that the peer left
	readBefore int           // when time last passed
	vacantFor  time.Duration // that a place has been vacant since the peer left
}

func (l *link) noteLeft() {
	if l.leftAt == 0 {
		l.leftAt = l.world.Now()
	}
}

// noteActivity is for anything that the engine may take for progress.
func (l *link) noteActivity() {
	l.stillFor = 0
	for _, q := range l.open {
		q.overdueFor = 0
	}
}

// hasLeft reports whether the engine can know that nothing more will reach the peer.
func (l *link) hasLeft() bool {
	return l.wasReset || (l.endedInput || l.decodedEnd) && (l.final == finalCodec && l.opened || l.final == finalLayer)
}

func (l *link) over() (why *machine.Failure) {
	l.inspect(func(m *machine.Conn) { why = m.Over() })
	return why
}

// awaitContext is work that goes on until it is told to give up.
func (l *link) awaitContext() error {
	ctx := l.conn.Context()
	l.ctx = ctx
	l.world.SleepUnless(longestWait, func() bool { return ctx.Err() != nil })
	l.gaveUp = l.gaveUp || ctx.Err() != nil
	return ctx.Err()
}

// watchContext follows every step.
func (l *link) watchContext() {
	if l.ctx == nil || l.cause != nil || l.ctx.Err() == nil {
		return
	}
	l.logf("#%d context ends: %.40v", l.id, context.Cause(l.ctx))
	if l.cause, _ = errors.AsType[*engine.CloseError](context.Cause(l.ctx)); l.cause == nil {
		l.broke(11, "#%d: the context ended with %v", l.id, context.Cause(l.ctx))
		return
	}
	if l.over() != nil || !l.watches {
		return // a context that was asked for late does not show when it would have ended
	}
	grace, since := closeTimeout, l.progressAtRest // for a peer that has failed
	if l.final != notFinal && l.leftAt != 0 {
		if grace = tuning.Grace; l.cause.Reason == codec.ReasonPeerClosed {
			since = max(since, l.leftAt) // or else it may have failed before it closed
		}
	} else if l.cause.Reason == codec.ReasonPeerClosed {
		grace = machine.Never
	}
	if waited := l.world.Now() - since; waited < grace-clockSlack {
		l.broke(11, "#%d: the context ended with %v only %v after the last progress", l.id, l.cause.Reason, waited)
	}
}

// checkComputeEnded runs when the context of a Layer's Compute has ended.
func (l *link) checkComputeEnded() {
	why := l.over()
	if why == nil {
		l.broke(11, "#%d: the context of Compute ended while the connection was open", l.id)
	} else if why.Reason == codec.ReasonHandshakeFailed {
		leftHandshake.Reach()
		if !l.hasLeft() || l.world.Now() < l.leftAt+tuning.Grace {
			l.broke(11, "#%d: the handshake was given up too soon", l.id)
		}
	}
}

// grace returns how long the work may go on without progress.
func (l *link) grace() time.Duration {
	var failed, awaitsWorker bool
	l.inspect(func(m *machine.Conn) {
		failed, awaitsWorker = m.Is(machine.InputEnded) && !m.InputEnd().Orderly(), m.HasJob() && l.working == 0 && !l.hasVacancy()
	})
	switch {
	case l.hasLeft() && !awaitsWorker:
		return tuning.Grace
	case l.hasLeft() || failed:
		return closeTimeout
	}
	return machine.Never
}

// countStillness shares out time that has passed at rest.
func (l *link) countStillness(d time.Duration) {
	if l.hasVacancy() && (l.leftAt != 0 || l.wasReset) {
		l.vacantFor += d
	}
	if read := l.pushed - l.unread(); read != l.readBefore {
		l.readBefore = read
		l.noteActivity()
	}
	shaking := !l.opened && l.socket.Driver() != nil && l.closingSince == 0 && !l.queued && l.prepare == 0 && !l.atRest.Input.Waiting
	grace := l.grace()
	if grace == machine.Never || !shaking && (l.ctx == nil || l.ctx.Err() != nil) {
		l.stillFor = 0
	} else if l.stillFor += d; l.stillFor > grace+clockSlack {
		l.broke(11, "#%d: its work goes on although the peer has left, and nothing has happened for %v", l.id, l.stillFor)
	}
}

// checkContext runs at rest.
func (l *link) checkContext() {
	l.progressAtRest = l.progressAt
	if l.ctx != nil && l.ctx.Err() == nil && (l.wasReset || l.closingSince != 0) {
		l.broke(11, "#%d: the context has outlived a reset or a close", l.id)
	}
}

// checkFirstCause runs in OnClose. An error that follows from the end of the context must
// not hide why that ended.
func (l *link) checkFirstCause(why *engine.CloseError) {
	reachIf(placeGivenUp, why.Reason == codec.ReasonPeerClosed && l.hasVacancy() && !l.gaveUp && !l.wasReset && l.vacantFor >= closeTimeout)
	if l.watchContext(); l.cause == nil || l.cutShort && orderly(l.cause) {
		return
	}
	reachIf(causeKept, errors.Is(why, context.Canceled) && why.Reason != codec.ReasonApplication)
	if (why.Reason == codec.ReasonApplication) != (l.cause.Reason == codec.ReasonApplication) {
		l.broke(11, "#%d closed with %v, but its context had ended with %v", l.id, why.Reason, l.cause.Reason)
	}
}

// gaveUpOnPlaces reports whether the engine was right to close with replies outstanding.
func (l *link) gaveUpOnPlaces() bool {
	return (l.wasReset || l.final != notFinal || l.ended.Reason != codec.ReasonPeerClosed) && l.vacantFor >= closeTimeout-clockSlack
}
