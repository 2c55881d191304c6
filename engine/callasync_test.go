//go:build unix

package engine_test

import (
	"context"
	"errors"
	"io"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
)

// outcomes is what calls on a virtual network have come to, in order. Each is a reply, or
// the text of an error.
type outcomes []string

func (o *outcomes) done(m *frame, err error) {
	if err != nil {
		*o = append(*o, err.Error())
	} else {
		*o = append(*o, string(m.Payload))
	}
}

// call makes a call whose request is its id.
func (o *outcomes) call(ctx context.Context, l *link, id int) error {
	return l.CallAsync(ctx, uint64(id), text(strconv.Itoa(id)), o.done)
}

// want lets the engine settle, and takes outcomes that must contain the texts, one each.
func (o *outcomes) want(v *virtual, texts ...string) {
	v.t.Helper()
	if v.settle(); !slices.EqualFunc(*o, texts, strings.Contains) {
		v.t.Fatalf("the outcomes are %q, want %q", *o, texts)
	}
	*o = nil
}

// everyCaller runs a test on virtual time, for each kind of connection that can make a call.
func everyCaller(t *testing.T, test func(t *testing.T, s setting, server *frameServer)) {
	onLoopAndWorkers(t, func(t *testing.T, s setting, workers int) {
		bothMatchings(t, func(t *testing.T, server *frameServer) {
			server.Workers = workers
			test(t, s, server)
		})
	})
}

func TestAsyncRequestsLeaveInOrderAndAreAnsweredOnTheLoop(t *testing.T) {
	const calls = 10
	each(t, func(t *testing.T, v variant) {
		bothMatchings(t, func(t *testing.T, s *frameServer) {
			replies, release := make(chan string, calls), newGate(t)
			s.OnMessage = func(c *frameConn, _ *frame) error {
				request := text("?")
				for id := range calls {
					request.Payload[0] = byte('0' + id)
					err := c.CallAsync(context.Background(), uint64(id), request, func(m *frame, err error) {
						if err == nil {
							tlsWantText(t, c.Call(context.Background(), 99, m, nil), "event loop")
							replies <- strconv.Itoa(id) + " got " + string(m.Payload)
						}
					})
					if err != nil {
						return err
					}
				}
				if err := c.Send(text("plain")); err != nil || v.mode == onLoop {
					return err
				}
				release.wait() // the replies do not wait for this handler
				return nil
			}
			_, p := v.start(t, s).connect()
			p.say("ask me")
			p.hear(append(numbers(calls), "plain")...)
			order := numbers(calls)
			if s.ReplyID != nil {
				slices.Reverse(order)
			}
			p.say(order...)
			for _, id := range order {
				wantNext(t, replies, id+" got "+id)
			}
		})
	}, mainTransports)
}

func TestCallAndCallAsyncShareOneOrder(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		c, p := v.start(t, &frameServer{}).connect()
		first := startCall(testCtx(t), c, p, 1)
		check(t, c.CallAsync(context.Background(), 0, text("2"), nil))
		p.hear("2")
		third := startCall(testCtx(t), c, p, 3)
		p.say("one", "two", "three", "news")
		wantNext(t, first, "one")
		wantNext(t, third, "three")
		p.hear("news")
	}, via("tcp"))
}

func TestDoneLearnsWhyNoReplyWillComeBeforeOnClose(t *testing.T) {
	for name, c := range map[string]struct {
		end    func(*virtual, *link)
		reason codec.Reason
	}{
		"half-close": {func(_ *virtual, l *link) { l.socket.EndInput() }, codec.ReasonPeerClosed},
		"reset":      {func(_ *virtual, l *link) { l.socket.Break() }, codec.ReasonNetwork},
		"Close":      {func(_ *virtual, l *link) { _ = l.Close() }, codec.ReasonClosed},
		"Abort":      {func(_ *virtual, l *link) { l.Abort(errEvicted) }, codec.ReasonApplication},
		"silence":    {func(v *virtual, _ *link) { v.Advance(time.Hour) }, codec.ReasonIdleTimeout},
		"a cut-off":  {func(v *virtual, _ *link) { cutOff(v.Shutdown) }, codec.ReasonShutdown},
	} {
		t.Run(name, func(t *testing.T) {
			everyCaller(t, func(t *testing.T, s setting, server *frameServer) {
				var o outcomes
				server.OnClose = func(*frameConn, *engine.CloseError) { o = append(o, "OnClose") }
				v := s.start(t, server)
				l := v.connect(prompt)
				ctx, cancel := context.WithCancel(t.Context())
				defer cancel()
				check(t, errors.Join(o.call(ctx, l, 1), o.call(ctx, l, 2), o.call(context.Background(), l, 3)))
				l.say("1 in time")
				o.want(v, "1 in time")
				c.end(v, l)
				why := "(" + c.reason.String() + ")"
				o.want(v, why, why, "OnClose")
				if err := o.call(ctx, l, 4); !errors.Is(err, net.ErrClosed) {
					t.Errorf("a call after the close returned %v", err)
				}
				cancel()
				o.want(v)
			})
		})
	}
}

