//go:build unix

package loadgen

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/netip"
	"runtime"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/codec/dtronix"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
)

func limits(t *testing.T, text string) []Threshold {
	t.Helper()
	threshold, err := ParseThreshold(text)
	if err != nil {
		t.Fatal(err)
	}
	return []Threshold{threshold}
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got the error %v, want one with %q", err, text)
	}
}

func wantReported(t *testing.T, write func(io.Writer) error, texts ...string) {
	t.Helper()
	var report strings.Builder
	if err := write(&report); err != nil {
		t.Fatal(err)
	}
	for _, text := range texts {
		if !strings.Contains(report.String(), text) {
			t.Errorf("the report lacks %q:\n%s", text, &report)
		}
	}
}

func TestUDPShapesOfLoad(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]Config{
		"closed": {Depth: 4},
		"open":   {Rate: 2000, Depth: 4},
		"sizes":  {MinSize: 3, MaxSize: 9000},
		"ramp":   {ConnectRamp: 20 * time.Millisecond, Warmup: 20 * time.Millisecond},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			a, b := startUDPServer(t, echoDatagram), startUDPServer(t, echoDatagram)
			c.Addrs, c.Connections, c.Count = []string{a.addr, b.addr}, 4, 200
			r := runLines(t, c)
			wantCounts(t, r, 200, nil, Datagrams{})
			sent := slices.Concat(a.all(), b.all())
			if slices.Sort(sent); len(slices.Compact(slices.Clone(sent))) != len(sent) {
				t.Error("two requests had the same payload")
			}
			if len(a.sent) != 2 || len(b.sent) != 2 || r.ByTarget[1].Succeeded != 100 || r.Err() != nil {
				t.Errorf("%d and %d sockets, %+v: %v", len(a.sent), len(b.sent), r.ByTarget, r.Err())
			}
		})
	}
}

func TestUDPCountsWhatBecomesOfReplies(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct {
		config     Config
		exceptions map[int][]int
		lost       int64
		figures    Datagrams
	}{
		"lost":             {Config{}, map[int][]int{3: nil}, 1, Datagrams{}},
		"lost in a row":    {Config{}, map[int][]int{3: nil, 4: nil, 5: nil}, 3, Datagrams{}},
		"lost at the end":  {Config{Rate: 1000}, map[int][]int{0: nil, 18: nil, 19: nil}, 3, Datagrams{}},
		"late":             {Config{}, map[int][]int{3: nil, 4: {3, 4}}, 1, Datagrams{Late: 1}},
		"late and again":   {Config{}, map[int][]int{3: nil, 9: {3, 3, 9}}, 1, Datagrams{Late: 1, Repeated: 1}},
		"late, next lost":  {Config{}, map[int][]int{3: nil, 4: {3}}, 2, Datagrams{Late: 1}},
		"late in one byte": {Config{MinSize: 1}, map[int][]int{3: nil, 4: {3, 4}}, 1, Datagrams{Late: 1}},
		"reordered":        {Config{Depth: 4}, map[int][]int{3: nil, 4: nil, 5: {5, 4, 3}}, 0, Datagrams{Reordered: 2}},
		"repeated":         {Config{}, map[int][]int{3: {3, 3, 3}, 9: {0, 9}}, 0, Datagrams{Repeated: 3}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c, errs := test.config, map[Cause]int64{}
			if c.Count = 20; test.lost > 0 {
				c.Timeout, errs[CauseLost] = lossTimeout, test.lost
			}
			r := runRaw(t, c, echoExcept(test.exceptions))
			wantCounts(t, r, 20-test.lost, errs, test.figures)
			if err := r.Err(); (err == nil) != (test.lost == 0) || errors.Is(err, ErrWrongReply) {
				t.Errorf("the verdict is %v", err)
			}
			if r.Config.Thresholds = limits(t, "errors<20%"); r.Err() != nil {
				t.Errorf("a threshold did not allow the losses: %v", r.Err())
			}
			if test.lost > 0 && r.Latency.Max() < lossTimeout {
				t.Errorf("a loss counts as %v", r.Latency.Max())
			}
		})
	}
}

