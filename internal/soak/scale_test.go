//go:build linux && !race

package soak

// The server runs in a process of its own here, so that it has its own
// descriptors and a memory cap, and its memory and CPU time can be measured.

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"runtime/debug"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
)

const (
	serverEnv     = "FRAMEWIRE_SOAK_SERVER"
	memoryCap     = 1 << 30 // enforced by the kernel
	defaultBudget = 256 << 20
	maxMessage    = 16 << 20
)

func TestMain(m *testing.M) {
	if os.Getenv(serverEnv) == "" {
		os.Exit(m.Run())
	}
	if err := runServer(); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

type report struct {
	Addr              string
	Stats             engine.Stats
	CPU               time.Duration
	Resident, PeakRSS int
}

// runServer echoes with the default limits, and reports for each byte on stdin.
func runServer() error {
	debug.SetMemoryLimit(memoryCap / 2)
	if err := syscall.Setrlimit(syscall.RLIMIT_DATA, &syscall.Rlimit{Cur: memoryCap, Max: memoryCap}); err != nil {
		return err
	}
	l, err := engine.Listen("127.0.0.1:0")
	if err != nil {
		return err
	}
	s := &engine.Server[codec.Frame]{
		Protocol: codec.LengthPrefix{}.Protocol(), OnMessage: echo[codec.Frame], Loops: 2,
		Limits: engine.Limits{MessageTimeout: time.Hour, IdleTimeout: time.Hour},
	}
	ctx, stop := context.WithCancel(context.Background())
	go func() {
		defer stop()
		for request := make([]byte, 1); ; {
			if _, err := os.Stdin.Read(request); err != nil {
				return
			}
			var usage syscall.Rusage
			_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage)
			cpu := time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
			_ = json.NewEncoder(os.Stdout).Encode(report{l.Addr().String(), s.Stats(), cpu, procStatus("VmRSS:"), procStatus("VmHWM:")})
		}
	}()
	return s.Serve(ctx, l)
}

func procStatus(field string) int {
	status, _ := os.ReadFile("/proc/self/status")
	_, rest, _ := strings.Cut(string(status), field)
	var kib int
	_, _ = fmt.Sscan(rest, &kib)
	return kib << 10
}

// startServer returns what asks the new process for a report.
func startServer(tb testing.TB) func() report {
	cmd := exec.Command(os.Args[0])
	cmd.Env, cmd.Stderr = append(os.Environ(), serverEnv+"=1", "GOMAXPROCS=2"), os.Stderr
	in, err := cmd.StdinPipe()
	check(tb, err)
	out, err := cmd.StdoutPipe()
	check(tb, err)
	check(tb, cmd.Start())
	tb.Cleanup(func() { check(tb, errors.Join(in.Close(), cmd.Wait())) })
	reports := json.NewDecoder(out)
	return func() (r report) {
		_, err := in.Write([]byte{0})
		check(tb, errors.Join(err, reports.Decode(&r)))
		return r
	}
}

// connect returns n connections, and what resets them all.
func connect(tb testing.TB, addr string, n int) (conns []*net.TCPConn, reset func()) {
	var limit syscall.Rlimit
	if check(tb, syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit)); limit.Cur < uint64(n+100) {
		tb.Skipf("%d connections need a higher descriptor limit than %d", n, limit.Cur)
	}
	reset = func() {
		for _, c := range conns {
			_ = errors.Join(c.SetLinger(0), c.Close())
		}
	}
	tb.Cleanup(reset)
	for i := range n {
		// Several source addresses, so that the search for a free port stays short.
		dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.IPv4(127, 0, 1, byte(1+i%200))}}
		c, err := dialer.Dial("tcp", addr)
		check(tb, err)
		check(tb, c.SetDeadline(time.Now().Add(5*testenv.Patience)))
		conns = append(conns, c.(*net.TCPConn))
	}
	return conns, reset
}

// echoOnEach has one message in flight on every connection at once.
func echoOnEach(tb testing.TB, conns []*net.TCPConn) {
	message := func(i int) []byte { return binary.BigEndian.AppendUint32([]byte{0, 0, 0, 4}, uint32(i)) }
	for i, c := range conns {
		_, err := c.Write(message(i))
		check(tb, err)
	}
	for i, c := range conns {
		reply := make([]byte, 8)
		if _, err := io.ReadFull(c, reply); err != nil || string(reply) != string(message(i)) {
			tb.Fatalf("connection %d got %x, %v", i, reply, err)
		}
	}
}

