package loadgen

import (
	"time"

	"github.com/framewire-go/framewire/loadgen/internal/match"
)

// exchange carries a lane over a UDP socket whose requests get replies. A reply is
// paired, recorded and replaced by the next request on the loop that read it.
type exchange[M any] struct {
	*socket[M]
	ledger match.Ledger[flight]
	warmup uint64 // how many of the requests were not measured

	restUntil time.Duration // the end of a think time
	alarm     *time.Timer   // rings then
}

func newExchange[M any](s *socket[M]) *exchange[M] { return &exchange[M]{socket: s, restUntil: -never} }

func (e *exchange[M]) pending() int { return e.ledger.Waiting() }

// finished returns how many requests have been answered or lost.
func (e *exchange[M]) finished() uint64 { return e.ledger.Next() - uint64(e.pending()) }

func (e *exchange[M]) send(now time.Duration) {
	for e.pending() < e.run.config.Depth && e.owes(now) && e.ready && now >= e.restUntil {
		r, kind := e.script.request(match.Request{Seq: e.ledger.Next(), Sent: now})
		e.build(r)
		if err := e.conn.Send(&e.request); err != nil {
			e.failedToSend(r, kind, err)
			return
		}
		if e.transcript != nil {
			e.transcript.sentRequest(e.script.name(kind), r.Payload)
		}
		f := flight{e.take(now), now, int32(len(r.Payload)), int32(kind)}
		if e.ledger.Add(now, f); f.start < 0 {
			e.warmup = e.ledger.Next()
		}
	}
}

func (e *exchange[M]) expire(now time.Duration) { e.lose(CauseLost, now-e.run.config.Timeout, now) }

func (e *exchange[M]) abandon(now time.Duration) {
	e.expire(now)
	e.lose(CauseInterrupted, never, now)
	if e.alarm != nil {
		e.alarm.Stop()
	}
}

// lose fails the requests that still wait and were sent by the given time.
func (e *exchange[M]) lose(cause Cause, sentBy, now time.Duration) {
	for {
		f, ok := e.ledger.Lose(sentBy)
		if !ok {
			return
		}
		e.fail(cause, f, now)
	}
}

// takeReply deals with m, which the script holds.
func (e *exchange[M]) takeReply(m *M, now time.Duration) {
	e.expire(now) // so that the timeout decides what is late, and not the next sweep
	outcome, r, f := e.ledger.Pair(e.script)
	rejected := e.set.isError(m) && (outcome == match.Unknown || !e.script.checks(int(f.kind)))
	if rejected && outcome == match.Unknown {
		outcome, r, f = e.ledger.Pair(anyReply{})
	}
	switch outcome {
	case match.Answered, match.Reordered:
		e.conclude(m, r, f, rejected, now)
	case match.Unknown:
		e.wrongReply(m, now)
	case match.Late, match.Repeated:
	}
	if r.Seq >= e.warmup {
		e.figures.count(outcome)
	}
	e.send(now)
}

// anyReply stands for an error from the server, which need not say what it answers.
type anyReply struct{}

func (anyReply) Answers(match.Request) bool { return true }
func (anyReply) Claim() (uint64, bool)      { return 0, false }

// conclude ends a request that m has answered in time.
func (e *exchange[M]) conclude(m *M, r match.Request, f flight, rejected bool, now time.Duration) {
	if rejected {
		e.run.recorder.explain(CauseRejected, func() string { return e.script.describe(r) + ", got " + e.set.describe(m) })
		e.fail(CauseRejected, f, now)
	} else {
		e.succeed(f, now)
	}
	think := e.script.conclude(r)
	if think == 0 {
		return
	}
	if e.restUntil = now + think; e.alarm == nil {
		e.alarm = time.AfterFunc(think, e.resume)
	} else {
		e.alarm.Reset(think)
	}
}

func (e *exchange[M]) resume() {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.send(e.clock())
}

// wrongReply counts a message that is right for no request. It ends none, since
// nothing says which one it was meant for.
func (e *exchange[M]) wrongReply(m *M, now time.Duration) {
	cause, ok := e.script.wrong()
	if !ok {
		return
	}
	e.run.recorder.addError(now, cause)
	e.run.recorder.explain(cause, func() string {
		oldest, _, waits := e.ledger.Oldest()
		if !waits {
			return "while no request waited, got " + e.set.describe(m)
		}
		return "got " + e.set.describe(m) + " while the oldest to wait was " + e.script.describe(oldest)
	})
}

// pairedByOrder reports whether the content of some replies did not show their request.
func (e *exchange[M]) pairedByOrder() bool {
	return e.ledger.Ambiguous() || e.script.repeatsWithin(e.ledger.Next())
}
