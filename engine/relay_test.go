//go:build unix

package engine_test

// What a program needs to join two connections: OnEnd, DialWith, DialAs, Forward, Abort
// and Context.

import (
	"context"
	"errors"
	"io"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/codec/dtronix"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
)

// startHalfOpen returns an echo server, and the connections that OnEnd is given.
func startHalfOpen(t *testing.T, s *frameServer) (*running[frame], chan *frameConn) {
	ends := make(chan *frameConn, 2)
	s.OnEnd = func(c *frameConn) error {
		ends <- c
		return c.Send(&frame{Payload: []byte("end")})
	}
	return startFramed(t, s), ends
}

func TestOnEndKeepsTheConnectionOpenForSending(t *testing.T) {
	bothModes(t, func(t *testing.T, workers int) {
		s, ends := startHalfOpen(t, &frameServer{Workers: workers})
		p := s.peer()
		check(t, <-p.flood(100, 100))
		p.halfClose()
		p.wantFlood(100, 100)
		p.want([]byte("end"))
		c := await(t, "OnEnd", ends)
		check(t, errors.Join(c.Context().Err(), c.Send(&frame{Payload: []byte("late")}), c.CloseWrite()))
		p.want([]byte("late"))
		p.wantEOF()
		if e := s.wantClose(codec.ReasonPeerClosed); !errors.Is(e, io.EOF) || len(ends) > 0 {
			t.Errorf("closed with %v after %d more calls of OnEnd", e, len(ends))
		}
	})
}

func TestOnEndAfterOurOwnEndCloses(t *testing.T) {
	bothModes(t, func(t *testing.T, workers int) {
		var ends atomic.Int32
		s := startFramed(t, &frameServer{Workers: workers, OnOpen: (*frameConn).CloseWrite, OnEnd: func(*frameConn) error { ends.Add(1); return nil }})
		p := s.peer()
		p.wantEOF()
		p.halfClose()
		if s.wantClose(codec.ReasonPeerClosed); ends.Load() != 1 {
			t.Errorf("%d calls of OnEnd", ends.Load())
		}
	})
}

func TestDrainWaitsForAHalfOpenConnection(t *testing.T) {
	bothModes(t, func(t *testing.T, workers int) {
		s, ends := startHalfOpen(t, &frameServer{Workers: workers})
		p := s.peer()
		p.roundTrip()
		done := make(chan error, 1)
		go func() { done <- s.Shutdown(testCtx(t)) }()
		p.want([]byte("end"))
		c := await(t, "OnEnd", ends)
		check(t, errors.Join(c.Send(&frame{Payload: []byte("late")}), c.CloseWrite()))
		p.want([]byte("late"))
		p.wantEOF()
		s.wantClose(codec.ReasonShutdown)
		check(t, errors.Join(p.Close(), <-done))
	})
}

func TestHalfOpenConnectionTimesOut(t *testing.T) {
	bothModes(t, func(t *testing.T, workers int) {
		release := make(chan struct{})
		s, _ := startHalfOpen(t, &frameServer{
			Workers: workers, Limits: engine.Limits{IdleTimeout: 100 * time.Millisecond},
			OnOpen: func(c *frameConn) error {
				c.Pause() // so that it is not idle before the half-close has come
				go func() { <-release; c.Resume() }()
				return nil
			},
		})
		p := s.peer()
		p.halfClose()
		close(release)
		p.want([]byte("end"))
		s.wantClose(codec.ReasonIdleTimeout)
	})
}

func TestOnEndIsNotCalledForAFailure(t *testing.T) {
	bothModes(t, func(t *testing.T, workers int) {
		s, ends := startHalfOpen(t, &frameServer{Workers: workers})
		cut, lost := s.peer(), s.peer()
		cut.write([]byte{0, 0, 0, 9, 1})
		cut.halfClose()
		malformed := s.wantClose(codec.ReasonMalformed)
		lost.roundTrip()
		lost.reset()
		if network := s.wantClose(codec.ReasonNetwork); len(ends) > 0 || errors.Is(malformed, io.EOF) || errors.Is(network, io.EOF) {
			t.Errorf("%d calls of OnEnd, for %v and %v", len(ends), malformed, network)
		}
	})
}

func TestDialWithRunsBeforeEveryCallback(t *testing.T) {
	bothModes(t, func(t *testing.T, workers int) {
		type number int
		s := startFramed(t, &frameServer{OnOpen: func(c *frameConn) error { return c.Send(&frame{}) }})
		seen := make(chan number, 2)
		report := func(c *frameConn) error { seen <- *engine.State[number](c); return nil }
		client := &engine.Client[frame]{
			Protocol: framed, Workers: workers, OnOpen: report,
			OnMessage: func(c *frameConn, _ *frame) error { return report(c) },
		}
		defer cutOff(client.Shutdown)
		for n := number(1); n <= 20; n++ {
			_, err := client.DialWith(testCtx(t), s.addr, func(c *frameConn) error { *engine.State[number](c) = n; return nil })
			check(t, err)
			if opened, greeted := await(t, "OnOpen", seen), await(t, "the greeting", seen); opened != n || greeted != n {
				t.Fatalf("connection %d was seen as %d and %d", n, opened, greeted)
			}
		}
		refusal := errors.New("no")
		if _, err := client.DialWith(testCtx(t), s.addr, func(*frameConn) error { return refusal }); !errors.Is(err, refusal) {
			t.Errorf("a failed setup gave %v", err)
		}
	})
}

