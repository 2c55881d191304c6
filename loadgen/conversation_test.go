//go:build unix

package loadgen

// These tests are about what a run makes of a conversation. Package conversation tests the
// pairing and judging of each message.

import (
	"bytes"
	"context"
	"crypto/sha1"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/codec/dtronix"
	"github.com/framewire-go/framewire/codec/websocket"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
)

// broker passes what follows POST on to every connection that has said SUB. It welcomes each with a
// ping and a push.
type broker struct {
	addr  string
	delay time.Duration    // of each push
	drops func(n int) bool // whether to leave out push n

	mu          sync.Mutex
	subscribers []net.Conn
	pushes      int
	pongs       map[net.Conn]int
	running     sync.WaitGroup
}

func (b *broker) start(t *testing.T) *broker {
	listener := listen(t, "tcp", "127.0.0.1:0")
	b.addr, b.pongs = listener.Addr().String(), map[net.Conn]int{}
	t.Cleanup(func() {
		listener.Close()
		b.running.Wait()
	})
	b.running.Go(func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			b.running.Go(func() { b.serve(conn) })
		}
	})
	return b
}

func (b *broker) serve(conn net.Conn) {
	defer conn.Close()
	for {
		var verb, argument string
		if _, err := fmt.Fscanln(conn, &verb, &argument); err != nil {
			return
		}
		b.mu.Lock()
		switch verb {
		case "SUB":
			b.subscribers = append(b.subscribers, conn)
			fmt.Fprint(conn, "PING\nNEWS -\nOK\n")
		case "PONG":
			b.pongs[conn]++
		case "POST":
			fmt.Fprintln(conn, "done")
			b.running.Go(func() { b.publish(argument) })
		}
		b.mu.Unlock()
	}
}

func (b *broker) publish(stamp string) {
	time.Sleep(b.delay)
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, conn := range b.subscribers {
		if b.pushes++; b.drops == nil || !b.drops(b.pushes) {
			fmt.Fprintln(conn, "NEWS", stamp)
		}
	}
}

func fanOut(tb testing.TB, deliveries, requests string) *Scenario {
	return scenarioOf(tb, `version: 1
connect: [{send: "SUB -", expect: OK}]
respond: [{match: '^PING$', send: PONG -}]
receive: [{name: welcome, match: '^NEWS -$', deliveries: 1 per connection}, {name: news, match: '^NEWS (?P<stamp>\S+)$'`+deliveries+`}]
`+requests)
}

const (
	posts     = `requests: [{name: post, send: "POST {{stamp}}", expect: done}]`
	everyPost = ", deliveries: 1 per connection per post"
)

func TestPushesAreCountedOnEveryConnection(t *testing.T) {
	t.Parallel()
	const delay = 300 * time.Millisecond // so that all come after the last reply
	for name, c := range map[string]Config{
		"expected":       {Scenario: fanOut(t, everyPost, posts)},
		"until they end": {Scenario: fanOut(t, "", posts), Rate: 1000},
		"one way":        {Scenario: fanOut(t, everyPost, posts), Replies: NoReplies, Thresholds: thresholds(t, "news:max<1h")},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			b := (&broker{delay: delay}).start(t)
			c.Addr, c.Connections, c.Idle, c.Count = b.addr, 2, 3, 20
			r := throughFile(t, runLines(t, c))
			welcome, news := r.Received[0], r.Received[1]
			if r.Err() != nil || welcome.Count != 5 || welcome.Latency.Count() != 0 || news.Count != 100 || news.Latency.Percentile(0) < delay*99/100 || r.Runs[0].Listened < delay {
				t.Errorf("%v; %+v, the fastest in %v", r.Err(), r.Received, news.Latency.Percentile(0))
			}
			b.mu.Lock()
			defer b.mu.Unlock()
			if last := r.Series[len(r.Series)-1]; len(b.pongs) != 5 || last.Connections != 5 || last.Received == 0 {
				t.Errorf("%d connections answered a ping, and the series ends with %+v", len(b.pongs), last)
			}
		})
	}
}