func TestARunListensLongerAfterALoss(t *testing.T) {
	t.Parallel()
	recorder := newRun(Config{}.withDefaults()).recorder
	before := recorder.listenTime()
	recorder.addFailures(0, CauseLost, 0, sample{count: 1})
	if after := recorder.listenTime(); before != quietTime || after != maxListen {
		t.Errorf("it would listen for %v, and after a loss for %v", before, after)
	}
}

func TestUDPKnowsARepeatThatItHasForgotten(t *testing.T) {
	t.Parallel()
	r := runRaw(t, Config{Count: 5000, Depth: 16}, echoExcept(map[int][]int{4999: {0, 4999}}))
	wantCounts(t, r, 5000, nil, Datagrams{Repeated: 1})
}

func TestUDPFiguresLeaveOutTheWarmUp(t *testing.T) {
	t.Parallel()
	twice := func(sent []string) []string { return slices.Repeat(echoDatagram(sent), 2) }
	r := runRaw(t, Config{Rate: 500, Warmup: 20 * time.Millisecond, Count: 11}, func(sent []string) []string {
		if len(sent) == 21 {
			return echoDatagram(sent) // so that every repeat comes before the last reply
		}
		return twice(sent)
	})
	wantCounts(t, r, 11, nil, Datagrams{Repeated: 10})
}

func TestUDPWrongReplies(t *testing.T) {
	t.Parallel()
	server := startUDPServer(t, func(sent []string) []string {
		switch last := sent[len(sent)-1]; len(sent) {
		case 2:
			return []string{"?" + last[1:]}
		case 4:
			return []string{last[:20] + "?" + last[21:], last}
		case 6:
			return []string{"", last}
		}
		return echoDatagram(sent)
	})
	r := runLines(t, Config{Addr: server.addr, Connections: 1, Count: 10, Timeout: lossTimeout, Thresholds: limits(t, "errors<99%")})
	wantCounts(t, r, 9, map[Cause]int64{CauseCorrupted: 2, CauseMalformed: 1, CauseLost: 1}, Datagrams{})
	if !errors.Is(r.Err(), ErrWrongReply) || !strings.Contains(r.FirstErrors[CauseCorrupted], "request 1 of socket 0") {
		t.Errorf("the verdict is %v, after %v", r.Err(), r.FirstErrors)
	}
}

func TestUDPSaysWhenRepliesLookAlike(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct {
		config Config
		alike  bool
	}{
		"one byte, all different": {Config{MinSize: 1, Count: 62}, false},
		"one byte, too many":      {Config{MinSize: 1, Count: 63}, true},
		"some of one byte":        {Config{MinSize: 1, MaxSize: 20, Count: 63}, true},
		"two bytes":               {Config{MinSize: 2, Count: 500}, false},
		"fixed":                   {Config{Payloads: [][]byte{[]byte("ping")}, Count: 9}, true},
		"given, all different":    {Config{Payloads: bytes.Fields([]byte("a b c")), Count: 3}, false},
		"given, round again":      {Config{Payloads: bytes.Fields([]byte("a b c")), Count: 4}, true},
		"counted":                 {Config{Replies: CountReplies, Count: 9}, true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test.config.Depth = 2
			r := runRaw(t, test.config, echoDatagram)
			wantCounts(t, r, test.config.Count, nil, Datagrams{})
			if noted := strings.Contains(strings.Join(r.notes(), ""), "could not be told apart"); noted != test.alike || r.PairedByOrder != test.alike {
				t.Errorf("the notes are %q", r.notes())
			}
		})
	}
}

func TestUDPErrorRepliesAreRejections(t *testing.T) {
	t.Parallel()
	server := startUDPServer(t, func(sent []string) []string {
		if len(sent) == 3 {
			return []string{"-ERR"}
		}
		return echoDatagram(sent)
	})
	w := rawEcho
	w.IsError = func(m *codec.Frame) bool { return m.Payload[0] == '-' }
	r, err := Run(t.Context(), patient(Config{Addr: server.addr, Connections: 1, Count: 5}), w)
	wantCounts(t, checked(t, r, err), 4, map[Cause]int64{CauseRejected: 1}, Datagrams{})
}

