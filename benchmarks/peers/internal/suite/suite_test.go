//go:build linux

package suite

import (
	"io"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/framewire-go/framewire/benchmarks/peers/internal/rig"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
)

func TestMain(m *testing.M) {
	if mode := os.Getenv("FRAMEWIRE_PEERS_MODE"); mode != "" {
		log.Fatal(serveAsCommand(mode))
	}
	if os.Getenv(refuseVariable) != "" {
		replaceFramewireWithRefusals()
	}
	if os.Getenv(corruptVariable) != "" {
		replaceNetWithCorruption()
	}
	rig.RunIfChild()
	for i := range workloads {
		workloads[i].load.Connections = min(workloads[i].load.Connections, 3)
	}
	m.Run()
}

func options(t *testing.T, workloads, servers string) Options {
	t.Helper()
	if _, _, err := rig.Cores(); err != nil {
		t.Skip(err)
	}
	return Options{
		Workloads: regexp.MustCompile(workloads), Servers: regexp.MustCompile(servers),
		Rounds: 1, Turn: time.Millisecond, Rate: 2000, Detail: true, Progress: io.Discard,
	}
}

func wantRows(t *testing.T, o Options, rows ...string) {
	t.Helper()
	markdown, _, err := Run(o)
	if err != nil {
		t.Fatal(err)
	}
	for _, row := range rows {
		if !strings.Contains(markdown, "\n| "+row+" |") {
			t.Errorf("no row %q in:\n%s", row, markdown)
		}
	}
	if strings.Contains(markdown, "NaN") || strings.Contains(markdown, "Inf") {
		t.Errorf("a figure is not a number:\n%s", markdown)
	}
}

func TestEveryServerEchoes(t *testing.T) {
	wantRows(t, options(t, "pipelined|bulk", "."),
		"mq/bulk | floor", "mq/bulk | gnet", "mq/bulk | nbio", "mq/pipelined | netpoll", "mq/pipelined | control",
		"workers/pipelined | net", "workers/pipelined/ordinary/unpinned | net",
		"inorder/pipelined | net", "inorder/pipelined | net-yield", "inorder/pipelined against one peer | net",
		"dtronix/bulk | net + crypto/cipher", "mq-tls/pipelined | net + crypto/tls",
		"mq/bulk/ordinary | gnet", "dtronix/bulk/ordinary | net + crypto/cipher", "mq-tls/bulk/ordinary | net + crypto/tls",
		"ws/bulk | coder", "ws/bulk | gobwas", "ws/bulk | nbio", "ws/pipelined | gws", "ws/bulk/ordinary | gorilla",
		"ws/bulk against one peer | gorilla")
}

func TestEveryServerBroadcastsAndRunsUnpinned(t *testing.T) {
	o := options(t, "mq/(broadcast|.*/unpinned)", ".")
	var rows []string
	for _, server := range []string{"framewire", "gnet", "nbio", "netpoll", "net"} {
		rows = append(rows, "mq/broadcast | "+server, "mq/light/unpinned | 2000 | "+server, "mq/pingpong/ordinary/unpinned | "+server)
	}
	wantRows(t, o, rows...)
}

func TestEveryKindOfMeasurement(t *testing.T) {
	wantRows(t, options(t, "aesblock/..crypt|mq/(latency|idle|flood|size)|handshakes|resumptions|dtronix/burst", "^$"),
		"aesblock/decrypt | crypto/cipher", "mq/latency | 2000 | framewire", "mq/size-16MiB: CPU for ten times the size",
		"mq-tls/handshakes | framewire", "mq-tls/resumptions | framewire", "mq-tls/resumptions-1.2 | framewire",
		"mq/idle: memory per connection", "dtronix/burst: worst echo", "mq/flood: peak memory, nothing lost")
}

func TestGCMBesideOpenSSL(t *testing.T) {
	version, err := exec.Command(testenv.Program(t, "openssl"), "version").Output()
	if err != nil {
		t.Fatal(err)
	}
	name := strings.Join(strings.Fields(string(version))[:2], " ")
	wantRows(t, options(t, "aesblock/gcm-256", "^$"), "aesblock/gcm-256 | crypto/cipher", "aesblock/gcm-256 | "+name)
}

func TestAnotherBuildAndAProfile(t *testing.T) {
	o := options(t, "mq/pingpong$", "^$")
	o.Builds, o.ProfileDir = map[string]string{"old": os.Args[0]}, t.TempDir()
	wantRows(t, o, "mq/pingpong | build old")
	if profile, err := os.ReadFile(filepath.Join(o.ProfileDir, "mq-pingpong.pprof")); len(profile) == 0 {
		t.Errorf("no profile: %v", err)
	}

	o.Builds["old"] = filepath.Join(o.ProfileDir, "absent")
	if markdown, _, err := Run(o); err == nil || !strings.Contains(err.Error(), "build old") || !strings.Contains(markdown, "**failed**") {
		t.Errorf("a missing build gave %v and:\n%s", err, markdown)
	}
}

func TestWorkloadNames(t *testing.T) {
	if names := Names(); len(slices.Compact(slices.Sorted(slices.Values(names)))) != len(names) {
		t.Errorf("two workloads share a name: %q", names)
	}
	if _, _, err := Run(options(t, "nothing", ".")); err == nil {
		t.Error("a pattern that matches nothing was accepted")
	}
}
