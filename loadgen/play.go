package loadgen

import (
	"time"

	"github.com/framewire-go/framewire/loadgen/internal/conversation"
	"github.com/framewire-go/framewire/loadgen/internal/match"
	"github.com/framewire-go/framewire/loadgen/internal/scenario"
)

// maxHeldUnasked is how many messages may wait for room before responses and heartbeats are left out.
const maxHeldUnasked = 1024

// player is the exchange of a scenario. It joins an endpoint to a conversation, which
// decides everything, and is that conversation's [conversation.Host].
type player[M any] struct {
	*endpoint[M]
	talk      *conversation.Conversation
	text      []byte      // for Workload.Text
	failing   *M          // the latest message that was an error; it is valid only within receive
	heartbeat *time.Timer // nil unless it is running
}

func newPlayer[M any](e *endpoint[M]) *player[M] {
	p := &player[M]{endpoint: e}
	p.talk = conversation.New(p, e.conversation, e.id, &e.epoch)
	return p
}

func (p *player[M]) open(now time.Duration) {
	p.setUp = make(chan error, 1)
	p.talk.Open(now)
}

func (p *player[M]) pairedByOrder() bool { return p.talk.PairedByOrder() }

func (p *player[M]) send(now time.Duration) {
	for p.mayStart(now) && p.talk.Start(p.nextRequest(now)) {
		p.take(now)
	}
}

func (p *player[M]) receive(m *M, now time.Duration) {
	failure := p.isError(m)
	if failure {
		p.failing = m
	}
	p.talk.Receive(conversation.Message{Text: p.Text(m, &p.text), Failure: failure, Unasked: p.ignores(m)}, now)
	p.send(now)
}

func (p *player[M]) expire(cause Cause, sentBy, now time.Duration) (broken bool) {
	return p.talk.Expire(conversation.Cause(cause), sentBy, now)
}

func (p *player[M]) close(cause Cause, now time.Duration) {
	if p.talk.Abandon(conversation.Cause(cause), now); p.heartbeat != nil {
		p.heartbeat.Stop()
		p.heartbeat = nil
	}
}

func (p *player[M]) beat() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.heartbeat != nil {
		p.talk.Beat(p.clock())
		p.heartbeat.Reset(p.talk.Scenario.Heartbeat.Every)
	}
}

func (p *player[M]) SetUp(err *conversation.SetupError) {
	if err != nil {
		p.setUp <- err
		return
	}
	if beat := p.talk.Scenario.Heartbeat; beat.Step != nil {
		p.heartbeat = time.AfterFunc(beat.Every, p.beat)
	}
	p.ready = true
	p.setUp <- nil
}

func (p *player[M]) Send(message []byte, step *scenario.Step, seq uint64) bool {
	return p.write(seq, message, step)
}

func (p *player[M]) Congested() bool {
	return len(p.held.requests) >= maxHeldUnasked || len(p.held.copies) >= scenario.MaxMessage
}

func (p *player[M]) Rest(now, think time.Duration) { p.rest(now+think, now) }

func (p *player[M]) RequestEnded(cause conversation.Cause, s conversation.Span, now time.Duration) {
	switch f := (flight{s.Start, s.Size, s.Part}); {
	case cause != "":
		p.fail(Cause(cause), f, now)
	case p.oneWay:
		p.unconfirmed.Add(match.Request{Seq: p.started, Sent: now}, f)
	default:
		p.succeed(f, now)
	}
}

func (p *player[M]) StepEnded(cause conversation.Cause, s conversation.Span, part int, due, now time.Duration) {
	switch step := (flight{start: due, part: int32(part)}); {
	case s.Start < 0:
	case cause != "":
		p.run.recorder.addFailedStep(now, p.failure(Cause(cause), step, now))
	default:
		p.detail(step.part, max(now-due, 0), now)
	}
}

func (p *player[M]) Counted(s conversation.Span, part int, now time.Duration) {
	if s.Start >= 0 {
		p.detail(int32(part), untimed, now)
	}
}

// Received counts the pushes that come before the load too, unless a warm-up is to be left out.
func (p *player[M]) Received(part int, due time.Duration, stamped bool, now time.Duration) {
	switch {
	case due < 0 && p.run.config.Warmup > 0:
	case stamped:
		p.detail(int32(part), now-due, now)
	default:
		p.detail(int32(part), untimed, now)
	}
}

func (p *player[M]) Paired(outcome match.Outcome, start time.Duration) {
	if start >= 0 {
		p.figures.count(outcome)
	}
}

func (p *player[M]) Error(cause conversation.Cause, now time.Duration) {
	p.run.recorder.addError(now, Cause(cause))
}

func (p *player[M]) ShowFailure() string { return p.describe(p.failing) }

func (p *player[M]) Explain(cause conversation.Cause, details func() string) {
	p.run.recorder.explain(Cause(cause), details)
}
