//go:build unix

package engine_test

// These tests are about rule 8 of docs/architecture.md: a connection that is within its
// share is never refused, held back for long, or closed because of what others do.

import (
	"context"
	"errors"
	"net"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/codec/websocket"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/engine/enginetest"
	"github.com/framewire-go/framewire/engine/internal/sim"
	"github.com/framewire-go/framewire/pool"
)

var hello = []byte("hello")

func TestPacedProducersNeverFillTheBudget(t *testing.T) {
	const budget, downloads = 4 * mib, 40
	piece := &frame{Payload: pattern(0, 200*kib)}
	for name, produce := range map[string]func(*link) error{
		"SendContext": func(l *link) error { return l.SendContext(l.Context(), piece) },
		"Call":        func(l *link) error { return l.Call(l.Context(), 0, piece, nil) },
	} {
		t.Run(name, func(t *testing.T) {
			everySetting(t, func(t *testing.T, s setting) {
				v := s.start(t, &frameServer{Limits: engine.Limits{OutputBudget: budget}})
				for range downloads {
					l := v.connect(steady)
					for range 20 {
						v.Go(func() { _ = produce(l) }) // it may outlast the test
					}
				}
				other := v.connect(prompt)
				for range 100 {
					other.say("hello")
					v.settle()
					if held := v.Stats().HeldOutput; !other.hasHeard(hello) || held >= budget*7/8 {
						t.Fatalf("the other client has heard %q, with %d bytes held", other.heard.Bytes(), held)
					}
					v.pass(2 * beat)
				}
				v.wantOpen(v.links...)
				for i, l := range v.links[:downloads] {
					if l.heard.Len() < 2*len(piece.Payload) {
						t.Errorf("download %d has got only to byte %d", i, l.heard.Len())
					}
				}
			})
		})
	}
}

func TestForwardKeepsToTheDestinationsShare(t *testing.T) {
	const budget, pairs = 2 * mib, 100
	everySetting(t, func(t *testing.T, s setting) {
		message, route := pattern(0, 10*kib), map[*frameConn]*frameConn{}
		v := s.start(t, &frameServer{
			Limits:    engine.Limits{OutputBudget: budget},
			OnMessage: func(c *frameConn, _ *frame) error { return engine.Forward(route[c], c, &frame{Payload: message}) },
		})
		var sinks []*link
		for range pairs {
			source, sink := v.connect(prompt), v.connect(steady)
			route[source.frameConn], sinks = sink.frameConn, append(sinks, sink)
			source.say(slices.Repeat([]string{"go"}, 50)...)
		}
		for range 200 {
			v.pass(beat)
			if held := v.Stats().HeldOutput; held >= budget {
				t.Fatalf("%d bytes are held", held)
			}
		}
		for i, sink := range sinks {
			if !sink.hasHeard(slices.Repeat([][]byte{message}, 50)...) {
				t.Errorf("destination %d has heard %d bytes", i, sink.heard.Len())
			}
		}
	})
}

func TestRelaysOfBytesNeverFillTheBudget(t *testing.T) {
	const budget, pairs = 4 * mib, 60
	route := map[*frameConn]*frameConn{}
	v := startVirtual(t, &frameServer{
		Protocol:  codec.Raw(),
		Limits:    engine.Limits{OutputBudget: budget},
		OnMessage: func(c *frameConn, m *frame) error { return engine.Forward(route[c], c, m) },
	})
	var sources []*link
	for range pairs {
		source, sink := v.connect(prompt), v.connect(steady)
		route[source.frameConn], sources = sink.frameConn, append(sources, source)
	}
	for range 100 {
		for _, l := range sources {
			l.socket.Push(noise)
			v.settle()
		}
		v.pass(beat)
		if held := v.Stats().HeldOutput; held >= budget {
			t.Fatalf("%d bytes are held", held)
		}
	}
	v.wantOpen(v.links...)
}

