//go:build unix

package loadgen

import (
	"context"
	"errors"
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
	"github.com/framewire-go/framewire/internal/testkit/testenv"
)

func TestCountAgreesWithServer(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]Config{
		"closed":            {Connections: 3},
		"pipelined":         {Connections: 3, Depth: 50, MinSize: 0, MaxSize: 9000},
		"more lanes":        {Connections: 40, Count: 7},
		"open":              {Connections: 3, Rate: 5000},
		"open, narrow":      {Connections: 3, Rate: 1e6, Depth: 2},
		"counted":           {Connections: 3, Replies: CountReplies},
		"one way":           {Connections: 3, Replies: NoReplies, Depth: 64},
		"one way, open":     {Connections: 3, Replies: NoReplies, Rate: 5000},
		"one way, churning": {Connections: 3, Replies: NoReplies, Churn: 100},
		"full queue":        {Connections: 1, Depth: 400, MinSize: 60_000, Count: 400},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := startServer(t, echo)
			if c.Addr = s.addr; c.Count == 0 {
				c.Count = 1000
			}
			r := runLines(t, c)
			s.awaitLines(t, c.Count)
			if r.Err() != nil || r.Succeeded != c.Count || s.lines.Load() != c.Count {
				t.Errorf("%d succeeded and the server saw %d, want %d: %v", r.Succeeded, s.lines.Load(), c.Count, r.Err())
			}
		})
	}
}

func TestDepthBoundsRequestsInFlight(t *testing.T) {
	t.Parallel()
	s := startServer(t, swallow)
	interrupt, wait := inBackground(t, Config{Addr: s.addr, Connections: 3, Depth: 5, Duration: time.Hour})
	s.awaitLines(t, 15)
	interrupt()
	if r := wait(); s.lines.Load() != 15 || r.Errors[CauseInterrupted] != 15 || r.Failed != 15 {
		t.Errorf("the server saw %d requests and the errors are %v, want 15 interrupted", s.lines.Load(), r.Errors)
	}
}

func TestWrongRepliesAreCaught(t *testing.T) {
	t.Parallel()
	var held []byte
	for cause, tamper := range map[Cause]answer{
		CauseCorrupted: func(w io.Writer, n int, line []byte) {
			if n == 50 {
				line[len(line)-2] ^= 1 << 7
			}
			echo(w, n, line)
		},
		CauseMissing: func(w io.Writer, n int, line []byte) {
			if n != 50 {
				echo(w, n, line)
			}
		},
		CauseDuplicated: func(w io.Writer, n int, line []byte) {
			if echo(w, n, line); n == 50 {
				echo(w, n, line)
			}
		},
		CauseReordered: func(w io.Writer, n int, line []byte) {
			if n == 50 {
				held = slices.Clone(line)
			} else if echo(w, n, line); n == 52 {
				echo(w, n, held)
			}
		},
		CauseUnexpected: func(w io.Writer, n int, line []byte) {
			if echo(w, n, line); n == 99 {
				echo(w, n, []byte("goodbye\n"))
			}
		},
	} {
		t.Run(string(cause), func(t *testing.T) {
			t.Parallel()
			// The threshold must excuse nothing.
			c := Config{Addr: startServer(t, tamper).addr, Connections: 1, Depth: 8, Count: 100, Thresholds: thresholds(t, "errors<50%")}
			if cause == CauseMissing {
				c.Timeout = lossTimeout
			}
			r := runLines(t, c)
			if !maps.Equal(r.Errors, map[Cause]int64{cause: 1}) || r.Succeeded+r.Failed != 100 || !errors.Is(r.Err(), ErrWrongReply) {
				t.Errorf("errors %v, %d succeeded, %d failed, verdict %v", r.Errors, r.Succeeded, r.Failed, r.Err())
			}
		})
	}
}

func TestEchoOnAnotherConnectionIsCaught(t *testing.T) {
	t.Parallel()
	const requests = 20
	swap := make(chan []byte)
	s := startServer(t, func(w io.Writer, n int, line []byte) {
		select {
		case swap <- slices.Clone(line):
			echo(w, n, <-swap)
		case other := <-swap:
			swap <- slices.Clone(line)
			echo(w, n, other)
		}
	})
	if r := runLines(t, Config{Addr: s.addr, Connections: 2, Count: requests}); r.Errors[CauseCorrupted] != requests {
		t.Errorf("errors %v, want %d corrupted", r.Errors, requests)
	}
}

