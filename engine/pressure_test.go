//go:build unix

package engine_test

// These tests are about memory that connections share, and who waits for it.

import (
	"bytes"
	"crypto/tls"
	"sync/atomic"
	"testing"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
)

// download answers an empty message with a megabyte, and echoes any other.
func download(c *frameConn, m *frame) error {
	if len(m.Payload) == 0 {
		return c.Send(&frame{Payload: noise})
	}
	return c.Send(m)
}

func TestOutputBudgetEvictsPeersThatTakeNothing(t *testing.T) {
	const budget, stalled = 3 << 20, 10
	each(t, func(t *testing.T, v variant) {
		var peak atomic.Int64
		server := &frameServer{Limits: engine.Limits{OutputBudget: budget}}
		server.OnMessage = func(c *frameConn, m *frame) error {
			if held := int64(server.Stats().HeldOutput); held > peak.Load() {
				peak.Store(held)
			}
			return download(c, m)
		}
		u := v.start(t, server)
		_, reader := u.connect()
		for range stalled {
			_, p := u.connect()
			p.say("")
		}
		u.wantClose(codec.ReasonSlowConsumer)
		reader.roundTrip()
		u.awaitStats("every request to be handled", func(s engine.Stats) bool { return s.MessagesOut == stalled+1 })

		// A handler starts only below the budget, but each worker may add a reply.
		if got := peak.Load(); got < budget/4 || got > budget+4*2<<20 {
			t.Errorf("a handler ran with %d bytes held, on a budget of %d", got, budget)
		}
		u.awaitStats("the budget to be kept", func(s engine.Stats) bool { return s.HeldOutput < budget })
		if closes := u.Stats().Closes; len(closes) != 1 || closes[codec.ReasonSlowConsumer] == stalled {
			t.Errorf("closes: %v, want only as many slow consumers as it takes", closes)
		}
	}, servers, mainTransports)
}

func TestLongestStallLosesItsOutputFirst(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		u := v.start(t, &frameServer{Limits: engine.Limits{OutputBudget: 3 << 19}})
		oldest, _ := u.connect()
		newer, p := u.connect()
		check(t, oldest.Send(&frame{Payload: noise}))
		time.Sleep(2 * pastQuiet)
		u.wantNoClose() // a stall is no offence while there is room
		if held := u.Stats().HeldOutput; held < len(noise)/2 {
			t.Errorf("HeldOutput is %d", held)
		}

		check(t, newer.Send(&frame{Payload: noise}))
		u.wantClose(codec.ReasonSlowConsumer)
		if oldest.Err() == nil {
			t.Error("the newer connection was closed")
		}
		p.want(noise)
		u.awaitStats("the memory to be returned", func(s engine.Stats) bool { return s.HeldOutput == 0 })
	}, mainTransports)
}

func TestSendIsRefusedPastItsShareOfTheOutputBudget(t *testing.T) {
	const budget, size = 1 << 20, 10_000
	each(t, func(t *testing.T, v variant) {
		u := v.start(t, &frameServer{Limits: engine.Limits{OutputBudget: budget}})
		c, p := u.connect()
		accepted, turn := 0, make(chan struct{}, 1)
		for accepted*size <= 3*budget && c.Send(&frame{Payload: pattern(accepted, size)}) == nil {
			// What is sent during a turn is charged only at its end, so let the loop keep up.
			c.After(0, func(*frameConn) error { turn <- struct{}{}; return nil })
			await(t, "a turn", turn)
			accepted++
		}
		// The share is three fifths of the budget, and counts storage, which may be a third full.
		if held := u.Stats().HeldOutput; held > 2*budget || accepted*size < budget/5 || accepted*size > 3*budget {
			t.Errorf("%d bytes were accepted and %d are held, on a budget of %d", accepted*size, held, budget)
		}
		ctx := testCtx(t)
		sent := inBackground(func() error { return c.SendContext(ctx, text("waited")) })
		p.wantFlood(accepted, size)
		p.hear("waited")
		check(t, <-sent)
	}, mainTransports)
}

func TestOutputHighWaterIsWhereReadingStops(t *testing.T) {
	const n, size = 4000, 1000
	each(t, func(t *testing.T, v variant) {
		for _, mark := range []int{64 << 10, 2 << 20} {
			u := v.start(t, &frameServer{Limits: engine.Limits{OutputHighWater: mark}})
			c, p := u.connect()
			sent := p.flood(n, size)
			u.awaitStats("the mark to be reached", func(s engine.Stats) bool { return int(s.MessagesOut)*(4+size) >= mark })
			settle(t, c)
			if s := u.Stats(); int(s.MessagesOut)*size-int(s.BytesOut) > mark+size {
				t.Errorf("%d replies were made and %d bytes written, with the mark at %d", s.MessagesOut, s.BytesOut, mark)
			}
			p.wantFlood(n, size)
			check(t, <-sent)
		}
	}, servers, mainTransports)
}

