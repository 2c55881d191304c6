package machine

import (
	"fmt"

	"github.com/framewire-go/framewire/engine/internal/machine/callback"
	"github.com/framewire-go/framewire/engine/internal/machine/clock"
	"github.com/framewire-go/framewire/engine/internal/machine/input"
	"github.com/framewire-go/framewire/internal/mark"
)

// This file has our own requests, which Call and CallAsync send.
//
// The reply to one may lie behind messages that the application cannot take yet, perhaps
// because it is waiting for that very reply. So while a request waits, the connection
// reads ahead: it goes on decoding, and keeps the other messages in the mailbox. If it
// can keep no more and the application takes none, the requests fail.

// questions is the requests that wait for their reply.
type questions struct {
	callback.Requests
	blocked  clock.Stopwatch // how long their replies have been out of reach
	drainDue bool            // a shutdown waits for the Async ones
}

var (
	readsAhead      = mark.New("a connection reads past a hold, to reach the reply to a call")
	repliesBlocked  = mark.New("calls fail because their replies are out of reach")
	cancelledEarly  = mark.New("a call is cancelled while its request is being encoded")
	drainAwaitsCall = mark.New("a shutdown waits for the reply to a call")
)

func (m *Conn) requests() callback.Counts {
	if m.extras == nil {
		return callback.Counts{}
	}
	return m.extras.questions.Counts
}

// RequestRefusal returns whether k may be sent, apart from what Refusal says of its message.
func (m *Conn) RequestRefusal(k *callback.Request) Refusal {
	switch q := &m.extra().questions; {
	case m.Is(InputEnded):
		return NoMoreInput
	case k.Err != nil:
		return Cancelled
	case q.Has(k.ID):
		return SameID
	case k.Async && q.drainDue:
		return Draining
	case q.Async+q.Abandoned >= m.config.MaxCalls:
		return TooManyCalls
	case k.Own && m.config.Lockstep && m.holds.has(holdMailbox):
		return InLockstep
	}
	return Accepted
}

// HandleRequest reports that k has been admitted, and that its message is about to be
// queued. It needs no Tick, and reports what HandleSend does.
func (m *Conn) HandleRequest(k *callback.Request) (reconsider bool) {
	q := &m.extras.questions
	if q.Add(k, m.config.ReplyIDs); k.Err != nil {
		cancelledEarly.Reach()
		q.Fail(k, k.Err)
	}
	return k.Err != nil || m.holds != 0 || m.account != nil || !m.life.steady()
}

// PollRequest is for the loop, when it has decoded what may be a reply. It takes the
// request with the given id, or the oldest if replies come in order. That is nil if its
// caller has given up. It needs no Tick.
func (m *Conn) PollRequest(id uint64) (k *callback.Request, found bool) {
	if m.extras == nil {
		return nil, false
	}
	return m.extras.questions.Answer(id)
}

// HandleAbandon reports that the goroutine which waits for k wants to give up. If it may
// not, then k's reply or failure is on its way.
func (m *Conn) HandleAbandon(k *callback.Request) (mayGiveUp bool) {
	defer m.refresh()
	return m.extras.questions.Abandon(k)
}

// HandleCancel makes an Async request fail, even if it has yet to be sent.
func (m *Conn) HandleCancel(k *callback.Request, why error) {
	k.Err = why
	m.extra().questions.Fail(k, why)
	m.refresh()
}

// PollFailedRequest is for the action Fail.
func (m *Conn) PollFailedRequest() *callback.Request {
	defer m.refresh()
	return m.extras.questions.TakeFailed()
}

func (m *Conn) failuresDue() bool { return m.extras != nil && m.extras.questions.Failed() > 0 }

// passable returns which of the holds h the connection reads past, to reach a reply. They
// are those that may last until a caller has its reply.
func (m *Conn) passable(h holds) (passed holds) {
	r := m.requests()
	if r.Waiting == 0 {
		return 0
	}
	passed.set(holdTasks, true)
	passed.set(holdPaused, r.Waiting > r.Async && m.config.Destination != ToReceiver)
	passed.set(holdOutput, m.out.Unsent() == 0) // all that it holds is replies which wait for their turn
	return passed & h
}

// keepMailbox lends a mailbox to a connection whose handler is on the loop, from when it
// reads past a hold until it has handled what it found there.
func (m *Conn) keepMailbox(passing bool) {
	switch {
	case m.config.Destination != OnLoop || m.turn.delivering:
	case m.mail == nil && passing:
		m.mail = new(input.Mailbox)
	case m.mail != nil && !passing && !m.mail.Waiting() && !m.mail.Lending():
		m.mail = nil
	}
}

// outOfReach reports whether no reply can be read before the application takes a message.
func (m *Conn) outOfReach() bool {
	r := m.requests()
	switch {
	case r.Waiting == 0 || m.mail == nil || m.holds.has(holdForwarding|holdOutputBudget) || m.stops().has(holdOutput):
		return false // those holds end by themselves
	case m.stops().has(holdPaused):
		return false // the application wants nothing to be read
	case m.config.Lockstep:
		// A message is in the way as a matter of course, so it matters what that waits for.
		return m.holds.has(holdMailbox) && (r.Own > 0 || m.passed != 0 && m.mail.Waiting())
	}
	return m.holds.has(holdMailbox) || m.holds.has(holdInputBudget|holdInflating) && m.mailWeight() >= m.allowance()
}

// resumeDrain begins the shutdown that has waited for the Async requests. Those that have
// failed learn why first, since it would replace that reason with its own.
func (m *Conn) resumeDrain() {
	if q := &m.extras.questions; q.drainDue && q.Async == 0 && q.Failed() == 0 && !m.turn.delivering {
		q.drainDue = false
		m.beginDrain()
	}
}

// watchReplies is part of refreshFully, after the holds are derived.
func (m *Conn) watchReplies() {
	q := &m.extras.questions
	if q.Waiting > 0 && m.Is(InputEnded) {
		q.FailAll(nil)
	}
	if q.Waiting == 0 {
		q.blocked = clock.Stopwatch{}
	} else {
		q.blocked.Run(m.outOfReach(), m.clocks.Now())
	}
}

func (m *Conn) failBlockedRequests() {
	repliesBlocked.Reach()
	limit := "Limits.InputBudget has no room to read further"
	if m.config.Lockstep {
		limit = "Lockstep forbids reading further"
	}
	m.extras.questions.FailAll(fmt.Errorf(
		"engine: the reply to this call lies behind messages of which none has been handled for %v, and %s", m.config.Patience, limit))
}
