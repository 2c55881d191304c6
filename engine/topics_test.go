//go:build unix

package engine_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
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
	"github.com/framewire-go/framewire/engine/enginetest"
	"github.com/framewire-go/framewire/engine/internal/sim"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
	"github.com/framewire-go/framewire/pool"
)

type frameTopics = engine.Topics[frame]

var slowPolicies = map[string]engine.SlowPolicy{"CloseSlow": engine.CloseSlow, "DropMessages": engine.DropMessages, "KeepLatest": engine.KeepLatest}

func mustJoin(t *testing.T, topics *frameTopics, name string, subscribers ...*frameConn) {
	t.Helper()
	for _, c := range subscribers {
		check(t, topics.Join(c, name))
	}
}

func wantPublished(t *testing.T, topics *frameTopics, name, message string, want int, except ...*frameConn) {
	t.Helper()
	if sent, err := topics.Publish(name, text(message), except...); sent != want || err != nil {
		t.Fatalf("%q went to %d subscribers, want %d: %v", message, sent, want, err)
	}
}

// issue returns a message of the given size that begins with its number.
func issue(number, size int) *frame {
	payload := pattern(number, size)
	binary.BigEndian.PutUint32(payload, uint32(number))
	return &frame{Payload: payload}
}

// publishIssues publishes those numbered from first to before end, and calls between after each.
// It overwrites each message once Publish has returned.
func publishIssues(t *testing.T, topics *frameTopics, name string, first, end, size int, between func()) {
	t.Helper()
	for i := first; i < end; i++ {
		m := issue(i, size)
		_, err := topics.Publish(name, m)
		check(t, err)
		clear(m.Payload)
		between()
	}
}

func issueNumber(t *testing.T, payload []byte) int {
	t.Helper()
	number := int(binary.BigEndian.Uint32(payload))
	if !bytes.Equal(payload, issue(number, len(payload)).Payload) {
		t.Fatalf("message %d is damaged", number)
	}
	return number
}

// takePayloads returns the messages that the peer has read since it last did.
func (l *link) takePayloads() (payloads [][]byte) {
	for l.heard.Len() > 0 {
		payloads = append(payloads, bytes.Clone(l.heard.Next(int(binary.BigEndian.Uint32(l.heard.Next(4))))))
	}
	return payloads
}

// catchUp lets the peer of l read all that waits for it, and returns the numbers of those issues.
func (v *virtual) catchUp(l *link) (heard []int) {
	v.t.Helper()
	l.speed = prompt
	v.settle()
	for _, payload := range l.takePayloads() {
		heard = append(heard, issueNumber(v.t, payload))
	}
	return heard
}

func increasing(numbers []int) bool {
	return slices.IsSorted(numbers) && len(slices.Compact(slices.Clone(numbers))) == len(numbers)
}

func TestTopicReachesItsSubscribersAndNoOthers(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		var topics frameTopics
		u := v.start(t, &frameServer{OnMessage: func(c *frameConn, m *frame) error {
			_, err := topics.Publish("news", m, c)
			return err
		}})
		a, pa := u.connect()
		b, pb := u.connect()
		c, pc := u.connect()
		wantPublished(t, &topics, "news", "too early", 0)
		mustJoin(t, &topics, "news", a, b, a)
		mustJoin(t, &topics, "", c)
		before := topics.Subscribers("news")

		wantPublished(t, &topics, "news", "both", 2)
		wantPublished(t, &topics, "news", "neither", 0, b, nil, c, a)
		wantPublished(t, &topics, "", "nameless", 1)
		pa.say("from a")
		pb.hear("both", "from a")
		topics.Leave(a, "news")
		topics.Leave(a, "news")
		topics.Leave(c, "news")
		topics.Leave(b, "unknown")
		wantPublished(t, &topics, "news", "only b", 1)
		check(t, errors.Join(a.Send(text("end")), b.Send(text("end")), c.Send(text("end"))))
		pa.hear("both", "end")
		pb.hear("only b", "end")
		pc.hear("nameless", "end")

		if len(before) != 2 || !slices.Contains(before, a) || !slices.Contains(before, b) || !slices.Equal(topics.Subscribers("news"), []*frameConn{b}) {
			t.Errorf("the subscribers were %v, and are %v", before, topics.Subscribers("news"))
		}
		if n := u.Stats().MessagesOut; n != 8 {
			t.Errorf("%d messages are counted", n)
		}
	}, mainTransports)
}

