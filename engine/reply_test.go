//go:build unix

package engine_test

import (
	"context"
	"errors"
	"net"
	"sync/atomic"
	"testing"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
)

// starter is Conn.Go or Conn.GoInOrder.
type starter = func(*frameConn, func(context.Context) (*frame, error)) error

// gatedWork returns a handler that answers each request with itself, once the gate
// of that name is open. It sends no reply to "silent".
func gatedWork(start starter, gates map[string]*gate, started chan<- string) func(*frameConn, *frame) error {
	return func(c *frameConn, m *frame) error {
		name := string(m.Payload)
		started <- name
		return start(c, func(context.Context) (*frame, error) {
			if g := gates[name]; g != nil {
				g.wait()
			}
			if name == "silent" {
				return nil, nil
			}
			return text(name), nil
		})
	}
}

func TestGoAnswersAsWorkFinishes(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		gates := map[string]*gate{"slow": newGate(t), "slower": newGate(t)}
		_, p := v.start(t, &frameServer{OnMessage: gatedWork((*frameConn).Go, gates, make(chan string, 4))}).connect()
		p.say("slower", "slow", "silent", "quick")
		p.hear("quick")
		gates["slow"].open()
		p.hear("slow")
		gates["slower"].open()
		p.hear("slower")
	}, mainTransports)
}

func TestGoInOrderAnswersInTheOrderOfTheRequests(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		gates, started := map[string]*gate{"slow": newGate(t)}, make(chan string, 1000)
		u := v.start(t, &frameServer{OnMessage: gatedWork((*frameConn).GoInOrder, gates, started)})
		c, p := u.connect()
		p.say("slow", "silent", "quick")
		wantNext(t, started, "slow", "silent", "quick")
		settle(t, c)
		gates["slow"].open()
		p.say(numbers(500)...)
		p.hear("slow", "quick")
		p.hear(numbers(500)...)
	}, mainTransports)
}

func TestMaxInFlightHoldsTheNextRequestBack(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		for _, start := range []starter{(*frameConn).Go, (*frameConn).GoInOrder} {
			gates, started := map[string]*gate{"a": newGate(t), "b": newGate(t)}, make(chan string, 5)
			u := v.start(t, &frameServer{Limits: engine.Limits{MaxInFlight: 2}, OnMessage: gatedWork(start, gates, started)})
			c, p := u.connect()
			wantStarted := func(names ...string) {
				t.Helper()
				wantNext(t, started, names...)
				if settle(t, c); len(started) > 0 {
					t.Fatalf("%q was started beside two others", <-started)
				}
			}
			p.say("a", "b", "b", "b")
			wantStarted("a", "b")
			gates["a"].open()
			p.hear("a")
			wantStarted("b")
			gates["b"].open()
			p.hear("b", "b", "b")
		}
	}, mainTransports)
}

func TestRepliesThatNobodyReadsHoldRequestsBack(t *testing.T) {
	const n, size = 100, 50_000
	each(t, func(t *testing.T, v variant) {
		var started atomic.Int32
		u := v.start(t, &frameServer{
			Limits: engine.Limits{MaxInFlight: 4, MaxQueuedOutput: 128 << 10},
			OnMessage: func(c *frameConn, _ *frame) error {
				i := int(started.Add(1)) - 1
				return c.GoInOrder(func(context.Context) (*frame, error) { return &frame{Payload: pattern(i, size)}, nil })
			},
		})
		c, p := u.connect()
		p.say(numbers(n)...)
		u.awaitStats("a reply", func(s engine.Stats) bool { return s.MessagesOut > 0 })
		if settle(t, c); started.Load() > n/2 {
			t.Errorf("%d requests were started", started.Load())
		}
		p.wantFlood(n, size)
	}, mainTransports)
}

func TestEndOfTheInputWaitsForWork(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		for reason, end := range map[codec.Reason]func(*subject, remote){
			codec.ReasonPeerClosed: func(_ *subject, p remote) { p.halfClose() },
			codec.ReasonShutdown:   func(u *subject, _ remote) { u.drain() },
		} {
			if v.client && reason == codec.ReasonShutdown {
				continue // a client's shutdown is a Close
			}
			started, slow := make(chan string, 1), newGate(t)
			u := v.start(t, &frameServer{Limits: engine.Limits{IdleTimeout: -1}, OnMessage: func(c *frameConn, _ *frame) error {
				defer func() { started <- "work" }()
				return c.Go(func(ctx context.Context) (*frame, error) { slow.wait(); return text("reply"), ctx.Err() })
			}})
			c, p := u.connect()
			p.say("request")
			wantNext(t, started, "work")
			c.SetIdleTimeout(brief) // a peer that waits for us is not idle
			end(u, p)
			time.Sleep(pastQuiet)
			c.SetIdleTimeout(-1)
			slow.open()
			p.hear("reply")
			p.wantEOF()
			u.wantClose(reason)
		}
	}, mainTransports)
}

func TestCloseCancelsWorkAndOnCloseWaitsForIt(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		for reason, end := range map[codec.Reason]func(*frameConn, remote){
			codec.ReasonClosed:  func(c *frameConn, _ remote) { _ = c.Close() },
			codec.ReasonNetwork: func(_ *frameConn, p remote) { p.reset() },
			codec.ReasonApplication: func(c *frameConn, _ remote) {
				check(t, c.Go(func(context.Context) (*frame, error) { return text("never sent"), errEvicted }))
			},
		} {
			var finished atomic.Bool
			u := v.start(t, &frameServer{})
			c, p := u.connect()
			check(t, c.GoInOrder(func(ctx context.Context) (*frame, error) {
				<-ctx.Done()
				time.Sleep(brief)
				finished.Store(true)
				return text("too late"), nil
			}))
			end(c, p)
			if u.wantClose(reason); !finished.Load() {
				t.Errorf("%v: OnClose came before the work had returned", reason)
			}
			if reason != codec.ReasonNetwork {
				p.wantEOF()
			}
			if err := c.Go(func(context.Context) (*frame, error) { panic("it ran") }); !errors.Is(err, net.ErrClosed) {
				t.Errorf("Go after the close returned %v", err)
			}
		}
	}, via("tcp", "opaque", "tls"))
}

func TestReplyThatCannotBeEncodedClosesTheConnection(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		u := v.start(t, &frameServer{Protocol: faulty(), Logger: discard, OnMessage: gatedWork((*frameConn).Go, nil, make(chan string, 2))})
		for request, reason := range map[string]codec.Reason{"fail in Encode": codec.ReasonApplication, "panic in Encode": codec.ReasonPanic} {
			_, p := u.connect()
			p.say(request)
			p.wantEOF()
			u.wantClose(reason)
		}
	}, via("tcp"))
}
