//go:build unix

package engine_test

// These tests call back on the connection whose request is being handled. The reply then
// lies behind whatever else the peer has sent, and the connection must read ahead.

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
)

// callBack is one way to answer a request with the help of the peer that sent it. It asks
// the question id, and passes the peer's answer on as the reply.
type callBack struct {
	handle  func(c *frameConn, id int) error
	applies filter
	inOrder bool // the replies leave in the order of the requests
}

func anyVariant(variant) bool { return true }

func askPeer(ctx context.Context, c *frameConn, id int) (*frame, error) {
	answer, err := callFor(ctx, c, id)
	return text("reply " + answer), err
}

func askAndSend(c *frameConn, id int) error {
	reply, err := askPeer(c.Context(), c, id)
	if err != nil {
		return err
	}
	return c.Send(reply)
}

func askFrom(start starter) func(*frameConn, int) error {
	return func(c *frameConn, id int) error {
		return start(c, func(ctx context.Context) (*frame, error) { return askPeer(ctx, c, id) })
	}
}

func askDuringPause(c *frameConn, id int) error {
	c.Pause()
	go func() {
		defer c.Resume()
		if err := askAndSend(c, id); err != nil {
			c.CloseWithError(err)
		}
	}()
	return nil
}

func askAsync(c *frameConn, id int) error {
	place := c.Reserve()
	return c.CallAsync(context.Background(), uint64(id), text(strconv.Itoa(id)), func(m *frame, err error) {
		if err == nil {
			err = place.Send(text("reply " + string(m.Payload)))
		}
		if err != nil {
			c.CloseWithError(err)
		}
	})
}

var callBacks = map[string]callBack{
	"handler":   {askAndSend, in(onWorkers, withReceive), true},
	"Go":        {askFrom((*frameConn).Go), anyVariant, false},
	"GoInOrder": {askFrom((*frameConn).GoInOrder), anyVariant, true},
	"Pause":     {askDuringPause, handlers, true},
	"CallAsync": {askAsync, anyVariant, true},
}

// numberedRequest returns request i. It never begins with a number, as a reply does.
func numberedRequest(i, size int) []byte {
	return append(fmt.Appendf(nil, "request %d ", i), pattern(i, size)...)
}

func numberedRequests(n, size int) (payloads [][]byte) {
	for i := range n {
		payloads = append(payloads, numberedRequest(i, size))
	}
	return payloads
}

// inSequence returns a handler that wants each of numberedRequests once, whole and in
// order, and passes its number on.
func inSequence(size int, handle func(*frameConn, int) error) func(*frameConn, *frame) error {
	next := 0
	return func(c *frameConn, m *frame) error {
		if !bytes.Equal(m.Payload, numberedRequest(next, size)) {
			return fmt.Errorf("got %.20q in place of request %d", m.Payload, next)
		}
		next++
		return handle(c, next-1)
	}
}

// answerQuestions plays the peer of a callBack until n replies have come, and returns
// the numbers of their requests.
func answerQuestions(t *testing.T, c *frameConn, p remote, n int) (answered []string) {
	t.Helper()
	for len(answered) < n {
		payload, err := p.next()
		if err != nil {
			t.Fatalf("after %d replies: %v; the engine has %v", len(answered), err, context.Cause(c.Context()))
		}
		if id, isReply := strings.CutPrefix(string(payload), "reply "); isReply {
			answered = append(answered, id)
		} else {
			p.send(payload)
		}
	}
	return answered
}

// The peer sends all its requests before it answers the first question.
func TestCallBackReachesItsReplyBehindOtherRequests(t *testing.T) {
	t.Parallel()
	for name, load := range map[string]struct {
		requests, size, maxInFlight int
		transports                  filter
	}{
		"one large request":     {1, 300 * kib, 1, via("tcp", "tls")},
		"large requests":        {3, 300 * kib, 2, via("tcp", "opaque", "tls", "tls-wrapper")},
		"exactly MaxInFlight":   {8, 0, 8, via("tcp")},
		"more than MaxInFlight": {20, 0, 4, anyVariant},
		"thousands":             {2100, 150, 128, func(v variant) bool { return v.name == "tcp" && (!v.client || v.mode == withReceive) }},
	} {
		for way, back := range callBacks {
			t.Run(name+"/"+way, func(t *testing.T) {
				each(t, func(t *testing.T, v variant) {
					u := v.start(t, &frameServer{
						ReplyID: byNumber, Limits: engine.Limits{MaxInFlight: load.maxInFlight}, OnMessage: inSequence(load.size, back.handle),
					})
					c, p := u.connect()
					p.send(numberedRequests(load.requests, load.size)...)
					got, want := answerQuestions(t, c, p, load.requests), numbers(load.requests)
					if !back.inOrder {
						slices.Sort(got)
						slices.Sort(want)
					}
					if !slices.Equal(got, want) {
						t.Errorf("the replies are for the requests %.200s", fmt.Sprint(got))
					}
					u.wantNoClose()
				}, back.applies, load.transports)
			})
		}
	}
}

