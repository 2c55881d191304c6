//go:build unix

package loadgen

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/framewire-go/framewire/codec"
)

const loginScenario = `version: 1
connect:
  - expect: "READY"
  - send: "LOGIN user{{conn}}"
    match: "^OK (?P<token>\\w+)"
requests:
  - name: get
    weight: 9
    send: "GET {{token}} key{{rand 1 1000}}"
    until: "END"
  - name: set
    weight: 1
    send: "SET {{token}} key{{seq}}"
    expect: "STORED"
`

func scenarioOf(tb testing.TB, text string) *Scenario {
	tb.Helper()
	path := filepath.Join(tb.TempDir(), "s.yaml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		tb.Fatal(err)
	}
	s, err := ReadScenario(path)
	if err != nil {
		tb.Fatal(err)
	}
	return s
}

func requestsOf(tb testing.TB, list string) *Scenario {
	tb.Helper()
	return scenarioOf(tb, "version: 1\nrequests: ["+list+"]\n")
}

func say(text string) answer {
	return func(w io.Writer, _ int, _ []byte) { _, _ = io.WriteString(w, text) }
}

// store is the server of loginScenario. Each login gets a token of its own, which
// works only on that connection.
type store struct {
	*lineServer
	mu       sync.Mutex
	tokens   map[io.Writer]string
	requests []string // without their tokens
}

func startStore(t *testing.T) *store {
	s := &store{tokens: map[io.Writer]string{}}
	s.lineServer = startGreeter(t, "READY\n", func(w io.Writer, n int, line []byte) {
		s.mu.Lock()
		defer s.mu.Unlock()
		switch words := strings.Fields(string(line)); {
		case n == 0 && words[0] == "LOGIN":
			s.tokens[w] = fmt.Sprint(words[1], "_", len(s.tokens))
			fmt.Fprintln(w, "OK", s.tokens[w])
		case len(words) != 3 || words[1] != s.tokens[w]:
			fmt.Fprint(w, "DENIED\nDENIED\n")
		default:
			s.requests = append(s.requests, words[0]+" "+words[2])
			fmt.Fprint(w, map[string]string{"GET": "VALUE 5\nhello\nEND\n", "SET": "STORED\n"}[words[0]])
		}
	})
	return s
}

func (s *store) seen() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Sorted(slices.Values(s.requests))
}

func TestScenarioAgreesWithServer(t *testing.T) {
	t.Parallel()
	run := func(c Config) []string {
		s := startStore(t)
		c.Addr, c.Scenario, c.Connections, c.Count = s.addr, scenarioOf(t, loginScenario), 3, 600
		r := runLines(t, c)
		seen := s.seen()
		gets := int64(slices.IndexFunc(seen, func(request string) bool { return strings.HasPrefix(request, "SET") }))
		if r.Err() != nil || len(seen) != 600 || gets < 510 || gets > 570 || r.ByRequest[0].Succeeded != gets || r.ByRequest[1].Latency.Count() != 600-gets {
			t.Errorf("%v; the server saw %d gets in %d requests, and the result has %+v", r.Err(), gets, len(seen), r.ByRequest)
		}
		return seen
	}
	first := run(Config{})
	for name, c := range map[string]Config{"pipelined": {Depth: 16}, "open": {Rate: 5000}, "churning": {Churn: 7, Idle: 2}, "CRLF": {CRLF: true}} {
		if !slices.Equal(run(c), first) {
			t.Errorf("%s: the same seed gives other requests", name)
		}
	}
	if slices.Equal(run(Config{Seed: 1}), first) {
		t.Error("another seed gives the same requests")
	}
}

