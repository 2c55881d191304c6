//go:build unix

package profiles_test

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/engine/metrics"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
	"github.com/framewire-go/framewire/profiles"
)

// slowHandler burns CPU and allocates on one line, and holds a lock meanwhile.
type slowHandler struct {
	mu   sync.Mutex
	kept string
	line int
}

func (h *slowHandler) handle(c *engine.Conn[codec.Frame], m *codec.Frame) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.kept, h.line = strings.ToUpper(strings.Repeat("é", 20_000)), thisLine()
	time.Sleep(time.Microsecond) // so that the other worker meets the lock even on one core
	return c.Send(m)
}

func thisLine() int {
	_, _, line, _ := runtime.Caller(1)
	return line
}

// wrappingListener and wrappedConn are code of the application that the engine
// calls, and whose job is to wait.
type (
	wrappingListener struct{ net.Listener }
	wrappedConn      struct{ net.Conn }
)

func (l wrappingListener) Accept() (net.Conn, error) {
	c, err := l.Listener.Accept()
	return wrappedConn{c}, err
}

func (c wrappedConn) Read(p []byte) (int, error) { return c.Conn.Read(p) }

// underLoad serves handle to busy clients until stop is called, and returns the admin address.
func underLoad(t *testing.T, workers int, wrap bool, handle func(*engine.Conn[codec.Frame], *codec.Frame) error) (admin string, stop func()) {
	t.Helper()
	listener, err := engine.Listen("127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	if wrap {
		listener = wrappingListener{listener}
	}
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	stop = func() { cancel(); running.Wait() }
	t.Cleanup(stop)

	addr := listener.Addr().String()
	srv := &engine.Server[codec.Frame]{Protocol: codec.Line(), OnMessage: handle, Workers: workers}
	registry := prometheus.NewRegistry()
	registry.MustRegister(metrics.NewCollector("slow", srv.Stats))
	mux := http.NewServeMux()
	mux.Handle(profiles.Path, profiles.Handler())
	mux.Handle("/metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{}))

	running.Go(func() {
		if err := srv.Serve(ctx, listener); err != nil {
			t.Error(err)
		}
	})
	for range 4 {
		c, err := engine.Dial(ctx, addr, codec.Line())
		if err != nil {
			t.Fatal(err)
		}
		running.Go(func() {
			defer c.Close()
			for c.Send(&codec.Frame{Payload: []byte("hello")}) == nil {
				if _, err := c.Receive(ctx); err != nil || ctx.Err() != nil {
					return
				}
			}
		})
	}
	return serve(t, mux), stop
}

// captureUntil takes captures of one second until one is enough. On a busy machine
// a capture may hold only a single snapshot of the goroutines, and few samples.
func captureUntil(t *testing.T, admin, what string, enough func(*profiles.Summary) bool) (s *profiles.Summary) {
	t.Helper()
	testenv.Eventually(t, what, func() bool {
		dir := t.TempDir()
		err := profiles.Capture(t.Context(), dir, profiles.Config{Addr: admin, Duration: time.Second, WaitForTraffic: true})
		if err == nil {
			s, err = profiles.Read(dir)
		}
		if err != nil {
			t.Fatal(err)
		}
		return enough(s)
	})
	return s
}

func TestCaptureFindsTheSlowLine(t *testing.T) {
	var h slowHandler
	admin, stop := underLoad(t, 4, false, h.handle)
	dir := t.TempDir()
	if err := profiles.Capture(t.Context(), dir, profiles.Config{Addr: admin, Duration: 2 * time.Second, WaitForTraffic: true}); err != nil {
		t.Fatal(err)
	}
	stop()
	s, err := profiles.Read(dir)
	if err != nil {
		t.Fatal(err)
	}

	if s.Messages == 0 {
		t.Error("no messages were counted")
	}
	slowLine := fmt.Sprint("profiles/engine_test.go:", h.line)
	for name, table := range map[string][]profiles.Entry{"HandlerLines": s.HandlerLines, "Allocations": s.Allocations} {
		if len(table) == 0 || table[0].Position != slowLine {
			t.Errorf("%s is not led by %s: %v", name, slowLine, table)
		}
	}
	for name, table := range map[string][]profiles.Entry{"Mutex": s.Mutex, "Block": s.Block} {
		if !slices.ContainsFunc(table, func(e profiles.Entry) bool { return e.Name == "profiles_test.(*slowHandler).handle" }) {
			t.Errorf("%s lacks the handler's lock: %v", name, table)
		}
	}
}

func TestCaptureFindsTheLineThatWaits(t *testing.T) {
	for workers, reason := range map[int]string{0: "sleep", 4: "network"} {
		silent, err := net.ListenPacket("udp", "127.0.0.1:0")
		if err != nil {
			t.Fatal(err)
		}
		defer silent.Close()
		var line atomic.Int64
		admin, stop := underLoad(t, workers, false, func(c *engine.Conn[codec.Frame], m *codec.Frame) error {
			const wait = 100 * time.Millisecond
			if reason == "sleep" {
				line.Store(int64(thisLine() + 1))
				time.Sleep(wait)
			} else if conn, err := net.Dial("udp", silent.LocalAddr().String()); err == nil {
				defer conn.Close()
				_ = conn.SetDeadline(time.Now().Add(wait)) // without it the test hangs, which shows too
				line.Store(int64(thisLine() + 1))
				_, _ = conn.Read(make([]byte, 1)) // it ends at the deadline
			}
			return c.Send(m)
		})
		var text strings.Builder
		s := captureUntil(t, admin, "a diagnosis of waiting", func(s *profiles.Summary) bool {
			text.Reset()
			return s.WriteText(&text, 0) == nil && strings.Contains(text.String(), "The longest wait")
		})
		stop()
		want := fmt.Sprintf("(%s) at profiles/engine_test.go:%d.", reason, line.Load())
		// Four connections can have at most four handlers waiting.
		if !strings.Contains(text.String(), want) || s.Waits[0].Value > int64(4*time.Second) {
			t.Errorf("want %q in:\n%s", want, &text)
		}
	}
}

func TestTasksWaitAndWrappedConnectionsDoNot(t *testing.T) {
	admin, _ := underLoad(t, 0, true, func(c *engine.Conn[codec.Frame], _ *codec.Frame) error {
		return c.Go(func(context.Context) (*codec.Frame, error) {
			time.Sleep(100 * time.Millisecond)
			return &codec.Frame{}, nil
		})
	})
	s := captureUntil(t, admin, "a wait", func(s *profiles.Summary) bool { return len(s.Waits) > 0 })
	inWrapper := func(e profiles.Entry) bool { return strings.Contains(e.Name, ".wrap") }
	if !strings.HasSuffix(s.Waits[0].Name, "(sleep)") || slices.ContainsFunc(s.Waits, inWrapper) {
		t.Errorf("the waits are %v, want the task's sleep and no wrapper", s.Waits)
	}
}