func TestWorkerCanCallBackFromOnOpenAndFromATimer(t *testing.T) {
	const requests, size = 3, 300 * kib
	each(t, func(t *testing.T, v variant) {
		handled := 0
		u := v.start(t, &frameServer{ReplyID: byNumber, OnMessage: inSequence(size, func(c *frameConn, _ int) error {
			if handled++; handled%requests != 0 {
				return nil
			}
			return c.Send(text("all handled"))
		}), OnOpen: func(c *frameConn) error { return askAndSend(c, 1) }})
		socket, _ := u.newSocket()
		p, all := newPeer(t, socket), numberedRequests(2*requests, size)
		p.hear("1")
		p.send(append(slices.Clone(all[:requests]), []byte("1"))...)
		p.hear("reply 1", "all handled")

		await(t, "OnOpen", u.opens).After(0, func(c *frameConn) error { return askAndSend(c, 2) })
		p.hear("2")
		p.send(append(all[requests:], []byte("2"))...)
		p.hear("reply 2", "all handled")
	}, in(onWorkers), via("tcp", "opaque"))
}

// The request that is being handled, and the reply, are not among what is read past.
func TestCallBackSucceedsWithARequestOrReplyLargerThanTheInputBudget(t *testing.T) {
	const budget = 512 * kib
	for name, way := range map[string]struct {
		workers int
		handle  func(*frameConn, int) error
	}{"handler": {1, askAndSend}, "Go": {0, askFrom((*frameConn).Go)}, "Go on a worker": {1, askFrom((*frameConn).Go)}, "CallAsync": {0, askAsync}} {
		t.Run(name, func(t *testing.T) {
			for size, answer := range map[int]string{len(noise): "0", 0: "0 " + string(noise)} {
				v := startVirtual(t, &frameServer{
					Workers: way.workers, ReplyID: byNumber, Limits: engine.Limits{InputBudget: budget, MaxInFlight: 1},
					OnMessage: inSequence(size, way.handle),
				})
				l := v.connect(prompt)
				l.pour(numberedRequest(0, size))
				v.wantHeard(l, "0")
				v.pass(2 * time.Second)
				l.pour([]byte(answer))
				v.pass(2 * time.Second)
				v.wantHeard(l, "reply "+answer)
			}
		})
	}
}

// Only one message may lie beyond the budget, and the worker still holds that.
func TestCallBackFailsWhenRequestAndReplyBothExceedTheInputBudget(t *testing.T) {
	v := startVirtual(t, &frameServer{
		Workers: 1, ReplyID: byNumber, Limits: engine.Limits{InputBudget: 512 * kib}, OnMessage: inSequence(len(noise), askAndSend),
	})
	l := v.connect(prompt)
	l.pour(numberedRequest(0, len(noise)))
	v.wantHeard(l, "0")
	l.pour(append([]byte("0 "), noise...))
	v.pass(time.Second + beat)
	tlsWantText(t, context.Cause(l.Context()), "Limits.InputBudget")
}

// onLoopAndWorkers runs a test on virtual time with each value of Workers that matters.
func onLoopAndWorkers(t *testing.T, test func(t *testing.T, s setting, workers int)) {
	bothModes(t, func(t *testing.T, workers int) {
		everySetting(t, func(t *testing.T, s setting) { test(t, s, workers) })
	})
}

