//go:build unix

package engine_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
)

// byNumber takes a message such as "7 text" for the reply to call 7.
func byNumber(m *frame) (uint64, bool) {
	number, _, _ := strings.Cut(string(m.Payload), " ")
	id, err := strconv.ParseUint(number, 10, 64)
	return id, err == nil
}

// callFor makes a call whose request is its id, and returns the reply.
func callFor(ctx context.Context, c *frameConn, id int) (reply string, err error) {
	err = c.Call(ctx, uint64(id), text(strconv.Itoa(id)), func(m *frame) error { reply = string(m.Payload); return nil })
	return reply, err
}

// startCall returns once the peer has the request. The result is the reply, or
// the text of the error.
func startCall(ctx context.Context, c *frameConn, p remote, id int) <-chan string {
	p.tb.Helper()
	result := make(chan string, 1)
	go func() {
		reply, err := callFor(ctx, c, id)
		if err != nil {
			reply += err.Error()
		}
		result <- reply
	}()
	p.hear(strconv.Itoa(id))
	return result
}

func TestCallsAreMatchedByReplyID(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		ctx, others := testCtx(t), make(chan string, 4)
		c, p := v.start(t, &frameServer{ReplyID: byNumber, OnMessage: recordTo(others)}).connect()
		first, second := startCall(ctx, c, p, 1), startCall(ctx, c, p, 2)
		_, err := callFor(ctx, c, 1)
		tlsWantText(t, err, "another Call is waiting with id 1")
		p.say("news", "2 second", "9 nobody asked", "more news", "1 first")
		wantNext(t, first, "1 first")
		wantNext(t, second, "2 second")
		wantNext(t, others, "news", "more news")

		again := startCall(ctx, c, p, 1)
		p.say("1 again")
		wantNext(t, again, "1 again")
	}, mainTransports)
}

func TestCallsWithoutReplyIDAreMatchedInOrder(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		ctx, others := testCtx(t), make(chan string, 4)
		c, p := v.start(t, &frameServer{OnMessage: recordTo(others)}).connect()
		first, second := startCall(ctx, c, p, 0), startCall(ctx, c, p, 0)
		p.say("first", "second", "news")
		wantNext(t, first, "first")
		wantNext(t, second, "second")
		wantNext(t, others, "news")
	}, mainTransports)
}

// bothMatchings runs a test with a ReplyID and without.
func bothMatchings(t *testing.T, test func(t *testing.T, s *frameServer)) {
	t.Run("by id", func(t *testing.T) { test(t, &frameServer{ReplyID: byNumber}) })
	t.Run("in order", func(t *testing.T) { test(t, &frameServer{}) })
}

func TestLateReplyToACancelledCallIsDropped(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		bothMatchings(t, func(t *testing.T, s *frameServer) {
			others := make(chan string, 4)
			s.OnMessage = recordTo(others)
			c, p := v.start(t, s).connect()
			impatient, cancel := context.WithCancel(t.Context())
			abandoned := startCall(impatient, c, p, 1)
			cancel()
			wantNext(t, abandoned, "context canceled")
			if _, err := callFor(impatient, c, 5); !errors.Is(err, context.Canceled) {
				t.Errorf("got %v", err)
			}

			next := startCall(testCtx(t), c, p, 2) // the peer has not been sent request 5
			p.say("1 late", "2 next", "news")
			wantNext(t, next, "2 next")
			wantNext(t, others, "news")
		})
	}, via("tcp"))
}

func TestCallsEndWithTheInput(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		for reason, end := range map[codec.Reason]func(*frameConn, remote){
			codec.ReasonPeerClosed:  func(_ *frameConn, p remote) { p.halfClose() },
			codec.ReasonNetwork:     func(_ *frameConn, p remote) { p.reset() },
			codec.ReasonClosed:      func(c *frameConn, _ remote) { _ = c.Close() },
			codec.ReasonApplication: func(c *frameConn, _ remote) { c.Abort(errEvicted) },
		} {
			bothMatchings(t, func(t *testing.T, s *frameServer) {
				if v.mode != withReceive {
					s.OnEnd = func(*frameConn) error { return nil } // the connection stays, and still no reply can come
				}
				ctx := testCtx(t)
				c, p := v.start(t, s).connect()
				answered, second, third := startCall(ctx, c, p, 1), startCall(ctx, c, p, 2), startCall(ctx, c, p, 3)
				p.say("1 in time")
				if reason == codec.ReasonClosed || reason == codec.ReasonApplication {
					wantNext(t, answered, "1 in time")
					end(c, p)
				} else {
					end(c, p)
					wantNext(t, answered, "1 in time")
				}
				for _, result := range []<-chan string{second, third} {
					if got := await(t, "the call to end", result); !strings.Contains(got, "("+reason.String()+")") {
						t.Errorf("got %q, want reason %v", got, reason)
					}
				}
				if _, err := callFor(ctx, c, 4); !errors.Is(err, net.ErrClosed) || errors.Is(err, io.EOF) != (reason == codec.ReasonPeerClosed) {
					t.Errorf("a call after %v returned %v", reason, err)
				}
			})
		}
	}, via("tcp", "opaque"))
}