func TestUDPOneWay(t *testing.T) {
	t.Parallel()
	for _, rate := range []float64{0, 5000} {
		server := startUDPServer(t, echoDatagram)
		r := runLines(t, Config{Addr: server.addr, Connections: 2, Count: 100, Rate: rate, Replies: NoReplies})
		wantCounts(t, r, 100, nil, Datagrams{})
		wantReported(t, r.WriteText, "100 sent one way", "nothing shows how many")
		testenv.Eventually(t, "the datagrams to arrive", func() bool { return server.datagrams.Load() == 100 })
	}
}

func TestUDPClosedPortEndsTheRunAtOnce(t *testing.T) {
	t.Parallel()
	closed := startUDPServer(t, ignoreDatagram)
	closed.closePort(t)
	for name, c := range map[string]Config{
		"echo":       {Addr: closed.addr},
		"one way":    {Addr: closed.addr, Replies: NoReplies},
		"one of two": {Addrs: []string{startUDPServer(t, echoDatagram).addr, closed.addr}},
		"login":      {Addr: closed.addr, Scenario: scenarioOf(t, udpLogin)},
	} {
		c.Connections, c.Duration, c.Timeout = 2, time.Hour, time.Hour
		ctx, cancel := context.WithTimeout(t.Context(), testenv.Patience)
		_, err := Run(ctx, c, rawEcho)
		if !errors.Is(err, syscall.ECONNREFUSED) || !strings.Contains(err.Error(), closed.addr) || ctx.Err() != nil {
			t.Errorf("%s: %v", name, err)
		}
		cancel()
	}
}

func TestUDPServerThatGoesAway(t *testing.T) {
	t.Parallel()
	server := startUDPServer(t, echoExcept(map[int][]int{1: nil}))
	_, wait := inBackground(t, Config{Addr: server.addr, Connections: 1, Count: 3, Timeout: lossTimeout, Thresholds: limits(t, "errors<99%")})
	testenv.Eventually(t, "the second request", func() bool { return server.datagrams.Load() == 2 })
	server.closePort(t)
	r := wait()
	wantCounts(t, r, 1, map[Cause]int64{CauseLost: 2, CauseRefused: 1}, Datagrams{})
	wantError(t, r.Err(), "out of reach")
}

func TestUDPSilentServer(t *testing.T) {
	t.Parallel()
	server := startUDPServer(t, ignoreDatagram)
	r := runLines(t, Config{Addr: server.addr, Connections: 1, Count: 1_000_000, Timeout: time.Millisecond})
	if r.Failed != 1_000_000 || r.Errors[CauseLost] == 0 {
		t.Errorf("%d failed: %v", r.Failed, r.Errors)
	}
	wantError(t, r.Err(), "nothing came back")
}

func TestUDPInterruptedRequestsAreNotLost(t *testing.T) {
	t.Parallel()
	server := startUDPServer(t, ignoreDatagram)
	interrupt, wait := inBackground(t, Config{Addr: server.addr, Connections: 1, Depth: 3})
	testenv.Eventually(t, "the requests", func() bool { return server.datagrams.Load() == 3 })
	interrupt()
	wantCounts(t, wait(), 0, map[Cause]int64{CauseInterrupted: 3}, Datagrams{})
}

func TestUDPOwnDropsAreReported(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux counts the drops of a socket")
	}
	t.Parallel()
	const flood = 400 // of 60 kB each, which is more than a receive buffer is given
	server := startUDPServer(t, func(sent []string) []string {
		return append(echoDatagram(sent), slices.Repeat([]string{strings.Repeat("!", 60_000)}, flood)...)
	})
	w := rawEcho
	w.Ignore = func(m *codec.Frame) bool {
		for server.datagrams.Load() == 0 { // nothing is read until the flood is over
			runtime.Gosched()
		}
		return m.Payload[0] == '!'
	}
	r, err := Run(t.Context(), patient(Config{Addr: server.addr, Connections: 1, Count: 1}), w)
	if n := checked(t, r, err).Datagrams.DroppedHere; n == 0 || n > flood {
		t.Errorf("%d of %d datagrams were dropped", n, flood)
	}
	wantReported(t, r.WriteText, "dropped here", "not the server's")
}

