//go:build unix

package engine_test

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/codec/dtronix"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
)

const brief = 50 * time.Millisecond

func TestSilentPeerTimesOut(t *testing.T) {
	s := startFramed(t, &frameServer{Limits: engine.Limits{IdleTimeout: brief}})
	s.peer().wantEOF()
	s.wantClose(codec.ReasonIdleTimeout)
}

func TestDrippingPeerTimesOut(t *testing.T) {
	s := startFramed(t, &frameServer{Limits: engine.Limits{MessageTimeout: brief}})
	p := s.peer()
	p.write(binary.BigEndian.AppendUint32(nil, 1<<20))
	testenv.Eventually(t, "the timeout", func() bool {
		_, _ = p.Write([]byte{0})
		return len(s.closes) > 0
	})
	s.wantClose(codec.ReasonMessageTimeout)
}

func TestHalfDoneHandshakeTimesOut(t *testing.T) {
	s := start(t, &engine.Server[dtronix.Message]{Protocol: dtronix.Secure(), Limits: engine.Limits{HandshakeTimeout: brief}})
	s.peer().write([]byte("\x04ECK5"))
	s.wantClose(codec.ReasonHandshakeTimeout)
	if len(s.opens) > 0 {
		t.Error("OnOpen was called")
	}
}

func TestTimeoutEndsARunningCompute(t *testing.T) {
	s := start(t, &frameServer{
		Protocol: overWork(func(ctx context.Context) error { <-ctx.Done(); return ctx.Err() }),
		Limits:   engine.Limits{HandshakeTimeout: 4 * brief},
	})
	s.peer().write([]byte{1})
	s.wantClose(codec.ReasonHandshakeTimeout)
}

func TestStalledWriteTimesOut(t *testing.T) {
	s := startFramed(t, &frameServer{Limits: engine.Limits{WriteTimeout: brief}})
	sent := s.peer().flood(64<<10, 1<<10)
	s.wantClose(codec.ReasonWriteTimeout)
	if <-sent == nil {
		t.Error("the peer's writes all succeeded")
	}
}

// A later connection that times out shows that the earlier one has outlived the
// same timeout.
func TestOurOwnDelayIsNotThePeersFault(t *testing.T) {
	release := make(chan struct{})
	s := startFramed(t, &frameServer{
		Workers: 4,
		Limits:  engine.Limits{IdleTimeout: 10 * brief, MessageTimeout: 10 * brief},
		OnMessage: func(c *frameConn, m *frame) error {
			if string(m.Payload) == "pause" {
				c.Pause()
				go func() { <-release; c.Resume() }()
			} else {
				<-release
			}
			return c.Send(m)
		},
	})
	paused, slow := s.peer(), s.peer()
	paused.write(frames([]byte("pause"), []byte("rest"))[:12])
	slow.send([]byte("slow"))
	paused.want([]byte("pause"))
	s.peer().wantEOF()
	s.wantClose(codec.ReasonIdleTimeout)
	paused.write(frames([]byte("rest"))[3:])
	close(release)
	paused.want([]byte("rest"))
	slow.want([]byte("slow"))
}

func TestKeepAlivePingsAreSentAndAnswered(t *testing.T) {
	s := start(t, &engine.Server[dtronix.Message]{Protocol: dtronix.Secure()})
	client := &engine.Client[dtronix.Message]{Limits: engine.Limits{KeepAlive: time.Millisecond}}
	s.dialWith(client)
	const keyRecord, ping = 144, 16
	testenv.Eventually(t, "five answers", func() bool { return client.Stats().BytesIn >= keyRecord+5*ping })
	if s.Stats().MessagesIn+client.Stats().MessagesIn > 0 {
		t.Error("a ping reached a handler")
	}
}

func TestServerThatSpeaksFirstWaitsForTheClient(t *testing.T) {
	greet := func(c *engine.Conn[dtronix.Message]) error { return c.Send(dtronix.NewMessage([]byte("hello"))) }
	for _, delay := range []time.Duration{time.Hour, brief} {
		s := start(t, &engine.Server[dtronix.Message]{Protocol: dtronix.Config{FirstSendDelay: delay}.Secure(), OnOpen: greet})
		c := s.dial()
		if delay == time.Hour {
			settle(t, s.opened())
			if n := s.Stats().BytesOut; n != 144 {
				t.Errorf("the server wrote %d bytes, want only its key", n)
			}
			check(t, c.Send(dtronix.NewMessage(nil)))
		}
		if m, err := c.Receive(testCtx(t)); err != nil || string(m.Frame(0)) != "hello" {
			t.Errorf("with a delay of %v: %v", delay, err)
		}
	}
}

func TestMessageLimits(t *testing.T) {
	t.Run("size, from the header alone", func(t *testing.T) {
		s := startFramed(t, &frameServer{})
		s.peer().write(binary.BigEndian.AppendUint32(nil, 16<<20+1))
		s.wantClose(codec.ReasonTooLarge)
	})
	t.Run("frames", func(t *testing.T) {
		s := start(t, &engine.Server[dtronix.Message]{Protocol: dtronix.Plain()})
		s.peer().write(bytes.Repeat([]byte{1}, 1<<16+1))
		s.wantClose(codec.ReasonTooLarge)
	})
	t.Run("a codec that checks nothing", func(t *testing.T) {
		s := start(t, &frameServer{
			Protocol: codec.Protocol[frame]{NewCodec: func(codec.Env) codec.Codec[frame] { return endlessCodec{} }},
			Limits:   engine.Limits{MaxMessageSize: 1000},
		})
		s.peer().write(make([]byte, 2<<20))
		s.wantClose(codec.ReasonTooLarge)
	})
	t.Run("sending", func(t *testing.T) {
		c := startFramed(t, &frameServer{}).dialWith(&engine.Client[frame]{Limits: engine.Limits{MaxMessageSize: 10}})
		if err := c.Send(&frame{Payload: make([]byte, 11)}); !errors.Is(err, codec.ErrTooLarge) {
			t.Errorf("got %v", err)
		}
		check(t, c.Send(&frame{Payload: make([]byte, 10)}))
	})
}