func TestTopicsAreLeftBeforeOnClose(t *testing.T) {
	for name, end := range map[string]func(*virtual, *link){
		"Close":      func(_ *virtual, l *link) { _ = l.Close(); l.socket.EndInput() },
		"Abort":      func(_ *virtual, l *link) { l.Abort(nil) },
		"half-close": func(_ *virtual, l *link) { l.socket.EndInput() },
		"reset":      func(_ *virtual, l *link) { l.socket.Break() },
		"timeout":    func(v *virtual, _ *link) { v.Advance(time.Hour) },
		"cut-off":    func(v *virtual, _ *link) { cutOff(v.Shutdown) },
	} {
		t.Run(name, func(t *testing.T) {
			var first, second frameTopics
			closes := 0
			v := startVirtual(t, &frameServer{OnClose: func(c *frameConn, _ *engine.CloseError) {
				closes++
				err := first.Join(c, "late")
				left := slices.Concat(first.Subscribers("a"), first.Subscribers("b"), second.Subscribers("a"), first.Subscribers("late"))
				if len(left) > 0 || !errors.Is(err, net.ErrClosed) {
					t.Errorf("in OnClose, %d subscriptions are left, and Join gives %v", len(left), err)
				}
				first.Leave(c, "a")
			}})
			l := v.connect(prompt)
			check(t, errors.Join(first.Join(l.frameConn, "a"), first.Join(l.frameConn, "b"), second.Join(l.frameConn, "a")))
			end(v, l)
			if v.pass(time.Second); closes != 1 {
				t.Errorf("%d calls of OnClose", closes)
			}
		})
	}
}

func TestTopicIsLeftWhenOnOpenFails(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		var topics frameTopics
		u := v.start(t, &frameServer{OnOpen: func(c *frameConn) error { return errors.Join(topics.Join(c, "news"), errEvicted) }})
		_, p := u.connect()
		check(t, p.Close())
		testenv.Eventually(t, "the topic to empty", func() bool { return len(topics.Subscribers("news")) == 0 })
	}, via("tcp"), handlers)
}

func TestJoinThatRacesWithTheCloseLeavesNothing(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		var topics frameTopics
		names := numbers(8)
		wantNone := func(when string) {
			for _, name := range names {
				if len(topics.Subscribers(name)) > 0 {
					t.Errorf("%s, topic %s has a subscriber", when, name)
				}
			}
		}
		u := v.start(t, &frameServer{})
		for range 20 {
			c, p := u.connect()
			var joiners sync.WaitGroup
			for _, name := range names {
				joiners.Go(func() {
					for i := 0; i < 200 && topics.Join(c, name) == nil; i++ {
						if _, _ = topics.Publish(name, text("")); i%2 == 0 {
							topics.Leave(c, name)
						}
					}
				})
			}
			_, err := p.next()
			check(t, err)
			c.Abort(nil)
			u.wantClose(codec.ReasonApplication)
			joiners.Wait()
			wantNone("after the close")
			check(t, p.Close())
		}
	}, via("tcp"), servers, in(onLoop))
}