func TestAsyncCallEndsWithItsContextAndItsReplyIsDropped(t *testing.T) {
	everyCaller(t, func(t *testing.T, s setting, server *frameServer) {
		var o outcomes
		v := s.start(t, server)
		l := v.connect(prompt)
		ctx, cancel := context.WithCancel(t.Context())
		check(t, errors.Join(o.call(ctx, l, 1), o.call(ctx, l, 2), o.call(context.Background(), l, 3)))
		l.say("1 in time")
		o.want(v, "1 in time")
		cancel()
		o.want(v, "context canceled")
		if err := o.call(ctx, l, 4); !errors.Is(err, context.Canceled) {
			t.Errorf("a call with a context that has ended returned %v", err)
		}
		l.say("2 late", "3 next", "news")
		o.want(v, "3 next")
		v.wantHeard(l, "1", "2", "3", "news")
	})
}

func TestAsyncCallThatFailsNeverCallsDone(t *testing.T) {
	everyCaller(t, func(t *testing.T, s setting, server *frameServer) {
		var o outcomes
		server.Protocol, server.Limits.MaxQueuedOutput = tallied(faulty(), new(atomic.Int32), s.stateless), 64*kib
		v := s.start(t, server)
		l := v.connect(stalled)
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		check(t, o.call(context.Background(), l, 1))
		if err := l.CallAsync(ctx, 2, text("fail in Encode"), o.done); !errors.Is(err, errEncode) {
			t.Errorf("got %v", err)
		}
		if server.ReplyID != nil {
			tlsWantText(t, o.call(ctx, l, 1), "waiting with id 1")
		}
		check(t, l.Send(&frame{Payload: noise}))
		if err := o.call(ctx, l, 2); !errors.Is(err, engine.ErrQueueFull) {
			t.Errorf("got %v", err)
		}
		l.speed = prompt
		v.wantHeard(l, "1", string(noise))
		cancel()

		check(t, o.call(context.Background(), l, 2))
		check(t, l.CloseWrite())
		if err := o.call(context.Background(), l, 3); !errors.Is(err, net.ErrClosed) {
			t.Errorf("got %v", err)
		}
		l.say("1 one", "2 two")
		l.socket.EndInput()
		o.want(v, "1 one", "2 two")
	})
}

func TestMaxCallsBoundsTheUnansweredRequests(t *testing.T) {
	everyCaller(t, func(t *testing.T, s setting, server *frameServer) {
		var o outcomes
		server.Limits.MaxCalls = 2
		v := s.start(t, server)
		l, lasting := v.connect(prompt), context.Background()
		ctx, cancel := context.WithCancel(t.Context())
		check(t, errors.Join(o.call(lasting, l, 1), o.call(ctx, l, 2)))
		tlsWantText(t, o.call(lasting, l, 3), "Limits.MaxCalls")
		check(t, v.connect(prompt).CallAsync(lasting, 1, text("the limit is for each connection"), nil))
		l.say("1 one")
		o.want(v, "1 one")
		check(t, o.call(lasting, l, 3))

		cancel()
		if o.want(v, "context canceled"); server.ReplyID == nil {
			tlsWantText(t, o.call(lasting, l, 4), "Limits.MaxCalls")
			l.say("2 late")
			o.want(v)
		}
		check(t, o.call(lasting, l, 4))
		v.wantHeard(l, "1", "2", "3", "4")
	})
}

func TestAsyncCallHoldsItsHandlersConnectionBackWhileTheOtherIsBehind(t *testing.T) {
	everySetting(t, func(t *testing.T, s setting) {
		const requests = 64
		var backend *link
		passedOn := 0
		v := s.start(t, &frameServer{
			Limits: engine.Limits{MaxQueuedOutput: 128 * kib},
			OnMessage: func(_ *frameConn, m *frame) error {
				passedOn++
				return backend.CallAsync(context.Background(), 0, m, nil)
			},
		})
		backend = v.connect(stalled)
		source, payloads := v.connect(prompt), slices.Repeat([][]byte{make([]byte, 32*kib)}, requests)
		source.pour(payloads...)
		v.pass(time.Second)
		if v.wantOpen(source, backend); passedOn > requests/2 {
			t.Fatalf("%d of %d requests were passed on to a peer that does not read", passedOn, requests)
		}
		backend.speed = prompt
		if v.settle(); !backend.hasHeard(payloads...) {
			t.Fatalf("the peer has read %d bytes of %d requests", backend.heard.Len(), passedOn)
		}
	})
}