func TestMissingPushesFailTheRun(t *testing.T) {
	t.Parallel()
	b := (&broker{drops: func(n int) bool { return n == 7 }}).start(t)
	r := runLines(t, Config{Addr: b.addr, Scenario: fanOut(t, everyPost, posts), Connections: 2, Count: 10, Timeout: lossTimeout})
	wantError(t, r.Err(), "news came 19 of 20 times")
}

func TestAnInterruptWhileListeningIsNoLoss(t *testing.T) {
	t.Parallel()
	b := (&broker{drops: func(int) bool { return true }}).start(t)
	var listening atomic.Bool
	interrupt, wait := inBackground(t, Config{Addr: b.addr, Scenario: fanOut(t, everyPost, posts), Connections: 1, Count: 1, Progress: func(Second) { listening.Store(true) }})
	testenv.Eventually(t, "a second to pass", listening.Load)
	interrupt()
	wantError(t, wait().Err(), "interrupted")
}

func TestTheLoadMayBeginInTheMiddleOfARead(t *testing.T) {
	l, read := new(lane), time.Now()
	l.init(newRun(Config{}.withDefaults()), nil, 0)
	l.onClock(read)
	if l.setZero(read.Add(-time.Second)); l.onClock(read) != time.Second {
		t.Errorf("the read was at %v", l.onClock(read))
	}
}

func TestPushesOfTheWarmUpAreLeftOut(t *testing.T) {
	t.Parallel()
	b := (&broker{delay: 150 * time.Millisecond}).start(t)
	s := scenarioOf(t, "version: 1\nconnect: [{send: SUB -, until: OK}]\nreceive: [{match: '^NEWS (?P<stamp>\\d+)'"+everyPost+"}]\n"+posts)
	r := runLines(t, Config{Addr: b.addr, Scenario: s, Connections: 2, Rate: 100, Warmup: 100 * time.Millisecond, Count: 10})
	if b.mu.Lock(); r.Err() != nil || r.Received[0].Count != 20 || b.pushes != 40 {
		t.Errorf("%v; %d of %d pushes were counted", r.Err(), r.Received[0].Count, b.pushes)
	}
	b.mu.Unlock()
}

func TestShardsCountEachOthersPushes(t *testing.T) {
	t.Parallel()
	b := new(broker).start(t)
	var connected sync.WaitGroup
	c := Config{Addr: b.addr, Scenario: fanOut(t, everyPost, posts), Connections: 4, Count: 12, Shards: 2, OnConnected: func() { connected.Done(); connected.Wait() }}
	connected.Add(c.Shards)
	_, first := inBackground(t, c)
	c.Shard = 1
	r, err := Merge(runLines(t, c), first())
	if r = checked(t, r, err); r.Err() != nil || r.Received[1].Count != 48 {
		t.Errorf("%v; %+v", r.Err(), r.Received)
	}
}

func TestARunThatOnlyListens(t *testing.T) {
	t.Parallel()
	b := new(broker).start(t)
	s := fanOut(t, "", "heartbeat: {every: 1ms, send: PONG -}")
	const ramp, duration = 200 * time.Millisecond, 100 * time.Millisecond
	if r := runLines(t, Config{Addr: b.addr, Scenario: s, Connections: 1, Duration: duration, ConnectRamp: ramp}); r.Err() != nil || r.Elapsed != ramp+duration || r.Received[0].Count != 1 {
		t.Errorf("%v; %+v in %v", r.Err(), r.Received, r.Elapsed)
	}

	// It dials again, and its heartbeat goes on.
	beats := func() (connections int) {
		b.mu.Lock()
		defer b.mu.Unlock()
		return len(slices.DeleteFunc(slices.Clone(b.subscribers[1:]), func(conn net.Conn) bool { return b.pongs[conn] < 5 }))
	}
	interrupt, wait := inBackground(t, Config{Addr: b.addr, Scenario: s, Connections: 3, Duration: time.Hour, StartAt: time.Now()})
	testenv.Eventually(t, "heartbeats", func() bool { return beats() == 3 })
	b.mu.Lock()
	b.subscribers[1].Close()
	b.mu.Unlock()
	testenv.Eventually(t, "heartbeats on a new connection", func() bool { return beats() == 4 })
	interrupt()
	if r := wait(); !maps.Equal(r.Errors, map[Cause]int64{CauseClosed: 1}) || r.Received[0].Count != 4 || r.Series[len(r.Series)-1].Connections > 3 {
		t.Errorf("%v; %+v, in %+v", r.Errors, r.Received, r.Series)
	}
}

