//go:build unix && !race && !framewire_debug

package main

import (
	"os"
	"runtime"
	"strings"
	"testing"

	"github.com/framewire-go/framewire/cmd/framewire/internal/proto"
)

// The count covers generator and server, and what they allocate to start.
func TestLoadAllocatesNothingPerMessage(t *testing.T) {
	const messages = 100_000
	for _, p := range proto.All() {
		if p.Uses&proto.ForServe == 0 {
			continue
		}
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		r := passingLoad(t, "--local -c 1 --depth 256 -n 100k --proto "+p.Name)
		runtime.ReadMemStats(&after)
		if n := after.Mallocs - before.Mallocs; r.Succeeded != messages || n > messages/5 {
			t.Errorf("%s: %d allocations for %d messages", p.Name, n, r.Succeeded)
		}
	}
}

func TestLoadRefusesHugePayloadsFromTheirSize(t *testing.T) {
	path := writeTemp(t, "sparse", nil)
	if err := os.Truncate(path, maxPayloadFile+1); err != nil {
		t.Fatal(err)
	}
	for _, flag := range []string{"--payload-file", "--payload-lines"} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		got := runCLI(t, "", loadArgs("--local --proto mq", flag, path)...)
		runtime.ReadMemStats(&after)
		if n := after.TotalAlloc - before.TotalAlloc; got.code != exitFailure || !strings.Contains(got.stderr, "limit of 1 GiB") || n > maxPayloadFile/16 {
			t.Fatalf("%s: %d bytes allocated, and %+v", flag, n, got)
		}
	}
}
