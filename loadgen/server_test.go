//go:build unix

package loadgen

import (
	"bufio"
	"bytes"
	"context"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"testing"

	"go.uber.org/goleak"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var lineEcho = Workload[codec.Frame]{
	Protocol: codec.Line(),
	Build:    func(m *codec.Frame, r Request) { m.Payload = r.Payload },
	Check:    func(m *codec.Frame, r Request) bool { return bytes.Equal(m.Payload, r.Payload) },
	Text:     func(m *codec.Frame, _ *[]byte) []byte { return m.Payload },
}

// answer deals with line n, from 0, of one connection. The line is borrowed.
type answer func(w io.Writer, n int, line []byte)

func echo(w io.Writer, _ int, line []byte) { _, _ = w.Write(line) }
func swallow(io.Writer, int, []byte)       {}

// lineServer is written on package net, so it shares nothing with the generator.
type lineServer struct {
	addr            string
	lines, accepted atomic.Int64

	listener net.Listener
	running  sync.WaitGroup
	mu       sync.Mutex
	conns    []net.Conn
}

func startServer(t *testing.T, a answer) *lineServer {
	return startServerAt(t, "tcp", "127.0.0.1:0", a)
}

func startServerAt(t *testing.T, network, addr string, a answer) *lineServer {
	return serveOn(t, listen(t, network, addr), "", a)
}

// startGreeter starts a server that speaks first.
func startGreeter(t *testing.T, greeting string, a answer) *lineServer {
	return serveOn(t, listen(t, "tcp", "127.0.0.1:0"), greeting, a)
}

func listen(t *testing.T, network, addr string) net.Listener {
	t.Helper()
	listener, err := net.Listen(network, addr)
	if err != nil {
		t.Fatal(err)
	}
	return listener
}

func serveOn(t *testing.T, listener net.Listener, greeting string, a answer) *lineServer {
	s := &lineServer{addr: listener.Addr().String(), listener: listener}
	if listener.Addr().Network() == "unix" {
		s.addr = "unix:" + s.addr
	}
	t.Cleanup(s.stop)
	s.running.Go(func() {
		defer s.hangUp()
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			s.mu.Lock()
			s.conns = append(s.conns, conn)
			s.mu.Unlock()
			s.accepted.Add(1)
			s.running.Go(func() { s.serve(conn, greeting, a) })
		}
	})
	return s
}

func (s *lineServer) serve(conn net.Conn, greeting string, a answer) {
	defer conn.Close()
	r, w := bufio.NewReaderSize(conn, 64<<10), bufio.NewWriter(conn)
	if _, _ = w.WriteString(greeting); w.Flush() != nil {
		return
	}
	for n := 0; ; n++ {
		line, err := r.ReadSlice('\n')
		if err != nil {
			return
		}
		s.lines.Add(1)
		a(w, n, line)
		if r.Buffered() == 0 && w.Flush() != nil {
			return
		}
	}
}

func (s *lineServer) hangUp() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, conn := range s.conns {
		conn.Close()
	}
}

func (s *lineServer) stop() {
	s.listener.Close()
	s.running.Wait()
}

func (s *lineServer) awaitLines(t *testing.T, n int64) {
	t.Helper()
	testenv.Eventually(t, "requests to arrive", func() bool { return s.lines.Load() >= n })
}

// patient keeps a busy machine from causing timeouts that a test did not ask for.
func patient(c Config) Config {
	if c.Timeout == 0 {
		c.Timeout = testenv.Patience
	}
	return c
}

func runLines(t *testing.T, c Config) *Result {
	t.Helper()
	r, err := Run(t.Context(), patient(c), lineEcho)
	return checked(t, r, err)
}

// checked holds every result of every test to the rules of a result file.
func checked(t *testing.T, r *Result, err error) *Result {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
	if err := r.checkConsistency(); err != nil {
		t.Fatal(err)
	}
	for _, write := range []func(io.Writer) error{r.WriteText, r.WriteJSON, r.WriteHTML} {
		var out bytes.Buffer
		if err := write(&out); err != nil || bytes.Contains(out.Bytes(), []byte("NaN ")) {
			t.Fatalf("%v:\n%s", err, &out)
		}
	}
	return r
}

// inBackground starts a run, and returns functions to interrupt it and to wait for it.
func inBackground(t *testing.T, c Config) (interrupt func(), wait func() *Result) {
	ctx, interrupt := context.WithCancel(t.Context())
	var (
		r       *Result
		err     error
		running sync.WaitGroup
	)
	running.Go(func() { r, err = Run(ctx, patient(c), lineEcho) })
	t.Cleanup(running.Wait)
	return interrupt, func() *Result {
		t.Helper()
		running.Wait()
		return checked(t, r, err)
	}
}