func TestListeningEndsWhenPushesStop(t *testing.T) {
	t.Parallel()
	const began, slowest = 10 * time.Second, 3 * time.Second
	for deliveries, want := range map[string]time.Duration{", deliveries: 1": quietTime, "": pushQuiet + slowest, ", deliveries: 2": never} {
		s := scenarioOf(t, "version: 1\nreceive: [{match: a"+deliveries+"}]")
		recorder := newRun(Config{Scenario: s}.withDefaults()).recorder
		if recorder.pushesStopped(began, never) {
			t.Errorf("%q: it stops before any has come", deliveries)
		}
		recorder.addDetails(&tally{samples: []sample{{start: time.Second, latency: slowest, count: 1}}})
		if recorder.pushesStopped(began, began+want-1) || recorder.pushesStopped(began, began+want) != (want != never) {
			t.Errorf("%q: it does not stop after %v", deliveries, want)
		}
	}
}

func TestFlowsOverStreamsAndUDP(t *testing.T) {
	t.Parallel()
	s := scenarioOf(t, `version: 1
id: 'id=(\d+)'
fail: declined
requests:
  - name: buy
    steps:
      - {name: create, send: "id={{id}} order={{seq}}", match: 'order=(?P<order>\d+)', count: {small: 'order=\d$'}}
      - {name: pay, send: "id={{id}} paid {{order}}", contains: "paid {{seq}}"}
`)
	decline := strings.NewReplacer("paid 17\n", "declined\n")
	stream := startServer(t, func(w io.Writer, _ int, line []byte) { fmt.Fprint(w, decline.Replace(string(line))) })
	datagrams := startUDPServer(t, func(sent []string) []string { return []string{decline.Replace(sent[len(sent)-1])} })
	for _, addr := range []string{stream.addr, datagrams.addr} {
		r := throughFile(t, runLines(t, Config{Addr: addr, Scenario: s, Connections: 2, Depth: 3, Count: 40, Thresholds: thresholds(t, "pay:errors<5%")}))
		got := fmt.Sprintln(r.Errors, r.Succeeded, r.ByStep[0].Succeeded, r.ByStep[1].Succeeded, r.ByStep[1].Failed, r.Kinds, r.Err())
		if want := "map[rejected:1] 39 40 39 1 [{buy/create small 10}] <nil>\n"; got != want || len(r.SeriesByName["buy/pay"]) == 0 {
			t.Errorf("%s: got %swant %s", addr, got, want)
		}
	}
}

func TestATimeoutWithIDsKeepsTheConnection(t *testing.T) {
	t.Parallel()
	var held []byte
	s := startServer(t, func(w io.Writer, n int, line []byte) {
		if n == 1 {
			held = slices.Clone(line)
		} else if echo(w, n, line); n == 2 {
			echo(w, n, held)
		}
	})
	r := runLines(t, Config{Addr: s.addr, Scenario: scenarioOf(t, "version: 1\nid: '\\d+'\nrequests: [{send: '{{id}}'}]"), Connections: 1, Count: 5, Timeout: lossTimeout})
	if !maps.Equal(r.Errors, map[Cause]int64{CauseTimeout: 1}) || r.Succeeded != 4 || s.accepted.Load() != 1 {
		t.Errorf("%v, with %d successes on %d connections", r.Errors, r.Succeeded, s.accepted.Load())
	}
}