func TestFifteenThousandConnections(t *testing.T) {
	const n = 15_000
	ask := startServer(t)
	before := ask()
	conns, reset := connect(t, before.Addr, n)
	echoOnEach(t, conns)
	full := ask()
	if full.Stats.Connections != n {
		t.Errorf("the server has %d connections", full.Stats.Connections)
	}
	t.Logf("%d bytes resident for each connection", (full.Resident-before.Resident)/n)
	reset()
	testenv.Eventually(t, "the connections to go", func() bool { return ask().Stats.Connections == 0 })
}

// Together the hoarders offer 8 GiB to a server that would die at one.
func TestThousandHalfSentMessagesStayWithinTheBudget(t *testing.T) {
	const hoarders = 1000
	ask := startServer(t)
	addr := ask().Addr
	conns, reset := connect(t, addr, hoarders)
	half := append(binary.BigEndian.AppendUint32(nil, maxMessage), make([]byte, maxMessage/2)...)
	var writers sync.WaitGroup
	for _, c := range conns {
		check(t, c.SetWriteBuffer(16<<10)) // spares the kernel's memory
		writers.Go(func() { _, _ = c.Write(half) })
	}
	small, _ := connect(t, addr, 10)

	var last report
	peak := 0
	testenv.Eventually(t, "the server to stop reading", func() bool {
		echoOnEach(t, small)
		previous := last.Stats.BytesIn
		last = ask()
		peak = max(peak, last.Stats.HeldInput)
		return last.Stats.Pauses >= hoarders/2 && last.Stats.BytesIn-previous == uint64(8*len(small))
	})
	t.Logf("%d MiB held of a budget of %d MiB; peak resident memory %d MiB", peak>>20, defaultBudget>>20, last.PeakRSS>>20)
	delete(last.Stats.Closes, codec.ReasonOverloaded) // a hoarder that has sent its half has stalled
	if peak < defaultBudget/2 || peak > defaultBudget+2*maxMessage || len(last.Stats.Closes) > 0 {
		t.Errorf("%d bytes were held; closes: %v", peak, last.Stats.Closes)
	}
	reset()
	writers.Wait()
	testenv.Eventually(t, "the budget to be free", func() bool { st := ask().Stats; return st.HeldInput == 0 && st.Connections == len(small) })
}

func echoInPieces(largest int) func(b *testing.B, ask func() report, scale int) {
	return func(b *testing.B, ask func() report, scale int) {
		conns, reset := connect(b, ask().Addr, 1)
		defer reset()
		size := largest / 10 * scale
		message := append(binary.BigEndian.AppendUint32(nil, uint32(size)), make([]byte, size)...)
		for rest := message; len(rest) > 0; {
			n, err := conns[0].Write(rest[:min(len(rest), 4096)])
			check(b, err)
			rest = rest[n:]
		}
		_, err := io.ReadFull(conns[0], message)
		check(b, err)
	}
}

// BenchmarkTenTimes reports how much more server CPU time ten times the work
// takes. About 10 is linear, and 100 would be quadratic.
func BenchmarkTenTimes(b *testing.B) {
	for name, work := range map[string]func(b *testing.B, ask func() report, scale int){
		"connections": func(b *testing.B, ask func() report, scale int) {
			conns, reset := connect(b, ask().Addr, 1500*scale)
			echoOnEach(b, conns)
			reset()
			for ask().Stats.Connections > 0 {
				time.Sleep(10 * time.Millisecond)
			}
		},
		"size=2MiB":  echoInPieces(2 << 20),
		"size=16MiB": echoInPieces(maxMessage), // a tenth of it is pooled, but it takes fresh pages
	} {
		b.Run(name, func(b *testing.B) {
			ask, cost := startServer(b), map[int]time.Duration{}
			for b.Loop() {
				for _, scale := range []int{1, 10} {
					before := ask().CPU
					work(b, ask, scale)
					cost[scale] += ask().CPU - before
				}
			}
			b.ReportMetric(float64(cost[10])/float64(cost[1]), "times-the-CPU")
		})
	}
}