func TestCallBackIsNotHeldUpByRepliesThatWaitForIt(t *testing.T) {
	const budget, size, requests = 2 * mib, 100 * kib, 40
	bothModes(t, func(t *testing.T, workers int) {
		handled := 0
		v := startVirtual(t, &frameServer{
			Workers: workers, ReplyID: byNumber, Limits: engine.Limits{OutputBudget: budget},
			OnMessage: inSequence(0, func(c *frameConn, id int) error {
				if handled++; id == 0 {
					return askFrom((*frameConn).GoInOrder)(c, id)
				}
				return c.Reserve().Send(&frame{Payload: pattern(id, size)})
			}),
		})
		l, want := v.connect(prompt), [][]byte{[]byte("reply 0")}
		for i := range requests {
			l.pour(numberedRequest(i, 0))
			v.pass(beat)
			want = append(want, pattern(i+1, size))
		}
		v.wantHeard(l, "0")
		if held := v.Stats().HeldOutput; handled == requests || held > budget {
			t.Fatalf("%d requests were handled, and their replies hold %d bytes", handled, held)
		}
		l.say("0")
		if v.pass(time.Second); !l.hasHeard(want[:requests]...) {
			t.Errorf("the peer has read %d bytes, and the connection's error is %v", l.heard.Len(), l.Err())
		}
	})
}

// The first request calls back, and the peer sends far more than may be read ahead before it answers.
func TestCallBackFailsPastAnEighthOfTheInputBudget(t *testing.T) {
	const budget, size, requests = 8 * mib, 10 * kib, 400
	for name, way := range map[string]struct {
		workers int
		call    func(v *virtual, c *frameConn, done func(error)) error
	}{
		"worker": {1, func(_ *virtual, c *frameConn, done func(error)) error {
			done(c.Call(c.Context(), 7, text("7"), nil))
			return nil
		}},
		"Go": {0, func(_ *virtual, c *frameConn, done func(error)) error {
			return c.Go(func(ctx context.Context) (*frame, error) { done(c.Call(ctx, 7, text("7"), nil)); return nil, nil })
		}},
		"Pause": {0, func(v *virtual, c *frameConn, done func(error)) error {
			c.Pause()
			v.Go(func() { done(c.Call(c.Context(), 7, text("7"), nil)); c.Resume() })
			return nil
		}},
		"CallAsync": {0, func(_ *virtual, c *frameConn, done func(error)) error {
			place := c.Reserve()
			return c.CallAsync(context.Background(), 7, text("7"), func(_ *frame, err error) { done(errors.Join(err, place.Send(nil))) })
		}},
	} {
		t.Run(name, func(t *testing.T) {
			everySetting(t, func(t *testing.T, s setting) {
				var results []error
				var v *virtual
				handled := 0
				v = s.start(t, &frameServer{
					Workers: way.workers, ReplyID: byNumber, Limits: engine.Limits{InputBudget: budget, MaxInFlight: 1},
					OnMessage: inSequence(size, func(c *frameConn, id int) error {
						if handled++; id > 0 {
							return nil
						}
						return way.call(v, c, func(err error) { results = append(results, err) })
					}),
				})
				l := v.connect(prompt)
				l.pour(append(numberedRequests(requests, size), []byte("7"))...)
				v.pass(time.Second - beat)
				const oneRead = 128 * kib
				if st := v.Stats(); len(results) > 0 || st.BytesIn < budget/16 || st.BytesIn > budget/8+2*oneRead || st.HeldInput < budget/16 {
					t.Fatalf("within the second the call returned %v, with %d bytes read and %d charged", results, st.BytesIn, st.HeldInput)
				}
				if v.pass(2 * beat); len(results) != 1 {
					t.Fatalf("after a second the call has the results %v", results)
				}
				tlsWantText(t, results[0], "Limits.InputBudget")
				if v.wantOpen(l); handled != requests || v.Stats().HeldInput != 0 {
					t.Errorf("%d requests were handled, and %d bytes are still charged", handled, v.Stats().HeldInput)
				}
			})
		})
	}
}

func TestCallOutlastsAnyBacklogThatIsBeingHandled(t *testing.T) {
	const budget, size, requests = 4 * mib, 50 * kib, 40
	everySetting(t, func(t *testing.T, s setting) {
		var v *virtual
		v = s.start(t, &frameServer{
			Workers: 1, ReplyID: byNumber, Limits: engine.Limits{InputBudget: budget},
			OnMessage: inSequence(size, func(*frameConn, int) error { v.Sleep(700 * time.Millisecond); return nil }),
		})
		l, result := v.connect(prompt), errors.New("the call has not returned")
		v.Go(func() { result = l.Call(context.Background(), 7, text("7"), nil) })
		l.pour(append(numberedRequests(requests, size), []byte("7"))...)
		v.pass(requests * time.Second)
		check(t, result)
	})
}

