package scenario

// This file compiles respond, heartbeat and receive.

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/framewire-go/framewire/internal/units"
	"github.com/framewire-go/framewire/loadgen/internal/pattern"
)

// perWord comes before each factor of deliveries.
var perWord = regexp.MustCompile(`\s+per\s+`)

// addUnasked comes last, so that it knows the captures and the names of the requests.
func (c *compiler) addUnasked(top fields) {
	for _, n := range c.list(top["respond"], "respond") {
		c.addResponse(n)
	}
	if n := top["heartbeat"]; n != nil {
		f := c.fields(n, "heartbeat", append([]string{"every"}, sendKeys...)...)
		if f["every"] == nil {
			c.failf(n, "heartbeat needs every, such as every: 25s")
		}
		c.scenario.Heartbeat = Heartbeat{c.newScope(true).unaskedStep(n, f, "heartbeat"), parsed(&c.walker, f, "every", 0, parseInterval)}
	}
	for _, n := range c.list(top["receive"], "receive") {
		c.addPush(n)
	}
}

func (c *compiler) addResponse(n *yaml.Node) {
	f := c.fields(n, "an entry of respond", append([]string{"match"}, sendKeys...)...)
	s, r := c.newScope(true), response{match: c.requiredMatch(n, f, "respond")}
	r.captures = s.addCaptures(r.match, f["match"], s.locals)
	r.step = s.unaskedStep(n, f, "respond")
	c.scenario.responses = append(c.scenario.responses, r)
}

func (s *scope) unaskedStep(n *yaml.Node, f fields, name string) *Step {
	step := s.messages(n, f, name)
	if len(step.Send) == 0 {
		s.failf(n, "%s needs send, send_hex or send_file", name)
	}
	fmt.Fprint(s.digest, name)
	s.digestFields(f)
	return step
}

func (c *compiler) requiredMatch(n *yaml.Node, f fields, list string) *pattern.Pattern {
	if f["match"] == nil {
		c.failf(n, "an entry of %s needs match, a pattern for the messages that it applies to", list)
	}
	return parsed(&c.walker, f, "match", nil, compilePattern)
}

func (c *compiler) addPush(n *yaml.Node) {
	s, f := c.scenario, c.fields(n, "an entry of receive", "name", "match", "deliveries")
	name := parsed(&c.walker, f, "name", "push"+strconv.Itoa(len(s.Pushes)+1), parseName)
	p := Push{Part: c.addPart(n, Part{Role: RolePush, Name: name}), match: c.requiredMatch(n, f, "receive")}
	if p.match != nil {
		p.stamp = slices.Index(p.match.Groups(), "stamp")
	}
	p.Expect = parsed(&c.walker, f, "deliveries", Deliveries{}, s.parseDeliveries)
	fmt.Fprint(c.digest, "receive")
	c.digestFields(f)
	s.Pushes = append(s.Pushes, p)
}

// parseDeliveries reads a text such as "1 per connection per post".
func (s *Scenario) parseDeliveries(text string) (d Deliveries, err error) {
	factors := perWord.Split(strings.TrimSpace(text), -1)
	if d.Count, err = units.ParseCount(factors[0]); err != nil || d.Count == 0 {
		return d, fmt.Errorf(`%q is not a number above zero such as 5000, "100 per connection" or "1 per connection per post"`, text)
	}
	for _, factor := range factors[1:] {
		switch names := s.requestNames(); {
		case factor == "connection" && !d.PerConnection:
			d.PerConnection = true
		case d.PerRequest != "":
			return d, fmt.Errorf("%q can be per connection and per one request, each once", text)
		case slices.Contains(names, factor):
			d.PerRequest = factor
		default:
			return d, fmt.Errorf("no request is named %q%s", factor, suggest(factor, append(names, "connection")))
		}
	}
	return d, nil
}

func (s *Scenario) requestNames() (names []string) {
	for _, r := range s.Requests {
		names = append(names, s.Parts[r.Part].Name)
	}
	return names
}
