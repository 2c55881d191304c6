//go:build unix

package engine_test

// These tests are of a worker that takes many messages of a connection as one run.

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
)

// encoders has a protocol for each way in which a message is encoded. All frame alike.
func encoders() map[string]codec.Protocol[frame] {
	return map[string]codec.Protocol[frame]{
		"vectored":   framed,
		"stateless":  tallied(framed, new(atomic.Int32), true),
		"with state": tallied(framed, new(atomic.Int32), false),
	}
}

func TestRepliesOfARunLeaveInOneWrite(t *testing.T) {
	const n = 200
	everySetting(t, func(t *testing.T, s setting) {
		seals := make(chan int, n)
		protocol := tallied(framed, new(atomic.Int32), s.stateless)
		protocol.Layers = over(countingLayer{seals: seals}).Layers
		v := s.start(t, &frameServer{Protocol: protocol, Workers: 2})
		l := v.connect(prompt)
		l.say(numbers(n)...)
		if v.wantHeard(l, numbers(n)...); len(seals) != 1 || v.Stats().MessagesOut != n {
			t.Errorf("%d replies left in %d writes", v.Stats().MessagesOut, len(seals))
		}
	})
}

func TestReplyLeavesWhileTheNextHandlerIsBlocked(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		for _, protocol := range encoders() {
			heard := make(chan struct{})
			_, p := v.start(t, &frameServer{Protocol: protocol, OnMessage: func(c *frameConn, m *frame) error {
				if string(m.Payload) == "block" {
					select {
					case <-heard:
					case <-t.Context().Done():
					}
					return nil
				}
				return c.Send(m)
			}}).connect()
			var requests []string
			for replies := range 20 {
				requests = append(append(requests, numbers(replies+1)...), "block")
			}
			p.say(requests...)
			for replies := range 20 {
				p.hear(numbers(replies + 1)...)
				heard <- struct{}{}
			}
		}
	}, in(onWorkers, withReceive), mainTransports)
}

// slowEcho starts a virtual server whose only worker takes a beat over each message. It
// calls during for each, before that beat.
func slowEcho(t *testing.T, during func(c *frameConn, request string)) (v *virtual) {
	v = startVirtual(t, &frameServer{Workers: 1, OnMessage: func(c *frameConn, m *frame) error {
		err := c.Send(m)
		during(c, string(m.Payload))
		v.Sleep(beat)
		return err
	}})
	return v
}

// interruptRun has a run of ten messages, and calls interrupt while the fourth is handled.
func interruptRun(t *testing.T, interrupt func(*frameConn), then func(v *virtual, l *link, handled *int)) {
	for name, byHandler := range map[string]bool{"by the handler": true, "from outside": false} {
		t.Run(name, func(t *testing.T) {
			handled := 0
			v := slowEcho(t, func(c *frameConn, request string) {
				if handled++; byHandler && request == "3" {
					interrupt(c)
				}
			})
			l := v.connect(prompt, numbers(10)...)
			if v.Advance(3*beat + beat/2); !byHandler {
				interrupt(l.frameConn)
			}
			v.pass(time.Second)
			then(v, l, &handled)
		})
	}
}

func TestPauseInterruptsARun(t *testing.T) {
	interruptRun(t, (*frameConn).Pause, func(v *virtual, l *link, _ *int) {
		v.wantHeard(l, numbers(4)...)
		l.Resume()
		v.pass(time.Second)
		v.wantHeard(l, numbers(10)[4:]...)
	})
}

func TestCloseInterruptsARun(t *testing.T) {
	interruptRun(t, func(c *frameConn) { _ = c.Close() }, func(v *virtual, l *link, handled *int) {
		v.wantHeard(l, numbers(4)...)
		if v.wantEnded(l, codec.ReasonClosed); *handled != 4 {
			v.t.Errorf("%d messages were handled", *handled)
		}
	})
}

func TestTimerInterruptsARun(t *testing.T) {
	for _, c := range []struct {
		delay time.Duration
		after int // so many replies come before the timer's
	}{{0, 4}, {2*beat + beat/4, 6}} {
		interruptRun(t, func(conn *frameConn) { conn.After(c.delay, sending("timer")) }, func(v *virtual, l *link, _ *int) {
			v.wantHeard(l, slices.Insert(numbers(10), c.after, "timer")...)
		})
	}
}

