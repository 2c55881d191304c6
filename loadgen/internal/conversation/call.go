package conversation

// This file takes a request through its steps.

import (
	"fmt"
	"time"

	"github.com/framewire-go/framewire/internal/excerpt"
	"github.com/framewire-go/framewire/loadgen/internal/match"
	"github.com/framewire-go/framewire/loadgen/internal/scenario"
)

// call is a request that is under way, or a pass through the connect steps. What it sent
// is not kept, since its Turn gives the same values again.
type call struct {
	Span
	request *scenario.Request
	seq     uint64

	// The rest is about the step at hand.
	scenario.Turn
	index int
	reply reply
	ids   idRange
}

// Start sends the connection's request r.Seq. It reports false if the connection is closing,
// and the request has not begun.
func (c *Conversation) Start(r match.Request) bool {
	k := c.newCall()
	c.choose(k, r)
	return c.play(k, r.Sent)
}

func (c *Conversation) newCall() *call {
	n := len(c.spare)
	if n == 0 {
		return new(call)
	}
	k := c.spare[n-1]
	c.spare = c.spare[:n-1]
	return k
}

// choose puts k at the first step of request r, and enters it.
func (c *Conversation) choose(k *call, r match.Request) {
	k.seq = r.Seq
	c.values.Select(&k.Turn, r.Seq*uint64(c.Connections)+c.connection)
	k.request = c.Scenario.Choose(&c.values)
	k.Span, k.index, k.Step = Span{Start: r.Start, Part: int32(k.request.Part)}, 0, k.request.Steps[0]
	k.Due, k.Sent = r.Start, r.Sent
	if k.request.Captures > 0 {
		k.Local = scenario.Emptied(k.Local, k.request.Captures)
	}
}

// enter makes the values those of k's step.
func (c *Conversation) enter(k *call) { c.values.Turn = &k.Turn }

// play sends the step that has been entered. It reports false if that was the request's first,
// and none of it could be sent.
func (c *Conversation) play(k *call, now time.Duration) bool {
	waits := k.Step.Replies > 0 && !c.Framing.OneWay
	for i := range k.Step.Send {
		message := k.Step.Render(i, &c.sendBuffer, &c.values)
		if !c.host.Send(message, k.Step, k.seq) && i == 0 && k.index == 0 {
			c.spare = append(c.spare, k)
			return false
		}
		if k.Size += int32(len(message)); waits && c.byID != nil {
			c.byID.sending(k, message)
		}
	}
	if waits {
		c.pairing.await(k)
	} else {
		c.advance(k, now)
	}
	return true
}

// conclude ends k's step with a whole reply, which has been judged.
func (c *Conversation) conclude(k *call, cause Cause, text []byte, now time.Duration) {
	if cause != "" {
		c.host.Explain(cause, func() string { return c.describe(k) + ", " + c.problem(k, cause, text) })
		c.think(k, now)
		c.end(k, cause, now)
		return
	}
	for _, kind := range k.Step.Kinds {
		if kind.Match(text) {
			c.host.Counted(k.Span, kind.Part, now)
		}
	}
	c.advance(k, now)
}

// advance goes on from the step that has been entered, which has succeeded.
func (c *Conversation) advance(k *call, now time.Duration) {
	if k.index++; k.index < len(k.request.Steps) {
		c.host.StepEnded("", k.Span, k.Step.Part, k.Due, now)
		k.Step, k.Due, k.Sent = k.request.Steps[k.index], now, now
		k.reply.reset()
		c.play(k, now)
		return
	}
	c.think(k, now)
	c.end(k, "", now)
}

func (c *Conversation) think(k *call, now time.Duration) {
	if k.request.MaxThink > 0 {
		c.host.Rest(now, k.request.Think(&c.values))
	}
}

// giveUp fails a call whose reply has not come.
func (c *Conversation) giveUp(k *call, cause Cause, now time.Duration) {
	c.host.Explain(cause, func() string {
		got := "nothing"
		if k.reply.messages > 0 {
			got = "only " + excerpt.Of(k.reply.text)
		}
		return c.describe(k) + ", waited for " + k.Step.Awaited(&c.values) + ", and got " + got
	})
	c.end(k, cause, now)
}

// end accounts for k's step and its request, and frees k.
func (c *Conversation) end(k *call, cause Cause, now time.Duration) {
	if k.Step.Part != scenario.NoPart {
		c.host.StepEnded(cause, k.Span, k.Step.Part, k.Due, now)
	}
	c.host.RequestEnded(cause, k.Span, now)
	k.reply.reset()
	c.spare = append(c.spare, k)
}

// describe says what k's step sent, and enters it.
func (c *Conversation) describe(k *call) string {
	c.enter(k)
	sent := excerpt.Of(k.Step.Render(0, &c.sendBuffer, &c.values))
	if more := len(k.Step.Send) - 1; more > 0 {
		sent += fmt.Sprintf(" and %d more", more)
	}
	return fmt.Sprintf("%s (%s) sent %s", k.Step.Name, k.Step.Where, sent)
}