func TestUDPSources(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux has all of 127.0.0.0/8 without set-up")
	}
	t.Parallel()
	server, sources := startUDPServer(t, echoDatagram), []netip.Addr{netip.MustParseAddr("127.0.0.2"), netip.MustParseAddr("127.0.0.3")}
	runLines(t, Config{Addr: server.addr, Connections: 2, Count: 2, Sources: sources})
	server.stop()
	var seen []netip.Addr
	for from := range server.sent {
		seen = append(seen, from.Addr())
	}
	if slices.SortFunc(seen, netip.Addr.Compare); !slices.Equal(seen, sources) {
		t.Errorf("the requests came from %v", seen)
	}
}

func TestUDPSearchLowersTheRateOnLoss(t *testing.T) {
	t.Parallel()
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	var rates []float64
	c := Config{
		Addr: startUDPServer(t, echoExcept(map[int][]int{30: nil})).addr, Connections: 1, Timeout: lossTimeout,
		Search: true, Rate: 400, Duration: 100 * time.Millisecond, Thresholds: limits(t, "errors<=0"),
		OnTrial: func(trial Trial) {
			if rates = append(rates, trial.Rate); len(rates) == 2 {
				stop()
			}
		},
	}
	r, err := Run(ctx, c, rawEcho)
	if r = checked(t, r, err); !slices.Equal(rates, []float64{400, 200}) || !strings.Contains(r.Trials[0].Failure, "errors<=0") || r.Datagrams == nil {
		t.Errorf("the trials are %+v", r.Trials)
	}
}

func TestPortsOfThePreviousTrialAreNotUsed(t *testing.T) {
	t.Parallel()
	var ports portPicker
	ports.nextTrial()
	conn, err := ports.dial(t.Context(), "udp", startUDPServer(t, ignoreDatagram).conn.LocalAddr().String())
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	if ports.nextTrial(); ports.claim(conn) {
		t.Error("the port was claimed in two trials running")
	}
	ports.nextTrial()
	if ports.nextTrial(); !ports.claim(conn) || ports.claim(selfConnected{conn}) {
		t.Error("an old port must be fit for use, unless it is the server's")
	}
}

type selfConnected struct{ net.Conn }

func (c selfConnected) RemoteAddr() net.Addr { return c.LocalAddr() }

const udpLogin = `version: 1
ignore: ["^tick"]
connect:
  - {send: "LOGIN {{conn}}", match: "^OK (?P<token>\\w+)"}
  - {send: "JOIN", expect: "JOINED"}
requests:
  - {name: say, send: "{{token}} <{{seq}}>", contains: "k0 <{{seq}}>"}
`

// loginOr answers udpLogin's connect steps twice each, and leaves the rest to another.
func loginOr(rest datagramAnswer) datagramAnswer {
	return func(sent []string) []string {
		switch last := sent[len(sent)-1]; last {
		case "LOGIN 0":
			return []string{"tick", "OK k0", "OK k0"}
		case "JOIN":
			return []string{"JOINED"}
		case "k0 <0>":
			return append([]string{"JOINED", "tick"}, rest(sent[2:])...)
		}
		return rest(sent[2:])
	}
}

func TestUDPScenario(t *testing.T) {
	t.Parallel()
	var debug lockedText
	c := Config{Scenario: scenarioOf(t, udpLogin), Count: 20, Depth: 2, Timeout: lossTimeout, Debug: &debug}
	r := runRaw(t, c, loginOr(echoExcept(map[int][]int{2: nil, 3: {3, 2}, 6: {6, 6}, 9: nil})))
	wantCounts(t, r, 19, map[Cause]int64{CauseLost: 1}, Datagrams{Reordered: 1, Repeated: 1})
	if r.ByRequest[0].Failed != 1 || !strings.Contains(debug.text.String(), "< \"JOINED\"\n> \"k0 <0>\"  (say)\n") {
		t.Errorf("%+v, after\n%s", r.ByRequest, &debug.text)
	}
}

type lockedText struct {
	mu   sync.Mutex
	text strings.Builder
}

func (l *lockedText) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(p)
}

