//go:build unix

package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func wantProfileOutput(t *testing.T, got cliResult, wants ...string) {
	t.Helper()
	if got.code != 0 {
		t.Fatalf("exit code %d:\n%s", got.code, got.stderr)
	}
	for _, want := range wants {
		if !strings.Contains(got.stdout, want) {
			t.Errorf("no %q in:\n%s", want, got.stdout)
		}
	}
}

func TestProfileLocalWorkload(t *testing.T) {
	t.Parallel()
	dir := filepath.Join(t.TempDir(), "capture")
	got := runCLI(t, "", "profile", "--proto", "dtronix", "-c", "4", "--size", "16kB", "--depth", "4", "-d", "2s", "-o", dir, "--top", "-1")
	// Which stages get a sample is a matter of chance. Package profiles tests them.
	wantProfileOutput(t, got, "CPU by stage", "/msg", "Allocation sites")
	if !strings.Contains(got.stderr, "requests a second") {
		t.Errorf("no word of the load in:\n%s", got.stderr)
	}
	if strings.Contains(got.stdout, "loadgen.(") {
		t.Errorf("the load generator is in the profile:\n%s", got.stdout)
	}
	wantProfileOutput(t, runCLI(t, "", "profile", "show", dir, "--top", "-1"), got.stdout)
	wantProfileOutput(t, runCLI(t, "", "profile", "diff", dir, dir), "CPU by stage, per message", "same  total")

	wantProfileOutput(t, runCLI(t, "", "profile", "diff", dir, dir, "--html", "-"), "<title>Differential flame graph")
	page := filepath.Join(t.TempDir(), "page.html")
	wantProfileOutput(t, runCLI(t, "", "profile", "show", dir, "--html", page), "CPU by stage")
	for _, name := range []string{page, filepath.Join(dir, "flame.html")} {
		if content, err := os.ReadFile(name); !strings.Contains(string(content), "framewire/engine") {
			t.Errorf("%s shows nothing of the engine; error %v", name, err)
		}
	}
}

func TestProfileRunningServer(t *testing.T) {
	t.Parallel()
	server, _ := startServe(t, "--proto", "mq", "--admin", "127.0.0.1:0")
	dir := t.TempDir()
	got := runCLI(t, "", "profile", "--admin", server.logged(t, "admin listening", "addr"), "-d", "1s", "--trace", "-o", dir)
	wantProfileOutput(t, got, "few samples", "Heap in use")
	for _, name := range []string{"cpu.pprof", "heap.pprof", "allocs.pprof", "mutex.pprof", "block.pprof", "wait.pprof", "trace.out"} {
		if _, err := os.Stat(filepath.Join(dir, name)); err != nil {
			t.Error(err)
		}
	}
}

func TestProfileErrors(t *testing.T) {
	t.Chdir(t.TempDir())
	for _, c := range []struct {
		args string
		code int
		want string
	}{
		{"127.0.0.1:9100", exitUsage, "use --admin"},
		{"--admin nonsense", exitUsage, "not an address"},
		{"--admin unix:absent --size 9", exitUsage, "--size=9 is for a local workload"},
		{"--admin unix:absent -- --churn 1", exitUsage, "adds no load"},
		{"-d 5", exitUsage, "such as 500ms"},
		{"-d 0s", exitUsage, "--duration"},
		{"--proto mqttmtd", exitUsage, "choose from"},
		{"--size huge", exitUsage, "huge"},
		{"--tls-cert cert.pem", exitUsage, "go together"},
		{"diff one", exitUsage, "2 arg"},
		{"--admin unix:absent", exitFailure, "no such file"},
		{"--proto mq -d 30s -- --count 10", exitFailure, "load ended before the capture"},
		{"-d 1h --html absent/page.html", exitFailure, "--html"},
		{"show .", exitFailure, "not a capture"},
	} {
		got := runCLI(t, "", append([]string{"profile"}, strings.Fields(c.args)...)...)
		if got.code != c.code || !strings.Contains(got.stderr, c.want) || got.stdout != "" {
			t.Errorf("%s: got %+v, want exit code %d and %q", c.args, got, c.code, c.want)
		}
	}
	if left, err := os.ReadDir("."); len(left) > 0 || err != nil {
		t.Errorf("left behind: %v, error %v", left, err)
	}
}