func TestFullServerRefusesAndRecovers(t *testing.T) {
	for name, limits := range map[string]engine.Limits{"connections": {MaxConnections: 1}, "handshakes": {MaxHandshakes: 1}} {
		t.Run(name, func(t *testing.T) {
			s := start(t, &engine.Server[dtronix.Message]{Protocol: dtronix.Secure(), Limits: limits})
			first := s.peer()
			testenv.Eventually(t, "the first", func() bool { return s.Stats().Handshakes == 1 })
			if _, err := engine.Dial(testCtx(t), s.addr, s.Protocol); !errors.Is(err, dtronix.CodeConnectionRefused) {
				t.Errorf("Dial to a full server: %v", err)
			}
			s.wantClose(codec.ReasonRefused)
			check(t, first.Close())
			s.wantClose(codec.ReasonHandshakeFailed)
			testenv.Eventually(t, "room", func() bool { return s.Stats().Connections == 0 })
			s.dial()
		})
	}
}

func TestHandshakeBurstIsBoundedAndSparesLiveTraffic(t *testing.T) {
	const burst, workers = 50, 2
	var busy atomic.Int32
	release := make(chan struct{})
	s := start(t, &frameServer{Loops: 1, Limits: engine.Limits{HandshakeWorkers: workers, HandshakeTimeout: -1},
		Protocol: overWork(func(context.Context) error {
			if n := busy.Add(1); n > workers {
				t.Errorf("%d handshakes compute at once", n)
			}
			<-release
			busy.Add(-1)
			return nil
		})})
	var peers []*peer
	for i := range burst {
		peers = append(peers, s.peer())
		peers[i].write(append([]byte{1}, frames(pattern(i, 9))...))
	}
	testenv.Eventually(t, "the burst", func() bool { return s.Stats().BytesIn == burst*14 && busy.Load() == workers })
	live := s.peer()
	live.write([]byte{0})
	live.roundTrip()
	close(release)
	for i, p := range peers {
		p.want(pattern(i, 9))
	}
}

func TestBusyWorkerTakesTurns(t *testing.T) {
	order, release := make(chan string, 102), make(chan struct{})
	s := startFramed(t, &frameServer{Workers: 1, Loops: 1, OnMessage: func(_ *frameConn, m *frame) error {
		order <- string(m.Payload)
		<-release
		return nil
	}})
	s.peer().write(bytes.Repeat(frames([]byte("many")), 100))
	await(t, "the first message", order)
	s.peer().send([]byte("one"))
	testenv.Eventually(t, "the other's message", func() bool { return s.Stats().MessagesIn == 101 })
	s.peer().send([]byte("last")) // once the loop has read this, it has finished with the other
	testenv.Eventually(t, "the last message", func() bool { return s.Stats().MessagesIn == 102 })
	close(release)
	for i := 0; await(t, "a message", order) != "one"; i++ {
		if i > 50 {
			t.Fatal("one connection kept the worker to itself")
		}
	}
}

func TestLargeMessagesAllFinishUnderASmallBudget(t *testing.T) {
	bothModes(t, func(t *testing.T, workers int) {
		const peers, each, size, budget = 12, 3, 1 << 20, 1 << 20
		var s *running[frame]
		server := &frameServer{Workers: workers, Loops: 2, Limits: engine.Limits{InputBudget: budget}}
		server.OnMessage = func(c *frameConn, m *frame) error {
			// One connection may go past the budget, in a buffer of up to twice its message.
			if held := server.Stats().HeldInput; held > budget+3*size {
				t.Errorf("%d bytes are held", held)
			}
			return c.Send(m)
		}
		s = startFramed(t, server)
		var group sync.WaitGroup
		for range peers {
			p := s.peer()
			sent := p.flood(each, size)
			group.Go(func() {
				for i := range each {
					if got, err := p.next(); err != nil || !bytes.Equal(got, pattern(i, size)) {
						t.Errorf("message %d: %v", i, err)
					}
				}
				if err := <-sent; err != nil {
					t.Error(err)
				}
			})
		}
		group.Wait()
	})
}

func TestHoardersSpareSmallMessagesAndAreEvicted(t *testing.T) {
	const hoarders = 8
	s := startFramed(t, &frameServer{Limits: engine.Limits{InputBudget: 256 << 10, MessageTimeout: 20 * brief}})
	for range hoarders {
		p := s.peer()
		p.write(frames(make([]byte, 1<<20))[:60<<10])
	}
	s.awaitPause()
	s.peer().roundTrip()
	for range hoarders {
		if e := await(t, "an eviction", s.closes); e.Reason != codec.ReasonOverloaded && e.Reason != codec.ReasonMessageTimeout {
			t.Errorf("closed with %v", e)
		}
	}
	if held := s.Stats().HeldInput; held != 0 {
		t.Errorf("%d bytes are still held", held)
	}
}
