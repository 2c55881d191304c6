//go:build unix

package engine_test

import (
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/pool"
)

// reserving is a virtual server or client that reserves a place for every request.
type reserving struct {
	*virtual
	places []engine.Reply[frame]
}

func (s setting) reserving(t *testing.T, server *frameServer) *reserving {
	r := new(reserving)
	server.OnMessage = func(c *frameConn, _ *frame) error {
		r.places = append(r.places, c.Reserve())
		return nil
	}
	r.virtual = s.start(t, server)
	return r
}

func (r *reserving) wantPlaces(n int) {
	r.t.Helper()
	if r.settle(); len(r.places) != n {
		r.t.Fatalf("%d requests have been handled, want %d", len(r.places), n)
	}
}

func TestRepliesLeaveInTheOrderOfTheirPlaces(t *testing.T) {
	onLoopAndWorkers(t, func(t *testing.T, s setting, workers int) {
		r := s.reserving(t, &frameServer{Workers: workers})
		l := r.connect(prompt, numbers(4)...)
		r.wantPlaces(4)
		check(t, l.GoInOrder(func(context.Context) (*frame, error) { return text("from work"), nil }))
		l.say("4")
		r.wantPlaces(5)

		reused := text("4")
		check(t, r.places[4].Send(reused))
		reused.Payload[0] = '1'
		check(t, r.places[1].Send(reused))
		reused.Payload[0] = 'x'
		check(t, r.places[2].Send(nil))
		check(t, l.Send(text("plain")))
		r.wantHeard(l, "plain")
		check(t, r.places[0].Send(text("0")))
		r.wantHeard(l, "0", "1")
		check(t, r.places[3].Send(nil))
		r.wantHeard(l, "from work", "4")
	})
}

func TestRepliesFromManyGoroutinesLeaveInOrder(t *testing.T) {
	const requests, senders = 1000, 4
	each(t, func(t *testing.T, v variant) {
		for _, stateless := range []bool{true, false} {
			jobs := make(chan func() error, requests)
			_, p := v.start(t, &frameServer{Protocol: tallied(framed, new(atomic.Int32), stateless), OnMessage: func(c *frameConn, m *frame) error {
				place, reply := c.Reserve(), m.Clone()
				if rand.N(4) == 0 {
					return place.Send(m)
				}
				jobs <- func() error { return place.Send(reply) }
				return nil
			}}).connect()
			for range senders {
				go func() {
					for {
						select {
						case job := <-jobs:
							if err := job(); err != nil {
								t.Error(err)
							}
						case <-t.Context().Done():
							return
						}
					}
				}()
			}
			p.say(numbers(requests)...)
			p.hear(numbers(requests)...)
		}
	}, mainTransports)
}

func TestReservedPlacesCountTowardMaxInFlight(t *testing.T) {
	onLoopAndWorkers(t, func(t *testing.T, s setting, workers int) {
		r := s.reserving(t, &frameServer{Workers: workers, Limits: engine.Limits{MaxInFlight: 3}})
		l := r.connect(prompt, numbers(10)...)
		r.wantPlaces(3)
		check(t, r.places[0].Send(text("0")))
		r.wantPlaces(4)
		check(t, r.places[2].Send(text("2")))
		check(t, r.places[1].Send(nil))
		r.wantPlaces(6)
		r.wantHeard(l, "0", "2")
	})
}

func TestEndOfTheStreamAndShutdownWaitForAReply(t *testing.T) {
	for reason, end := range map[codec.Reason]func(*reserving, *link){
		codec.ReasonPeerClosed: func(_ *reserving, l *link) { l.socket.EndInput() },
		codec.ReasonShutdown:   func(r *reserving, _ *link) { r.drain() },
	} {
		onLoopAndWorkers(t, func(t *testing.T, s setting, workers int) {
			if s.client && reason == codec.ReasonShutdown {
				return // a client's shutdown is a Close
			}
			r := s.reserving(t, &frameServer{Workers: workers})
			l := r.connect(prompt, "0", "1")
			r.wantPlaces(2)
			end(r, l)
			for i, place := range r.places {
				r.pass(10 * time.Second)
				r.wantOpen(l)
				check(t, place.Send(text(strconv.Itoa(i))))
			}
			r.wantHeard(l, "0", "1")
			r.pass(time.Second)
			r.wantEnded(l, reason)
		})
	}
}