func TestSubscribersHearConcurrentPublishersInOneOrder(t *testing.T) {
	t.Parallel()
	const rounds = 300
	var topics frameTopics
	publish := func(_ *frameConn, m *frame) error {
		_, err := topics.Publish("news", m)
		return err
	}
	var subscribers, publishers []*peer
	for _, s := range []*frameServer{
		{Protocol: framed, Loops: 2},
		{Protocol: framed, Loops: 2, Workers: 2},
		{Protocol: tallied(framed, new(atomic.Int32), false), Loops: 2},
	} {
		s.OnMessage = publish
		r := start(t, s)
		for range 2 {
			subscribers = append(subscribers, r.peer())
			mustJoin(t, &topics, "news", r.opened())
		}
		publishers = append(publishers, subscribers[len(subscribers)-1])
	}
	sources := len(publishers) + 2
	var all sync.WaitGroup
	defer all.Wait()
	for source := range sources {
		all.Go(func() {
			for i := range rounds {
				// Large and small messages take different ways into a queue.
				m := text(fmt.Sprint(source, " ", i, " ", strings.Repeat("x", i%7/6*5000)))
				var err error
				if source < len(publishers) {
					_, err = publishers[source].Write(frames(m.Payload))
				} else {
					err = publish(nil, m)
				}
				if err != nil {
					t.Error(err)
				}
			}
		})
	}
	next := make([]int, sources)
	for range sources * rounds {
		payload, err := subscribers[0].next()
		check(t, err)
		var source, i int
		if _, err := fmt.Sscan(string(payload), &source, &i); err != nil || i != next[source] {
			t.Fatalf("got %.20q after %v", payload, next)
		}
		next[source]++
		for _, p := range subscribers[1:] {
			p.want(payload)
		}
	}
}

func TestPublishKeepsItsPlaceAmongOtherMessages(t *testing.T) {
	onLoopAndWorkers(t, func(t *testing.T, s setting, workers int) {
		var topics frameTopics
		var a, b *link
		obey := func(_ *frameConn, m *frame) (err error) {
			if name, _, _ := strings.Cut(string(m.Payload), " "); name == "send" {
				return errors.Join(a.Send(m), b.Send(m))
			} else if _, err = topics.Publish(name, m); err != nil {
				t.Error(err)
			}
			return err
		}
		v := s.start(t, &frameServer{Workers: workers, OnMessage: obey})
		a, b = v.connect(prompt), v.connect(prompt)
		mustJoin(t, &topics, "x", a.frameConn, b.frameConn)
		mustJoin(t, &topics, "y", b.frameConn, a.frameConn)
		script := []string{"x 1", "send 2", "x 3", "x 4", "y 5", "x 6" + strings.Repeat(".", 20_000), "send 7", "y 8"}
		a.say(script...)
		v.wantHeard(a, script...)
		v.wantHeard(b, script...)
		for _, line := range script {
			check(t, obey(nil, text(line)))
		}
		v.wantHeard(a, script...)
		v.wantHeard(b, script...)
	})
}

func TestSlowPolicyTouchesOnlyTheSubscriberThatIsBehind(t *testing.T) {
	const published, size, queue = 60, 10_000, 200 * kib
	for name, policy := range slowPolicies {
		for bound, backlog := range map[string]int{"Backlog": 100 * kib, "MaxQueuedOutput": 64 * mib} {
			t.Run(name+"/"+bound, func(t *testing.T) {
				everySetting(t, func(t *testing.T, s setting) {
					topics := &frameTopics{Slow: policy, Backlog: backlog}
					v := s.start(t, &frameServer{Limits: engine.Limits{MaxQueuedOutput: queue}})
					slow, healthy := v.connect(stalled), v.connect(prompt)
					mustJoin(t, topics, "news", slow.frameConn, healthy.frameConn)
					publishIssues(t, topics, "news", 0, published, size, func() {
						if v.settle(); slow.Unsent() > int64(min(backlog, queue)+2*size) {
							t.Fatalf("%d bytes are unsent", slow.Unsent())
						}
					})
					if heard := v.catchUp(healthy); len(heard) != published || !increasing(heard) || healthy.Dropped() != 0 {
						t.Errorf("the healthy subscriber has heard %v, and lost %d", heard, healthy.Dropped())
					}
					if policy == engine.CloseSlow {
						v.wantEnded(slow, codec.ReasonSlowConsumer)
						if slow.socket.End() != sim.Reset || len(topics.Subscribers("news")) != 1 {
							t.Errorf("the socket's state is %d, and there are %d subscribers", slow.socket.End(), len(topics.Subscribers("news")))
						}
						return
					}
					heard, dropped := v.catchUp(slow), int(slow.Dropped())
					if len(heard)+dropped != published || dropped == 0 || !increasing(heard) || v.Stats().Dropped != slow.Dropped() {
						t.Errorf("heard %v and lost %d; %+v", heard, dropped, v.Stats())
					}
					if gotLast := slices.Contains(heard, published-1); gotLast != (policy == engine.KeepLatest) {
						t.Errorf("heard %v", heard)
					}
					wantPublished(t, topics, "news", "caught up", 2)
					v.wantHeard(slow, "caught up")
					if held := v.Stats().HeldOutput; held != 0 {
						t.Errorf("%d bytes are still charged", held)
					}
				})
			})
		}
	}
}

