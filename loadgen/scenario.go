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
// through first, such as a login, and named requests that are chosen by weight.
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

// maxThink returns the longest pause after a request. s may be nil.
func (s *Scenario) maxThink() time.Duration {
	if s == nil {
		return 0
	}
	return s.compiled.MaxThink()
}

func (c *Config) checkScenario() error {
	var names []string
	if s := c.Scenario; s != nil {
		switch {
		case s.compiled == nil:
			return errors.New("the scenario is empty: make it with ReadScenario")
		case c.MinSize != 0 || c.MaxSize != 0 || len(c.Payloads) > 0:
			return errors.New("a scenario says what to send, so it takes no size or payloads")
		case s.maxThink() > 0 && c.openLoop():
			return errors.New("the scenario has think times, but in an open loop the rate sets the pauses: leave out one or the other")
		case s.maxThink() > 0 && (c.Depth > 1 || c.Replies == NoReplies):
			return errors.New("a think time lies between a reply and the next request, so it needs replies and a depth of 1")
		}
		for _, request := range s.compiled.Requests {
			names = append(names, request.Name)
		}
	}
	for _, t := range c.Thresholds {
		switch {
		case t.request == "" || slices.Contains(names, t.request):
		case c.Scenario == nil:
			return fmt.Errorf("the threshold %s names a request, which needs a scenario", t)
		default:
			return fmt.Errorf("the threshold %s names no request of the scenario: choose from %s", t, strings.Join(names, ", "))
		}
	}
	return nil
}

// checkFraming checks that every step says where its reply ends in a way that
// suits the protocol, which is a stream if it has no message boundaries.
func (s *Scenario) checkFraming(stream bool, replies Replies) error {
	steps := s.compiled.Connect
	if replies != NoReplies {
		steps = slices.Concat(steps, s.compiled.Requests)
	}
	for _, step := range steps {
		switch {
		case !stream && step.Bytes > 0:
			return fmt.Errorf("loadgen: %s: bytes is for a protocol without messages, such as raw; count messages with replies", step.Where)
		case stream && step.Replies > 0 && (step.Replies > 1 || step.Until == nil && step.Bytes == 0 && step.Expect == nil):
			return fmt.Errorf("loadgen: %s: this protocol has no messages, so say where the reply ends with expect, until or bytes", step.Where)
		}
	}
	return nil
}
