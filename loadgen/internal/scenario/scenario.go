// Package scenario compiles the files that describe a workload: what each
// connection says first, which requests follow, and what the server may send unasked.
// It knows nothing of connections or protocols. docs/scenarios.md describes the format.
//
// [Read] compiles a file, [Scenario.For] fits it to the way a protocol frames its
// messages, and [Scenario.Rehearse] tries those messages before a run.
package scenario

import (
	"math/bits"
	"slices"
	"time"

	"github.com/framewire-go/framewire/loadgen/internal/pattern"
)

// Scenario is a compiled file. It never changes, so connections share it.
type Scenario struct {
	Path string

	// Files lists the scenario's own file and every file that it reads.
	Files []string

	// Digest identifies the content, whatever its encoding, layout and comments.
	Digest string

	Seed      uint64
	CRLF      bool
	Connect   []*Step
	Requests  []Request
	Pushes    []Push
	Heartbeat Heartbeat

	// Parts lists everything that has figures of its own.
	Parts []Part

	id          *pattern.Pattern // nil if replies bear none
	ignore      []*pattern.Pattern
	fail        []*pattern.Pattern // for the steps that have none of their own
	responses   []response
	tables      map[string]*data
	captures    int    // how many values a connection keeps from its replies
	idStride    uint64 // how many ids each number of Values.Select stands for
	totalWeight uint64
}

// Request is one of the mix that is measured.
type Request struct {
	Part  int     // its index in Scenario.Parts
	Steps []*Step // one, unless it is a flow

	// Captures is how many values a flow keeps from one step to the next.
	Captures int

	MinThink, MaxThink time.Duration

	weightEnd uint64 // the sum of the weights up to and including this one
}

// Part is something that has figures of its own.
type Part struct {
	Role Role

	// Name is unique among requests, steps and pushes. That of a step begins with its
	// flow's, and a slash.
	Name string

	Of    string  // of a kind: the Name of the request or step whose replies it counts
	Share float64 // of a request: its share of the mix
}

// Role says what a Part is.
type Role uint8

// The roles.
const (
	RoleRequest Role = iota
	RoleStep         // one of a flow
	RolePush
	RoleKind // a kind of reply
)

// NoPart stands for the Part of a step that is not in a flow.
const NoPart = -1

// Choose returns the request that v stands for.
func (s *Scenario) Choose(v *Values) *Request {
	ticket, _ := bits.Mul64(v.random(saltChoice, 0), s.totalWeight)
	i := 0
	for ticket >= s.Requests[i].weightEnd {
		i++
	}
	return &s.Requests[i]
}

// Think returns the pause after the request that v stands for.
func (r *Request) Think(v *Values) time.Duration {
	return time.Duration(between(v.random(saltThink, 0), int64(r.MinThink), int64(r.MaxThink)))
}

// ThinkTimes returns the mean pause after a request of the mix, and the longest.
func (s *Scenario) ThinkTimes() (mean, longest time.Duration) {
	for _, r := range s.Requests {
		mean += time.Duration(s.Parts[r.Part].Share * float64(r.MinThink+r.MaxThink) / 2)
		longest = max(longest, r.MaxThink)
	}
	return mean, longest
}

// HasIDs reports whether replies are paired with requests by an id.
func (s *Scenario) HasIDs() bool { return s.id != nil }

// ID returns the id in a message, if it has one: the first group of the pattern that
// took part in the match, or else the whole match.
func (s *Scenario) ID(message []byte, v *Values) ([]byte, bool) {
	if !s.id.Find(message, &v.match) {
		return nil, false
	}
	for group := 1; group < len(s.id.Groups()); group++ {
		if id, ok := v.match.Group(group); ok {
			return id, true
		}
	}
	return v.match.Group(0)
}

// Fails is [Step.Fails] for a message that belongs to no step.
func (s *Scenario) Fails(message []byte) bool { return matchesAny(s.fail, message) }

// Listens reports whether connections have something to do apart from requests.
func (s *Scenario) Listens() bool {
	return len(s.Pushes) > 0 || len(s.responses) > 0 || s.Heartbeat.Step != nil
}

// steps returns every step, those of the requests last.
func (s *Scenario) steps() []*Step {
	steps := slices.Clone(s.Connect)
	for _, r := range s.responses {
		steps = append(steps, r.step)
	}
	if s.Heartbeat.Step != nil {
		steps = append(steps, s.Heartbeat.Step)
	}
	return append(steps, s.requestSteps()...)
}

func (s *Scenario) requestSteps() (steps []*Step) {
	for _, r := range s.Requests {
		steps = append(steps, r.Steps...)
	}
	return steps
}

func matchesAny(patterns []*pattern.Pattern, message []byte) bool {
	for _, p := range patterns {
		if p.Match(message) {
			return true
		}
	}
	return false
}