func TestErrorOfAHandlerEndsItsRunAfterTheEarlierReplies(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		for reason, fail := range map[codec.Reason]func() error{
			codec.ReasonApplication: func() error { return errEvicted },
			codec.ReasonPanic:       func() error { panic("a bug") },
		} {
			u := v.start(t, &frameServer{Logger: discard, OnMessage: func(c *frameConn, m *frame) error {
				if err := c.Send(m); err != nil || string(m.Payload) != "20" {
					return err
				}
				return fail()
			}})
			_, p := u.connect()
			p.say(numbers(40)...)
			p.hear(numbers(21)...)
			p.wantEOF()
			u.wantClose(reason)
		}
	}, in(onWorkers), via("tcp", "tls"))
}

func TestWaitingConnectionInterruptsARun(t *testing.T) {
	const run, most = 200, 17 // the worker looks at the clock at least every 16 messages
	for _, arrival := range []int{0, 5, 70} {
		var order []string
		v := slowEcho(t, func(_ *frameConn, request string) { order = append(order, request) })
		other, busy := v.connect(prompt), v.connect(prompt, numbers(run)...)
		v.Advance(time.Duration(arrival)*beat + beat/2)
		other.say("other")
		v.pass(2 * run * beat)
		if waited := slices.Index(order, "other") - arrival; waited < 0 || waited > most {
			t.Errorf("a message that came during message %d of a run waited for %d of them", arrival, waited)
		}
		v.wantHeard(busy, numbers(run)...)
	}
}

// lane is a sequence of messages. Its senders take turns, so it must arrive in order.
type lane struct {
	name byte
	mu   sync.Mutex
	sent int
}

func (l *lane) send(by func(*frame) error) error {
	if rand.N(8) == 0 {
		runtime.Gosched() // or one sender would finish before the next begins
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.sent++
	return by(&frame{Payload: fmt.Appendf(nil, "%c%d", l.name, l.sent-1)})
}

// The worker, a goroutine that sends and one that broadcasts each have a lane of their own,
// and share a fourth.
func TestRepliesOfARunKeepTheirOrderAmongOtherSenders(t *testing.T) {
	const rounds, depth = 40, 25
	each(t, func(t *testing.T, v variant) {
		sideBySide(t, encoders(), func(t *testing.T, protocol codec.Protocol[frame]) {
			shared, ofWorker := &lane{name: 'a'}, &lane{name: 'w'}
			var others sync.WaitGroup
			defer others.Wait()
			wake := []chan struct{}{make(chan struct{}, rounds), make(chan struct{}, rounds)}
			c, p := v.start(t, &frameServer{Protocol: protocol, OnMessage: func(c *frameConn, m *frame) error {
				if string(m.Payload) == "0" {
					wake[0] <- struct{}{}
					wake[1] <- struct{}{}
				}
				if err := shared.send(c.Send); err != nil {
					return err
				}
				return ofWorker.send(c.Send)
			}}).connect()
			broadcast := func(m *frame) (err error) {
				engine.Broadcast(slices.Values([]*frameConn{c}), m, func(_ *frameConn, why error) { err = why })
				return err
			}
			for i, by := range []func(*frame) error{c.Send, broadcast} {
				own := &lane{name: "sb"[i]}
				others.Go(func() {
					for range rounds {
						select {
						case <-wake[i]:
						case <-c.Done():
							return
						}
						for range depth {
							if shared.send(by) != nil || own.send(by) != nil {
								return // the peer misses the rest
							}
						}
					}
				})
			}
			defer c.Abort(errEvicted)
			next := map[byte]int{}
			for range rounds {
				p.say(numbers(depth)...)
				for range 6 * depth {
					got, err := p.next()
					check(t, err)
					if name := got[0]; !bytes.Equal(got[1:], []byte(strconv.Itoa(next[name]))) {
						t.Fatalf("got %s, want %c%d", got, name, next[name])
					}
					next[got[0]]++
				}
			}
		})
	}, in(onWorkers), mainTransports)
}
