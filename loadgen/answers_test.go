//go:build unix

package loadgen

// These tests are about servers that could lead to a confident wrong answer.

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/internal/testkit/testcert"
)

func TestSurplusRepliesFailTheRun(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]Config{"closed": {}, "pipelined": {Depth: 4}, "open": {Rate: 200}, "churning": {Churn: 1}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c.Connections, c.Count, c.Replies, c.Thresholds = 1, 20, CountReplies, thresholds(t, "errors<=100%")
			for _, s := range []*lineServer{startServer(t, say("$5\nhello\n")), startGreeter(t, "220 ready\n", echo)} {
				// The start leaves a busy machine time to deliver the greeting.
				c.Addr, c.StartAt = s.addr, time.Now().Add(500*time.Millisecond)
				if r := runLines(t, c); !errors.Is(r.Err(), ErrWrongReply) || !strings.Contains(r.Err().Error(), "--scenario") || r.Errors[CauseUnexpected] == 0 {
					t.Errorf("errors %v, verdict %v", r.Errors, r.Err())
				}
			}
		})
	}
}

func TestSecondLineOfAReplyIsNoSuccess(t *testing.T) {
	t.Parallel()
	const delay = 10 * time.Millisecond
	s := startServer(t, func(w io.Writer, _ int, _ []byte) {
		time.Sleep(delay)
		fmt.Fprint(w, "$5\nhello\n")
	})
	r := runLines(t, Config{Addr: s.addr, Connections: 1, Count: 10, Replies: CountReplies})
	if fastest := r.Latency.Percentile(0); fastest < delay || r.Errors[CauseUnexpected] != 10 {
		t.Errorf("the fastest reply took %v, and the errors are %v", fastest, r.Errors)
	}
}

func TestWarmupWithEverySchedule(t *testing.T) {
	t.Parallel()
	const step = 100 * time.Millisecond
	for name, c := range map[string]Config{
		"a step":        {Stages: []Stage{{0, 200}, {step, 200}}},
		"a ramp from 0": {Stages: []Stage{{step, 200}}},
		"a late start":  {Stages: []Stage{{step, 0}, {step, 200}}},
		"a count":       {Rate: 200, Count: 5},
	} {
		s := startServer(t, echo)
		c.Addr, c.Connections, c.Warmup = s.addr, 2, step
		if r := runLines(t, c); r.Err() != nil || s.lines.Load()-r.Succeeded != 20 {
			t.Errorf("%s: %v; %d of %d requests were measured", name, r.Err(), r.Succeeded, s.lines.Load())
		}
	}
}

func TestCausesAreNamed(t *testing.T) {
	t.Parallel()
	serverTLS, clientTLS := testcert.Loopback()
	mutual := serverTLS.Clone()
	mutual.ClientAuth = tls.RequireAnyClientCert
	secure := func(config *tls.Config) string {
		return serveOn(t, tls.NewListener(listen(t, "tcp", "127.0.0.1:0"), config), "", echo).addr
	}
	hangUp := func(io.Writer, int, []byte) { runtime.Goexit() }
	for name, c := range map[string]struct {
		addr string
		tls  *tls.Config
		want string
	}{
		"wrong protocol":        {startServer(t, hangUp).addr, nil, "--proto"},
		"TLS to a clear server": {startServer(t, say("500 what?\n")).addr, clientTLS, "connect without TLS"},
		"clear to a TLS server": {secure(serverTLS), nil, "the server speaks TLS"},
		"untrusted server":      {secure(serverTLS), new(tls.Config), "--tls-ca"},
		"no client certificate": {secure(mutual), clientTLS, "--tls-cert"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r, err := Run(t.Context(), Config{Addr: c.addr, TLS: c.tls, Connections: 2, Count: 4, Timeout: 2 * time.Second}, lineEcho)
			if err == nil {
				err = throughFile(t, checked(t, r, nil)).Err()
			}
			if err == nil || !strings.Contains(err.Error(), c.want) || strings.Contains(err.Error(), "out of reach") {
				t.Errorf("got %v, want %q", err, c.want)
			}
		})
	}
}

func TestShortagesAreTheGenerators(t *testing.T) {
	for want, err := range map[string]error{
		"ulimit -n": os.NewSyscallError("socket", syscall.EMFILE),
		"--source":  os.NewSyscallError("connect", syscall.EADDRNOTAVAIL),
	} {
		r := madeUp(Config{}, someStart, time.Second, 1)
		r.Errors[shortage(&net.OpError{Op: "dial", Err: err})], r.Unreachable = 5, true
		if got := r.Err(); got == nil || !strings.Contains(got.Error(), want) {
			t.Errorf("%v gives %v, want %q", err, got, want)
		}
	}
}

func TestTargetsAndSources(t *testing.T) {
	t.Parallel()
	if runtime.GOOS != "linux" {
		t.Skip("only Linux has all of 127/8 on loopback")
	}
	a, b := startServer(t, echo), startServer(t, echo)
	c := Config{Addrs: []string{a.addr, b.addr}, Sources: []netip.Addr{netip.MustParseAddr("127.0.0.2"), netip.MustParseAddr("127.0.0.3")}, Connections: 5, Count: 50}
	r := throughFile(t, runLines(t, c))
	if r.Err() != nil || a.lines.Load() != 30 || b.lines.Load() != 20 || r.ByTarget[0].Succeeded != 30 || r.ByTarget[1].Name != b.addr {
		t.Errorf("%v; the servers saw %d and %d, and the result has %+v", r.Err(), a.lines.Load(), b.lines.Load(), r.ByTarget)
	}
	for s, want := range map[*lineServer]string{a: "127.0.0.2 127.0.0.2 127.0.0.3", b: "127.0.0.2 127.0.0.3"} {
		s.stop()
		var peers []string
		for _, conn := range s.conns {
			peers = append(peers, conn.RemoteAddr().(*net.TCPAddr).IP.String())
		}
		if slices.Sort(peers); strings.Join(peers, " ") != want {
			t.Errorf("a server was dialled from %v, want %s", peers, want)
		}
	}
	c.Sources[1] = netip.MustParseAddr("192.0.2.1")
	if _, err := Run(t.Context(), c, lineEcho); err == nil || !strings.Contains(err.Error(), "192.0.2.1, which must be an address of this machine") {
		t.Errorf("a foreign source gives %v", err)
	}
}

func TestStopEarly(t *testing.T) {
	t.Parallel()
	slow := func(w io.Writer, n int, line []byte) {
		time.Sleep(2 * time.Millisecond)
		echo(w, n, line)
	}
	for limit, c := range map[string]Config{"max<1ms": {Rate: 50}, "p99.999<1ms": {Count: 1e6}, "throughput>1M": {}} {
		t.Run(limit, func(t *testing.T) {
			t.Parallel()
			c.Addr, c.Connections, c.Duration, c.StopEarly, c.Thresholds = startServer(t, slow).addr, 2, time.Hour, true, thresholds(t, limit)
			if r := runLines(t, c); !errors.Is(r.Err(), ErrThreshold) || !strings.HasPrefix(r.StoppedEarly, limit+" cannot be met") {
				t.Errorf("stopped with %q and %v", r.StoppedEarly, r.Err())
			}
		})
	}
}

func TestCRLFNeedsLines(t *testing.T) {
	w := lineEcho
	w.Protocol = codec.LengthPrefix{}.Protocol()
	if _, err := Run(t.Context(), Config{Addr: "unix:" + socketPath(t), CRLF: true}, w); err == nil || !strings.Contains(err.Error(), "only to the line protocol") {
		t.Errorf("got %v", err)
	}
}
