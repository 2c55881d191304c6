package scenario

// This file fits a scenario to the way in which a protocol frames its messages.

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
)

// Framing is what a scenario must know about a protocol and a run.
type Framing struct {
	Bytes     bool // a stream without message boundaries
	Datagrams bool
	OneWay    bool // requests get no replies

	// Lines is set if each message is a line. The lines of one text are then one command.
	Lines bool

	// Split, if not nil, cuts a text into commands, as Workload.Split does in package loadgen.
	Split func(text []byte) (command, rest []byte)
}

// For returns s as it is played with the given framing. Its errors name the line.
func (s *Scenario) For(f Framing) (*Scenario, error) {
	fitted := *s
	fitted.Connect = fitted.fitSteps(s.Connect, f)
	fitted.Requests, fitted.responses = slices.Clone(s.Requests), slices.Clone(s.responses)
	for i, r := range s.Requests {
		fitted.Requests[i].Steps = fitted.fitSteps(r.Steps, f)
	}
	for i, r := range s.responses {
		fitted.responses[i].step = fitted.fitSteps([]*Step{r.step}, f)[0]
	}
	if step := s.Heartbeat.Step; step != nil {
		fitted.Heartbeat.Step = fitted.fitSteps([]*Step{step}, f)[0]
	}
	fitted.idStride++ // the last is a Filler's
	if s.HasIDs() && !f.OneWay {
		if err := fitted.countIDs(); err != nil {
			return nil, err
		}
	}
	return &fitted, fitted.check(f)
}

// fitSteps returns copies of the steps of one flow, with their texts cut into messages
// and their ids dealt out.
func (s *Scenario) fitSteps(steps []*Step, f Framing) (fitted []*Step) {
	flowID := s.idStride
	for _, original := range steps {
		step := *original
		step.Send, step.flowID, step.id = nil, flowID, s.idStride
		commands, nextID := 0, uint64(0)
		for _, text := range original.Send {
			messages := []*Template{text.Template}
			switch {
			case f.Split != nil && !step.Binary:
				messages = withoutEmpty(text.cut(f.Split))
				commands += len(messages) - 1
			case f.Lines && !step.Binary:
				messages = text.cut(cutLine)
			}
			commands++
			for _, t := range messages {
				if step.Send = append(step.Send, Message{t, nextID}); t.has(ownID) {
					nextID++
				}
			}
		}
		step.OneCommand = commands <= 1
		if !step.repliesGiven && step.until == nil && step.untilMatch == nil && !f.Bytes {
			step.Replies = max(commands, 1)
		}
		s.idStride, fitted = step.id+max(nextID, 1), append(fitted, &step)
	}
	return fitted
}

// withoutEmpty leaves one message if all are empty, for the protocol to refuse.
func withoutEmpty(messages []*Template) []*Template {
	first := messages[0]
	if messages = slices.DeleteFunc(messages, func(t *Template) bool { return len(t.parts) == 0 }); len(messages) == 0 {
		return []*Template{first}
	}
	return messages
}

func cutLine(text []byte) (line, rest []byte) {
	line, rest, ended := bytes.Cut(text, []byte("\n"))
	if ended {
		line = bytes.TrimSuffix(line, []byte("\r"))
	}
	return line, rest
}

// countIDs makes each step of a request wait for a reply to each of its messages that has
// an id, unless the file says otherwise.
func (s *Scenario) countIDs() error {
	v := s.rehearsalValues()
	var buffer []byte
	for _, step := range s.requestSteps() {
		v.Step = step
		ids := 0
		for i := range step.Send {
			if _, ok := s.ID(step.Render(i, &buffer, &v), &v); ok {
				ids++
			}
		}
		switch {
		case step.Replies > 0 && ids == 0:
			return fmt.Errorf("%s: the id pattern %#q finds nothing in %.80q, so its reply could not be told from others; put {{id}} in it",
				step.Where, s.id, step.Render(0, &buffer, &v))
		case !step.repliesGiven:
			step.Replies = ids
		}
	}
	return nil
}

func (s *Scenario) check(f Framing) error {
	switch {
	case f.Bytes && (s.HasIDs() || len(s.Pushes) > 0):
		return errors.New("id and receive apply to messages, and this protocol has none; choose one that frames them, such as line or length")
	case f.Datagrams && len(s.Connect) > 0 && len(s.Connect[0].Send) == 0:
		return fmt.Errorf("%s: a UDP server cannot speak first, so the first connect step needs send", s.Connect[0].Where)
	}
	var errs []error
	for _, step := range s.Connect {
		errs = append(errs, step.checkReply(f, false))
	}
	for _, r := range s.Requests {
		switch where := r.Steps[0].Where; {
		case len(r.Steps) > 1 && f.OneWay:
			errs = append(errs, fmt.Errorf("%s: the steps of a flow wait for each other's replies, so they cannot go with --replies none", where))
		case len(r.Steps) > 1 && f.Datagrams && !s.HasIDs():
			errs = append(errs, fmt.Errorf("%s: over UDP a flow needs the scenario's id, to tell the replies to its steps apart", where))
		case !f.OneWay:
			for _, step := range r.Steps {
				errs = append(errs, step.checkReply(f, s.HasIDs()))
			}
		}
	}
	return cmp.Or(errs...)
}

// checkReply checks that the step says where its reply ends in a way that suits f.
func (s *Step) checkReply(f Framing, hasID bool) error {
	var problem string
	switch {
	case s.Replies == 0:
	case f.Datagrams && !hasID && (s.Replies > 1 || s.until != nil || s.untilMatch != nil):
		problem = "over UDP a reply is one message, unless it answers a request with an id"
	case !f.Bytes && s.bytes > 0:
		problem = "bytes is for a stream without messages, such as raw over TCP; count messages with replies"
	case f.Bytes && (s.Replies > 1 || s.untilMatch != nil || s.until == nil && s.bytes == 0 && s.expect == nil):
		problem = "this protocol has no messages, so say where the reply ends with expect, until or bytes"
	}
	if problem == "" {
		return nil
	}
	return fmt.Errorf("%s: %s", s.Where, problem)
}
