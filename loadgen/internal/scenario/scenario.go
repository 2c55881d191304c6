// Package scenario compiles the files that describe a workload: what each
// connection says first, and which requests follow. It knows nothing of
// connections or protocols. docs/scenarios.md describes the format.
package scenario

import (
	"bytes"
	"fmt"
	"math/bits"
	"regexp"
	"time"
)

// Scenario is a compiled file. It never changes, so connections share it.
type Scenario struct {
	Path string

	// Files lists the scenario's own file and every file that it reads.
	Files []string

	// Digest identifies the content, whatever its encoding, layout and comments.
	Digest string

	Seed     uint64
	CRLF     bool
	Connect  []*Step
	Requests []*Step

	// Captures is how many values a connection keeps from its replies.
	Captures int

	ignore      []*regexp.Regexp
	totalWeight uint64
}

// Step is one message to send, and the reply that it must get.
type Step struct {
	Name  string // of a request
	Where string // the file and the line, for messages

	Send   *Template // nil if the step only waits
	Binary bool      // Send was not written as text

	// A reply is Replies messages, or every message up to Until. On a protocol
	// without messages it is Bytes bytes, or every byte up to the end of Until.
	Replies int
	Until   *Template
	Bytes   int

	Expect   *Template
	contains *Template
	match    *regexp.Regexp
	captures []capture

	MinThink, MaxThink time.Duration

	weightEnd uint64 // the sum of the weights up to and including this request's
}

// capture stores a group of a step's pattern in Values.Captured.
type capture struct{ group, slot int }

// The salts of the draws that belong to no placeholder.
const (
	saltChoice = iota
	saltThink
	firstFreeSalt
)

// Choose returns the index of the request that v stands for.
func (s *Scenario) Choose(v *Values) int {
	ticket, _ := bits.Mul64(v.random(saltChoice, 0), s.totalWeight)
	i := 0
	for ticket >= s.Requests[i].weightEnd {
		i++
	}
	return i
}

// Ignores reports whether a message answers no request, as a heartbeat does not.
func (s *Scenario) Ignores(message []byte) bool {
	for _, pattern := range s.ignore {
		if pattern.Match(message) {
			return true
		}
	}
	return false
}

// MaxThink returns the longest pause after any request.
func (s *Scenario) MaxThink() (longest time.Duration) {
	for _, step := range s.Requests {
		longest = max(longest, step.MaxThink)
	}
	return longest
}

// Think returns the pause after the request that v stands for.
func (s *Step) Think(v *Values) time.Duration {
	return time.Duration(between(v.random(saltThink, 0), int64(s.MinThink), int64(s.MaxThink)))
}

// Checks reports whether the step has a condition on its reply's content.
func (s *Step) Checks() bool { return s.Expect != nil || s.contains != nil || s.match != nil }

// ReplySize returns how many of the bytes in stream are the step's reply, on a
// protocol without messages, or -1 if more are needed. An earlier call has seen
// the first seen bytes.
func (s *Step) ReplySize(stream []byte, seen int, v *Values) int {
	if s.Until != nil {
		end := v.Scratch(s.Until)
		from := max(seen-len(end)+1, 0)
		if i := bytes.Index(stream[min(from, len(stream)):], end); i >= 0 {
			return from + i + len(end)
		}
		return -1
	}
	size := s.Bytes
	if size == 0 {
		size = len(v.Scratch(s.Expect))
	}
	if size > len(stream) {
		return -1
	}
	return size
}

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
	return (s.Expect == nil || bytes.Equal(reply, v.Scratch(s.Expect))) &&
		(s.contains == nil || bytes.Contains(reply, v.Scratch(s.contains)))
}

// Capture stores in v what the step captures from reply, and reports whether there
// was anything.
func (s *Step) Capture(reply []byte, v *Values) bool {
	if len(s.captures) == 0 {
		return false
	}
	groups := s.match.FindSubmatchIndex(reply)
	if groups == nil {
		return false
	}
	for _, c := range s.captures {
		if from, to := groups[2*c.group], groups[2*c.group+1]; from >= 0 {
			v.Captured[c.slot] = append(v.Captured[c.slot][:0], reply[from:to]...)
		}
	}
	return true
}

// Wanted puts into words the first condition that reply does not meet.
func (s *Step) Wanted(reply []byte, v *Values) string {
	switch {
	case s.Expect != nil && !bytes.Equal(reply, v.Scratch(s.Expect)):
		return fmt.Sprintf("%.80q", v.Scratch(s.Expect))
	case s.contains != nil && !bytes.Contains(reply, v.Scratch(s.contains)):
		return fmt.Sprintf("a reply that contains %.80q", v.Scratch(s.contains))
	case s.match != nil:
		return fmt.Sprintf("a match for %#q", s.match)
	}
	return "a reply"
}

// ShareUpTo returns the share of the weight that request i and those before it have.
func (s *Scenario) ShareUpTo(i int) float64 {
	return float64(s.Requests[i].weightEnd) / float64(s.totalWeight)
}
