//go:build unix

package engine_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/codec/dtronix"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/pool"
)

func TestCloseFlushesWhileThePeerStillTalks(t *testing.T) {
	bothModes(t, func(t *testing.T, workers int) {
		large := pattern(1, 16<<20)
		s := startFramed(t, &frameServer{Workers: workers, OnMessage: func(c *frameConn, _ *frame) error {
			return errors.Join(c.Send(&frame{Payload: large}), c.Close())
		}})
		p := s.peer()
		check(t, <-p.flood(16<<10, 1<<10)) // more than the sockets hold, before reading anything
		talking := p.flood(16<<10, 1<<10)
		p.want(large)
		p.wantEOF()
		s.wantClose(codec.ReasonClosed)
		_ = await(t, "the flood to end", talking) // the close may cut it short
	})
}

func TestHalfCloseGetsItsReplies(t *testing.T) {
	bothModes(t, func(t *testing.T, workers int) {
		s := startFramed(t, &frameServer{Workers: workers})
		p := s.peer()
		p.send(pattern(0, 16<<20))
		p.halfClose()
		p.wantFlood(1, 16<<20)
		p.wantEOF()
		s.wantClose(codec.ReasonPeerClosed)
	})
}

// The replies draw a reset, which must not cost the messages that have arrived.
func TestMessagesBeforeThePeersCloseAreHandled(t *testing.T) {
	bothModes(t, func(t *testing.T, workers int) {
		const n = 1000
		handled, gone := 0, make(chan struct{})
		s := startFramed(t, &frameServer{
			Workers: workers,
			Limits:  engine.Limits{MaxQueuedOutput: 100}, // so that replies leave early
			OnOpen:  func(*frameConn) error { <-gone; return nil },
			OnMessage: func(c *frameConn, m *frame) error {
				handled++
				_ = c.Send(m)
				return nil
			},
		})
		p := s.peer()
		check(t, <-p.flood(n, 20))
		check(t, p.Close())
		close(gone)
		_ = await(t, "the close", s.closes) // either an end or a reset
		if handled != n {
			t.Errorf("handled %d of %d messages", handled, n)
		}
	})
}

func TestCloseWriteStillReceives(t *testing.T) {
	s := start(t, &engine.Server[dtronix.Message]{Protocol: dtronix.Secure()})
	c := s.dial()
	check(t, c.Send(dtronix.NewMessage(pattern(0, 50_000))))
	check(t, c.CloseWrite())
	if err := c.Send(dtronix.NewMessage(nil)); !errors.Is(err, net.ErrClosed) {
		t.Errorf("Send after CloseWrite: %v", err)
	}
	await(t, "the close", c.Done())
	if m, err := c.Receive(testCtx(t)); err != nil || m.Size() != 50_000 {
		t.Fatalf("the reply was lost: %v", err)
	}
	if _, err := c.Receive(testCtx(t)); !errors.Is(err, dtronix.CodeClosing) {
		t.Errorf("after the reply: %v", err)
	}
	s.wantClose(codec.ReasonPeerClosed)
}

func TestCloseOnADeadPeerEndsByItsDeadline(t *testing.T) {
	s := startFramed(t, &frameServer{Limits: engine.Limits{CloseTimeout: 50 * time.Millisecond, WriteTimeout: -1}})
	s.peer()
	c := s.opened()
	fillQueue(t, c, 64<<10)
	check(t, c.Close())
	s.wantClose(codec.ReasonWriteTimeout)
}

func TestClosedHandleIsSafeAndReachesNoNewPeer(t *testing.T) {
	s := startFramed(t, &frameServer{Loops: 1})
	first := s.peer()
	stale := s.opened()
	if stale.Err() != nil {
		t.Errorf("Err of an open connection: %v", stale.Err())
	}
	first.reset()
	reason := s.wantClose(codec.ReasonNetwork)
	second := s.peer() // takes over the descriptor's number
	second.roundTrip()

	<-stale.Done()
	stale.Pause()
	stale.Resume()
	stale.CloseWithError(io.EOF)
	check(t, stale.Close())
	check(t, stale.Flush(t.Context()))
	m := &frame{Payload: []byte("stale")}
	for _, err := range []error{stale.Send(m), stale.SendContext(t.Context(), m), stale.CloseWrite(), stale.Err()} {
		if !errors.Is(err, reason) || !errors.Is(err, net.ErrClosed) {
			t.Errorf("got %v, want %v", err, reason)
		}
	}
	_, secure := stale.TLS()
	if stale.RemoteAddr().String() != first.LocalAddr().String() || stale.LocalAddr().String() != s.addr ||
		secure || len(stale.Layers()) > 0 || stale.ReadTime().After(time.Now()) {
		t.Error("a closed connection has forgotten its facts")
	}
	second.roundTrip()
}

