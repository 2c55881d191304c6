package main

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/framewire-go/framewire/internal/testkit/testenv"
)

// asCommand, in the environment, makes the test binary be the command.
const asCommand = "FRAMEWIRE_TEST_AS_COMMAND"

func TestMain(m *testing.M) {
	if os.Getenv(asCommand) != "" && !slices.Contains(os.Args, "-test.fuzzworker") {
		main()
	}
	// Whatever starts this binary again gets the command, except the fuzzer.
	if err := os.Setenv(asCommand, "1"); err != nil {
		panic(err)
	}
	m.Run()
}

type cliResult struct {
	code           int
	stdout, stderr string
}

// runCLI runs a command line in this process.
func runCLI(t *testing.T, stdin string, args ...string) cliResult {
	t.Helper()
	var stdout, stderr lockedBuffer
	code := run(t.Context(), args, strings.NewReader(stdin), &stdout, &stderr)
	return cliResult{code, stdout.String(), stderr.String()}
}

// cliProcess is the command as a child process.
type cliProcess struct {
	cmd            *exec.Cmd
	stdout, stderr lockedBuffer
	exited         chan struct{}
}

// startCLI starts a process that is killed, at the latest, when the test ends.
func startCLI(t *testing.T, args ...string) *cliProcess {
	t.Helper()
	self, err := os.Executable()
	if err != nil {
		t.Fatal(err)
	}
	return startProcess(t, exec.CommandContext(t.Context(), self, args...))
}

func startProcess(t *testing.T, cmd *exec.Cmd) *cliProcess {
	t.Helper()
	p := &cliProcess{cmd: cmd, exited: make(chan struct{})}
	cmd.Stdout, cmd.Stderr = &p.stdout, &p.stderr
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	go func() {
		_ = cmd.Wait() // wait reports the exit code
		close(p.exited)
	}()
	t.Cleanup(func() { <-p.exited })
	return p
}

// startServe starts "framewire serve" on a free port and returns its address.
func startServe(t *testing.T, args ...string) (*cliProcess, string) {
	t.Helper()
	p := startCLI(t, append([]string{"serve", "--listen", "127.0.0.1:0"}, args...)...)
	return p, p.logged(t, "listening", "addr")
}

// logged waits for a log record with the given message and attribute, and
// returns the attribute's value.
func (p *cliProcess) logged(t *testing.T, msg, key string) string {
	t.Helper()
	record := regexp.MustCompile(`msg="?` + regexp.QuoteMeta(msg) + `"?(?: .*?)? ` + regexp.QuoteMeta(key) + `=(?:"(.*?[^\\])"|(\S+))\s`)
	var match []string
	testenv.Eventually(t, "the log record "+msg, func() bool {
		exited := p.hasExited()
		match = record.FindStringSubmatch(p.stderr.String())
		if match == nil && exited {
			t.Fatalf("the process exited without logging %q with %s:\n%s", msg, key, p.stderr.String())
		}
		return match != nil
	})
	return match[1] + match[2]
}

func (p *cliProcess) hasExited() bool {
	select {
	case <-p.exited:
		return true
	default:
		return false
	}
}

func (p *cliProcess) signal(t *testing.T, sig os.Signal) {
	t.Helper()
	if err := p.cmd.Process.Signal(sig); err != nil {
		t.Fatalf("%v:\n%s", err, p.stderr.String())
	}
}

// wait returns the exit code, or -1 if a signal killed the process.
func (p *cliProcess) wait(t *testing.T) int {
	t.Helper()
	select {
	case <-p.exited:
	case <-time.After(testenv.Patience):
		t.Fatalf("the process did not exit:\n%s", p.stderr.String())
	}
	return p.cmd.ProcessState.ExitCode()
}

// stop sends SIGTERM and returns the exit code.
func (p *cliProcess) stop(t *testing.T) int {
	t.Helper()
	p.signal(t, syscall.SIGTERM)
	return p.wait(t)
}

type lockedBuffer struct {
	mu  sync.Mutex
	buf bytes.Buffer
}

func (b *lockedBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buf.Write(p)
}

func (b *lockedBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buf.String()
}

func writeTemp(t *testing.T, name string, content []byte) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, content, 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}