// Together the steps are more than the engine's queue holds, so some wait for room.
func TestStepsLargerThanTheQueueArriveWhole(t *testing.T) {
	t.Parallel()
	var gate sync.RWMutex
	gate.Lock()
	s := startServer(t, func(w io.Writer, n int, line []byte) {
		gate.RLock()
		defer gate.RUnlock()
		fmt.Fprintf(w, "%s\n", bytes.Fields(line)[0])
	})
	const steps, size = 700, 32_000
	scenario := requestsOf(t, fmt.Sprintf(`{let: {pad: "{{text %d}}"}, send: ["a{{seq}} {{pad}}", "b{{seq}} {{pad}}", "c{{seq}}"], expect: "a{{seq}}\nb{{seq}}\nc{{seq}}"}`, size))
	w, opened := lineEcho, sync.OnceFunc(gate.Unlock)
	defer opened()
	w.Build = func(m *codec.Frame, r Request) {
		if m.Payload = r.Payload; r.Seq*2*size >= 32<<20-2*size {
			opened()
		}
	}
	r, err := Run(t.Context(), patient(Config{Addr: s.addr, Scenario: scenario, Connections: 1, Depth: steps, Count: steps}), w)
	if r = checked(t, r, err); r.Err() != nil || s.lines.Load() != 3*steps {
		t.Errorf("%v, %v; the server got %d lines", r.Err(), r.FirstErrors, s.lines.Load())
	}
}

func TestRepliesThatLookAlikeAreDoubted(t *testing.T) {
	t.Parallel()
	addr, fixed := startServer(t, echo).addr, [][]byte{[]byte("ping")}
	for name, c := range map[string]Config{
		"generated": {Depth: 4}, "one at a time": {Payloads: fixed},
		"doubted, fixed": {Depth: 4, Payloads: fixed}, "doubted, counted": {Depth: 4, Replies: CountReplies}, "doubted, scenario": {Depth: 4, Scenario: requestsOf(t, "{send: a}")},
	} {
		c.Addr, c.Connections, c.Count = addr, 1, 20
		r := runLines(t, c)
		if want := strings.HasPrefix(name, "doubted"); r.Err() != nil || r.PairedByOrder != want || strings.Contains(strings.Join(r.notes(), ""), "by order") != want {
			t.Errorf("%s: %v, with the notes %q", name, r.Err(), r.notes())
		}
	}
}

func TestUsersWhoThinkStartApart(t *testing.T) {
	t.Parallel()
	const users, think = 4, 800 * time.Millisecond
	var (
		mu       sync.Mutex
		earliest = map[string]time.Time{}
	)
	s := startServer(t, func(w io.Writer, n int, line []byte) {
		mu.Lock()
		defer mu.Unlock()
		earliest[string(line)] = time.Now()
		echo(w, n, line)
	})
	scenario := requestsOf(t, `{send: "{{conn}}", think: 800ms}`)
	r := runLines(t, Config{Addr: s.addr, Scenario: scenario, Connections: users, Count: users})
	mu.Lock()
	for user := range users {
		if after := earliest[fmt.Sprintln(user)].Sub(r.Start); after < think*time.Duration(user)/users-time.Millisecond {
			t.Errorf("user %d began after %v", user, after)
		}
	}
	mu.Unlock()

	// With a ramp of an hour, the first user is at work while the others are still to come.
	interrupt, wait := inBackground(t, Config{Addr: s.addr, Scenario: scenario, Connections: users, ConnectRamp: time.Hour})
	s.awaitLines(t, users+2)
	interrupt()
	if r := wait(); r.Succeeded < 2 || r.Handshakes.Count() != 1 {
		t.Errorf("%d succeeded on %d connections", r.Succeeded, r.Handshakes.Count())
	}
}