func TestCloseDoesNotWaitForAReply(t *testing.T) {
	onLoopAndWorkers(t, func(t *testing.T, s setting, workers int) {
		r := s.reserving(t, &frameServer{Workers: workers})
		l := r.connect(prompt, numbers(3)...)
		r.wantPlaces(3)
		check(t, r.places[0].Send(text("in time")))
		check(t, r.places[2].Send(&frame{Payload: noise}))
		check(t, l.Close())
		for name, err := range map[string]error{
			"an earlier place":   r.places[1].Send(text("late")),
			"nothing":            r.places[1].Send(nil),
			"a place from after": l.Reserve().Send(text("late")),
		} {
			if !errors.Is(err, net.ErrClosed) {
				t.Errorf("Send for %s returned %v", name, err)
			}
		}
		r.wantHeard(l, "in time")
		if r.wantEnded(l, codec.ReasonClosed); r.Stats().HeldOutput != 0 {
			t.Errorf("%d bytes are still charged", r.Stats().HeldOutput)
		}
	})
}

func TestReplyAfterCloseWriteFailsAndGivesUpItsPlace(t *testing.T) {
	everySetting(t, func(t *testing.T, s setting) {
		r := s.reserving(t, &frameServer{})
		l := r.connect(prompt, "0", "1")
		r.wantPlaces(2)
		check(t, l.CloseWrite())
		for _, i := range []int{1, 0} {
			if err := r.places[i].Send(text("late")); !errors.Is(err, net.ErrClosed) {
				t.Errorf("got %v", err)
			}
		}
		l.socket.EndInput()
		r.wantHeard(l)
		r.wantEnded(l, codec.ReasonPeerClosed)
	})
}

func TestFullQueueRefusesNoReplyAndHoldsThePeerBack(t *testing.T) {
	const requests, maxInFlight, size = 50, 4, 100 * kib
	onLoopAndWorkers(t, func(t *testing.T, s setting, workers int) {
		r := s.reserving(t, &frameServer{Workers: workers, Limits: engine.Limits{MaxInFlight: maxInFlight, MaxQueuedOutput: 64 * kib}})
		l := r.connect(stalled, numbers(requests)...)
		var sent [][]byte
		answerAll := func() {
			for r.settle(); len(sent) < len(r.places); r.settle() {
				reply := pattern(len(sent), size)
				check(t, r.places[len(sent)].Send(&frame{Payload: reply}))
				sent = append(sent, reply)
			}
		}
		answerAll()
		if err := l.Send(text("plain")); !errors.Is(err, engine.ErrQueueFull) || len(sent) > 2*maxInFlight {
			t.Fatalf("%d requests were answered, and a plain Send returned %v", len(sent), err)
		}
		l.speed = prompt
		if answerAll(); len(sent) != requests || !l.hasHeard(sent...) {
			t.Errorf("%d requests were answered, and the peer has read %d bytes", len(sent), l.heard.Len())
		}
	})
}

func TestReplyIsChargedWhileItWaitsForItsTurn(t *testing.T) {
	everySetting(t, func(t *testing.T, s setting) {
		r := s.reserving(t, &frameServer{})
		l := r.connect(prompt, "0", "1")
		r.wantPlaces(2)
		check(t, r.places[1].Send(&frame{Payload: noise}))
		if r.settle(); r.Stats().HeldOutput < len(noise)-32*kib {
			t.Errorf("%d bytes wait, and %d are charged", len(noise), r.Stats().HeldOutput)
		}
		check(t, r.places[0].Send(nil))
		if r.settle(); !l.hasHeard(noise) || r.Stats().HeldOutput != 0 {
			t.Errorf("the peer has read %d bytes, and %d are charged", l.heard.Len(), r.Stats().HeldOutput)
		}
	})
}

func TestSecondSendOfAReplyFails(t *testing.T) {
	everySetting(t, func(t *testing.T, s setting) {
		r := s.reserving(t, &frameServer{})
		l := r.connect(prompt, "0", "1")
		r.wantPlaces(2)
		check(t, r.places[1].Send(text("1")))
		tlsWantText(t, r.places[1].Send(text("while it waits")), "sent already")
		check(t, r.places[0].Send(text("0")))
		r.wantHeard(l, "0", "1")
		l.say("2")
		r.wantPlaces(3)
		tlsWantText(t, r.places[0].Send(text("after it has left")), "sent already")
		check(t, r.places[2].Send(text("2")))
		r.wantHeard(l, "2")
	})
}

