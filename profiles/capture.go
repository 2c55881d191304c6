// Package profiles captures the pprof profiles of a running server, and says
// where its time and memory go.
//
// A server mounts [Handler] on a private address. [Capture] saves that address's
// profiles in a directory, as files that `go tool pprof` opens. [Read] turns the
// directory into a [Summary], which prints as tables or as a flame graph.
// [WriteDiff] and [WriteFlameDiff] set two of them side by side.
package profiles

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/google/pprof/profile"
	"golang.org/x/sync/errgroup"
)

// The files of a capture.
const (
	manifestFile = "capture.json"
	cpuFile      = "cpu.pprof"
	heapFile     = "heap.pprof"
	allocsFile   = "allocs.pprof"
	mutexFile    = "mutex.pprof"
	blockFile    = "block.pprof"
	waitFile     = "wait.pprof"
	traceFile    = "trace.out"
)

const (
	manifestVersion = 1

	defaultDuration = 10 * time.Second
	maxDuration     = time.Hour
	traceDuration   = time.Second
)

// manifest is what a capture knows beyond its profiles.
type manifest struct {
	Version  int   `json:"version"`
	Messages int64 `json:"messages,omitzero"`
}

// Config describes a capture.
type Config struct {
	// Addr is where the server has mounted Handler: "host:port", "unix:PATH", or
	// an http or https URL, whose path is what comes before Path. It is required.
	Addr string

	// Duration is how long to profile, rounded up to whole seconds, and at most an
	// hour. Zero means 10 seconds.
	Duration time.Duration

	// Trace adds one second of execution trace. It is taken last, because tracing
	// slows the server.
	Trace bool

	// WaitForTraffic delays the capture until the server is receiving messages. It
	// needs the engine's metrics at /metrics on the same address.
	WaitForTraffic bool
}

// Capture profiles a running server and saves cpu.pprof, heap.pprof,
// allocs.pprof, mutex.pprof, block.pprof, wait.pprof and, on request, trace.out
// in dir. It creates dir, and refuses one that already holds a capture.
//
// The heap profile shows the end of the capture; the others cover its duration
// alone. To get that right, the server is made to collect garbage before and
// after. If it serves the engine's metrics at /metrics, the number of messages
// is saved too, so that costs can be given per message.
func Capture(ctx context.Context, dir string, config Config) error {
	if err := capture(ctx, dir, config); err != nil {
		return fmt.Errorf("profiles: %w", err)
	}
	return nil
}

func capture(ctx context.Context, dir string, config Config) error {
	if config.Duration < 0 || config.Duration > maxDuration {
		return fmt.Errorf("the duration is %v, and must be from 0 to %v", config.Duration, maxDuration)
	}
	server, err := newAdmin(config.Addr)
	if err != nil {
		return err
	}
	defer server.client.CloseIdleConnections()

	if _, err := os.Stat(filepath.Join(dir, cpuFile)); err == nil {
		return fmt.Errorf("%s already holds a capture: remove it or choose another directory", dir)
	}
	if _, err := os.Stat(dir); errors.Is(err, fs.ErrNotExist) {
		defer os.Remove(dir) // succeeds only if nothing was saved
	}
	if err := os.MkdirAll(dir, 0o750); err != nil {
		return err
	}

	if config.WaitForTraffic {
		if err := server.waitForTraffic(ctx); err != nil {
			return err
		}
	}
	window := (cmp.Or(config.Duration, defaultDuration) + time.Second - 1).Truncate(time.Second)
	files, err := collect(ctx, server, window)
	if err != nil {
		return err
	}
	for name, content := range files {
		if err := os.WriteFile(filepath.Join(dir, name), content, 0o600); err != nil {
			return err
		}
	}
	if !config.Trace {
		return nil
	}
	trace, err := server.get(ctx, Path+"trace", traceDuration)
	if err != nil {
		return fmt.Errorf("the profiles are in %s, but there is no trace: %w", dir, err)
	}
	return os.WriteFile(filepath.Join(dir, traceFile), trace, 0o600)
}

// collect returns the content of each file of a capture but the trace.
func collect(ctx context.Context, server *admin, window time.Duration) (map[string][]byte, error) {
	// The runtime publishes allocations only at the end of a collection.
	const freshHeap = "heap?gc=1"
	heapBefore, err := server.profile(ctx, freshHeap, 0)
	if err != nil {
		return nil, err
	}

	var cpu, mutex, block, wait *profile.Profile
	group, groupCtx := errgroup.WithContext(ctx)
	messagesBefore, errBefore := server.messages(ctx)
	start := time.Now()
	for page, p := range map[string]**profile.Profile{"profile": &cpu, "mutex": &mutex, "block": &block} {
		group.Go(func() (err error) {
			*p, err = server.profile(groupCtx, page, window)
			return err
		})
	}
	group.Go(func() error {
		wait = server.sampleWaits(groupCtx, window)
		return nil
	})
	if err := group.Wait(); err != nil {
		return nil, err
	}
	about := manifest{Version: manifestVersion}
	if messagesAfter, err := server.messages(ctx); err == nil && errBefore == nil {
		// The counter was read over a little more time than the CPU was sampled.
		about.Messages = int64(max(messagesAfter-messagesBefore, 0) * min(1, float64(cpu.DurationNanos)/float64(time.Since(start))))
	}

	heap, err := server.profile(ctx, freshHeap, 0)
	if err != nil {
		return nil, err
	}
	allocs, err := allocatedBetween(heapBefore, heap)
	if err != nil {
		return nil, err
	}
	return encode(about, map[string]*profile.Profile{cpuFile: cpu, heapFile: heap, allocsFile: allocs, mutexFile: mutex, blockFile: block, waitFile: wait})
}

// allocatedBetween subtracts one heap profile from a later one. It changes before.
func allocatedBetween(before, after *profile.Profile) (*profile.Profile, error) {
	before.Scale(-1)
	allocs, err := profile.Merge([]*profile.Profile{after, before})
	if err != nil {
		return nil, fmt.Errorf("subtracting heap profiles: %w", err)
	}
	allocs.DefaultSampleType = "alloc_space"
	allocs.DurationNanos = after.TimeNanos - before.TimeNanos
	return allocs, nil
}

func encode(about manifest, profiles map[string]*profile.Profile) (map[string][]byte, error) {
	text, err := json.Marshal(about)
	if err != nil {
		return nil, err
	}
	files := map[string][]byte{manifestFile: append(text, '\n')}
	for name, p := range profiles {
		if p == nil {
			continue
		}
		var content bytes.Buffer
		if err := p.Write(&content); err != nil {
			return nil, err
		}
		files[name] = content.Bytes()
	}
	return files, nil
}
