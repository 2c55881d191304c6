//go:build unix

package engine_test

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/engine/internal/sim"
)

func TestUnsentIsWhatTheSocketHasNotTaken(t *testing.T) {
	everySetting(t, func(t *testing.T, s setting) {
		v := s.start(t, &frameServer{})
		l := v.connect(8 * steady)
		check(t, l.Send(&frame{Payload: noise}))
		mustBroadcast(t, v.links, noise)
		for total := 2 * len(frames(noise)); l.heard.Len() < total; v.pass(beat) {
			if v.settle(); l.Unsent() != int64(total-l.heard.Len()-len(l.socket.Output())) {
				t.Fatalf("%d bytes are unsent, after the socket has taken %d of %d", l.Unsent(), l.heard.Len()+len(l.socket.Output()), total)
			}
		}
		l.speed = stalled
		check(t, l.Send(&frame{Payload: noise}))
		l.Abort(nil)
		if v.settle(); l.Unsent() != 0 {
			t.Errorf("%d bytes are unsent after the end", l.Unsent())
		}
	})
}

func TestAfterFlushRunsOnceWhenTheQueueIsEmpty(t *testing.T) {
	onLoopAndWorkers(t, func(t *testing.T, s setting, workers int) {
		v := s.start(t, &frameServer{Workers: workers})
		l := v.connect(stalled)
		var calls []string
		note := func(name string) {
			l.AfterFlush(func(c *frameConn) error {
				if calls = append(calls, name); c != l.frameConn || c.Unsent() != 0 {
					t.Errorf("%s ran with %d bytes unsent", name, c.Unsent())
				}
				return nil
			})
		}
		want := func(names ...string) {
			t.Helper()
			if v.pass(beat); !slices.Equal(calls, names) {
				t.Fatalf("the calls were %q, want %q", calls, names)
			}
		}
		note("idle")
		want("idle")
		check(t, l.Send(&frame{Payload: noise}))
		note("first")
		note("second")
		want("idle")
		l.speed = prompt
		want("idle", "first", "second")
		check(t, l.Send(text("more")))
		want("idle", "first", "second")
	})
}

func TestAfterFlushWaitsForTheHandlerThatCalledIt(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		handled := 0 // the race detector sees if two callbacks overlap
		u := v.start(t, &frameServer{OnMessage: func(c *frameConn, _ *frame) error {
			before := handled
			c.AfterFlush(func(c *frameConn) error {
				if handled == before {
					t.Error("the function ran inside the handler")
				}
				return c.Send(text("flushed"))
			})
			yield()
			handled++
			return nil
		}})
		_, p := u.connect()
		for range 20 {
			p.say("", "")
			p.hear("flushed", "flushed")
		}
	}, via("tcp"), handlers)
}

// producer sends pattern(i, size) for each i from next to before n, one for each flush.
func producer(next, n, size int) func(*frameConn) error {
	return func(c *frameConn) error {
		if next+1 < n {
			defer c.AfterFlush(producer(next+1, n, size))
		}
		return c.Send(&frame{Payload: pattern(next, size)})
	}
}

func TestProducerRefillsFromAfterFlushToTheEnd(t *testing.T) {
	const n, size = 30, 40 * kib
	each(t, func(t *testing.T, v variant) {
		u := v.start(t, &frameServer{
			Limits:    engine.Limits{MaxQueuedOutput: size / 2},
			OnMessage: func(c *frameConn, _ *frame) error { return producer(0, n, size)(c) },
		})
		_, p := u.connect()
		p.say("go")
		p.halfClose()
		p.wantFlood(n, size)
		p.wantEOF()
		u.wantClose(codec.ReasonPeerClosed)
	}, mainTransports, handlers)
}

func TestDrainWaitsForAfterFlush(t *testing.T) {
	bothModes(t, func(t *testing.T, workers int) {
		v := startVirtual(t, &frameServer{Workers: workers})
		l := v.connect(8 * steady)
		l.AfterFlush(producer(0, 3, 400*kib))
		over := v.drain()
		v.pass(time.Second)
		l.socket.EndInput()
		if v.pass(time.Second); !l.hasHeard(pattern(0, 400*kib), pattern(1, 400*kib), pattern(2, 400*kib)) || !over() {
			t.Errorf("the peer has read %d bytes: %v", l.heard.Len(), l.Err())
		}
	})
}

