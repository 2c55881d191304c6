package conversation

// This file has what happens on a connection apart from requests and their replies.

import (
	"time"

	"github.com/framewire-go/framewire/loadgen/internal/scenario"
)

// takeUnasked reports whether the scenario knows a message as no reply. One message can
// both get a response and count as a push.
func (c *Conversation) takeUnasked(text []byte, now time.Duration) bool {
	if !c.Scenario.HasUnasked() {
		return false
	}
	responded, received := c.respond(text, now), c.receive(text, now)
	return responded || received || c.Scenario.Ignores(text)
}

func (c *Conversation) respond(text []byte, now time.Duration) bool {
	c.values.Turn = &c.aside
	step := c.Scenario.Response(text, &c.values)
	if step != nil {
		c.sendUnasked(step, now)
	}
	return step != nil
}

func (c *Conversation) receive(text []byte, now time.Duration) bool {
	push, stamp := c.Scenario.Push(text, &c.values)
	if push == nil {
		return false
	}
	due, stamped := scenario.ParseStamp(stamp)
	if stamped {
		c.host.Received(push.Part, time.Duration(due-*c.epoch), true, now)
		return true
	}
	if c.host.Received(push.Part, now, false, now); stamp != nil {
		c.stray(Mismatch, text, "whose stamp is not a Unix time, as {{stamp}} is", now)
	}
	return true
}

// Beat sends the scenario's heartbeat.
func (c *Conversation) Beat(now time.Duration) { c.sendUnasked(c.Scenario.Heartbeat.Step, now) }

// sendUnasked sends nothing to a server that has stopped reading, which could otherwise
// make the output grow without end.
func (c *Conversation) sendUnasked(step *scenario.Step, now time.Duration) {
	if c.host.Congested() {
		return
	}
	c.values.Select(&c.aside, c.unasked*c.lanes()+c.connection)
	c.aside.Step, c.aside.Due, c.aside.Sent = step, now, now
	c.unasked++
	c.send(step)
}

// send is for a step that has been entered, and belongs to no request.
func (c *Conversation) send(step *scenario.Step) {
	for i := range step.Send {
		c.host.Send(step.Render(i, &c.sendBuffer, &c.values), step, 0) // if the connection is closing, the Host will say so
	}
}