func TestSlowPoliciesOverSockets(t *testing.T) {
	const size = 32 * kib
	each(t, func(t *testing.T, v variant) {
		sideBySide(t, slowPolicies, func(t *testing.T, policy engine.SlowPolicy) {
			topics := &frameTopics{Slow: policy, Backlog: 4 * size}
			u := v.start(t, &frameServer{})
			slow, slowPeer := u.connect()
			healthy, healthyPeer := u.connect()
			mustJoin(t, topics, "news", slow, healthy)
			published := 0
			for ; slow.Dropped() < 3 && slow.Context().Err() == nil; published++ {
				if published*size > 64*mib {
					t.Fatal("the stalled subscriber is never behind")
				}
				publishIssues(t, topics, "news", published, published+1, size, func() { healthyPeer.want(issue(published, size).Payload) })
			}
			if policy == engine.CloseSlow {
				u.wantClose(codec.ReasonSlowConsumer)
				return
			}
			var heard []int
			for len(heard)+int(slow.Dropped()) < published {
				payload, err := slowPeer.next()
				check(t, err)
				heard = append(heard, issueNumber(t, payload))
			}
			slowPeer.roundTrip()
			if !increasing(heard) || policy == engine.KeepLatest && heard[len(heard)-1] != published-1 {
				t.Errorf("of %d messages, heard %v", published, heard)
			}
			u.awaitStats("the budget to be free", func(st engine.Stats) bool { return st.HeldOutput == 0 })
		})
	}, mainTransports, servers, in(onLoop))
}

func TestBurstDoesNotMakeAPromptSubscriberSlow(t *testing.T) {
	const burst = 100
	everySetting(t, func(t *testing.T, s setting) {
		var topics *frameTopics
		v := s.start(t, &frameServer{OnMessage: func(*frameConn, *frame) error {
			publishIssues(t, topics, "news", 0, burst, 500, func() {})
			return nil
		}})
		for name, policy := range slowPolicies {
			topics = &frameTopics{Slow: policy, Backlog: kib}
			l := v.connect(prompt)
			mustJoin(t, topics, "news", l.frameConn)
			v.connect(prompt, "go")
			if heard := v.catchUp(l); len(heard) != burst {
				t.Errorf("%s: heard %v: %v", name, heard, l.Err())
			}
		}
	})
}

// behind returns a connection whose peer has stalled inside issue 0.
func (v *virtual) behind() *link {
	l := v.connect(stalled)
	check(v.t, l.Send(issue(0, 300*kib)))
	v.settle()
	return l
}

func TestKeepLatestKeepsOneMessageOfEachTopic(t *testing.T) {
	everySetting(t, func(t *testing.T, s setting) {
		topics := &frameTopics{Slow: engine.KeepLatest}
		v := s.start(t, &frameServer{})
		l := v.behind()
		for i, name := range []string{"a", "b", "c"} {
			mustJoin(t, topics, name, l.frameConn)
			publishIssues(t, topics, name, 10*i+10, 10*i+20, 100, v.settle)
		}
		heard := v.catchUp(l)
		if slices.Sort(heard); !slices.Equal(heard, []int{0, 19, 29, 39}) || l.Dropped() != 27 {
			t.Errorf("heard %v, and lost %d", heard, l.Dropped())
		}
	})
}