func TestMalformedStreamIsAWrongReply(t *testing.T) {
	t.Parallel()
	s := startServer(t, func(w io.Writer, _ int, _ []byte) { _, _ = io.WriteString(w, "HTTP/1.1 400 Bad Request\r\n") })
	w := lineEcho
	w.Protocol = codec.LengthPrefix{}.Protocol()
	r, err := Run(t.Context(), patient(Config{Addr: s.addr, Connections: 1, Count: 1, Payloads: [][]byte{[]byte("\n")}}), w)
	if r = checked(t, r, err); r.Errors[CauseMalformed] != 1 || !errors.Is(r.Err(), ErrWrongReply) {
		t.Errorf("errors %v, verdict %v", r.Errors, r.Err())
	}
}

// A server that stops for F seconds of a D-second run delays F/D of the requests,
// evenly from nothing up to F. So percentile p is F - (1-p)·D, where a generator
// that waited for the server would see one slow request on each connection.
func TestFrozenServer(t *testing.T) {
	t.Parallel()
	const rate, length = 1000, 5 * time.Second
	var gate sync.RWMutex
	s := startServer(t, func(w io.Writer, n int, line []byte) {
		gate.RLock()
		defer gate.RUnlock()
		echo(w, n, line)
	})
	// At depth 1, all but four of the delayed requests wait inside the generator.
	_, wait := inBackground(t, Config{Addr: s.addr, Connections: 4, Depth: 1, Rate: rate, Duration: length})
	s.awaitLines(t, rate)
	gate.Lock()
	froze := time.Now()
	time.Sleep(time.Second)
	thawed, arrived := time.Now(), s.lines.Load()
	gate.Unlock()

	// A busy machine may be behind when the freeze begins and slow to catch up
	// after it. Both are measured, and both can only add to a latency.
	s.awaitLines(t, min(arrived+int64(thawed.Sub(froze).Seconds()*rate), rate*5))
	caughtUp := time.Now()
	r := wait()
	if r.Err() != nil || r.Succeeded != rate*5 {
		t.Fatalf("%d succeeded: %v", r.Succeeded, r.Err())
	}
	behind := max(froze.Sub(r.Start)-time.Duration(arrived)*time.Second/rate, 0)
	for _, p := range []float64{85, 90, 95, 99, 99.9, 100} {
		want := thawed.Sub(froze) - time.Duration((1-p/100)*float64(length))
		lowest, highest := want-10*time.Millisecond, want+behind+caughtUp.Sub(thawed)+r.Runs[0].Lag.Max()+100*time.Millisecond
		got := r.Latency.Percentile(p)
		if t.Logf("p%v is %v; arithmetic says %v", p, got, want); got < lowest || got > highest {
			t.Errorf("p%v is outside %v to %v", p, lowest, highest)
		}
	}
}

func TestSilentServerLosesNoRequest(t *testing.T) {
	t.Parallel()
	const timeout = time.Second
	r := runLines(t, Config{Addr: startServer(t, swallow).addr, Connections: 2, Depth: 3, Rate: 1000, Duration: 200 * time.Millisecond, Timeout: timeout})
	if r.Failed != 200 || r.Errors[CauseTimeout] < 6 || r.Errors[CauseUnsent] == 0 || r.Errors[CauseTimeout]+r.Errors[CauseUnsent] != 200 {
		t.Errorf("%d failed with %v, want 200 timed out or unsent", r.Failed, r.Errors)
	}
	if fastest := r.Latency.Percentile(0); fastest < timeout*99/100 || r.Err() == nil {
		t.Errorf("the lowest latency is %v, and the verdict %v", fastest, r.Err())
	}
}

func TestCountEndsOnSilentServer(t *testing.T) {
	t.Parallel()
	r := runLines(t, Config{Addr: startServer(t, swallow).addr, Connections: 2, Count: 1e9, Timeout: time.Second})
	if r.Failed != 1e9 || r.Err() == nil {
		t.Errorf("%d failed, verdict %v", r.Failed, r.Err())
	}
}

// socketPath is short enough for any system, and no other test can take it over.
func socketPath(t *testing.T) string {
	dir, err := os.MkdirTemp("", "load")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { os.RemoveAll(dir) })
	return filepath.Join(dir, "s")
}

