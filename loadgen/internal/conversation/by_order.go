package conversation

import (
	"time"

	"github.com/framewire-go/framewire/loadgen/internal/match"
)

// byOrder is the pairing of a stream whose replies bear no ids.
type byOrder struct {
	*Conversation
	queue match.Queue[*call]
}

func (o *byOrder) await(k *call)   { o.queue.Add(match.Request{Sent: k.Sent}, k) }
func (o *byOrder) ambiguous() bool { return o.queue.Ambiguous() }

func (o *byOrder) take(m Message, now time.Duration) {
	due := o.queue.Due(now)
	if due == nil {
		if !o.takeOutOfOrder(m.Text, now) {
			o.stray(Unexpected, m.Text, "while no reply was due", now)
		}
		return
	}
	k := due.Value
	text, whole := o.gather(k, m)
	if !whole {
		return
	}
	cause := o.judge(k, text)
	if cause == Mismatch && o.takeOutOfOrder(text, now) {
		k.reply.reset()
		return
	}
	if o.queue.Pop(); o.queue.Unsure() {
		o.queue.Probe(now, func(next *match.Entry[*call]) bool { return o.couldAnswer(next.Value, text) })
		o.enter(k)
	}
	o.conclude(k, cause, text, now)
}

// couldAnswer reports whether k would have taken text as its reply.
func (o *byOrder) couldAnswer(k *call, text []byte) bool {
	o.enter(k)
	return !o.Verify || k.Step.Matches(text, &o.values)
}

// takeOutOfOrder reports whether text is certain to answer a call other than the one that is due.
func (o *byOrder) takeOutOfOrder(text []byte, now time.Duration) bool {
	answers := func(e *match.Entry[*call]) bool {
		return o.Verify && e.Value.Step.Identifies && o.couldAnswer(e.Value, text)
	}
	outcome, e := o.queue.Place(now, answers, 0, nil)
	switch k := e.Value; outcome {
	case match.Answered:
		o.conclude(k, o.judge(k, text), text, now)
	case match.Reordered:
		o.host.Explain(Reordered, func() string { return o.describe(k) + ", and its reply came after that of a later request" })
		o.end(k, Reordered, now)
	default:
		return false
	}
	return true
}

func (o *byOrder) expire(cause Cause, sentBy, now time.Duration) (broken bool) {
	for e, overtaken := range o.queue.Expire(sentBy) {
		if overtaken {
			o.giveUp(e.Value, Missing, now)
		} else {
			o.giveUp(e.Value, cause, now)
			broken = true
		}
	}
	return broken
}