// The peer reads more slowly than messages come, so it is behind and catches up many times.
func TestKeepLatestNeverSendsAnOlderMessageAfterANewer(t *testing.T) {
	const published = 400
	everySetting(t, func(t *testing.T, s setting) {
		for _, backlog := range []int{0, 50 * kib} {
			topics := &frameTopics{Slow: engine.KeepLatest, Backlog: backlog}
			v := s.start(t, &frameServer{})
			l, steps := v.connect(stalled), 0
			mustJoin(t, topics, "news", l.frameConn)
			publishIssues(t, topics, "news", 0, published, 9000, func() {
				l.read(4000)
				for steps++; steps%4 != 0 && v.Step(); steps++ { // so that a Publish meets every stage of a write
				}
			})
			heard := v.catchUp(l)
			if !increasing(heard) || heard[len(heard)-1] != published-1 || len(heard)+int(l.Dropped()) != published || l.Dropped() == 0 {
				t.Errorf("heard %v, and lost %d", heard, l.Dropped())
			}
			cutOff(v.Shutdown)
			v.Advance(time.Minute)
		}
	})
}

func TestMessageThatIsSentReplacesTheKeptOne(t *testing.T) {
	everySetting(t, func(t *testing.T, s setting) {
		topics := &frameTopics{Slow: engine.KeepLatest, Backlog: 300 * kib}
		v := s.start(t, &frameServer{})
		l := v.connect(stalled)
		mustJoin(t, topics, "news", l.frameConn)
		publishIssues(t, topics, "news", 0, 1, 700*kib, v.settle)
		publishIssues(t, topics, "news", 1, 2, 100, v.settle)
		l.read(256 * kib) // which leaves less than the Backlog, and more than nothing
		v.settle()
		publishIssues(t, topics, "news", 2, 3, 100, v.settle)
		if heard := v.catchUp(l); !slices.Equal(heard, []int{0, 2}) || l.Dropped() != 1 {
			t.Errorf("heard %v, and lost %d", heard, l.Dropped())
		}
	})
}

func TestKeptMessageIsGivenBack(t *testing.T) {
	for name, end := range map[string]func(*frameTopics, *link){
		"Leave":      func(topics *frameTopics, l *link) { topics.Leave(l.frameConn, "news") },
		"Abort":      func(_ *frameTopics, l *link) { l.Abort(nil) },
		"Close":      func(_ *frameTopics, l *link) { _ = l.Close() },
		"CloseWrite": func(_ *frameTopics, l *link) { _ = l.CloseWrite() },
		"reset":      func(_ *frameTopics, l *link) { l.socket.Break() },
	} {
		t.Run(name, func(t *testing.T) {
			everySetting(t, func(t *testing.T, s setting) {
				topics := &frameTopics{Slow: engine.KeepLatest}
				v := s.start(t, &frameServer{})
				l := v.behind()
				mustJoin(t, topics, "news", l.frameConn)
				publishIssues(t, topics, "news", 1, 4, 100*kib, v.settle)
				end(topics, l)
				l.speed = prompt
				if v.settle(); v.Stats().HeldOutput != 0 || l.Unsent() != 0 {
					t.Errorf("%d bytes are charged, and %d unsent", v.Stats().HeldOutput, l.Unsent())
				}
			})
		})
	}
}

func TestDrainDeliversTheKeptMessage(t *testing.T) {
	topics := &frameTopics{Slow: engine.KeepLatest}
	v := startVirtual(t, &frameServer{})
	l := v.behind()
	mustJoin(t, topics, "news", l.frameConn)
	publishIssues(t, topics, "news", 1, 4, 100, v.settle)
	v.drain()
	v.settle()
	if heard := v.catchUp(l); !slices.Equal(heard, []int{0, 3}) {
		t.Errorf("heard %v", heard)
	}
}

// serialCodec ends each message with its count of those before, so a peer can tell if
// one was encoded and then lost.
type serialCodec struct {
	codec.Codec[frame]
	serial byte
}

