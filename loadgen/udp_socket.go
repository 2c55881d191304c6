package loadgen

import (
	"context"
	"errors"
	"fmt"
	"net"
	"syscall"
	"time"

	"github.com/framewire-go/framewire/engine"
)

// socket is the part of a UDP carrier that does not depend on whether requests get
// replies. The lane's lock guards it.
type socket[M any] struct {
	lane
	set        *socketSet[M]
	script     script[M]
	exchange   *exchange[M] // nil in a one-way run
	transcript *transcript  // nil on all sockets but one

	conn    *engine.DatagramSocket[M] // nil until it has been dialled
	login   *login                    // nil unless a scenario's connect steps are under way
	ready   bool                      // it may carry requests
	request M
	figures Datagrams

	firstSend time.Time // zero until then
	refusedAt time.Time // when the network last refused a datagram
}

// open dials, unless that has been done, and goes through a scenario's connect
// steps. It counts its error.
func (s *socket[M]) open(ctx context.Context) error {
	cause, err := CauseConnect, s.dial(ctx)
	if play, ok := s.script.(*scenarioScript[M]); ok && err == nil {
		cause, err = CauseSetup, s.logIn(ctx, play)
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.ended || ctx.Err() != nil:
	case err == nil:
		s.ready, s.down = true, false
		s.carrier.send(s.clock())
	default:
		if short := shortage(err); short != "" {
			cause = short
		}
		s.down = s.down || cause == CauseConnect
		s.run.recorder.addError(s.clock(), cause)
		s.run.recorder.explain(cause, err.Error)
	}
	return err
}

// dial needs no lock to read conn, since only one goroutine at a time opens s.
func (s *socket[M]) dial(ctx context.Context) error {
	if s.conn != nil {
		return nil
	}
	c := &s.run.config
	dialling, cancel := context.WithTimeout(withSource(ctx, c, s.id), max(c.Timeout, defaultTimeout)) // it may have a name to look up
	defer cancel()
	conn, err := s.set.client.Dial(dialling, c.targets()[s.target])
	if err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.conn = conn
	s.set.bySocket.Store(conn, s)
	return nil
}

// keep returns once the socket is ready, or of no more use. Nothing closes it
// before the end of the run.
func (s *socket[M]) keep(ctx context.Context) {
	for pause := backoff(minBackoff); s.needsOpening() && pause.wait(ctx); {
		_ = s.open(ctx) // it has counted the error
	}
}

func (s *socket[M]) needsOpening() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return !s.ready && !s.exhausted(s.clock())
}

// build makes s.request the message for r, which is about to be sent.
func (s *socket[M]) build(r Request) {
	if s.firstSend.IsZero() {
		s.firstSend = time.Now()
	}
	s.set.Build(&s.request, r)
}

// failedToSend ends the run, unless the error is one that passes.
func (s *socket[M]) failedToSend(r Request, kind int, err error) {
	if !errors.Is(err, engine.ErrQueueFull) && !errors.Is(err, net.ErrClosed) {
		s.run.abort(fmt.Errorf("loadgen: %scannot send a payload of %d bytes: %w", s.script.place(kind), len(r.Payload), err))
	}
}

func (s *socket[M]) receive(m *M) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ended {
		return
	}
	s.hearFromServer()
	if s.set.Ignore != nil && s.set.Ignore(m) {
		return
	}
	if s.transcript != nil {
		s.transcribe(m)
	}
	switch {
	case s.script.hold(m):
	case s.login != nil:
		s.login.deliver(s.set.Text(m, new([]byte)), s.set.isError(m))
	case s.ready && s.exchange != nil:
		s.exchange.takeReply(m, s.clock())
	}
}

func (s *socket[M]) hearFromServer() {
	s.down = false
	if heard := &s.set.heard[s.target]; !heard.Load() {
		heard.Store(true)
	}
}

// transcribe writes a message that arrived, or ends the transcript.
func (s *socket[M]) transcribe(m *M) {
	if t := s.transcript; s.exchange != nil && s.exchange.finished() >= transcriptRequests || t.lines >= transcriptLines {
		t.lines, s.transcript = transcriptLines, nil // which also keeps a search's later trials quiet
	} else {
		t.write("< " + s.set.describe(m))
	}
}

// dropped accounts for a datagram that the engine could not send or could not read.
func (s *socket[M]) dropped(drop *engine.DropError) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ended {
		return
	}
	switch drop.Cause {
	case engine.DropEmpty, engine.DropTruncated, engine.DropMalformed:
		if s.hearFromServer(); s.exchange != nil {
			s.run.recorder.addError(s.clock(), CauseMalformed)
			s.run.recorder.explain(CauseMalformed, drop.Error)
		}
	case engine.DropUnreachable, engine.DropNetwork:
		s.refused(drop)
	case engine.DropTooLarge:
		s.run.abort(fmt.Errorf("loadgen: cannot send a request: %w", drop))
	case engine.DropQueueFull:
		s.figures.DroppedHere++
	case engine.DropPanic:
		s.run.abort(fmt.Errorf("loadgen: %w", drop))
	default: // the others come only once the run is over
	}
}

// summary returns the figures of the socket.
func (s *socket[M]) summary() Datagrams {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.run.result.PairedByOrder = s.run.result.PairedByOrder || s.exchange != nil && s.exchange.pairedByOrder()
	return s.figures
}

// refused ends the run if the server is out of reach from the start. A server that
// goes away later may come back.
func (s *socket[M]) refused(drop *engine.DropError) {
	c := &s.run.config
	err := error(drop)
	if errors.Is(drop, syscall.ECONNREFUSED) {
		err = fmt.Errorf("nothing listens on that port: %w", syscall.ECONNREFUSED)
	}
	atStart := !s.set.heard[s.target].Load() && time.Since(s.firstSend) < c.Timeout
	switch unreachable := drop.Cause == engine.DropUnreachable; {
	case unreachable && s.login != nil:
		s.down = true
		s.login.fail(err)
		return
	case unreachable && atStart:
		s.run.abort(fmt.Errorf("loadgen: cannot reach %s: %w", c.targets()[s.target], err))
	case unreachable:
		s.down, s.refusedAt = true, time.Now()
	}
	s.run.recorder.addError(s.clock(), CauseRefused)
	s.run.recorder.explain(CauseRefused, err.Error)
}
