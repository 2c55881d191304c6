//go:build linux

package suite

import (
	"os"
	"path/filepath"
	"testing"
)

func TestEveryClientRuns(t *testing.T) {
	rows := []string{"client allocations per message, worst workload"}
	for _, name := range []string{"client/call-1", "client/call-256", "client/receive", "client/receive-pingpong"} {
		rows = append(rows, name+" | framewire", name+" | net")
	}
	wantRows(t, options(t, "^client/", "."), rows...)
}

func TestClientOfAnotherBuildAndItsProfile(t *testing.T) {
	o := options(t, "client/call-1", "^$")
	o.Builds, o.ProfileDir = map[string]string{"old": os.Args[0]}, t.TempDir()
	wantRows(t, o, "client/call-1 | build old")
	if profile, err := os.ReadFile(filepath.Join(o.ProfileDir, "client-call-1.pprof")); len(profile) == 0 {
		t.Errorf("no profile: %v", err)
	}
}

func TestEveryNeighbourIsAnswered(t *testing.T) {
	rows := []string{"mq/neighbour: worst echo"}
	for _, probe := range []string{"pingpong | idle", "pingpong | new", "pile | idle", "pile | new"} {
		rows = append(rows, "mq/neighbour | "+probe+" | framewire | 1", "mq/neighbour | "+probe+" | net | 1")
	}
	wantRows(t, options(t, "neighbour", "."), rows...)
}