func TestRepliesThatFillTheBudgetCostTheLargestHolder(t *testing.T) {
	for _, workers := range []int{0, 2} {
		v := startVirtual(t, &frameServer{Workers: workers, Limits: engine.Limits{OutputBudget: 8 * mib}, OnMessage: func(c *frameConn, m *frame) error {
			return c.Send(&frame{Payload: slices.Repeat(m.Payload, 1+strings.Count(string(m.Payload), "!")*mib/len(m.Payload))})
		}})
		other := v.connect(prompt)
		v.pass(5 * time.Second) // its wait must count from its request, and not from its last turn
		smaller, larger := v.connect(steady, "!!"), v.connect(steady, "!!!!!!!")
		v.settle()
		other.say("hello")
		v.pass(time.Second - beat)
		v.wantOpen(smaller, larger)
		v.pass(beat)
		if !other.hasHeard(hello) {
			t.Errorf("after a second, with %d bytes held, the other client has no answer", v.Stats().HeldOutput)
		}
		if reason, _ := larger.reason(); reason != codec.ReasonSlowConsumer || !strings.Contains(larger.Err().Error(), "held the most") {
			t.Errorf("the largest holder has the error %v", larger.Err())
		}
		v.wantOpen(smaller, other)
	}
}

func TestSmallMessageIsAcceptedWhateverOthersHold(t *testing.T) {
	everySetting(t, func(t *testing.T, s setting) {
		v := s.start(t, &frameServer{Limits: engine.Limits{OutputBudget: 4 * mib}})
		hog, a, b := v.connect(steady), v.connect(prompt), v.connect(prompt)
		check(t, hog.Send(&frame{Payload: make([]byte, 12*mib)}))
		v.settle()
		if err := hog.Send(text("hello")); !errors.Is(err, engine.ErrQueueFull) {
			t.Errorf("the one that is over its share got %v", err)
		}
		if err := a.Send(&frame{Payload: make([]byte, mib)}); !errors.Is(err, engine.ErrQueueFull) {
			t.Errorf("a large message got %v, with no memory left", err)
		}

		ended, cancel := context.WithCancel(t.Context())
		cancel() // so that any wait is an error
		m := &frame{Payload: hello}
		check(t, errors.Join(a.Send(m), a.SendContext(ended, m), engine.Forward(a.frameConn, b.frameConn, m)))
		engine.Broadcast(slices.Values([]*frameConn{a.frameConn, b.frameConn}), m, func(_ *frameConn, err error) { t.Error(err) })
		v.settle()
		if !a.hasHeard(hello, hello, hello, hello) || !b.hasHeard(hello) {
			t.Errorf("the peers have heard %q and %q", a.heard.Bytes(), b.heard.Bytes())
		}
	})
}

func TestLaggingPeerIsHeardWithHighWaterOff(t *testing.T) {
	for highWater, want := range map[int]uint64{0: 0, -1: 1} {
		v := startVirtual(t, &frameServer{Limits: engine.Limits{MaxQueuedOutput: mib, OutputHighWater: highWater}})
		l := v.connect(stalled)
		check(t, l.Send(&frame{Payload: make([]byte, mib)}))
		v.settle()
		l.say("unsubscribe")
		v.pass(time.Second)
		if got := v.Stats().MessagesIn; got != want {
			t.Errorf("with an OutputHighWater of %d, %d messages were handled", highWater, got)
		}
	}
}

func TestThoseWhoWaitForRoomGoOnInOrderAndOnlyOnce(t *testing.T) {
	const senders = 300
	for _, stateless := range []bool{true, false} {
		var encoded atomic.Int32
		v := startVirtual(t, &frameServer{Protocol: tallied(framed, &encoded, stateless), Limits: engine.Limits{MaxQueuedOutput: 64 * kib}})
		l := v.connect(4 * steady)
		ended, cancel := context.WithCancel(t.Context())
		var want [][]byte
		for i := range senders {
			ctx, m := t.Context(), &frame{Payload: pattern(i, 40*kib)}
			if i > 100 && i%3 == 0 {
				ctx = ended
			} else {
				want = append(want, m.Payload)
			}
			v.Go(func() { _ = l.SendContext(ctx, m) }) // a loss shows below
		}
		v.pass(beat)
		cancel()
		v.pass(10 * time.Second)
		if !l.hasHeard(want...) || int(encoded.Load()) != len(want) {
			t.Errorf("%d messages were encoded %d times, and %d bytes were heard", len(want), encoded.Load(), l.heard.Len())
		}
	}
}