// Redis clients write a whole pipeline before they read.
func TestLongPipelineCompletesWithTheDefaultLimits(t *testing.T) {
	const n, size = 5000, 415
	each(t, func(t *testing.T, v variant) {
		_, p := v.start(t, &frameServer{}).connect()
		check(t, <-p.flood(n, size))
		p.wantFlood(n, size)
	}, mainTransports)
}

// hoard makes peers send most of a large message, and then fall silent.
func (u *subject) hoard(peers int) {
	most := frames(noise)[:len(noise)-1]
	for range peers {
		_, p := u.connect()
		go func() { _, _ = p.Write(most) }() // it ends with the connection
	}
}

func TestHoardersDoNotHoldUpOthersMessages(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		u := v.start(t, &frameServer{Limits: engine.Limits{InputBudget: 1 << 20, MessageTimeout: -1}})
		_, p := u.connect()
		u.hoard(4)
		u.awaitStats("the budget to fill", func(s engine.Stats) bool { return s.HeldInput >= 1<<19 })
		for _, size := range []int{40 << 10, 1 << 19} {
			sent := p.flood(1, size)
			p.wantFlood(1, size)
			check(t, <-sent)
		}
		u.wantClose(codec.ReasonOverloaded)
	}, mainTransports)
}

// The hoarder would be evicted if anybody waited for its memory.
func TestSmallMessagesNeedNoInputBudget(t *testing.T) {
	const n, size = 20, 24 << 10
	each(t, func(t *testing.T, v variant) {
		u := v.start(t, &frameServer{Limits: engine.Limits{InputBudget: 1 << 18}})
		_, hoarder := u.connect()
		hoarder.write(frames(noise)[:len(noise)-1])
		u.awaitStats("the budget to fill", func(s engine.Stats) bool { return s.BytesIn >= uint64(len(noise)-1) })
		_, p := u.connect()
		sent := p.flood(n, size)
		p.wantFlood(n, size)
		check(t, <-sent)
		u.wantNoClose()
	}, via("tcp", "opaque", "tls", "tls-wrapper"))
}

func TestWaitForOurHandlersIsNotThePeersDelay(t *testing.T) {
	const peers, n, size, timeout = 6, 1500, 100, 2 * time.Second
	each(t, func(t *testing.T, v variant) {
		var handled atomic.Int64
		database := newGate(t)
		u := v.start(t, &frameServer{
			Limits:    engine.Limits{InputBudget: 1 << 17, MessageTimeout: timeout},
			OnMessage: func(*frameConn, *frame) error { database.wait(); handled.Add(1); return nil },
		})
		var all []remote
		for range peers {
			_, p := u.connect()
			all = append(all, p)
		}
		for _, p := range all {
			p.flood(n, size)
		}
		time.Sleep(timeout + pastQuiet)
		database.open()
		u.awaitStats("every message", func(s engine.Stats) bool { return handled.Load() == peers*n || len(s.Closes) > 0 })
		u.wantNoClose()
	}, mainTransports)
}

func TestIdleConnectionsOfAPoolHoldNoInputBudget(t *testing.T) {
	t.Parallel()
	server, client := sharedTLS()
	for name, c := range map[string]struct{ server, client *tls.Config }{"clear": {}, "tls": {server, client}} {
		t.Run(name, func(t *testing.T) {
			s := startFramed(t, &frameServer{TLS: c.server, OnMessage: download})
			pool := &engine.Client[frame]{Protocol: framed, TLS: c.client, Limits: engine.Limits{InputBudget: 1 << 20}}
			defer cutOff(pool.Shutdown)
			for range 6 {
				conn, err := pool.Dial(testCtx(t), s.addr)
				check(t, err)
				check(t, conn.Send(&frame{}))
				_, err = conn.Receive(testCtx(t))
				check(t, err)
			}
			testenv.Eventually(t, "the budget to be free", func() bool { return pool.Stats().HeldInput == 0 })
		})
	}
}