func TestReconnectsAfterRestart(t *testing.T) {
	t.Parallel()
	path := socketPath(t)
	before := startServerAt(t, "unix", path, echo)
	interrupt, wait := inBackground(t, Config{Addr: before.addr, Connections: 4, Idle: 2, Rate: 500, Duration: time.Hour})
	before.awaitLines(t, 20)
	before.stop()
	after := startServerAt(t, "unix", path, echo)
	testenv.Eventually(t, "every connection to return", func() bool { return after.accepted.Load() == 6 })
	after.awaitLines(t, after.lines.Load()+200)
	interrupt()
	r := wait()
	if r.Errors[CauseClosed] != 6 || r.countErrors(Cause.wrongReply) > 0 || r.Unreachable || r.Handshakes.Count() != 12 || r.Succeeded < 200 {
		t.Errorf("errors %v, unreachable %v, %d handshakes, %d succeeded", r.Errors, r.Unreachable, r.Handshakes.Count(), r.Succeeded)
	}
}

func TestUnreachableServer(t *testing.T) {
	t.Parallel()
	s := startServerAt(t, "unix", socketPath(t), echo)
	var refused atomic.Bool
	interrupt, wait := inBackground(t, Config{
		Addr: s.addr, Connections: 2, Duration: time.Hour, Thresholds: thresholds(t, "errors<=100%"),
		Progress: func(s Second) { refused.Store(refused.Load() || s.Succeeded == 0 && s.Errors > 4) },
	})
	s.awaitLines(t, 100)
	s.stop()
	testenv.Eventually(t, "a second of failed dials", refused.Load)
	interrupt()
	if err := wait().Err(); err == nil || !strings.Contains(err.Error(), "out of reach") {
		t.Errorf("the verdict on a server that went away is %v", err)
	}
	if _, err := Run(t.Context(), Config{Addr: s.addr}, lineEcho); err == nil || !strings.Contains(err.Error(), "cannot connect") {
		t.Errorf("a server that is not there gives %v", err)
	}
}

func TestChurnIdleAndRamp(t *testing.T) {
	t.Parallel()
	var longest atomic.Int64
	s := startServer(t, func(w io.Writer, n int, line []byte) {
		if n >= 5 {
			longest.Store(int64(n))
		}
		echo(w, n, line)
	})
	began := time.Now()
	r := runLines(t, Config{Addr: s.addr, Connections: 2, Idle: 30, Churn: 5, Depth: 3, Count: 100, ConnectRamp: 300 * time.Millisecond})
	if r.Err() != nil || r.Succeeded != 100 || longest.Load() > 0 || r.Handshakes.Count() != 20+30 || r.handshakeRate() == 0 {
		t.Errorf("%v; %d succeeded, %d handshakes, a connection reached request %d", r.Err(), r.Succeeded, r.Handshakes.Count(), longest.Load())
	}
	if ramp := r.Start.Sub(began); ramp < 299*time.Millisecond {
		t.Errorf("the connections opened in %v", ramp)
	}
}

func TestWarmupIsNotMeasured(t *testing.T) {
	t.Parallel()
	s := startServer(t, echo)
	var offsets []int
	r := runLines(t, Config{
		Addr: s.addr, Connections: 3, Rate: 500, Warmup: 400 * time.Millisecond, Duration: 200 * time.Millisecond,
		Progress: func(s Second) { offsets = append(offsets, s.Offset) },
	})
	if r.Err() != nil || r.Succeeded != 100 || s.lines.Load() != 300 || offsets[0] != -1 || r.Series[0].Offset != 0 {
		t.Errorf("%v; %d succeeded of the server's %d, progress at %v", r.Err(), r.Succeeded, s.lines.Load(), offsets)
	}

	s = startServer(t, func(w io.Writer, n int, line []byte) {
		if n == 0 {
			line = []byte("not yet\n")
		}
		echo(w, n, line)
	})
	r = runLines(t, Config{Addr: s.addr, Connections: 1, Rate: 500, Warmup: 100 * time.Millisecond, Count: 10})
	if r.Succeeded != 10 || r.Failed != 0 || !errors.Is(r.Err(), ErrWrongReply) || !strings.Contains(r.FirstErrors[CauseCorrupted], "not yet") {
		t.Errorf("a wrong reply in the warm-up gives %d, %d, %v, %q", r.Succeeded, r.Failed, r.Err(), r.FirstErrors)
	}
}

func TestStages(t *testing.T) {
	t.Parallel()
	const step = 200 * time.Millisecond
	r := runLines(t, Config{Addr: startServer(t, echo).addr, Connections: 3, Stages: []Stage{{step, 1000}, {step, 1000}, {step, 0}}})
	if r.Err() != nil || r.Succeeded != 100+200+100 || r.Elapsed < 3*step {
		t.Errorf("%v; %d succeeded in %v", r.Err(), r.Succeeded, r.Elapsed)
	}
}

