package profiles

// A handler that waits uses no CPU, so the CPU profile misses it, and the block
// profile misses sleeps, the network and the disk. Snapshots of all goroutines
// miss nothing: a line's share of the snapshots is its share of the time.

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/google/pprof/profile"

	"github.com/framewire-go/framewire/internal/units"
)

const (
	// waitType is the sample type of wait.pprof.
	waitType = "wait"

	// A capture aims at this many snapshots, but takes them no faster than
	// minSnapshotGap. With very many goroutines a snapshot is costly, so the gap is
	// also at least snapshotRest times as long as the fastest one took.
	snapshots      = 50
	minSnapshotGap = 100 * time.Millisecond
	snapshotRest   = 20

	// idleCores is the CPU use below which a server is called idle, and fewWaits the
	// mean number of waiting handlers below which their waits explain nothing.
	idleCores = 0.5
	fewWaits  = 0.1
)

// sampleWaits returns a profile of the time that handlers spend waiting during
// the next window. It is nil if the server gave no snapshot, as behind a proxy that
// passes only some pages: the rest of the capture is still worth having.
func (a *admin) sampleWaits(ctx context.Context, window time.Duration) *profile.Profile {
	var taken []*profile.Profile
	end, gap, fastest := time.Now().Add(window), max(window/snapshots, minSnapshotGap), window
	for pause := rand.N(gap); time.Until(end) > pause; {
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return nil
		}
		start := time.Now()
		p, err := a.profile(ctx, "goroutine", 0)
		if err != nil || len(p.SampleType) != 1 {
			break
		}
		p.Sample = slices.DeleteFunc(p.Sample, func(s *profile.Sample) bool { return !stackOf(s).handlerWaits() })
		taken, fastest = append(taken, p.Compact()), min(fastest, time.Since(start))
		// The pause is random, so as not to fall in step with work that is periodic.
		mean := max(gap, snapshotRest*fastest)
		pause = mean/2 + rand.N(mean)
	}
	waits, err := profile.Merge(taken)
	if err != nil {
		return nil
	}
	waits.SampleType = []*profile.ValueType{{Type: waitType, Unit: "nanoseconds"}}
	waits.PeriodType, waits.Period, waits.DurationNanos = waits.SampleType[0], int64(window)/int64(len(taken)), int64(window)
	for _, s := range waits.Sample {
		s.Value[0] *= waits.Period
	}
	return waits
}

// handlerWaits reports whether a goroutine is in a handler, and off the CPU.
func (s stack) handlerWaits() bool { return s.handler() != nil && s.waitsFor() != "" && !s.profiling() }

// handler returns the calls from the application's handler inwards, or nil. A
// handler is whatever code of the application the engine or net/http has called,
// except a listener or a net.Conn of its own, for which waiting is the job.
func (s stack) handler() stack {
	serving := false
	for i, f := range s {
		if f.kind == application && serving && f.method() != "Accept" {
			return s[i:]
		} else if f.kind == application && serving {
			return nil
		}
		if f.stage == stageEngine || f.function == "net/http.serverHandler.ServeHTTP" {
			serving = !f.isTransport()
		}
	}
	return nil
}

// waitReasons are by the start of a function's name. The first that a stack has applies.
var waitReasons = []struct{ prefix, reason string }{
	{"time.Sleep", "sleep"},
	{"net.", "network"},
	{"internal/poll.runtime_pollWait", "pipe or device"},
	{"sync.(*Mutex)", "lock"},
	{"sync.(*RWMutex)", "lock"},
	{"sync.", "other goroutines"},
	{"runtime.gc", "garbage collector"},
	{"net/http.(*Transport)", "HTTP request"},
	{"runtime.chan", "channel"},
	{"runtime.selectgo", "channel"},
}

// waitsFor names what a goroutine is waiting for. It is empty if the goroutine is
// running or ready to run.
func (s stack) waitsFor() string {
	switch last := s[len(s)-1]; {
	case last.function == "runtime.gopark" || last.function == "runtime.goparkunlock":
		from := len(s) - 1 // the library calls that ended in the wait
		for from > 0 && s[from-1].kind == library {
			from--
		}
		for _, w := range waitReasons {
			if slices.ContainsFunc(s[from:], func(f frame) bool { return strings.HasPrefix(f.function, w.prefix) }) {
				return w.reason
			}
		}
		return "other goroutines"
	case s.stage() != stageHandler:
		return "" // our own system calls never block
	case last.function == "runtime.cgocall":
		return "C code"
	case last.stage == stageSyscalls && strings.Contains(strings.ToLower(last.method()), "syscall"):
		return "system call"
	}
	return ""
}

// byWait is the line of the application that waited, even if it did so inside our code.
func byWait(s stack) Entry {
	own := slices.DeleteFunc(slices.Clone(s.handler()), func(f frame) bool { return f.kind != application })
	if len(own) == 0 {
		return bySite(s) // the file is not one that Capture wrote
	}
	entry := bySite(own)
	if reason := s.waitsFor(); reason != "" {
		entry.Name += " (" + reason + ")"
	}
	return entry
}

// waitsMost reports whether handlers waited for longer than the whole server computed.
func (s *Summary) waitsMost() bool {
	waited := total(s.Waits)
	return s.Duration > 0 && waited > total(s.Stages) && waited >= fewWaits*float64(s.Duration)
}

// diagnosis says where to look if the CPU tables cannot explain a slow server.
func (s *Summary) diagnosis() string {
	cores := total(s.Stages) / float64(s.Duration)
	idle := fmt.Sprintf("The CPU is mostly idle (%.0f%% of one core)", 100*cores)
	switch {
	case s.waitsMost():
		opening := idle + " because handlers are waiting"
		if cores >= idleCores {
			opening = fmt.Sprintf("Handlers wait for longer than the server computes (%.1f cores)", cores)
		}
		waited, most := total(s.Waits), s.Waits[0]
		each := ""
		if s.Messages > 0 {
			each = ", for " + units.Duration(time.Duration(waited/float64(s.Messages))) + " a message"
		}
		return fmt.Sprintf("%s: %.1f at a time on average%s.\nThe longest wait is in %s at %s.\n"+
			"On an event loop, a handler that waits holds up every other connection there, unless it waits in Conn.Go or Server.Workers is set.",
			opening, waited/float64(s.Duration), each, most.Name, most.Position)
	case s.Waits != nil && s.Messages > 0 && cores < idleCores:
		return idle + ", and handlers hardly wait.\nIf replies are slow, look outside the server: at the clients, the network, or other work on its machine."
	}
	return ""
}
