package conversation

// This file cuts messages from the bytes of a protocol that has none.

import (
	"bytes"
	"time"

	"github.com/framewire-go/framewire/loadgen/internal/scenario"
)

// maxUnaskedLine is the longest line that is passed over between replies.
const maxUnaskedLine = 4096

// cutter holds the start of a reply whose end has not arrived.
type cutter struct {
	pending []byte
	seen    int // how many of its bytes are known not to end the reply
}

func (c *Conversation) cut(input []byte, now time.Duration) {
	t := &c.cutter
	if len(t.pending) > 0 {
		t.pending = append(t.pending, input...)
		input = t.pending
	}
	for len(input) > 0 {
		n, ok := c.cutOne(input, now)
		if !ok {
			break
		}
		input, t.seen = input[n:], 0
	}
	if t.seen = len(input); t.seen != len(t.pending) {
		t.pending = append(t.pending[:0], input...)
	}
}

// cutOne deals with the first message in input, and returns its size. It reports false if
// the message is not complete.
func (c *Conversation) cutOne(input []byte, now time.Duration) (size int, ok bool) {
	if size := c.takeUnaskedLine(input, now); size > 0 {
		return size, true
	}
	size, k := len(input), c.awaited(now)
	if k != nil {
		c.enter(k)
		size = k.Step.ReplySize(input, c.cutter.seen, &c.values)
	}
	switch {
	case size < 0 && len(input) <= scenario.MaxMessage:
		return 0, false
	case size < 0:
		size, k.reply.overlong = len(input), true
	}
	if text := input[:size]; size == 0 || !c.takeUnasked(text, now) {
		c.takeReply(Message{Text: text}, now)
	}
	return size, true
}

// awaited returns the call whose reply comes next, or nil.
func (c *Conversation) awaited(now time.Duration) *call {
	if c.setup.call.Step != nil {
		return &c.setup.call
	}
	if due := c.pairing.(*byOrder).queue.Due(now); due != nil { // without messages there are no ids
		return due.Value
	}
	return nil
}

// takeUnaskedLine deals with a line of text that stands where a reply would begin, if it begins with
// a match for ignore or respond. Such a heartbeat need not end as the reply does. It returns
// the size of the line, or zero.
func (c *Conversation) takeUnaskedLine(input []byte, now time.Duration) int {
	if !c.Scenario.HasUnasked() {
		return 0
	}
	line := input[:bytes.IndexByte(input[:min(len(input), maxUnaskedLine)], '\n')+1]
	text := bytes.TrimRight(line, "\r\n")
	if len(line) == 0 || bytes.ContainsFunc(text, func(r rune) bool { return r < ' ' && r != '\t' }) {
		return 0
	}
	for _, form := range [...][]byte{text, line} {
		if c.Scenario.BeginsUnasked(form, &c.values) && c.takeUnasked(form, now) {
			return len(line)
		}
	}
	return 0
}
