package loadgen

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/framewire-go/framewire/loadgen/internal/scenario"
)

// Scenario is a workload from a YAML file: steps that each connection goes
// through first, such as a login, named requests that are chosen by weight, and
// what to do with the messages that a server sends unasked.
// The page docs/scenarios.md describes the format.
//
// Put it in [Config.Scenario]. [Workload.Build] then gets each message to send as
// Request.Payload, and [Workload.Text] gives each reply to be checked. Any number
// of runs may use one Scenario at once.
type Scenario struct{ compiled *scenario.Scenario }

// ReadScenario reads and compiles a scenario. The files that it names are found
// from its own directory. An error names the file and the line.
func ReadScenario(path string) (*Scenario, error) {
	compiled, err := scenario.Read(path)
	if err != nil {
		return nil, err
	}
	return &Scenario{compiled}, nil
}

// Files returns the paths of the scenario's file and of those that it names.
func (s *Scenario) Files() []string { return slices.Clone(s.compiled.Files) }

// Listens reports whether the connections have something to do apart from requests: pushes
// to count, messages to respond to, or a heartbeat to send. s may be nil.
func (s *Scenario) Listens() bool { return s != nil && s.compiled.Listens() }

// The methods below take a nil s too.

func (s *Scenario) onlyListens() bool { return s != nil && len(s.compiled.Requests) == 0 }

func (s *Scenario) parts() []scenario.Part {
	if s == nil {
		return nil
	}
	return s.compiled.Parts
}

func (s *Scenario) pushes() []scenario.Push {
	if s == nil {
		return nil
	}
	return s.compiled.Pushes
}

// thinkTimes returns the mean pause after a request, and the longest.
func (s *Scenario) thinkTimes() (mean, longest time.Duration) {
	if s == nil {
		return 0, 0
	}
	return s.compiled.ThinkTimes()
}

// rampsUnderLoad reports whether each connection begins as soon as it is open, so that the
// connect ramp is a part of the run. Users arrive one by one, as do listeners.
func (c *Config) rampsUnderLoad() bool {
	_, think := c.Scenario.thinkTimes()
	return c.ConnectRamp > 0 && (think > 0 || c.Scenario.onlyListens())
}

func (c *Config) checkScenario() error {
	s := c.Scenario
	if s != nil && s.compiled == nil {
		return errors.New("the scenario is empty: make it with ReadScenario")
	}
	switch _, think := s.thinkTimes(); {
	case s != nil && (c.MinSize != 0 || c.MaxSize != 0 || len(c.Payloads) > 0):
		return errors.New("a scenario says what to send, so it takes no size or payloads")
	case think > 0 && c.openLoop():
		return errors.New("the scenario has think times, but in an open loop the rate sets the pauses: leave out one or the other")
	case think > 0 && (c.Depth > 1 || c.Replies == NoReplies):
		return errors.New("a think time lies between a reply and the next request, so it needs replies and a depth of 1")
	case s.onlyListens() && (c.openLoop() || c.Count > 0 || c.Churn > 0 || c.Depth > 1):
		return errors.New("the scenario has no requests and only listens, so it takes a duration, and no rate, stages, search, count, churn or depth")
	}
	for _, t := range c.Thresholds {
		if err := c.checkSubject(t); err != nil {
			return fmt.Errorf("the threshold %s %w", t, err)
		}
	}
	return nil
}

// checkSubject checks that the run will measure what t is about.
func (c *Config) checkSubject(t Threshold) error {
	parts := slices.DeleteFunc(slices.Clone(c.Scenario.parts()), func(p scenario.Part) bool { return p.Role == scenario.RoleKind })
	var names []string
	for _, p := range parts {
		names = append(names, p.Name)
	}
	name, known := t.subjectIn(names)
	push := slices.IndexFunc(c.Scenario.pushes(), func(p scenario.Push) bool { return known && c.Scenario.parts()[p.Part].Name == name })
	switch {
	case t.request != "" && c.Scenario == nil:
		return errors.New("names a request, which needs a scenario")
	case t.request != "" && !known:
		return fmt.Errorf("names no request, step or push of the scenario: choose from %s", strings.Join(names, ", "))
	case push >= 0 && t.onLatency() && !c.Scenario.pushes()[push].Stamped():
		return errors.New("is on the latency of a push whose pattern has no group named stamp")
	case push >= 0 && t.onErrors() && c.Scenario.pushes()[push].Expect.Count == 0:
		return errors.New("is on the missing share of a push, so the scenario must give its deliveries")
	case push < 0 && t.onLatency() && (c.Replies == NoReplies || c.Scenario.onlyListens()):
		return errors.New("is on requests, but without replies there is no latency")
	}
	return nil
}