func TestFailedConnectStepNamesItsLine(t *testing.T) {
	t.Parallel()
	for want, s := range map[string]*lineServer{
		`s.yaml, line 3: wanted "READY", got "BUSY"`:                           startGreeter(t, "BUSY\n", echo),
		"s.yaml, line 4: wanted a match for `^OK (?P<token>\\w+)`, got \"NO\"": startGreeter(t, "READY\n", say("NO\n")),
	} {
		if _, err := Run(t.Context(), patient(Config{Addr: s.addr, Scenario: scenarioOf(t, loginScenario)}), lineEcho); err == nil || !strings.HasSuffix(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
	c := Config{Addr: startServer(t, swallow).addr, Scenario: scenarioOf(t, loginScenario), Timeout: time.Second}
	if _, err := Run(t.Context(), c, lineEcho); err == nil || !strings.Contains(err.Error(), "line 3: no whole reply within 1s") {
		t.Errorf("a server that does not greet gives %v", err)
	}
}

func TestScenarioJudgesReplies(t *testing.T) {
	t.Parallel()
	w := lineEcho
	w.IsError = func(m *codec.Frame) bool { return bytes.HasPrefix(m.Payload, []byte("ERR")) }
	for _, c := range []struct {
		keys, reply string
		want        Cause
	}{
		{`expect: "a\nb", replies: 2`, "a\nb\n", ""},
		{`contains: b, until: END`, "a\ntick\nb\nEND\n", ""},
		{`expect: "ERR wanted"`, "ERR wanted\n", ""},
		{`expect: b`, "a\n", CauseMismatch},
		{`contains: tick, until: END`, "a\ntick\nEND\n", CauseMismatch},
		{`match: '^\d+$'`, "1x\n", CauseMismatch},
		{`until: END`, "a\nERR full\n", CauseRejected},
	} {
		s := scenarioOf(t, "version: 1\nignore: ['^tick$']\nrequests: [{name: ask, send: q, "+c.keys+"}]")
		r, err := Run(t.Context(), patient(Config{Addr: startServer(t, say(c.reply)).addr, Scenario: s, Connections: 1, Depth: 3, Count: 10}), w)
		want := map[Cause]int64{}
		if c.want != "" {
			want[c.want] = 10
		}
		if r = checked(t, r, err); !maps.Equal(r.Errors, want) || r.ByRequest[0].Succeeded != 10-want[c.want] {
			t.Errorf("%s: errors %v, by request %+v", c.keys, r.Errors, r.ByRequest)
		}
		if first := r.FirstErrors[c.want]; c.want != "" && !strings.HasPrefix(first, `ask (s.yaml, line 3) sent "q", `) {
			t.Errorf("%s: the first error is %q", c.keys, first)
		}
	}
}

func TestRepliesAreCutFromAStream(t *testing.T) {
	t.Parallel()
	w := lineEcho
	w.Protocol, w.ReplySize = codec.Raw(), func(r Request) int { return len(r.Payload) }
	trickle := func(w io.Writer, n int, line []byte) {
		for piece := range slices.Chunk(line, 1+n%700) {
			echo(w, n, piece)
			_ = w.(interface{ Flush() error }).Flush()
		}
	}
	for name, c := range map[string]Config{
		"payloads": {Payloads: [][]byte{[]byte("one\n"), []byte("and another\n")}},
		"scenario": {Scenario: requestsOf(t, `{send: "{{text 0 900}}\n", expect: "{{sent}}"}, {send: "{{seq}}..\n", until: ".\n", contains: "{{seq}}."}, {send_hex: "ff 00 0a", bytes: 3}`)},
	} {
		c.Addr, c.Connections, c.Depth, c.Count = startServer(t, trickle).addr, 2, 9, 300
		r, err := Run(t.Context(), patient(c), w)
		if r = checked(t, r, err); r.Err() != nil || r.Succeeded != 300 {
			t.Errorf("%s: %d succeeded: %v %v", name, r.Succeeded, r.Err(), r.FirstErrors)
		}
	}
	if _, err := Run(t.Context(), Config{Addr: "unix:" + socketPath(t), Scenario: requestsOf(t, "{send: a}")}, w); err == nil || !strings.Contains(err.Error(), "line 2: this protocol has no messages") {
		t.Errorf("a reply without an end gives %v", err)
	}
}

func TestThinkTimeAndLineEnds(t *testing.T) {
	t.Parallel()
	const think = 30 * time.Millisecond
	var tooSoon atomic.Bool
	var previous time.Time
	s := startServer(t, func(w io.Writer, n int, line []byte) {
		tooSoon.Store(tooSoon.Load() || time.Since(previous) < think)
		previous = time.Now()
		fmt.Fprintf(w, "%q\n", line)
	})
	scenario := scenarioOf(t, "version: 1\nline_end: crlf\nthink: 30ms\n"+`requests: [{send: a, expect: '"a\r\n"'}]`)
	if r := runLines(t, Config{Addr: s.addr, Scenario: scenario, Connections: 1, Count: 5}); r.Err() != nil || r.Succeeded != 5 || tooSoon.Load() {
		t.Errorf("%v %v; a request came too soon: %v", r.Err(), r.FirstErrors, tooSoon.Load())
	}
}

func TestThresholdsByRequest(t *testing.T) {
	t.Parallel()
	s := startServer(t, func(w io.Writer, n int, line []byte) {
		if line[0] == 's' {
			time.Sleep(20 * time.Millisecond)
		}
		echo(w, n, line)
	})
	c := Config{Addr: s.addr, Connections: 1, Count: 30, Scenario: requestsOf(t, "{name: fast, send: f}, {name: slow one, send: s}")}
	r, err := Merge(throughFile(t, runLines(t, c)), runLines(t, c))
	r = checked(t, r, err)
	for text, passes := range map[string]bool{"fast:p0<20ms": true, "slow one:p0<20ms": false, "fast:errors<=0": true, "other:p0<1h": false} {
		if r.Config.Thresholds = thresholds(t, text); passes != (r.Err() == nil) || !passes && !errors.Is(r.Err(), ErrThreshold) {
			t.Errorf("%s gives %v", text, r.Err())
		}
	}
	if sum := r.ByRequest[0].Succeeded + r.ByRequest[1].Succeeded; sum != 60 {
		t.Errorf("the merged requests add up to %d", sum)
	}
}

func TestScenarioSettingsAreChecked(t *testing.T) {
	plain, thinking := requestsOf(t, "{name: a, send: a}"), requestsOf(t, "{send: a, think: 1s}")
	for want, c := range map[string]Config{
		"make it with ReadScenario": {Scenario: new(Scenario)},
		"no size or payloads":       {Scenario: plain, MinSize: 5},
		"the rate sets the pauses":  {Scenario: thinking, Rate: 5},
		"a depth of 1":              {Scenario: thinking, Depth: 2},
		"no rate, stages":           {Scenario: fanOut(t, "", ""), Rate: 5},
		"no group named stamp":      {Scenario: fanOut(t, "", posts), Thresholds: thresholds(t, "welcome:p99<1s")},
		"must give its deliveries":  {Scenario: fanOut(t, "", posts), Thresholds: thresholds(t, "news:errors<1%")},
		"there is no latency":       {Scenario: fanOut(t, "", ""), Thresholds: thresholds(t, "p99<1s")},
		"choose from a":             {Scenario: plain, Thresholds: thresholds(t, "b:p99<1s")},
		"which needs a scenario":    {Thresholds: thresholds(t, "b:p99<1s")},
	} {
		if err := c.Validate(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestDebugShowsTheFirstExchanges(t *testing.T) {
	t.Parallel()
	var b strings.Builder
	runLines(t, Config{Addr: startStore(t).addr, Scenario: scenarioOf(t, loginScenario), Connections: 2, Count: 100, Debug: &b})
	const start = "< \"READY\"\n> \"LOGIN user0\"  (connect)\n< \"OK user0_0\"\n> \""
	got := b.String()
	if !strings.HasPrefix(got, start) || strings.Count(got, "(get)")+strings.Count(got, "(set)") != 5 || strings.Count(got, `"END"`)+strings.Count(got, `"STORED"`) != 5 {
		t.Errorf("got:\n%s", got)
	}
}
