package conversation

// This file takes a connection through the connect steps.

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/framewire-go/framewire/internal/excerpt"
)

type setup struct {
	call    call // its step is nil unless the connect steps are under way
	done    bool
	passes  uint64
	replies [][]byte // to this pass, where the network may repeat them
}

// SetupError is a connect step that failed.
type SetupError struct {
	Where    string
	Answered bool // the server sent something that could be read
	Err      error
}

func (e *SetupError) Error() string { return fmt.Sprintf("the connect step in %s: %v", e.Where, e.Err) }
func (e *SetupError) Unwrap() error { return e.Err }

// Open begins the connect steps on a new connection. Host.SetUp is told their outcome.
func (c *Conversation) Open(now time.Duration) {
	s := &c.setup
	s.call = call{}
	c.values.Select(&s.call.Turn, s.passes*c.lanes()+c.connection)
	s.done, s.passes, s.replies = false, s.passes+1, nil
	c.cutter = cutter{}
	c.values.Forget()
	c.continueSetup(now)
}

// continueSetup sends connect steps until one must wait for its reply, or none is left.
func (c *Conversation) continueSetup(now time.Duration) {
	k := &c.setup.call
	for ; k.index < len(c.Scenario.Connect); k.index++ {
		k.Step, k.Due, k.Sent = c.Scenario.Connect[k.index], now, now
		k.reply.reset()
		c.enter(k)
		c.send(k.Step)
		if k.Step.Replies > 0 {
			return
		}
	}
	c.setup.call, c.setup.done = call{}, true
	c.host.SetUp(nil)
}

func (c *Conversation) takeSetupReply(m Message, now time.Duration) {
	k := &c.setup.call
	text, whole := c.gather(k, m)
	if !whole {
		return
	}
	switch cause := c.judge(k, text); {
	case cause == "":
		if k.index++; c.Framing.Datagrams {
			c.setup.replies = append(c.setup.replies, slices.Clone(text))
		}
		c.continueSetup(now)
	case c.repeatsSetup(text):
		k.reply.reset()
	default:
		c.endSetup(errors.New(c.problem(k, cause, text)), true)
	}
}

// repeatsSetup reports whether a datagram has been the reply to a connect step.
func (c *Conversation) repeatsSetup(text []byte) bool {
	return slices.ContainsFunc(c.setup.replies, func(reply []byte) bool { return bytes.Equal(reply, text) })
}

// FailSetup ends the connect steps with an error, and reports whether they were under way.
func (c *Conversation) FailSetup(err error) bool {
	k := &c.setup.call
	if k.Step == nil {
		return false
	}
	if k.reply.messages > 0 {
		err = fmt.Errorf("%w, after %s", err, excerpt.Of(k.reply.text))
	}
	c.endSetup(err, k.index > 0 || k.reply.messages > 0 || len(c.cutter.pending) > 0)
	return true
}

func (c *Conversation) endSetup(err error, answered bool) {
	failed := &SetupError{c.setup.call.Step.Where, answered, err}
	c.setup.call.Step = nil
	c.host.SetUp(failed)
}
