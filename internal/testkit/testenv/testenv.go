// Package testenv is what the tests of several packages need from their
// surroundings: outside programs, and waiting for a condition.
package testenv

import (
	"os"
	"os/exec"
	"testing"
	"time"
)

// Patience is how long a test waits for something that should happen at once.
// It is long because a busy machine must not fail a test.
const Patience = 60 * time.Second

// Program returns the path of an outside program. Without it the test is
// skipped, except in CI, where it fails.
func Program(tb testing.TB, name string) string {
	tb.Helper()
	for _, candidate := range []string{name, "/usr/sbin/" + name} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path
		}
	}
	if os.Getenv("CI") == "true" {
		tb.Fatalf("%s is not installed, and CI skips nothing", name)
	}
	tb.Skipf("%s is not installed", name)
	return ""
}

// Eventually waits until cond holds, and fails the test if it never does.
func Eventually(tb testing.TB, what string, cond func() bool) {
	tb.Helper()
	for deadline := time.Now().Add(Patience); !cond(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			tb.Fatalf("gave up waiting for %s", what)
		}
	}
}