func (c *serialCodec) Encode(dst *pool.Buffer, m frame) error {
	c.serial++
	return c.Codec.Encode(dst, frame{Payload: append(slices.Clip(m.Payload), c.serial)})
}

func TestCodecWithStateEncodesOnlyWhatIsSent(t *testing.T) {
	for _, policy := range []engine.SlowPolicy{engine.DropMessages, engine.KeepLatest} {
		topics := &frameTopics{Slow: policy, Backlog: 10 * kib}
		v := startVirtual(t, &frameServer{Protocol: codec.Protocol[frame]{NewCodec: func(env codec.Env) codec.Codec[frame] {
			return &serialCodec{Codec: framed.NewCodec(env)}
		}}})
		l := v.connect(steady)
		mustJoin(t, topics, "news", l.frameConn)
		publishIssues(t, topics, "news", 0, 100, 20*kib, func() { v.pass(beat) })
		l.speed = prompt
		v.settle()
		heard := l.takePayloads()
		for i, payload := range heard {
			if number := issueNumber(t, payload[:20*kib]); payload[20*kib] != byte(i+1) {
				t.Fatalf("message %d came in place %d with serial %d", number, i+1, payload[20*kib])
			}
		}
		if len(heard)+int(l.Dropped()) != 100 || l.Dropped() == 0 {
			t.Errorf("heard %d, and lost %d", len(heard), l.Dropped())
		}
	}
}

func TestKeepLatestRefusesAMessageThatItCannotKeep(t *testing.T) {
	protocol := codec.Protocol[letter]{NewCodec: func(codec.Env) codec.Codec[letter] { return letterCodec{} }}
	c := enginetest.NewServer(t, &engine.Server[letter]{Protocol: protocol, OnMessage: echo[letter]}).Connect().Conn()
	for name, policy := range slowPolicies {
		topics := &engine.Topics[letter]{Slow: policy}
		err := topics.Join(c, "news")
		if refused := policy == engine.KeepLatest; (err != nil) != refused || (len(topics.Subscribers("news")) == 0) != refused {
			t.Errorf("%s: Join gave %v", name, err)
		}
	}
}

func TestMaxTopics(t *testing.T) {
	for limit, want := range map[int]int{0: 1024, 3: 3} {
		var topics, others frameTopics
		v := startVirtual(t, &frameServer{Limits: engine.Limits{MaxTopics: limit}})
		c := v.connect(prompt).frameConn
		for _, name := range numbers(want) {
			mustJoin(t, &topics, name, c, c)
		}
		if topics.Join(c, "extra") == nil || others.Join(c, "0") == nil || len(topics.Subscribers("extra")) > 0 {
			t.Errorf("joined more than %d topics", want)
		}
		mustJoin(t, &topics, "0", c, v.connect(prompt).frameConn)
		topics.Leave(c, "1")
		mustJoin(t, &topics, "extra", c)
		v.wantOpen(v.links...)
	}
}

func TestTopicSurvivesAFailingCodec(t *testing.T) {
	for _, stateless := range []bool{true, false} {
		var topics frameTopics
		v := startVirtual(t, &frameServer{Protocol: tallied(faulty(), new(atomic.Int32), stateless), Logger: discard})
		a, b := v.connect(prompt), v.connect(prompt)
		mustJoin(t, &topics, "news", a.frameConn, b.frameConn)
		if sent, err := topics.Publish("news", text("fail in Encode")); sent != 0 || !errors.Is(err, errEncode) {
			t.Errorf("stateless %t: sent %d, %v", stateless, sent, err)
		}
		wantPublished(t, &topics, "news", "after the error", 2)
		v.wantHeard(a, "after the error")
		v.wantHeard(b, "after the error")

		v.connect(prompt).After(0, func(*frameConn) error {
			_, err := topics.Publish("news", text("panic in Encode"))
			return err
		})
		v.pass(beat)
		fresh := v.connect(prompt)
		mustJoin(t, &topics, "news", fresh.frameConn)
		wantPublished(t, &topics, "news", "after the panic", 1, a.frameConn, b.frameConn)
		v.wantHeard(fresh, "after the panic")
		cutOff(v.Shutdown)
		v.Advance(time.Minute)
	}
}

