package scenario

// This file compiles connect steps, requests and flows.

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/framewire-go/framewire/loadgen/internal/pattern"
)

var (
	sendKeys    = []string{"let", "send", "send_hex", "send_file"}
	connectKeys = slices.Concat([]string{"name"}, sendKeys,
		[]string{"expect", "expect_hex", "contains", "match", "fail", "until", "until_hex", "until_match", "replies", "bytes"})
	stepKeys    = slices.Concat(connectKeys, []string{"count"})
	flowKeys    = []string{"name", "let", "weight", "think", "steps"}
	requestKeys = slices.Concat(stepKeys, []string{"weight", "think", "steps"})
)

// fields is the values of a mapping, by key.
type fields = map[string]*yaml.Node

func (c *compiler) connectStep(n *yaml.Node) *Step {
	f := c.fields(n, "a connect step", connectKeys...)
	parsed(&c.walker, f, "name", "", parseName) // it only documents the file
	s := c.newScope(true)
	step := s.step(n, f, "connect")
	step.captures = s.addCaptures(step.match, f["match"], c.captured)
	return step
}

func (c *compiler) addRequest(n *yaml.Node, think [2]time.Duration) {
	s, f := c.scenario, c.fields(n, "a request", requestKeys...)
	name := parsed(&c.walker, f, "name", "request"+strconv.Itoa(len(s.Requests)+1), parseName)
	r := Request{Part: c.addPart(n, Part{Role: RoleRequest, Name: name})}
	scope := c.newScope(false)
	if f["steps"] == nil {
		r.Steps = []*Step{scope.requestStep(n, f, name, true)}
	} else {
		r.Steps = scope.flow(c.fields(n, "a request with steps", flowKeys...), name)
		r.Captures = len(scope.locals)
	}
	think = parsed(&c.walker, f, "think", think, parseThink)
	r.MinThink, r.MaxThink = think[0], think[1]
	s.totalWeight += parsed(&c.walker, f, "weight", weightScale, parseWeight)
	r.weightEnd = s.totalWeight
	fmt.Fprint(c.digest, "request", think, s.totalWeight)
	s.Requests = append(s.Requests, r)
}

func (s *scope) flow(f fields, name string) (steps []*Step) {
	fmt.Fprintf(s.digest, "flow %q", name)
	s.let(f["let"], func(v *Values) uint64 { return v.Step.flowID })
	shared, items := s.names, s.list(f["steps"], "steps")
	if len(items) == 0 {
		s.failf(f["steps"], "steps needs at least one, each beginning with a dash")
	}
	for i, n := range items {
		f := s.fields(n, "a step of a flow", stepKeys...)
		stepName := name + "/" + parsed(&s.walker, f, "name", "step"+strconv.Itoa(i+1), parseStepName)
		part := s.addPart(n, Part{Role: RoleStep, Name: stepName})
		s.names = maps.Clone(shared)
		step := s.requestStep(n, f, stepName, i == len(items)-1)
		step.Part, steps = part, append(steps, step)
	}
	return steps
}

// requestStep compiles a request of one step, or a step of a flow.
func (s *scope) requestStep(n *yaml.Node, f fields, name string, last bool) *Step {
	step := s.step(n, f, name)
	switch {
	case len(step.Send) == 0:
		s.failf(n, "a request needs send, send_hex or send_file")
	case step.Replies == 0 && last:
		s.failf(f["replies"], "a request is timed until its reply, so it needs one; --replies none sends every request one way")
	}
	// Requests come in any order, so one may renew a value from a connect step, but
	// keeps any other only for the later steps of its flow.
	introduced := s.locals
	if last {
		introduced = nil
	}
	step.captures = s.addCaptures(step.match, f["match"], introduced)
	for _, e := range s.named(f["count"], "count") {
		kind := Kind{s.addPart(e.key, Part{Role: RoleKind, Name: e.key.Value, Of: name}), value(&s.walker, e.value, e.key.Value, nil, compilePattern)}
		step.Kinds = append(step.Kinds, kind)
		fmt.Fprintf(s.digest, "count %q %q", e.key.Value, e.value.Value)
	}
	return step
}

// step compiles all but the captures and the kinds.
func (s *scope) step(n *yaml.Node, f fields, name string) *Step {
	w := &s.walker
	textOrHex := func(key string) *Template {
		return cmp.Or(parsed(w, f, key, nil, s.textTemplate), parsed(w, f, key+"_hex", nil, s.hexTemplate))
	}
	s.atMostOne(f, "expect", "expect_hex")
	s.atMostOne(f, "until", "until_hex", "until_match", "bytes")
	s.atMostOne(f, "replies", "bytes")
	step := s.messages(n, f, name)
	step.expect, step.until = textOrHex("expect"), textOrHex("until")
	step.contains = parsed(w, f, "contains", nil, s.textTemplate)
	step.Identifies = step.expect.has(varies) || step.contains.has(varies)
	step.Replies, step.repliesGiven = parsed(w, f, "replies", 1, parseReplies), f["replies"] != nil
	step.bytes = parsed(w, f, "bytes", 0, parseBytes)
	step.match, step.untilMatch = parsed(w, f, "match", nil, compilePattern), parsed(w, f, "until_match", nil, compilePattern)
	if step.fail = s.scenario.fail; f["fail"] != nil {
		step.fail = s.patterns(f["fail"], "fail", compilePattern)
	}
	switch {
	case step.Replies == 0 && (len(step.Send) == 0 || step.Checks() || f["count"] != nil || step.until != nil || step.untilMatch != nil):
		s.failf(f["replies"], "with replies: 0 a step only sends, so it needs send and can check nothing")
	case len(f) == 0:
		s.failf(n, "the step is empty: give it something to send or to expect")
	}
	s.digestFields(f)
	return step
}