func TestDialAsSpeaksItsOwnProtocol(t *testing.T) {
	secured := dtronix.Config{}.Secure()
	s := start(t, &engine.Server[dtronix.Message]{Protocol: secured, OnMessage: (*engine.Conn[dtronix.Message]).Send})
	client := &engine.Client[dtronix.Message]{Protocol: dtronix.Plain()}
	defer cutOff(client.Shutdown)
	c, err := client.DialAs(testCtx(t), s.addr, secured, nil)
	check(t, err)
	check(t, c.Send(dtronix.NewMessage([]byte("hi"))))
	if reply, err := c.Receive(testCtx(t)); err != nil || string(reply.Frame(0)) != "hi" {
		t.Errorf("got %v, %v", reply, err)
	}
	unusable := errors.New("unusable")
	if _, err := client.DialAs(testCtx(t), s.addr, codec.Protocol[dtronix.Message]{Err: unusable}, nil); !errors.Is(err, unusable) {
		t.Errorf("a protocol with an error gave %v", err)
	}
}

// startRelay returns a server that forwards from one peer to another.
func startRelay(t *testing.T, workers int) (s *running[frame], from, to *peer, src, dst *frameConn) {
	var target atomic.Pointer[frameConn]
	s = startFramed(t, &frameServer{Workers: workers, OnMessage: func(c *frameConn, m *frame) error {
		return engine.Forward(target.Load(), c, m)
	}})
	to = s.peer()
	target.Store(s.opened())
	from = s.peer()
	return s, from, to, s.opened(), target.Load()
}

// Without the pause, Forward would fail with ErrQueueFull after 4 MiB of the 32.
func TestForwardGoesAtThePaceOfTheDestination(t *testing.T) {
	bothModes(t, func(t *testing.T, workers int) {
		const n, size = 2048, 16 << 10
		s, from, to, src, _ := startRelay(t, workers)
		sent := from.flood(n, size)
		s.awaitPause()
		for i := range n {
			src.Resume() // it must not undo Forward's pause
			to.want(pattern(i, size))
			if st := s.Stats(); int64(st.BytesIn-st.BytesOut) > 2<<20 {
				t.Fatalf("the relay holds %d bytes", st.BytesIn-st.BytesOut)
			}
		}
		check(t, <-sent)
	})
}

func TestForwardLetsGoWhenTheDestinationCloses(t *testing.T) {
	s, from, _, src, dst := startRelay(t, 0)
	sent := from.flood(2048, 16<<10)
	s.awaitPause()
	dst.Abort(nil)
	await(t, "the source to fail in its turn", src.Done())
	_ = await(t, "the flood to end", sent) // the close may cut it short
}

func (p *peer) wantReset() {
	p.tb.Helper()
	if _, err := io.Copy(io.Discard, p); !errors.Is(err, syscall.ECONNRESET) {
		p.tb.Fatalf("the stream ended with %v, want a reset", err)
	}
}

func TestAbortDoesNotWaitForThePeer(t *testing.T) {
	s := startFramed(t, &frameServer{Limits: engine.Limits{WriteTimeout: -1, CloseTimeout: -1}})
	p, c, cause := s.peer(), s.opened(), errors.New("too slow")
	check(t, c.Send(&frame{Payload: make([]byte, 16<<20)}))
	c.Abort(cause)
	if e := s.wantClose(codec.ReasonApplication); !errors.Is(e, cause) {
		t.Errorf("closed with %v", e)
	}
	c.Abort(nil)
	p.wantReset()
}

func TestAbortFromAHandlerIsNoOrderlyEnd(t *testing.T) {
	bothModes(t, func(t *testing.T, workers int) {
		s := startFramed(t, &frameServer{Workers: workers, OnMessage: func(c *frameConn, _ *frame) error { c.Abort(nil); return nil }})
		p := s.peer()
		p.send(nil)
		p.wantReset()
		s.wantClose(codec.ReasonApplication)
	})
}

func TestContextEndsAHandlersWait(t *testing.T) {
	waiting, causes := make(chan struct{}), make(chan error, 1)
	s := startFramed(t, &frameServer{Workers: 1, OnMessage: func(c *frameConn, _ *frame) error {
		close(waiting)
		<-c.Context().Done()
		causes <- context.Cause(c.Context())
		return nil
	}})
	p := s.peer()
	p.send(nil)
	await(t, "the handler", waiting)
	p.reset()
	if e := s.wantClose(codec.ReasonNetwork); !errors.Is(<-causes, e) {
		t.Error("the context has another cause than the close")
	}

	c := s.dial()
	check(t, c.Close())
	if c.Context().Err() == nil {
		t.Error("the context of a closed connection has not ended")
	}
}

func TestConnsLeavesOutOpeningAndClosingConnections(t *testing.T) {
	proceed := make(chan struct{})
	s := startFramed(t, &frameServer{Workers: 1, OnOpen: func(*frameConn) error { <-proceed; return nil }})
	listed := func() bool {
		for range s.Conns() {
			return true
		}
		return false
	}
	s.peer()
	c, early := s.opened(), listed()
	close(proceed)
	testenv.Eventually(t, "the connection to be listed", listed)
	check(t, errors.Join(c.Send(&frame{Payload: make([]byte, 16<<20)}), c.Close()))
	if early || listed() {
		t.Errorf("listed during OnOpen: %t; while flushing: %t", early, listed())
	}
}
