package loadgen

// This file takes a UDP socket through a scenario's connect steps.

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/framewire-go/framewire/loadgen/internal/scenario"
)

// loginBacklog is how many messages may wait for the connect steps to read them.
const loginBacklog = 256

// login passes what arrives to the goroutine that runs the connect steps.
type login struct{ arrivals chan arrival }

// arrival is a message, or the reason why none will come.
type arrival struct {
	text    []byte
	isError bool
	err     error
}

func (l *login) deliver(text []byte, isError bool) {
	l.pass(arrival{text: slices.Clone(text), isError: isError})
}

func (l *login) fail(err error) { l.pass(arrival{err: err}) }

func (l *login) pass(a arrival) {
	select {
	case l.arrivals <- a:
	default: // as a full receive buffer would do
	}
}

// logIn goes through the connect steps, which together may take the run's timeout.
func (s *socket[M]) logIn(ctx context.Context, play *scenarioScript[M]) error {
	timeout := s.run.config.Timeout
	ctx, cancel := context.WithTimeoutCause(ctx, timeout, fmt.Errorf("no reply within %v", timeout))
	defer cancel()
	l := &login{make(chan arrival, loginBacklog)}
	s.setLogin(l)
	defer s.setLogin(nil)
	play.selectLogin()
	for _, step := range play.Connect {
		err := s.sendStep(play, step)
		if err == nil && step.Replies > 0 {
			err = s.awaitStep(ctx, l, play, step)
		}
		if err != nil {
			return &setupError{step: step, err: err}
		}
	}
	return nil
}

func (s *socket[M]) setLogin(l *login) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.login = l
}

func (s *socket[M]) sendStep(play *scenarioScript[M], step *scenario.Step) error {
	if step.Send == nil {
		return nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	payload := step.Send.Render(&play.payload, &play.values)
	s.build(Request{Connection: s.id, Payload: payload, Binary: step.Binary})
	s.transcript.sentStep(payload)
	return s.conn.Send(&s.request)
}

// awaitStep passes over the repeats of earlier steps' replies. Until the socket is
// ready, no other goroutine uses the script's values.
func (s *socket[M]) awaitStep(ctx context.Context, l *login, play *scenarioScript[M], step *scenario.Step) error {
	for {
		var a arrival
		select {
		case a = <-l.arrivals:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
		switch {
		case a.err != nil:
			return a.err
		case (step.Checks() || !a.isError) && step.Accepts(a.text, &play.values):
			play.loginReplies[step] = a.text
			return nil
		case play.repeatsLogin(a.text):
		case a.isError:
			return errors.New("got " + quote(a.text))
		default:
			return errors.New("wanted " + step.Wanted(a.text, &play.values) + ", got " + quote(a.text))
		}
	}
}
