//go:build unix

package soak

import (
	"context"
	"flag"
	"math/rand/v2"
	"os"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
)

var (
	duration = flag.Duration("soak.time", 0, "how long to soak; zero runs until everything has happened once")
	seed     = flag.Uint64("soak.seed", 1, "seed of the traffic and the faults")
)

const (
	goodClients = 2 // for each target
	badClients  = 2
	maxRounds   = 1 << 22
	heapSlack   = 4 << 20
)

// target is one running server, with clients that behave and clients that do not.
type target struct {
	name      string
	converse  func(context.Context, *rand.Rand) (messages int, err error) // one checked conversation
	misbehave func(context.Context, *rand.Rand, fault) error              // an error is the server's fault
	stats     func() engine.Stats
	stop      func()

	conversations, messages, faults atomic.Int64
}

func (tg *target) covered() bool {
	return tg.conversations.Load() >= goodClients && tg.faults.Load() >= badClients*int64(len(faults))
}

func TestSoak(t *testing.T) {
	soak(t, 0) // fills the caches that stay for the life of the process
	if *duration == 0 || t.Failed() {
		return
	}
	before := liveHeap()
	soak(t, *duration)
	after := liveHeap()
	t.Logf("live heap: %d KiB before, %d KiB after", before>>10, after>>10)
	if after > before+heapSlack {
		t.Error("the heap did not return to where it began")
	}
}

func soak(t *testing.T, atLeast time.Duration) {
	warm, err := engine.Listen("127.0.0.1:0") // the runtime's own poller opens once
	check(t, err)
	check(t, warm.Close())
	goroutines, descriptors, heap := goleak.IgnoreCurrent(), openDescriptors(t), liveHeap()

	targets := startTargets(t)
	running, stop := context.WithTimeout(t.Context(), atLeast+5*testenv.Patience)
	defer stop()
	var clients sync.WaitGroup
	for i, tg := range targets {
		for j := range goodClients + badClients {
			rng := rand.New(rand.NewPCG(*seed, uint64(i<<8|j)))
			clients.Go(func() {
				for round := 0; round < maxRounds && running.Err() == nil; round++ {
					if err := tg.round(t.Context(), rng, j < goodClients, round); err != nil {
						t.Errorf("%s, seed %d, client %d, round %d: %v", tg.name, *seed, j, round, err)
						stop()
					}
				}
			})
		}
	}
	for end, i := time.Now().Add(atLeast), 0; i < len(targets) && running.Err() == nil; time.Sleep(20 * time.Millisecond) {
		if time.Now().After(end) && targets[i].covered() {
			i++
		}
	}
	stop()
	clients.Wait()

	for _, tg := range targets {
		testenv.Eventually(t, tg.name+" to let its connections go", func() bool { return tg.stats().Connections == 0 })
		st := tg.stats()
		t.Logf("%-12s %8d checked messages in %5d conversations, %5d faults, closes %v",
			tg.name, tg.messages.Load(), tg.conversations.Load(), tg.faults.Load(), st.Closes)
		if !tg.covered() || st.HeldInput != 0 || st.Handshakes != 0 || st.Closes[codec.ReasonPanic] != 0 {
			t.Errorf("%s ended with %+v", tg.name, st)
		}
		tg.stop()
	}
	clear(targets)
	goleak.VerifyNone(t, goroutines)
	if n := openDescriptors(t); n != descriptors {
		t.Errorf("%d descriptors are open, %d before", n, descriptors)
	}
	if grown := liveHeap() - heap; grown > heapSlack {
		t.Errorf("the live heap grew by %d bytes", grown)
	}
}

func (tg *target) round(ctx context.Context, rng *rand.Rand, good bool, round int) error {
	ctx, cancel := context.WithTimeout(ctx, 2*testenv.Patience)
	defer cancel()
	if !good {
		defer tg.faults.Add(1)
		return tg.misbehave(ctx, rng, faults[round%len(faults)])
	}
	messages, err := tg.converse(ctx, rng)
	tg.messages.Add(int64(messages))
	tg.conversations.Add(1)
	return err
}

func check(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func openDescriptors(tb testing.TB) int {
	entries, err := os.ReadDir("/dev/fd")
	check(tb, err)
	return len(entries)
}

func liveHeap() int {
	var m runtime.MemStats
	runtime.GC()
	runtime.GC() // the second empties the pools
	runtime.ReadMemStats(&m)
	return int(m.HeapAlloc)
}
