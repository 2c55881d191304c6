package scenario

import (
	"bytes"
	"fmt"

	"github.com/framewire-go/framewire/loadgen/internal/pattern"
)

// Step is some messages to send, and the reply that they must get. Its methods take
// Values whose Turn is at it.
type Step struct {
	Name  string // that of its request or its Part; otherwise connect, respond or heartbeat
	Where string // the file and the line, for messages
	Part  int    // its index in Scenario.Parts, or NoPart

	Send   []Message // none if the step only waits
	Binary bool      // Send was not written as text

	// Replies is how many replies it waits for. Each is one message, or every message up
	// to one that Ends it. On a protocol without messages, see ReplySize.
	Replies int

	// OneCommand is set if a failure leaves nothing else to be answered.
	OneCommand bool

	// Identifies is set if the conditions hold a value that differs from one request to
	// the next, so that a reply which meets them is no other request's.
	Identifies bool

	Kinds []Kind

	until      *Template
	untilMatch *pattern.Pattern
	bytes      int
	fail       []*pattern.Pattern

	expect, contains *Template
	match            *pattern.Pattern
	captures         []capture

	repliesGiven bool     // the file says how many there are
	columns      []column // those that it takes values from
	flowID, id   uint64   // see Values.id
}

// Message is one message of a step.
type Message struct {
	*Template
	id uint64 // counted from that of its step
}

// Kind is a kind of reply that is counted.
type Kind struct {
	Part int // its index in Scenario.Parts
	*pattern.Pattern
}

// capture stores a group of a pattern in Values.
type capture struct {
	group, slot int
	local       bool // in Values.Local, and not with the connection
}

// Render returns message i, which it builds in *buffer unless it is fixed.
func (s *Step) Render(i int, buffer *[]byte, v *Values) []byte {
	v.messageID = s.Send[i].id
	text := s.Send[i].Render(buffer, v)
	v.messageID = 0
	return text
}

// Ends reports whether a message is the last of a reply.
func (s *Step) Ends(message []byte, v *Values) bool {
	switch {
	case s.until != nil:
		return bytes.Equal(message, v.Scratch(s.until))
	case s.untilMatch != nil:
		return s.untilMatch.Match(message)
	}
	return true
}

// Plain reports whether the reply is one message, and the scenario names no failures.
func (s *Step) Plain() bool {
	return s.Replies == 1 && s.until == nil && s.untilMatch == nil && len(s.fail) == 0
}

// Fails reports whether the scenario names a message as a failure.
func (s *Step) Fails(message []byte) bool { return matchesAny(s.fail, message) }

// ReplySize returns how many of the bytes in stream are the step's reply, on a
// protocol without messages, or -1 if more are needed. An earlier call has seen
// the first seen bytes.
func (s *Step) ReplySize(stream []byte, seen int, v *Values) int {
	if s.until != nil {
		end := v.Scratch(s.until)
		from := max(seen-len(end)+1, 0)
		if i := bytes.Index(stream[min(from, len(stream)):], end); i >= 0 {
			return from + i + len(end)
		}
		return -1
	}
	size := s.bytes
	if size == 0 {
		size = len(v.Scratch(s.expect))
	}
	if size > len(stream) {
		return -1
	}
	return size
}

// Checks reports whether the step has a condition on its reply's content.
func (s *Step) Checks() bool { return s.expect != nil || s.contains != nil || s.match != nil }

// ChecksWhole reports whether a condition covers every byte of the reply.
func (s *Step) ChecksWhole() bool { return s.expect != nil }

// Accepts reports whether reply meets the step's conditions. If so, it stores
// what the step captures in v.
func (s *Step) Accepts(reply []byte, v *Values) bool {
	if len(s.captures) == 0 {
		return s.Matches(reply, v)
	}
	return s.meetsTemplates(reply, v) && s.Capture(reply, v)
}

// Matches is Accepts, but stores nothing.
func (s *Step) Matches(reply []byte, v *Values) bool {
	return s.meetsTemplates(reply, v) && (s.match == nil || s.match.Match(reply))
}

func (s *Step) meetsTemplates(reply []byte, v *Values) bool {
	return (s.expect == nil || bytes.Equal(reply, v.Scratch(s.expect))) &&
		(s.contains == nil || bytes.Contains(reply, v.Scratch(s.contains)))
}

// Capture stores in v what the step captures from reply, and reports whether there
// was anything.
func (s *Step) Capture(reply []byte, v *Values) bool {
	return len(s.captures) > 0 && v.capture(s.match, s.captures, reply)
}

// Wanted puts into words the first condition that reply does not meet.
func (s *Step) Wanted(reply []byte, v *Values) string {
	switch {
	case s.expect != nil && !bytes.Equal(reply, v.Scratch(s.expect)):
		return fmt.Sprintf("%.80q", v.Scratch(s.expect))
	case s.contains != nil && !bytes.Contains(reply, v.Scratch(s.contains)):
		return fmt.Sprintf("a reply that contains %.80q", v.Scratch(s.contains))
	case s.match != nil:
		return fmt.Sprintf("a match for %#q", s.match)
	}
	return "a reply"
}

// Awaited puts into words where the reply ends, unless it is one message.
func (s *Step) Awaited(v *Values) string {
	var end string
	switch {
	case s.until != nil:
		end = fmt.Sprintf(" up to %.80q", v.Scratch(s.until))
	case s.untilMatch != nil:
		end = fmt.Sprintf(" up to a match for %#q", s.untilMatch)
	}
	if s.Replies > 1 {
		return fmt.Sprintf("%d replies%s", s.Replies, end)
	}
	return "a reply" + end
}

// appendSent gives {{sent}}: the messages of v's step, with a line end between them.
func appendSent(dst []byte, v *Values) []byte {
	for i, m := range v.Step.Send {
		if v.messageID = m.id; i > 0 {
			dst = append(dst, '\n')
		}
		dst = m.append(dst, v)
	}
	v.messageID = 0
	return dst
}