func TestShutdownWaitsForAsyncCalls(t *testing.T) {
	everyCaller(t, func(t *testing.T, s setting, server *frameServer) {
		var o outcomes
		v := s.start(t, server)
		l, lasting := v.connect(prompt), context.Background()
		ctx, cancel := context.WithCancel(t.Context())
		check(t, errors.Join(o.call(lasting, l, 1), o.call(ctx, l, 2)))
		over := v.drain()
		v.pass(5 * time.Second)
		if err := o.call(lasting, l, 3); !errors.Is(err, engine.ErrShutdown) {
			t.Errorf("a call during the shutdown returned %v", err)
		}
		l.say("1 one")
		o.want(v, "1 one")
		if v.pass(5 * time.Second); over() {
			t.Fatal("the shutdown did not wait for the second call")
		}
		cancel()
		o.want(v, "context canceled")
		v.wantHeard(l, "1", "2")
		if v.pass(time.Second); !over() {
			t.Fatal("the shutdown still waits")
		}
		v.wantEnded(l, codec.ReasonShutdown)
	})
}

// Once a shutdown has begun, a chain of calls must not keep it waiting.
func TestDoneCannotProlongAShutdown(t *testing.T) {
	everyCaller(t, func(t *testing.T, s setting, server *frameServer) {
		var o outcomes
		v := s.start(t, server)
		l := v.connect(prompt)
		check(t, l.CallAsync(context.Background(), 1, text("1"), func(*frame, error) {
			if err := o.call(context.Background(), l, 2); !errors.Is(err, engine.ErrShutdown) {
				t.Errorf("a call from done returned %v", err)
			}
		}))
		over := v.drain()
		v.pass(beat)
		l.say("1")
		if v.pass(time.Second); !over() {
			t.Error("the shutdown still waits")
		}
	})
}

func TestFaultInDoneClosesTheConnectionAndSparesOtherCalls(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		u := v.start(t, &frameServer{Logger: discard})
		for _, fault := range faults {
			for _, answered := range []bool{true, false} {
				c, p := u.connect()
				ctx, cancel := context.WithCancel(t.Context())
				results := make(chan error, 3)
				check(t, c.CallAsync(ctx, 0, text("1"), func(*frame, error) { results <- nil; fault() }))
				check(t, c.CallAsync(context.Background(), 0, text("2"), func(_ *frame, err error) { results <- err }))
				if p.hear("1", "2"); answered {
					p.say("1")
				} else {
					cancel()
				}
				u.wantClose(codec.ReasonPanic)
				if cancel(); len(results) != 2 || <-results != nil || !errors.Is(<-results, net.ErrClosed) {
					t.Error("done was not called once for each request")
				}
			}
		}
	}, via("tcp"))
}

// Replies, cancellations and a close all race for the same calls.
func TestDoneIsCalledExactlyOnce(t *testing.T) {
	const callers, calls = 4, 300
	each(t, func(t *testing.T, v variant) {
		bothMatchings(t, func(t *testing.T, s *frameServer) {
			var owed [callers * calls]atomic.Int32
			s.OnMessage = func(_ *frameConn, m *frame) error { t.Errorf("reply %s went astray", m.Payload); return nil }
			u := v.start(t, s)
			c, p := u.connect()
			go func() { _, _ = io.Copy(p, p.in) }() // it ends with the connection
			call := func(id int) {
				ctx, cancel := context.WithCancel(t.Context())
				err := c.CallAsync(ctx, uint64(id), text(strconv.Itoa(id)), func(m *frame, err error) {
					if owed[id].Add(-1); err == nil && string(m.Payload) != strconv.Itoa(id) {
						t.Errorf("call %d got %q", id, m.Payload)
					}
					cancel()
				})
				if err == nil {
					owed[id].Add(1)
				}
				if id%2 == 0 {
					go cancel()
				}
				if id%10 == 0 {
					yield()
				}
			}
			var all sync.WaitGroup
			for caller := range callers {
				all.Go(func() {
					for id := caller * calls; id < (caller+1)*calls; id++ {
						if call(id); id == calls*3/4 {
							c.Abort(errEvicted)
						}
					}
				})
			}
			all.Wait()
			u.wantClose(codec.ReasonApplication)
			for id := range owed {
				if n := owed[id].Load(); n != 0 {
					t.Fatalf("at OnClose, call %d is owed %d calls of done", id, n)
				}
			}
		})
	}, via("tcp"))
}