func TestFaultClosesOnlyItsConnection(t *testing.T) {
	errHandler := errors.New("fail in handler")
	bothModes(t, func(t *testing.T, workers int) {
		s := start(t, &frameServer{Protocol: faulty(), Workers: workers, Loops: 1, OnMessage: func(c *frameConn, m *frame) error {
			switch string(m.Payload) {
			case "panic in handler":
				panic("panic in handler")
			case "fail in handler":
				return errHandler
			}
			return c.Send(m)
		}})
		neighbour := s.peer()
		for _, tc := range []struct {
			payload, cause string
			reason         codec.Reason
		}{
			{"panic in handler", "close_test.go", codec.ReasonPanic},
			{"panic in Decode", "panic in Decode", codec.ReasonPanic},
			{"panic in Encode", "panic in Encode", codec.ReasonPanic},
			{"fail in handler", errHandler.Error(), codec.ReasonApplication},
			{"fail in Decode", errDecode.Error(), codec.ReasonMalformed},
		} {
			p := s.peer()
			if tc.payload == "panic in Decode" && workers > 0 {
				p.roundTrip() // a panic drops the messages that no worker has taken
				p.send([]byte(tc.payload))
			} else {
				p.send([]byte("before"), []byte(tc.payload), []byte("after"))
				p.want([]byte("before"))
			}
			p.wantEOF()
			if e := s.wantClose(tc.reason); !strings.Contains(e.Error(), tc.cause) {
				t.Errorf("%s: %q does not name %q", tc.payload, e, tc.cause)
			}
			neighbour.roundTrip()
		}
	})
}

type panickingLayer struct{ transparentLayer }

func (panickingLayer) Seal(*pool.Buffer) error { panic("in Seal") }

func TestPanicsOutsideOnMessage(t *testing.T) {
	t.Run("Seal sends nothing unsealed", func(t *testing.T) {
		s := start(t, &frameServer{Protocol: over(panickingLayer{})})
		p := s.peer()
		p.send([]byte("secret"))
		if got, err := io.ReadAll(p); len(got) > 0 || err == nil {
			t.Errorf("got %q, %v; want nothing but a reset", got, err)
		}
		s.wantClose(codec.ReasonPanic)
	})
	t.Run("Compute", func(t *testing.T) {
		s := start(t, &frameServer{Protocol: overWork(func(context.Context) error { panic("in Compute") })})
		s.peer().write([]byte{1})
		s.wantClose(codec.ReasonPanic)
	})
	t.Run("NewCodec", func(t *testing.T) {
		s := start(t, &frameServer{Protocol: codec.Protocol[frame]{NewCodec: func(codec.Env) codec.Codec[frame] { panic("new") }}})
		s.peer().wantEOF()
		s.wantClose(codec.ReasonPanic)
	})
	bothModes(t, func(t *testing.T, workers int) {
		s := startFramed(t, &frameServer{
			Workers: workers,
			OnOpen:  func(*frameConn) error { panic("in OnOpen") },
			OnClose: func(*frameConn, *engine.CloseError) { panic("in OnClose") },
		})
		s.peer().wantEOF()
		s.wantClose(codec.ReasonPanic)
	})
}

func TestStreamEndingInsideAMessage(t *testing.T) {
	s := startFramed(t, &frameServer{})
	p := s.peer()
	p.write(frames([]byte("whole"), []byte("cut"))[:14])
	p.halfClose()
	p.want([]byte("whole"))
	if e := s.wantClose(codec.ReasonMalformed); !errors.Is(e, io.ErrUnexpectedEOF) {
		t.Errorf("cause: %v", e)
	}
}

func TestSendAndCloseFromEveryCallback(t *testing.T) {
	bothModes(t, func(t *testing.T, workers int) {
		for _, where := range []string{"open", "message"} {
			farewell := func(c *frameConn) error { return errors.Join(c.Send(&frame{Payload: []byte(where)}), c.Close()) }
			s := &frameServer{
				Workers:   workers,
				OnMessage: func(c *frameConn, _ *frame) error { return farewell(c) },
				OnClose: func(c *frameConn, _ *engine.CloseError) {
					if err := farewell(c); !errors.Is(err, net.ErrClosed) {
						t.Errorf("in OnClose: %v", err)
					}
				},
			}
			if where == "open" {
				s.OnOpen = farewell
			}
			r := startFramed(t, s)
			p := r.peer()
			p.send(nil, nil)
			p.want([]byte(where))
			p.wantEOF()
			r.wantClose(codec.ReasonClosed)
		}
	})
}

func TestOneClosePerOpenUnderChurnAndShutdown(t *testing.T) {
	type seen struct{ opens, closes int }
	bothModes(t, func(t *testing.T, workers int) {
		var opens, closes atomic.Int64
		s := startFramed(t, &frameServer{
			Workers: workers, Loops: 2,
			OnOpen: func(c *frameConn) error { engine.State[seen](c).opens++; opens.Add(1); return nil },
			OnMessage: func(c *frameConn, m *frame) error {
				switch len(m.Payload) {
				case 1:
					c.Pause()
					go c.Resume()
				case 2:
					go c.CloseWithError(nil)
				}
				return c.Send(m)
			},
			OnClose: func(c *frameConn, _ *engine.CloseError) {
				st := engine.State[seen](c)
				if st.closes++; *st != (seen{1, 1}) {
					t.Errorf("callbacks of one connection: %+v", *st)
				}
				closes.Add(1)
			},
		})
		var clients sync.WaitGroup
		for id := range 4 {
			clients.Go(func() {
				for i := range 500 {
					c, err := net.Dial("tcp", s.addr)
					if err != nil {
						return
					}
					_, _ = c.Write(bytes.Repeat(frames(make([]byte, (id+i)%4)), 3))
					_ = c.(*net.TCPConn).SetLinger(i%2 - 1)
					_ = c.Close()
				}
			})
		}
		for range 600 {
			s.opened()
		}
		check(t, s.Shutdown(testCtx(t)))
		clients.Wait()
		if opens.Load() != closes.Load() || uint64(opens.Load()) != s.Stats().Opened {
			t.Errorf("%d opens, %d closes, %+v", opens.Load(), closes.Load(), s.Stats())
		}
	})
}