func TestRepliesThatWaitForTheirTurnAreCharged(t *testing.T) {
	const budget, size, requests = 4 * mib, 100 * kib, 120
	everySetting(t, func(t *testing.T, s setting) {
		var v *virtual
		started := 0
		v = s.start(t, &frameServer{Limits: engine.Limits{OutputBudget: budget, MaxInFlight: 200}, OnMessage: func(c *frameConn, _ *frame) error {
			i := started
			started++
			return c.GoInOrder(func(context.Context) (*frame, error) {
				if i == 0 {
					v.Sleep(10 * time.Second)
				}
				return &frame{Payload: pattern(i, size)}, nil
			})
		}})
		l := v.connect(prompt)
		for range 10 {
			l.say("next")
			v.pass(beat)
		}
		if held := v.Stats().HeldOutput; held < 9*size {
			t.Errorf("nine replies of %d bytes wait, and %d bytes are charged", size, held)
		}
		var want [][]byte
		for i := range requests {
			want = append(want, pattern(i, size))
		}
		for range requests - 10 {
			l.say("next")
			v.pass(beat)
		}
		if !s.client && started*size > budget {
			t.Errorf("%d requests were started behind one that is slow", started)
		}
		v.pass(10 * time.Second)
		if !l.hasHeard(want...) {
			t.Errorf("the peer has heard %d bytes", l.heard.Len())
		}
	})
}

func TestRepliesOfGoThatNobodyReadsAreEvicted(t *testing.T) {
	const budget, size = 4 * mib, 64 * kib
	everySetting(t, func(t *testing.T, s setting) {
		made := map[*frameConn]int{}
		v := s.start(t, &frameServer{Limits: engine.Limits{OutputBudget: budget, MaxInFlight: 16}, OnMessage: func(c *frameConn, _ *frame) error {
			return c.Go(func(context.Context) (*frame, error) {
				made[c] += size
				return &frame{Payload: make([]byte, size)}, nil
			})
		}})
		for range 20 {
			v.connect(stalled, slices.Repeat([]string{"next"}, 200)...)
			v.pass(beat)
		}
		v.pass(20 * time.Second)
		pinned := 0
		for _, l := range v.links {
			if l.Err() == nil {
				pinned += made[l.frameConn] - len(l.socket.Output())
			}
		}
		if pinned > budget || pinned == 0 {
			t.Errorf("peers that never read keep %d bytes of replies, on a budget of %d", pinned, budget)
		}
	})
}

func TestInflatedMessagesStayInTheInputBudget(t *testing.T) {
	const peers, size, budget = 20, mib, 4 * mib
	type conn = engine.Conn[websocket.Message]
	var database *conn // a handler waits until this has been flushed
	handled := 0
	server := &engine.Server[websocket.Message]{
		Protocol: websocket.Config{Compression: websocket.CompressEach}.Protocol(),
		Workers:  2, Loops: 1, Limits: engine.Limits{InputBudget: budget},
		OnMessage: func(*conn, *websocket.Message) error {
			handled++
			return database.Flush(context.Background())
		},
	}
	h := enginetest.NewServer(t, server)
	slow := h.Connect()
	slow.Stall(true)
	database = slow.Conn()
	check(t, database.Send(&websocket.Message{Data: noise}))
	var all []*enginetest.Peer[websocket.Message]
	for range peers {
		all = append(all, h.Connect())
	}
	for _, p := range all {
		p.Send(&websocket.Message{Data: make([]byte, size)})
	}
	if s := server.Stats(); s.MessagesIn*size > budget+size || s.HeldInput < int(s.MessagesIn)*size {
		t.Errorf("%d messages of %d bytes have been inflated, and %d bytes are charged", s.MessagesIn, size, s.HeldInput)
	}
	slow.Stall(false)
	if handled != peers {
		t.Errorf("%d of %d messages were handled in the end", handled, peers)
	}
}

