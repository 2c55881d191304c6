package scenario

// This file has what happens on a connection apart from requests and their replies.

import (
	"bytes"
	"slices"
	"time"

	"github.com/framewire-go/framewire/loadgen/internal/pattern"
)

// Push is an entry of receive.
type Push struct {
	Part   int // its index in Scenario.Parts
	Expect Deliveries

	match *pattern.Pattern
	stamp int // the group with that name, or -1
}

// Stamped reports whether the push has a latency.
func (p *Push) Stamped() bool { return p.stamp >= 0 }

// Deliveries is as in package loadgen.
type Deliveries struct {
	Count         int64
	PerConnection bool
	PerRequest    string
}

// Heartbeat is a message that every connection sends at an interval.
type Heartbeat struct {
	Step  *Step // nil if there is none
	Every time.Duration
}

// response is an entry of respond.
type response struct {
	step     *Step
	match    *pattern.Pattern
	captures []capture
}

// Ignores reports whether a message is one to pass over.
func (s *Scenario) Ignores(message []byte) bool { return matchesAny(s.ignore, message) }

// Response returns what to send because of a message, or nil. It captures into the Turn at hand.
func (s *Scenario) Response(message []byte, v *Values) *Step {
	for i := range s.responses {
		if r := &s.responses[i]; r.match.Match(message) {
			v.Local = Emptied(v.Local, len(r.captures))
			v.capture(r.match, r.captures, message)
			return r.step
		}
	}
	return nil
}

// Push returns the entry that counts a message, or nil, and the message's stamp. That is
// nil if it has none.
func (s *Scenario) Push(message []byte, v *Values) (_ *Push, stamp []byte) {
	for i := range s.Pushes {
		switch p := &s.Pushes[i]; {
		case p.stamp < 0 && p.match.Match(message):
			return p, nil
		case p.stamp >= 0 && p.match.Find(message, &v.match):
			stamp, _ = v.match.Group(p.stamp)
			return p, stamp
		}
	}
	return nil, nil
}

// BeginsUnasked reports whether text begins with a match for ignore or respond.
func (s *Scenario) BeginsUnasked(text []byte, v *Values) bool {
	begins := func(p *pattern.Pattern) bool { return p.Find(text, &v.match) && v.match.Start() == 0 }
	return slices.ContainsFunc(s.ignore, begins) || slices.ContainsFunc(s.responses, func(r response) bool { return begins(r.match) })
}

// HasUnasked reports whether any message can be other than a reply.
func (s *Scenario) HasUnasked() bool { return len(s.ignore)+len(s.responses)+len(s.Pushes) > 0 }

// ParseStamp reads a Unix time as nanoseconds. {{stamp}} gives those, and a server's own
// stamp may be in seconds, milliseconds or microseconds, with a fraction. From 2001 to
// 2262, the number of digits tells which.
func ParseStamp(stamp []byte) (unixNano int64, ok bool) {
	const nanoDigits = 19
	whole, fraction, _ := bytes.Cut(stamp, []byte("."))
	if n := len(whole); n < 10 || n > nanoDigits || n%3 != 1 {
		return 0, false
	}
	var value uint64
	for i := range max(len(whole)+len(fraction), nanoDigits) {
		digit := byte('0')
		if i < len(whole) {
			digit = whole[i]
		} else if i < len(whole)+len(fraction) {
			digit = fraction[i-len(whole)]
		}
		if digit -= '0'; digit > 9 {
			return 0, false
		}
		if i < nanoDigits {
			value = 10*value + uint64(digit)
		}
	}
	return int64(value), int64(value) > 0
}
