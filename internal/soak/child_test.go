//go:build linux && !race

package soak

// A test that needs a server of its own runs itself again in a child process. The
// child finds its settings in the environment, and answers each order on its
// standard input with a report.

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
)

const childEnv = "FRAMEWIRE_SOAK_CHILD"

// startChild runs t's top-level test in a new process, and returns what gives it
// an order. The meaning of an order is the test's own, and zero only asks for a report.
func startChild[Settings, Report any](t *testing.T, settings Settings) func(order int) Report {
	encoded, err := json.Marshal(settings)
	check(t, err)
	reports, childEnd, err := os.Pipe()
	check(t, err)
	defer childEnd.Close()
	test, _, _ := strings.Cut(t.Name(), "/")
	cmd := exec.Command(os.Args[0], "-test.run=^"+test+"$")
	var output strings.Builder
	cmd.Env, cmd.ExtraFiles = append(os.Environ(), childEnv+"="+string(encoded), "GOMAXPROCS=2"), []*os.File{childEnd}
	cmd.Stdout, cmd.Stderr = &output, &output
	orders, err := cmd.StdinPipe()
	check(t, err)
	check(t, cmd.Start())
	t.Cleanup(func() {
		if err := errors.Join(orders.Close(), cmd.Wait(), reports.Close()); err != nil {
			t.Errorf("the server: %v\n%s", err, &output)
		}
	})
	in, out := json.NewDecoder(reports), json.NewEncoder(orders)
	return func(order int) (r Report) {
		check(t, out.Encode(order))
		check(t, in.Decode(&r))
		return r
	}
}

// childSettings reports whether this process is a child, and its settings if so.
func childSettings[Settings any](t *testing.T) (settings Settings, isChild bool) {
	encoded, isChild := os.LookupEnv(childEnv)
	if isChild {
		check(t, json.Unmarshal([]byte(encoded), &settings))
	}
	return settings, isChild
}

// serveParent runs s until the parent has no more orders. It calls obey for each,
// which may add to the report that it is given.
func serveParent[Report any](t *testing.T, s *engine.Server[codec.Frame], obey func(order int, r report) Report) {
	addr, stop := serve(t, s.Serve)
	defer stop()
	in, out := json.NewDecoder(os.Stdin), json.NewEncoder(os.NewFile(3, "reports"))
	for order := 0; in.Decode(&order) == nil; {
		check(t, out.Encode(obey(order, report{Addr: addr, Stats: s.Stats(), PeakRSS: procStatus("VmHWM:")})))
	}
}

// fillPattern fills b with the bytes at offset of a stream in which no two words
// are alike. The offset and the length are multiples of eight.
func fillPattern(b []byte, offset int64) []byte {
	for i := 0; i < len(b); i += 8 {
		binary.LittleEndian.PutUint64(b[i:], patternAt(offset+int64(i)))
	}
	return b
}

func holdsPattern(b []byte, offset int64) bool {
	for i := 0; i < len(b); i += 8 {
		if binary.LittleEndian.Uint64(b[i:]) != patternAt(offset+int64(i)) {
			return false
		}
	}
	return true
}

func patternAt(offset int64) uint64 { return uint64(offset+1) * 0x9e3779b97f4a7c15 }

func framed(payload string) []byte {
	return append(binary.BigEndian.AppendUint32(nil, uint32(len(payload))), payload...)
}

func inMiB(bytes int) float64 { return float64(bytes) / (1 << 20) }

// spread gives the median, the 99th percentile and the worst of times, which it sorts.
func spread(times []time.Duration) string {
	if len(times) == 0 {
		return "no samples"
	}
	slices.Sort(times)
	at := func(percent int) time.Duration { return times[(len(times)-1)*percent/100].Round(time.Microsecond) }
	return fmt.Sprintf("median %v, 99th percentile %v, worst %v, of %d", at(50), at(99), at(100), len(times))
}