func TestUDPScenarioMismatch(t *testing.T) {
	t.Parallel()
	c := Config{Scenario: requestsOf(t, `{name: ping, send: PING, expect: PONG, think: 1ms}`), Count: 3}
	r := runRaw(t, c, func(sent []string) []string {
		if len(sent) == 2 {
			return []string{"PANG", "PONG"}
		}
		return []string{"PONG"}
	})
	wantCounts(t, r, 3, map[Cause]int64{CauseMismatch: 1}, Datagrams{})
	wantReported(t, r.WriteText, `got "PANG"`, `wanted "PONG"`)
}

func TestUDPFailedLoginEndsTheRun(t *testing.T) {
	t.Parallel()
	c := Config{Addr: startUDPServer(t, echoDatagram).addr, Scenario: scenarioOf(t, udpLogin)}
	_, err := Run(t.Context(), patient(c), rawEcho)
	wantError(t, err, "line 4: wanted a match")
	c.Addr, c.Timeout = startUDPServer(t, ignoreDatagram).addr, time.Millisecond
	_, err = Run(t.Context(), c, rawEcho)
	wantError(t, err, "line 4: no whole reply within 1ms")
}

func TestUDPRefusesWhatItCannotDo(t *testing.T) {
	t.Parallel()
	addr := startUDPServer(t, echoDatagram).addr
	for want, c := range map[string]Config{
		"TLS":                  {TLS: new(tls.Config)},
		"churn":                {Churn: 1},
		"idle":                 {Idle: 1},
		"no handshake":         {Thresholds: limits(t, "handshake-p99<1s")},
		"every target":         {Addrs: []string{addr, startServer(t, echo).addr}},
		"does not fit":         {MinSize: maxDatagram + 1},
		"cannot send":          {MinSize: maxDatagram}, // which leaves no room for the line end
		"cannot speak first":   {Scenario: scenarioOf(t, loginScenario)},
		"reply is one message": {Scenario: requestsOf(t, `{send: a, until: b}`)},
	} {
		if c.Count = 1; c.Addrs == nil {
			c.Addr = addr
		}
		_, err := Run(t.Context(), patient(c), lineEcho)
		wantError(t, err, want)
	}
	secure := Workload[dtronix.Message]{Protocol: dtronix.Config{}.Secure(), Build: func(*dtronix.Message, Request) {}}
	_, err := Run(t.Context(), Config{Addr: addr, Replies: CountReplies}, secure)
	wantError(t, err, "has a handshake")
}

func TestUDPDefaultsApplyOnlyToRun(t *testing.T) {
	t.Parallel()
	c := Config{Addr: "udp:label:1", Connections: 1, Count: 1}
	if got := c.withDefaults().Timeout; got != time.Second {
		t.Errorf("the default timeout is %v", got)
	}
	c.TLS = new(tls.Config)
	r, err := RunFunc(t.Context(), c, func(context.Context, int) error { return nil })
	if r = checked(t, r, err); r.Config.Timeout != defaultTimeout || r.Config.Addr != c.Addr || r.Datagrams != nil {
		t.Errorf("a flow ran with %+v", r.Config)
	}
}

func TestUDPFiguresInFilesAndReports(t *testing.T) {
	t.Parallel()
	c := Config{Connections: 1, Count: 5}
	a, b := runRaw(t, c, echoDatagram), runRaw(t, c, echoDatagram)
	a.Datagrams, b.Datagrams, a.PairedByOrder = &Datagrams{1, 2, 3, 4}, &Datagrams{10, 20, 30, 40}, true
	sum, err := Merge(throughFile(t, a), throughFile(t, b))
	wantCounts(t, checked(t, sum, err), 10, nil, Datagrams{11, 22, 33, 44})
	wantReported(t, sum.WriteText, "1 socket,", "0 lost, 11 late, 22 reordered, 33 repeated, 44 dropped here")
	wantReported(t, sum.WriteHTML, `<td>reordered</td><td class="n">22</td>`, "could not be told apart")
	wantReported(t, sum.WriteJSON, `"late": 11`, `"reordered": 22`, `"repeated": 33`, `"dropped_here": 44`, `"paired_by_order": true`)

	c.Addr = startServer(t, echo).addr
	_, err = Merge(a, runLines(t, c))
	wantError(t, err, "UDP: on against none")
	a.Datagrams.Late = -1
	wantError(t, a.checkConsistency(), "late is -1")
}