func TestReplyThatAStatelessCodecRefusesLeavesItsPlaceOpen(t *testing.T) {
	r := setting{}.reserving(t, &frameServer{Protocol: tallied(faulty(), new(atomic.Int32), true)})
	l := r.connect(prompt, "0", "1")
	r.wantPlaces(2)
	for _, i := range []int{1, 0} {
		if err := r.places[i].Send(text("fail in Encode")); !errors.Is(err, errEncode) {
			t.Fatalf("got %v", err)
		}
		r.wantHeard(l)
		check(t, r.places[i].Send(text(strconv.Itoa(i))))
	}
	r.wantHeard(l, "0", "1")
}

func TestCodecWithStateEncodesAReplyInItsTurn(t *testing.T) {
	for reply, reason := range map[string]codec.Reason{"fail in Encode": codec.ReasonApplication, "panic in Encode": codec.ReasonPanic} {
		var encoded atomic.Int32
		r := setting{}.reserving(t, &frameServer{Protocol: tallied(faulty(), &encoded, false), Logger: discard})
		l := r.connect(prompt, numbers(3)...)
		r.wantPlaces(3)
		check(t, r.places[2].Send(text("never sent")))
		check(t, r.places[1].Send(text(reply)))
		if r.settle(); encoded.Load() != 0 {
			t.Fatalf("%d replies were encoded ahead of their turn", encoded.Load())
		}
		check(t, r.places[0].Send(text("0")))
		r.wantHeard(l, "0")
		r.wantEnded(l, reason)
	}
}

// letter is a message that has no Clone method.
type letter byte

// letterCodec has one byte for each message, and does not say that it is stateless.
type letterCodec struct{}

func (letterCodec) Decode(src []byte, m *letter) (int, bool, error) {
	*m = letter(src[0])
	return 1, true, nil
}

func (letterCodec) Encode(dst *pool.Buffer, m letter) error {
	dst.Append([]byte{byte(m)})
	return nil
}

func TestReplyThatMustBeCopiedAsksForClone(t *testing.T) {
	t.Parallel()
	result := make(chan error, 1)
	c := start(t, &engine.Server[letter]{
		Protocol: codec.Protocol[letter]{NewCodec: func(codec.Env) codec.Codec[letter] { return letterCodec{} }},
		Loops:    1,
		OnMessage: func(c *engine.Conn[letter], m *letter) error {
			first, second := c.Reserve(), c.Reserve()
			result <- second.Send(m)
			return errors.Join(first.Send(nil), second.Send(nil)) // the place is still to be filled
		},
	}).dial()
	check(t, c.Send(new(letter)))
	tlsWantText(t, await(t, "the result of Send", result), "Clone() *engine_test.letter")
}

func TestRepliesRaceWithTheClose(t *testing.T) {
	const requests = 64
	each(t, func(t *testing.T, v variant) {
		for _, stateless := range []bool{true, false} {
			places := make(chan engine.Reply[frame], requests)
			u := v.start(t, &frameServer{
				Protocol:  tallied(framed, new(atomic.Int32), stateless),
				OnMessage: func(c *frameConn, _ *frame) error { places <- c.Reserve(); return nil },
			})
			c, p := u.connect()
			p.say(numbers(requests)...)
			var all sync.WaitGroup
			var sent atomic.Int32
			begin := newGate(t)
			for i := range requests {
				place := await(t, "a request", places)
				all.Go(func() {
					begin.wait()
					if err := place.Send(text(strconv.Itoa(i))); err != nil && !errors.Is(err, net.ErrClosed) {
						t.Error(err)
					}
					if sent.Add(1) == requests/2 {
						c.CloseWithError(errEvicted)
					}
				})
			}
			begin.open()
			all.Wait()
			for i := 0; ; i++ {
				got, err := p.next()
				if errors.Is(err, io.EOF) {
					break
				}
				if check(t, err); string(got) != strconv.Itoa(i) {
					t.Fatalf("reply %d is %q", i, got)
				}
			}
			u.wantClose(codec.ReasonApplication)
		}
	}, via("tcp"))
}
