package conversation

import (
	"time"

	"github.com/framewire-go/framewire/internal/excerpt"
	"github.com/framewire-go/framewire/loadgen/internal/scenario"
)

// reply gathers what answers one step.
type reply struct {
	text     []byte // its messages so far, with "\n" between them
	messages int
	ended    int  // how many of the step's Replies are complete
	overlong bool // text was cut at scenario.MaxMessage

	failure    failure
	failureAt  int  // where the first failure begins in text
	failedLast bool // that is its latest message
}

// failure says whether a reply reports that its request failed.
type failure uint8

const (
	noFailure     failure = iota
	markedFailure         // by the protocol; a condition can accept it
	namedFailure          // by the scenario
)

func (r *reply) reset() {
	if r.messages > 0 || r.overlong {
		*r = reply{text: r.text[:0]}
	}
}

func (r *reply) add(piece ...byte) {
	if r.overlong = r.overlong || len(r.text)+len(piece) > scenario.MaxMessage; !r.overlong {
		r.text = append(r.text, piece...)
	}
}

// gather adds m to the reply to k's step, which it enters. Once that is whole, it returns its
// text. A reply of one message is not copied.
func (c *Conversation) gather(k *call, m Message) (text []byte, whole bool) {
	c.enter(k)
	r, step := &k.reply, k.Step
	if step.Plain() && !m.Failure {
		return m.Text, true
	}
	if r.messages++; r.messages > 1 {
		r.add('\n')
	}
	failure := noFailure
	if step.Fails(m.Text) {
		failure = namedFailure
	} else if m.Failure {
		failure = markedFailure
	}
	if r.failedLast = failure > r.failure; r.failedLast {
		r.failure, r.failureAt = failure, len(r.text)
	}
	switch {
	case failure == namedFailure && step.OneCommand:
		r.ended = step.Replies
	case failure != noFailure || c.Framing.Bytes || step.Ends(m.Text, &c.values): // no more follows a failure
		r.ended++
	}
	whole = r.ended == step.Replies
	if whole && r.messages == 1 {
		return m.Text, true
	}
	r.add(m.Text...)
	return r.text, whole
}

// judge returns why a whole reply fails the step that has been entered, or nothing. It
// stores what the step captures.
func (c *Conversation) judge(k *call, text []byte) Cause {
	r, step := &k.reply, k.Step
	checks := step.Checks() && (c.Verify || !c.setup.done)
	// A loose condition that another message of the reply meets must not hide a failure.
	excusable := r.failure == markedFailure && (r.messages == 1 || step.ChecksWhole())
	switch {
	case checks && (r.failure == noFailure || excusable) && !r.overlong && step.Accepts(text, &c.values):
		return ""
	case r.failure != noFailure:
		return Rejected
	case checks || r.overlong && c.Framing.Bytes: // in the second case its end was never found
		return Mismatch
	}
	step.Capture(text, &c.values) // later steps need it, even if the conditions are off
	return ""
}

// problem says what is wrong with the reply to the step that has been entered.
func (c *Conversation) problem(k *call, cause Cause, text []byte) string {
	switch {
	case k.reply.overlong:
		return "got a reply of over 16 MiB, which is too long to check"
	case k.reply.failure == markedFailure && k.reply.failedLast:
		return "got " + c.host.ShowFailure() // which can find an error deep inside a long message
	case cause == Rejected:
		return "got " + excerpt.Of(text[k.reply.failureAt:])
	}
	return "wanted " + k.Step.Wanted(text, &c.values) + ", got " + excerpt.Of(text)
}

// stray counts a message that belongs to no request.
func (c *Conversation) stray(cause Cause, text []byte, why string, now time.Duration) {
	c.host.Error(cause, now)
	c.host.Explain(cause, func() string { return "got " + excerpt.Of(text) + ", " + why })
}