func TestConnectionsThatAllReadAheadStayInTheInputBudget(t *testing.T) {
	const budget, size, requests, peers = 8 * mib, 20 * kib, 100, 20
	const beyond = peers * (256 + 128) * kib // a mailbox and a read for each connection
	calls, handled := 0, 0
	v := startVirtual(t, &frameServer{
		Workers: peers, ReplyID: byNumber, Limits: engine.Limits{InputBudget: budget},
		OnMessage: func(c *frameConn, m *frame) error {
			if handled++; bytes.HasPrefix(m.Payload, []byte("request 0 ")) {
				tlsWantText(t, c.Call(c.Context(), 7, text("7"), nil), "Limits.InputBudget")
				calls++
			}
			return nil
		},
	})
	for range peers {
		v.connect(prompt).pour(numberedRequests(requests, size)...)
	}
	if v.pass(time.Second - beat); v.Stats().BytesIn > budget+beyond {
		t.Errorf("%d bytes have been read, and none has been handled", v.Stats().BytesIn)
	}
	if v.pass(time.Minute); calls != peers || handled != peers*requests {
		t.Errorf("%d calls have returned, and %d requests were handled", calls, handled)
	}
	v.wantOpen(v.links...)
}

func TestCallFromAHandlerUnderLockstepFailsAtOnce(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		_, p := v.start(t, &frameServer{Lockstep: true, ReplyID: byNumber, OnMessage: func(c *frameConn, m *frame) error {
			if string(m.Payload) == "from Go" {
				return askFrom((*frameConn).Go)(c, 8)
			}
			tlsWantText(t, c.Call(c.Context(), 7, text("7"), nil), "under Lockstep")
			return c.Send(m)
		}}).connect()
		p.say("from the handler")
		p.hear("from the handler") // and no question
		p.say("from Go")
		p.hear("8")
		p.say("8")
		p.hear("reply 8")
	}, in(onWorkers, withReceive), via("tcp", "opaque"))
}

func TestCallThatLockstepKeepsFromItsReplyFails(t *testing.T) {
	onLoopAndWorkers(t, func(t *testing.T, s setting, workers int) {
		v := s.start(t, &frameServer{
			Workers: workers, Lockstep: true, ReplyID: byNumber, Limits: engine.Limits{MaxInFlight: 1},
			OnMessage: inSequence(0, askFrom((*frameConn).Go)),
		})
		l := v.connect(prompt)
		l.pour(numberedRequest(0, 0))
		v.wantHeard(l, "0")
		l.pour([]byte("0")) // no request is in the way
		v.wantHeard(l, "reply 0")
		l.pour(numberedRequest(1, 0))
		v.wantHeard(l, "1")
		l.pour(numberedRequest(2, 0), []byte("1"))
		v.pass(time.Second + beat)
		tlsWantText(t, context.Cause(l.Context()), "Lockstep")
	})
}

func TestCallDuringAPauseThatLockstepKeepsFromItsReplyFails(t *testing.T) {
	onLoopAndWorkers(t, func(t *testing.T, s setting, workers int) {
		v := s.start(t, &frameServer{Workers: workers, Lockstep: true, ReplyID: byNumber})
		l := v.connect(prompt)
		var result error
		l.Pause()
		v.Go(func() { result = l.Call(l.Context(), 7, text("7"), nil); l.Resume() })
		v.wantHeard(l, "7")
		l.say("in the way", "7")
		v.pass(time.Second + beat)
		tlsWantText(t, result, "Lockstep")
		v.wantHeard(l, "in the way")
	})
}

func TestSetDecoderFailsOnlyWhileMessagesAreDecodedAhead(t *testing.T) {
	everySetting(t, func(t *testing.T, s setting) {
		var results []error
		v := s.start(t, &frameServer{
			ReplyID: byNumber, Limits: engine.Limits{MaxInFlight: 1},
			OnMessage: func(c *frameConn, m *frame) error {
				switch string(m.Payload) {
				case "ask":
					return askAsync(c, 7)
				case "change":
					results = append(results, c.SetDecoder(codec.Line()))
				}
				return c.Send(m)
			},
		})
		l := v.connect(prompt, "ask")
		v.wantHeard(l, "7")
		l.say("change", "framed", "7")
		v.wantHeard(l, "reply 7", "change", "framed")
		tlsWantText(t, results[0], "SetDecoder needs Lockstep")

		l.say("change")
		l.socket.Push([]byte("a line\n"))
		v.wantHeard(l, "change", "a line")
		check(t, results[1])
	})
}
