//go:build unix

package engine_test

// These tests change or watch the whole process, so each runs in a new one.

import (
	"bytes"
	"log/slog"
	"net"
	"os"
	"os/exec"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
)

const childEnv = "FRAMEWIRE_ENGINE_TEST_CHILD"

// inOwnProcess runs test in a child process, and returns what that printed.
func inOwnProcess(t *testing.T, test func()) (output string, isParent bool) {
	if os.Getenv(childEnv) != "" {
		test()
		return "", false
	}
	out, err := childCommand(t).CombinedOutput()
	if err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	return string(out), true
}

// childCommand runs the current test alone.
func childCommand(t *testing.T) *exec.Cmd {
	cmd := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$")
	cmd.Env = append(os.Environ(), childEnv+"=1")
	return cmd
}

type logSink struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (s *logSink) Write(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.text.Write(p)
}

func (s *logSink) count(substring string) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return strings.Count(s.text.String(), substring)
}

func TestAcceptSurvivesRunningOutOfDescriptors(t *testing.T) {
	inOwnProcess(t, func() {
		var log logSink
		s := startFramed(t, &frameServer{Logger: slog.New(slog.NewTextHandler(&log, nil))})
		old := s.peer()
		old.roundTrip()
		check(t, syscall.Setrlimit(syscall.RLIMIT_NOFILE, &syscall.Rlimit{Cur: 64, Max: 64}))

		// With one descriptor free, the peer takes it and accept fails. With
		// two, accept succeeds and moving the socket to a loop fails.
		for free := 1; free <= 2; free++ {
			var hoard []*os.File
			for f, err := os.Open(os.DevNull); err == nil; f, err = os.Open(os.DevNull) {
				hoard = append(hoard, f)
			}
			failures := s.Stats().AcceptErrors
			var waiting *peer
			for _, f := range hoard[:free] {
				check(t, f.Close())
			}
			testenv.Eventually(t, "a descriptor for the peer", func() bool {
				c, err := net.Dial("tcp", s.addr) // a failing accept borrows one for a moment
				if err == nil {
					waiting = newPeer(t, c)
				}
				return err == nil
			})
			testenv.Eventually(t, "accept to fail", func() bool { return s.Stats().AcceptErrors >= failures+3 })
			old.roundTrip()
			for _, f := range hoard[free:] {
				check(t, f.Close())
			}
			waiting.roundTrip()
		}
		if n := log.count("too many open files"); n == 0 || uint64(n) > s.Stats().AcceptErrors {
			t.Errorf("%d lines name the cause", n)
		}
	})
}

// misbehave makes a flood of malformed clients, and then one panic.
func misbehave(t *testing.T, logger *slog.Logger) {
	s := start(t, &frameServer{Protocol: faulty(), Logger: logger})
	for range 300 {
		p := s.peer()
		p.send([]byte("fail in Decode"))
		s.wantClose(codec.ReasonMalformed)
		check(t, p.Close())
	}
	s.peer().send([]byte("panic in Decode"))
	s.wantClose(codec.ReasonPanic)
}

func TestOnlyPanicsArePrintedByDefault(t *testing.T) {
	out, isParent := inOwnProcess(t, func() { misbehave(t, nil) })
	first, _, _ := strings.Cut(out, "\n")
	if isParent && (!strings.HasSuffix(first, "panic in Decode") || strings.Count(out, "framewire: ") != 1 || !strings.Contains(out, "faultyCodec.Decode")) {
		t.Errorf("the engine printed:\n%s", out)
	}
}

func TestFloodOfBadClientsIsLoggedWithinBounds(t *testing.T) {
	var log logSink
	misbehave(t, slog.New(slog.NewTextHandler(&log, nil)))
	if n := log.count("reason=malformed"); n < 10 || n > 100 {
		t.Errorf("%d lines for 300 bad clients", n)
	}
	if log.count("reason=panic") != 1 {
		t.Error("the flood hid the panic")
	}
}