func TestEndlessProducerLeavesRoomForOthers(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		var again func(*frameConn) error
		again = func(c *frameConn) error { c.AfterFlush(again); return nil }
		u := v.start(t, &frameServer{})
		c, p := u.connect()
		_, other := u.connect()
		c.AfterFlush(again)
		other.roundTrip()
		p.roundTrip()
		check(t, c.Close())
		p.wantEOF()
	}, via("tcp"), servers)
}

func TestAfterFlushThatFailsClosesTheConnection(t *testing.T) {
	bothModes(t, func(t *testing.T, workers int) {
		v := startVirtual(t, &frameServer{Workers: workers, Logger: discard})
		for reason, f := range map[codec.Reason]func(*frameConn) error{
			codec.ReasonApplication: func(*frameConn) error { return errEvicted },
			codec.ReasonPanic:       func(*frameConn) error { panic("a bug") },
		} {
			l := v.connect(prompt)
			l.AfterFlush(f)
			v.settle()
			l.socket.EndInput()
			v.wantEnded(l, reason)
		}
	})
}

func TestAfterFlushDoesNotRunOnceTheConnectionIsClosing(t *testing.T) {
	bothModes(t, func(t *testing.T, workers int) {
		v := startVirtual(t, &frameServer{Workers: workers})
		never := func(c *frameConn) error { t.Errorf("the function ran after %v", c.Err()); return nil }
		aborted, lost, stuck := v.behind(), v.behind(), v.behind()
		for _, l := range v.links {
			l.AfterFlush(never)
		}
		aborted.Abort(nil)
		lost.socket.Break()
		stuck.socket.EndInput()
		v.Advance(time.Minute)
		v.wantEnded(lost, codec.ReasonNetwork)
		if stuck.Err() == nil || stuck.socket.End() != sim.Reset {
			t.Errorf("a stalled peer keeps its connection: %v", stuck.Err())
		}
		aborted.AfterFlush(never)
		v.pass(beat)
	})
}

func TestSetMaxQueuedOutput(t *testing.T) {
	const limit, size = 100 * kib, 10 * kib
	everySetting(t, func(t *testing.T, s setting) {
		v := s.start(t, &frameServer{Limits: engine.Limits{MaxQueuedOutput: limit}})
		l, other := v.connect(stalled), v.connect(stalled)
		wantRoom := func(l *link, want int64) {
			t.Helper()
			var err error
			for ; err == nil && l.Unsent() < 2*mib; v.settle() {
				err = l.Send(&frame{Payload: noise[:size]})
			}
			if got := l.Unsent(); got < want || got > want+size+4 || want < 2*mib && !errors.Is(err, engine.ErrQueueFull) {
				t.Fatalf("the queue took %d bytes, want %d: %v", got, want, err)
			}
		}
		for _, step := range []struct{ set, want int }{{limit / 4, limit / 4}, {0, limit}, {5 * limit, 5 * limit}, {-1, 2 * mib}} {
			l.SetMaxQueuedOutput(step.set)
			wantRoom(l, int64(step.want))
		}
		wantRoom(other, limit)
		l.SetMaxQueuedOutput(1)
		if err := l.Send(text("")); !errors.Is(err, engine.ErrQueueFull) {
			t.Errorf("beyond a lowered limit, Send gave %v", err)
		}
		v.wantOpen(l)
	})
}

func TestRaisedLimitWakesSendContext(t *testing.T) {
	v := startVirtual(t, &frameServer{Limits: engine.Limits{MaxQueuedOutput: kib}})
	l, sent := v.behind(), false
	v.Go(func() { sent = l.SendContext(t.Context(), text("")) == nil })
	if v.settle(); sent {
		t.Fatal("a full queue took a message")
	}
	l.SetMaxQueuedOutput(mib)
	if v.settle(); !sent {
		t.Error("SendContext still waits")
	}
}

// A server stops reading before its replies fill the queue, whichever limit that has.
func TestLoweredLimitHoldsThePeerBack(t *testing.T) {
	v := startVirtual(t, &frameServer{})
	l := v.connect(stalled)
	l.SetMaxQueuedOutput(64 * kib)
	requests := slices.Repeat([][]byte{noise[:kib]}, 1000)
	l.pour(requests...)
	v.settle()
	l.speed = prompt
	if v.settle(); !l.hasHeard(requests...) {
		t.Errorf("the peer has read %d bytes: %v", l.heard.Len(), l.Err())
	}
}