// messages compiles a step that only sends.
func (s *scope) messages(n *yaml.Node, f fields, name string) *Step {
	s.atMostOne(f, "send", "send_hex", "send_file")
	s.let(f["let"], func(v *Values) uint64 { return v.Step.id })
	step := &Step{Name: name, Where: s.where(n), Part: NoPart, repliesGiven: true}
	sent := part{fill: appendSent, size: -1}
	for key, compile := range map[string]func(string) (*Template, error){"send": s.textTemplate, "send_hex": s.hexTemplate, "send_file": s.fileTemplate} {
		for _, item := range s.texts(f[key], key) {
			t := value(&s.walker, item, key, new(Template), compile)
			step.Send, step.Binary = append(step.Send, Message{Template: t}), key != "send"
			if sent.size, sent.traits = sent.size+1+t.size(), sent.traits|t.traits(); sent.size > MaxMessage {
				s.failf(item, "the messages of the step can be longer than the limit of 16 MiB together")
			}
		}
	}
	if step.columns = s.columns; len(step.Send) > 0 {
		s.names["sent"] = &Template{[]part{sent}}
	}
	return step
}

// texts returns what a step sends: one text, or a list of them.
func (s *scope) texts(n *yaml.Node, key string) []*yaml.Node {
	switch {
	case n == nil:
		return nil
	case n.Kind != yaml.SequenceNode:
		return []*yaml.Node{n}
	case n.Style&yaml.FlowStyle != 0 && slices.ContainsFunc(n.Content, func(item *yaml.Node) bool { return resolve(item).Tag != "!!str" }):
		s.failf(n, "%s must be text, or a list of texts that are one message each; put JSON that begins with [ in quotes", key)
	}
	items := s.list(n, key)
	for _, item := range items {
		if key != "send_file" { // whose content counts
			fmt.Fprintf(s.digest, "item %q", item.Value)
		}
	}
	return items
}

func (s *scope) textTemplate(text string) (*Template, error) { return s.template(text, false) }
func (s *scope) hexTemplate(text string) (*Template, error)  { return s.template(text, true) }

func (c *compiler) fileTemplate(name string) (*Template, error) {
	_, raw, err := c.readBeside(name, MaxMessage)
	c.digest.Write(raw)
	return &Template{[]part{fixed(raw)}}, err
}

// let adds names. In them, {{id}} is the one at the given offset.
func (s *scope) let(n *yaml.Node, idOffset func(*Values) uint64) {
	s.idOffset = idOffset
	for _, e := range s.named(n, "let") {
		name := e.key.Value
		s.checkNotReserved(e.key, name)
		s.names[name] = value(&s.walker, e.value, name, nil, s.textTemplate)
		fmt.Fprintf(s.digest, "let %q %q", name, e.value.Value)
	}
	s.idOffset = nil
}

func (c *compiler) digestFields(f fields) {
	for _, key := range slices.Sorted(maps.Keys(f)) {
		if !slices.Contains([]string{"weight", "think", "send_file"}, key) { // these count by their meaning
			fmt.Fprintf(c.digest, "%s %q", key, f[key].Value)
		}
	}
	fmt.Fprintln(c.digest)
}

func (c *compiler) atMostOne(f fields, keys ...string) {
	keys = slices.DeleteFunc(keys, func(key string) bool { return f[key] == nil })
	if len(keys) > 1 {
		c.failf(f[keys[1]], "a step takes %s or %s, not both", keys[0], keys[1])
	}
}

// addCaptures keeps the named groups of p, which may be nil. A name that the connection or
// the flow has is renewed. Any other is added to introduced, unless that is nil.
func (s *scope) addCaptures(p *pattern.Pattern, n *yaml.Node, introduced map[string]int) (captures []capture) {
	if p == nil {
		return nil
	}
	for group, name := range p.Groups() {
		_, ofConnection := s.captured[name]
		if _, ofFlow := s.locals[name]; !ofConnection && !ofFlow && name != "" && introduced != nil {
			s.checkNotReserved(n, name)
			introduced[name] = len(introduced)
		}
		if slot, ok := s.locals[name]; ok {
			captures = append(captures, capture{group, slot, true})
		} else if slot, ok := s.captured[name]; ok {
			captures = append(captures, capture{group, slot, false})
		}
	}
	if len(s.locals) > maxItems {
		s.failf(n, "more than %d groups are captured", maxItems)
	}
	return captures
}