func TestSteadyReaderIsNotTimedOutBehindAWrapper(t *testing.T) {
	wrap := func(s *sim.Socket) net.Conn { return s.Wrap(sim.Wrapper{MaxWrite: 128 * kib}) }
	everySetting(t, func(t *testing.T, s setting) {
		v := s.start(t, &frameServer{Limits: engine.Limits{WriteTimeout: 300 * time.Millisecond}})
		reads, neglects := v.connectThrough(wrap, kib), v.connectThrough(wrap, stalled)
		check(t, errors.Join(reads.Send(&frame{Payload: noise}), neglects.Send(&frame{Payload: noise})))
		v.pass(time.Second)
		if reason, _ := neglects.reason(); reason != codec.ReasonWriteTimeout {
			t.Errorf("the peer that reads nothing has the error %v", neglects.Err())
		}
		v.pass(20 * time.Second)
		if !reads.hasHeard(noise) {
			t.Errorf("the peer that reads has heard %d bytes, and has the error %v", reads.heard.Len(), reads.Err())
		}
	})
}

func TestHandlerDoesNotOutrunOurOwnLoops(t *testing.T) {
	const requests = 200
	news := &frame{Payload: pattern(0, 10*kib)}
	for name, push := range map[string]func(to []*frameConn) error{
		"Send": func(to []*frameConn) error { return errors.Join(to[0].Send(news), to[1].Send(news)) },
		"Broadcast": func(to []*frameConn) (err error) {
			engine.Broadcast(slices.Values(to), news, func(_ *frameConn, why error) { err = why })
			return err
		},
	} {
		t.Run(name, func(t *testing.T) {
			var subscribers []*link
			v := startVirtual(t, &frameServer{
				Limits:    engine.Limits{MaxQueuedOutput: 256 * kib},
				OnMessage: func(*frameConn, *frame) error { return push(conns(subscribers)) },
			})
			subscribers = []*link{v.connect(prompt), v.connect(prompt)} // one on each loop
			publisher := v.connect(prompt, slices.Repeat([]string{"go"}, requests)...)
			v.settle()
			v.wantOpen(publisher)
			for i, l := range subscribers {
				if !l.hasHeard(slices.Repeat([][]byte{news.Payload}, requests)...) {
					t.Errorf("subscriber %d has heard %d bytes", i, l.heard.Len())
				}
			}
		})
	}
}

// slowCodec takes until its gate opens to encode the message "slow".
type slowCodec struct {
	tallyCodec
	began chan<- struct{}
	gate  *gate
}

func (c slowCodec) Encode(dst *pool.Buffer, m frame) error {
	if string(m.Payload) == "slow" {
		c.began <- struct{}{}
		c.gate.wait()
	}
	return c.tallyCodec.Encode(dst, m)
}

func TestSlowEncodeOnAGoroutineDoesNotHoldUpTheLoop(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		for _, stateless := range []bool{true, false} {
			began, gate := make(chan struct{}, 1), newGate(t)
			u := v.start(t, &frameServer{Protocol: codec.Protocol[frame]{NewCodec: func(env codec.Env) codec.Codec[frame] {
				return slowCodec{tallyCodec{framed.NewCodec(env), new(atomic.Int32), stateless}, began, gate}
			}}})
			t.Cleanup(gate.open)
			c, p := u.connect()
			_, neighbour := u.connect()
			sent := inBackground(func() error { return c.Send(text("slow")) })
			await(t, "Encode", began)
			p.say("meanwhile")
			if stateless {
				p.hear("meanwhile")
			} else {
				u.awaitStats("its input to wait", func(s engine.Stats) bool { return s.Pauses > 0 })
			}
			neighbour.roundTrip()

			gate.open()
			check(t, <-sent)
			p.hear("slow")
			if !stateless {
				p.hear("meanwhile")
			}
		}
	}, in(onLoop), mainTransports)
}

func TestCutOffResetsThePeerWhenAReplyIsLost(t *testing.T) {
	var v *virtual
	v = startVirtual(t, &frameServer{OnMessage: func(c *frameConn, m *frame) error {
		defer v.Sleep(100 * time.Millisecond) // the handler is slow, and its reply has yet to leave
		return c.Send(m)
	}})
	l := v.connect(prompt, "hello")
	v.settle()
	cutOff(v.Shutdown)
	v.pass(time.Second)
	if l.heard.Len() > 0 || l.socket.End() != sim.Reset {
		t.Errorf("the peer has heard %q, and its stream has the end %d", l.heard.Bytes(), l.socket.End())
	}
}