func TestMessageTimeoutOutlastsStallsOfTheOutput(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		const timeout = 6 * brief
		u := v.start(t, &frameServer{Limits: engine.Limits{MessageTimeout: timeout, OutputHighWater: 64 << 10}})
		c, p := u.connect()
		p.write(frames(pattern(0, 100))[:50])
		news := &frame{Payload: pattern(1, 400_000)}
		for rounds := 0; c.Send(news) == nil; rounds++ {
			if rounds == 30 {
				t.Fatalf("a message has been unfinished for over %v", 30*timeout/3)
			}
			p.want(news.Payload)
			time.Sleep(timeout / 3)
		}
		u.wantClose(codec.ReasonMessageTimeout)
	}, mainTransports)
}

func TestForwardFromManySourcesLosesNothing(t *testing.T) {
	const sources, n, size = 8, 12, 50_000
	each(t, func(t *testing.T, v variant) {
		var dst atomic.Pointer[frameConn]
		u := v.start(t, &frameServer{
			Limits:    engine.Limits{MaxQueuedOutput: 128 << 10, WriteTimeout: -1},
			OnMessage: func(c *frameConn, m *frame) error { return engine.Forward(dst.Load(), c, m) },
		})
		c, sink := u.connect()
		dst.Store(c)
		for source := range sources {
			_, p := u.connect()
			go func() {
				for i := range n {
					_, _ = p.Write(frames(append([]byte{byte(source)}, pattern(i, size)...))) // a loss shows below
				}
			}()
		}
		u.awaitStats("the destination to fill", func(s engine.Stats) bool { return s.MessagesOut >= sources })
		if settle(t, c); u.Stats().MessagesOut > sources*n/2 {
			t.Errorf("%d messages were forwarded to a peer that reads nothing", u.Stats().MessagesOut)
		}
		var next [sources]int
		for range sources * n {
			got, err := sink.next()
			check(t, err)
			if !bytes.Equal(got[1:], pattern(next[got[0]], size)) {
				t.Fatalf("message %d of source %d is wrong", next[got[0]], got[0])
			}
			next[got[0]]++
		}
		u.wantNoClose()
	}, mainTransports)
}

func TestDialFromTheOnlyWorker(t *testing.T) {
	t.Parallel()
	server, config := sharedTLS()
	for name, c := range map[string]struct{ server, client *tls.Config }{"clear": {}, "tls": {server, config}} {
		t.Run(name, func(t *testing.T) {
			s, ctx, got := startFramed(t, &frameServer{TLS: c.server}), testCtx(t), make(chan string, 4)
			client := &engine.Client[frame]{TLS: c.client, Workers: 1, OnOpen: func(*frameConn) error { got <- "open"; return nil }}
			client.OnMessage = func(_ *frameConn, m *frame) error {
				if got <- string(m.Payload); string(m.Payload) != "redirect" {
					return nil
				}
				next, err := client.Dial(ctx, s.addr)
				if err != nil {
					return err
				}
				return next.Send(text("arrived"))
			}
			check(t, s.dialWith(client).Send(text("redirect")))
			wantNext(t, got, "open", "redirect", "open", "arrived")
		})
	}
}

func TestClosedConnectionMakesRoomForItsReplacement(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		var u *subject
		var first atomic.Bool
		ctx, replaced := testCtx(t), make(chan error, 1)
		u = v.start(t, &frameServer{Limits: engine.Limits{MaxConnections: 1}, OnClose: func(*frameConn, *engine.CloseError) {
			if !first.Swap(true) {
				_, err := u.owner.(*engine.Client[frame]).Dial(ctx, u.addr)
				replaced <- err
			}
		}})
		c, _ := u.connect()
		check(t, c.Close())
		check(t, await(t, "Dial in OnClose", replaced))
	}, clients, via("tcp", "unix", "opaque"))
}

// reusingCodec saves an allocation by reusing the slice in the message it is given.
type reusingCodec struct{ codec.Codec[frame] }

func (c reusingCodec) Decode(src []byte, m *frame) (int, bool, error) {
	var f frame
	n, ok, err := c.Codec.Decode(src, &f)
	m.Payload = append(m.Payload[:0], f.Payload...)
	return n, ok, err
}

func TestCodecMayReuseTheSlicesOfAMessage(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		_, p := v.start(t, &frameServer{Protocol: codec.Protocol[frame]{
			NewCodec: func(env codec.Env) codec.Codec[frame] { return reusingCodec{framed.NewCodec(env)} },
		}}).connect()
		p.say("set a", "get b", "del c")
		p.hear("set a", "get b", "del c")
	}, via("tcp"))
}