func TestSlowGeneratorIsNamed(t *testing.T) {
	t.Parallel()
	w := lineEcho
	w.Build = func(m *codec.Frame, r Request) {
		time.Sleep(4 * time.Millisecond)
		m.Payload = r.Payload
	}
	r, err := Run(t.Context(), patient(Config{Addr: startServer(t, echo).addr, Connections: 20, Rate: 2000, Count: 400}), w)
	if notes := strings.Join(checked(t, r, err).notes(), "\n"); !strings.Contains(notes, "generator was a bottleneck") {
		t.Errorf("notes %q with a lag of %v and latency of %v", notes, r.Runs[0].Lag.Percentile(99), r.Latency.Percentile(99))
	}
}

func TestIgnoredMessages(t *testing.T) {
	t.Parallel()
	s := startServer(t, func(w io.Writer, n int, line []byte) {
		echo(w, n, []byte("tick\n"))
		echo(w, n, line)
	})
	w := lineEcho
	w.Ignore = func(m *codec.Frame) bool { return string(m.Payload) == "tick" }
	r, err := Run(t.Context(), patient(Config{Addr: s.addr, Connections: 1, Count: 20}), w)
	if r = checked(t, r, err); r.Err() != nil || r.Succeeded != 20 {
		t.Errorf("%d succeeded: %v", r.Succeeded, r.Err())
	}
}

func TestRunWithoutResult(t *testing.T) {
	t.Parallel()
	addr := startServer(t, echo).addr
	panicking := lineEcho
	panicking.Check = func(*codec.Frame, Request) bool { panic("a bug in Check") }
	for want, c := range map[string]struct {
		config   Config
		workload Workload[codec.Frame]
	}{
		"needs a Protocol": {},
		"needs Check":      {workload: Workload[codec.Frame]{Protocol: codec.Line(), Build: lineEcho.Build}},
		"cannot send":      {Config{Payloads: [][]byte{[]byte("two\nlines")}}, lineEcho},
		"a bug in Check":   {Config{}, panicking},
		"passed 1h0m":      {Config{StartAt: time.Now().Add(-time.Hour)}, lineEcho},
	} {
		c.config.Addr, c.config.Connections, c.config.Duration = addr, 1, time.Hour
		if _, err := Run(t.Context(), patient(c.config), c.workload); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := Run(ended, Config{Addr: addr}, lineEcho); !errors.Is(err, context.Canceled) {
		t.Errorf("an ended context gives %v", err)
	}
}

func TestShardsShareOneSchedule(t *testing.T) {
	t.Parallel()
	s := startServer(t, echo)
	c := Config{Addr: s.addr, Connections: 7, Idle: 4, Rate: 1000, Duration: 250 * time.Millisecond, Shards: 3, StartAt: time.Now().Add(200 * time.Millisecond)}
	var waits []func() *Result
	for c.Shard = range c.Shards {
		_, wait := inBackground(t, c)
		waits = append(waits, wait)
	}
	r, err := Merge(waits[2](), waits[0](), waits[1]())
	if r = checked(t, r, err); r.Err() != nil || r.Succeeded != 250 || s.lines.Load() != 250 || r.Handshakes.Count() != 11 {
		t.Errorf("%v; %d succeeded, the server saw %d, on %d connections", r.Err(), r.Succeeded, s.lines.Load(), r.Handshakes.Count())
	}
	if r.Start.Before(c.StartAt.Add(-time.Millisecond)) {
		t.Errorf("began at %v, before %v", r.Start, c.StartAt)
	}
}

func TestRunFunc(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]Config{"closed": {}, "open": {Rate: 1000}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			var calls [4]int
			c.Connections, c.Count = 4, 40
			r, err := RunFunc(t.Context(), patient(c), func(_ context.Context, worker int) error {
				switch calls[worker]++; {
				case worker == 0 && calls[0] == 2:
					return io.ErrClosedPipe
				case worker == 1 && calls[1] == 2:
					return ErrWrongReply
				}
				return nil
			})
			r = checked(t, r, err)
			if calls != [4]int{10, 10, 10, 10} || r.Succeeded != 38 || !maps.Equal(r.Errors, map[Cause]int64{CauseFailed: 1, CauseWrong: 1}) {
				t.Errorf("calls %v, %d succeeded, errors %v", calls, r.Succeeded, r.Errors)
			}
		})
	}
	r, err := RunFunc(t.Context(), Config{Connections: 1, Count: 1, Timeout: 300 * time.Millisecond}, func(ctx context.Context, _ int) error {
		<-ctx.Done()
		return ctx.Err()
	})
	if r = checked(t, r, err); r.Errors[CauseTimeout]+r.Errors[CauseUnsent] != 1 {
		t.Errorf("a call that hangs gives %v", r.Errors)
	}
}
