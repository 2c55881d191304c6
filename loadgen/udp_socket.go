package loadgen

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"syscall"
	"time"

	"github.com/framewire-go/framewire/engine"
)

// socket carries a lane over one UDP socket, for the whole run.
type socket[M any] struct {
	endpoint[M]
	set *socketSet[M]

	conn      *engine.DatagramSocket[M] // nil until it has been dialled
	refusedAt time.Time                 // when the network last refused a datagram

	swept       uint64        // how many requests had been started at the latest sweep
	firstSentAt time.Duration // about when the first was
}

// datagramChannel counts a datagram as written once it is queued.
type datagramChannel[M any] struct{ *engine.DatagramSocket[M] }

func (c datagramChannel[M]) SendContext(ctx context.Context, m *M) error {
	return c.DatagramSocket.SendContext(ctx, m)
}

func (datagramChannel[M]) Flush(context.Context) error { return nil }

// open dials, unless that has been done, and goes through a scenario's connect
// steps. It counts its error.
func (s *socket[M]) open(ctx context.Context) error {
	cause, err := CauseConnect, s.dial(ctx)
	if err == nil {
		cause, err = CauseSetup, s.awaitSetup(ctx, nil, nil)
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.ended || ctx.Err() != nil:
	case err == nil:
		s.down = false
	default:
		s.detach(CauseLost, s.clock())
		cause = cmp.Or(shortage(err), cause)
		s.down = s.down || cause == CauseConnect
		s.run.recorder.addError(s.clock(), cause)
		s.run.recorder.explain(cause, err.Error)
	}
	return err
}

// dial needs no lock to read conn, since only one goroutine at a time opens s.
func (s *socket[M]) dial(ctx context.Context) (err error) {
	conn := s.conn
	if conn == nil {
		c := &s.run.config
		dialling, cancel := context.WithTimeout(withSource(ctx, c, s.id), max(c.Timeout, defaultTimeout)) // it may have a name to look up
		defer cancel()
		if conn, err = s.set.client.Dial(dialling, c.targets()[s.target]); err != nil {
			return err
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ended {
		return net.ErrClosed
	}
	s.conn = conn
	s.set.bySocket.Store(conn, s)
	s.attach(datagramChannel[M]{conn}, s.clock())
	return nil
}

// keep opens the socket until it is ready. Nothing closes it before the end of the run.
func (s *socket[M]) keep(ctx context.Context) {
	for pause := backoff(minBackoff); s.needsOpening() && pause.wait(ctx); {
		_ = s.open(ctx) // it has counted the error
	}
	for {
		select {
		case <-ctx.Done():
			return
		case <-s.wake:
			s.drain(ctx, datagramChannel[M]{s.conn})
		}
	}
}

func (s *socket[M]) needsOpening() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return !s.ready && s.wanted(s.clock())
}

func (s *socket[M]) sweep(now time.Duration) {
	timeout := s.run.config.Timeout
	s.expire(CauseLost, now)
	s.failUnconfirmed(CauseUnsent, now-timeout, now)
	if s.oneWay && s.started > s.swept && time.Since(s.refusedAt) > timeout {
		s.down = false // no reply will show that the server is back, but a new refusal would show that it is not
	}
	if s.swept == 0 {
		s.firstSentAt = now
	}
	s.swept = s.started
}

func (s *socket[M]) abandon(now time.Duration) {
	s.sweep(now)
	s.detach(CauseInterrupted, now)
}

// arrived expires requests first, so that the timeout decides what is late, and not the next sweep.
func (s *socket[M]) arrived(m *M) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.channel != nil {
		now := s.clock()
		s.hearFromServer()
		s.expire(CauseLost, now)
		s.notice(m)
		s.exchange.receive(m, now)
	}
}

func (s *socket[M]) hearFromServer() {
	s.down = false
	if heard := &s.set.heard[s.target]; !heard.Load() {
		heard.Store(true)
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
		if s.hearFromServer(); !s.oneWay {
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

// refused ends the run if the server is out of reach from the start. A server that
// goes away later may come back.
func (s *socket[M]) refused(drop *engine.DropError) {
	c := &s.run.config
	err := error(drop)
	if errors.Is(drop, syscall.ECONNREFUSED) {
		err = fmt.Errorf("nothing listens on that port: %w", syscall.ECONNREFUSED)
	}
	atStart := !s.set.heard[s.target].Load() && (s.swept == 0 || s.clock()-s.firstSentAt < c.Timeout)
	switch unreachable := drop.Cause == engine.DropUnreachable; {
	case unreachable && s.failSetup(err):
		s.down = true
		return
	case unreachable && atStart:
		s.run.abort(fmt.Errorf("loadgen: cannot reach %s: %w", c.targets()[s.target], err))
	case unreachable:
		s.down, s.refusedAt = true, time.Now()
	}
	s.run.recorder.addError(s.clock(), CauseRefused)
	s.run.recorder.explain(CauseRefused, err.Error)
}