// The queue is tiny, so callers wait for room, and half of them give up at once.
func TestManyCallersEachGetTheirOwnReply(t *testing.T) {
	const callers, calls = 8, 100
	each(t, func(t *testing.T, v variant) {
		bothMatchings(t, func(t *testing.T, s *frameServer) {
			s.OnMessage = func(_ *frameConn, m *frame) error { return fmt.Errorf("reply %s went astray", m.Payload) }
			s.Limits.MaxQueuedOutput = 16
			c, p := v.start(t, s).connect()
			go func() { _, _ = io.Copy(p, p.in) }() // it ends with the connection
			var all sync.WaitGroup
			defer all.Wait()
			for caller := range callers {
				all.Go(func() {
					for id := caller * calls; id < (caller+1)*calls; id++ {
						ctx, cancel := context.WithTimeout(t.Context(), testenv.Patience)
						if id%2 == 0 {
							go cancel()
						}
						reply, err := callFor(ctx, c, id)
						cancel()
						if gaveUp := id%2 == 0 && errors.Is(err, context.Canceled) && reply == ""; !gaveUp && (err != nil || reply != strconv.Itoa(id)) {
							t.Errorf("call %d got %q, %v", id, reply, err)
							return
						}
					}
				})
			}
		})
	}, via("tcp"))
}

func TestCallReportsWhatWentWrong(t *testing.T) {
	t.Parallel()
	ctx, s := testCtx(t), start(t, &frameServer{Protocol: faulty()})
	c := s.dialWith(&engine.Client[frame]{Logger: discard})
	for want, err := range map[string]error{
		"cannot encode": c.Call(ctx, 0, text("fail in Encode"), nil),
		"evicted":       c.Call(ctx, 0, text("a"), func(*frame) error { return errEvicted }),
		"event loop":    c.Call(ctx, 0, text("b"), func(m *frame) error { return c.Call(ctx, 0, m, nil) }),
	} {
		tlsWantText(t, err, want)
	}
	check(t, c.Call(ctx, 0, text("nobody looks at the reply"), nil))
	if reply, err := callFor(ctx, c, 1); reply != "1" {
		t.Errorf("after those, a call got %q, %v", reply, err)
	}

	for _, fault := range faults {
		c := s.dialWith(&engine.Client[frame]{Logger: discard})
		tlsWantText(t, c.Call(ctx, 0, text("c"), func(*frame) error { fault(); return nil }), "did not return")
		if await(t, "the close", c.Done()); closeErrorOf(c).Reason != codec.ReasonPanic {
			t.Errorf("got %v", c.Err())
		}
	}
}

func TestRequestThatFailsLeavesOtherCallsInPlace(t *testing.T) {
	for _, replyID := range []func(*frame) (uint64, bool){nil, byNumber} {
		u := variant{}.start(t, &frameServer{Protocol: faulty(), ReplyID: replyID})
		c, p := u.connect()
		ctx := testCtx(t)
		first := startCall(ctx, c, p, 1)
		if err := c.Call(ctx, 2, text("fail in Encode"), nil); !errors.Is(err, errEncode) {
			t.Fatalf("got %v", err)
		}
		second := startCall(ctx, c, p, 2)
		p.say("1 one", "2 two")
		if a, b := await(t, "the first reply", first), await(t, "the second reply", second); a != "1 one" || b != "2 two" {
			t.Errorf("the replies are %q and %q", a, b)
		}
	}
}

func TestWorkerCanCallItsOwnPeer(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		ask := func(c *frameConn) error {
			reply, err := callFor(c.Context(), c, 7)
			return errors.Join(err, c.Send(text("you said "+reply)))
		}
		_, p := v.start(t, &frameServer{ReplyID: byNumber, OnMessage: func(c *frameConn, _ *frame) error { return ask(c) }}).connect()
		p.say("ask me", "ask me")
		for _, answer := range []string{"7 yes", "7 no"} {
			p.hear("7")
			p.say(answer)
			p.hear("you said " + answer)
		}
	}, in(onWorkers, withReceive), mainTransports)
}