func TestSubscriberThatCannotSendIsPassedOver(t *testing.T) {
	var topics frameTopics
	v := startVirtual(t, &frameServer{})
	halfClosed, flushing, healthy := v.connect(prompt), v.behind(), v.connect(prompt)
	mustJoin(t, &topics, "news", conns(v.links)...)
	check(t, errors.Join(halfClosed.CloseWrite(), flushing.Close()))
	wantPublished(t, &topics, "news", "hello", 1)
	v.wantHeard(healthy, "hello")
	v.wantOpen(halfClosed)
	if heard := v.catchUp(flushing); !slices.Equal(heard, []int{0}) {
		t.Errorf("the closing connection has heard %v", heard)
	}
}

func TestPublishedMessageIsEncodedAndChargedOnce(t *testing.T) {
	var topics frameTopics
	var encoded atomic.Int32
	v := startVirtual(t, &frameServer{Protocol: tallied(framed, &encoded, true)})
	for range 10 {
		mustJoin(t, &topics, "news", v.connect(stalled).frameConn)
	}
	wantPublished(t, &topics, "news", string(noise), 10)
	if v.settle(); encoded.Load() != 1 || v.Stats().HeldOutput != mib {
		t.Errorf("encoded %d times, and %d bytes are charged", encoded.Load(), v.Stats().HeldOutput)
	}
}

func TestSmallTopicIsCheapAndAnEmptyOneIsFreed(t *testing.T) {
	const count = 10_000
	topics := new(frameTopics)
	v := startVirtual(t, &frameServer{Limits: engine.Limits{MaxTopics: -1}})
	l := v.connect(prompt)
	visit := func(round int, f func(name string)) int {
		for i := range count {
			f(strconv.Itoa(round*count + i))
		}
		v.settle()
		l.heard = bytes.Buffer{}
		return liveHeap()
	}
	join := func(name string) {
		mustJoin(t, topics, name, l.frameConn)
		wantPublished(t, topics, name, "", 1)
	}
	leave := func(name string) { topics.Leave(l.frameConn, name) }
	empty := liveHeap()
	if each := (visit(0, join) - empty) / count; each > 400 {
		t.Errorf("a topic with one subscriber takes %d bytes", each)
	}
	used := visit(0, leave) // a map keeps its size
	visit(1, join)
	visit(1, leave)
	if each := (visit(2, func(name string) { wantPublished(t, topics, name, "", 0) }) - used) / count; each > 40 {
		t.Errorf("a topic that was left holds %d bytes", each)
	}
	wantPublished(t, topics, "0", "", 0)
}

func TestKeptMessageReachesASubscriberThatIsPaused(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		topics := &frameTopics{Slow: engine.KeepLatest}
		c, p := v.start(t, &frameServer{}).connect()
		mustJoin(t, topics, "news", c)
		c.Pause()
		check(t, c.Send(issue(0, 2*mib)))
		settle(t, c)
		publishIssues(t, topics, "news", 1, 4, 100, func() {})
		p.want(issue(0, 2*mib).Payload)
		p.want(issue(3, 100).Payload)
	}, via("tcp"))
}

func TestSubscriberThatStallsInsideAFileIsBehind(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		sideBySide(t, fileSenders, func(t *testing.T, send fileSender) {
			f, topics := fileOf(t, noise), &frameTopics{Slow: engine.KeepLatest}
			c, p := v.start(t, &frameServer{}).connect()
			mustJoin(t, topics, "news", c)
			check(t, send(c, nil, f, int64(len(noise))))
			published := 0
			testenv.Eventually(t, "a message to be replaced", func() bool {
				publishIssues(t, topics, "news", published, published+1, 100, func() { published++ })
				return c.Dropped() > 0
			})
			p.wantBytes(string(noise))
			for last := -1; last != published-1; {
				payload, err := p.next()
				check(t, err)
				last = issueNumber(t, payload)
			}
		})
	}, mainTransports, servers, in(onLoop))
}