func TestAnAbortedRunKeepsWhatItMeasured(t *testing.T) {
	t.Parallel()
	// A value from a reply cannot be tried before the run.
	s := startServer(t, func(w io.Writer, n int, _ []byte) {
		fmt.Fprintln(w, map[bool]string{true: "x\ty", false: "z"}[n == 10])
	})
	w := lineEcho
	w.Build = func(m *codec.Frame, r Request) { m.Payload = bytes.ReplaceAll(r.Payload, []byte("\t"), []byte("\n")) }
	scenario := requestsOf(t, `{steps: [{send: get, match: '(?P<v>.+)'}, {send: "put {{v}}"}]}`)
	r, err := Run(t.Context(), patient(Config{Addr: s.addr, Scenario: scenario, Connections: 1, Depth: 1, Rate: 1000, Count: 1e9}), w)
	if wantError(t, err, "s.yaml, line 2: cannot send"); r == nil {
		t.Fatal("there is no result")
	}
	if r = throughFile(t, checked(t, r, nil)); r.Succeeded != 5 || r.Elapsed > time.Hour {
		t.Errorf("%d succeeded in %v", r.Succeeded, r.Elapsed)
	}
	wantError(t, r.Err(), "the run was aborted: s.yaml, line 2")
}

// startHelloCounter counts the connections that begin with a TLS hello. It gives each the reply, in
// which ACCEPT stands for the value that accepts a WebSocket.
func startHelloCounter(t *testing.T, reply string) (addr string, hellos func() int64) {
	var (
		count   atomic.Int64
		running sync.WaitGroup
	)
	listener := listen(t, "tcp", "127.0.0.1:0")
	running.Go(func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			first := make([]byte, 4096)
			n, _ := conn.Read(first)
			if bytes.HasPrefix(first, []byte("\x16\x03")) {
				count.Add(1)
			}
			_, key, _ := strings.Cut(string(first[:n]), "Sec-WebSocket-Key: ")
			key, _, _ = strings.Cut(key, "\r")
			accept := sha1.Sum([]byte(key + "258EAFA5-E914-47DA-95CA-C5AB0DC85B11")) // RFC 6455, section 1.3
			fmt.Fprint(conn, strings.Replace(reply, "ACCEPT", base64.StdEncoding.EncodeToString(accept[:]), 1))
			conn.Close()
		}
	})
	return listener.Addr().String(), func() int64 {
		listener.Close()
		running.Wait()
		return count.Load()
	}
}

func failingRun[M any](ctx context.Context, addr string, p codec.Protocol[M], build func(*M, Request)) error {
	w := Workload[M]{Protocol: p, Build: build, Check: func(*M, Request) bool { return false }}
	r, err := Run(ctx, patient(Config{Addr: addr, Connections: 1, Count: 1}), w)
	if err == nil {
		err = r.Err()
	}
	return err
}

func TestATLSHelloGoesOnlyWhereItIsSafe(t *testing.T) {
	t.Parallel()
	lines := func(addr string) error { return failingRun(t.Context(), addr, codec.Line(), lineEcho.Build) }
	webSocket := func(addr string) error {
		return failingRun(t.Context(), addr, websocket.Config{}.Protocol(), func(*websocket.Message, Request) {})
	}
	dtronixWith := func(p codec.Protocol[dtronix.Message]) func(string) error {
		return func(addr string) error {
			return failingRun(t.Context(), addr, p, func(m *dtronix.Message, r Request) { m.Append(r.Payload) })
		}
	}
	for name, c := range map[string]struct {
		run    func(addr string) error
		reply  string
		hellos int64
	}{
		"a server that says nothing":   {lines, "", 1},
		"one that speaks lines":        {lines, "what?\n", 0},
		"mq":                           {dtronixWith(dtronix.Plain()), "", 0},
		"dtronix":                      {dtronixWith(dtronix.Config{}.Secure()), "", 0},
		"one that refuses a WebSocket": {webSocket, "HTTP/1.1 403 Forbidden\r\nContent-Length: 0\r\n\r\n", 0},
		"one that accepts it":          {webSocket, "HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Accept: ACCEPT\r\n\r\n", 0},
	} {
		addr, hellos := startHelloCounter(t, c.reply)
		if err, got := c.run(addr), hellos(); err == nil || errors.Is(err, ErrThreshold) || got != c.hellos {
			t.Errorf("%s got %d hellos, after %v", name, got, err)
		}
	}
}
