//go:build unix

package soak

import (
	"context"
	"errors"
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
	patience = flag.Duration("soak.patience", testenv.Patience, "how long a client waits for one reply; a conversation or a fault may take five times that")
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

	conversations, cutShort, messages, faults atomic.Int64
}

// errCutShort means that a good client lost its connection for being slow: a budget
// evicted it, or a time limit that the soak cannot raise ran out. That is right if
// a busy machine kept it from running, so it fails the soak only if it is the
// rule. What came before it has been checked.
var errCutShort = errors.New("cut short for being slow")

func (tg *target) covered() bool {
	return tg.conversations.Load() >= goodClients && tg.faults.Load() >= int64(len(faults))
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
					if err := tg.round(t.Context(), rng, j < goodClients); err != nil {
						t.Errorf("%s, seed %d, client %d, round %d: %v\n%+v", tg.name, *seed, j, round, err, tg.stats())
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
		awaitNoConnections(t, tg.name, tg.stats)
		st := tg.stats()
		t.Logf("%-13s %8d checked messages in %5d conversations (%d more cut short), %5d faults, closes %v",
			tg.name, tg.messages.Load(), tg.conversations.Load(), tg.cutShort.Load(), tg.faults.Load(), st.Closes)
		if tg.cutShort.Load() > goodClients+tg.conversations.Load()/4 {
			t.Errorf("%s cuts good clients short as a rule", tg.name)
		}
		if !tg.covered() && !t.Failed() || st.HeldInput != 0 || st.HeldOutput != 0 || st.Handshakes != 0 || st.Closes[codec.ReasonPanic] != 0 {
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

func (tg *target) round(ctx context.Context, rng *rand.Rand, good bool) error {
	ctx, cancel := context.WithTimeout(ctx, 5**patience)
	defer cancel()
	if !good {
		return tg.misbehave(ctx, rng, nthFault(tg.faults.Add(1)-1, rng))
	}
	messages, err := tg.converse(ctx, rng)
	tg.messages.Add(int64(messages))
	if errors.Is(err, errCutShort) {
		tg.cutShort.Add(1)
		return nil
	}
	tg.conversations.Add(1)
	return err
}

func awaitNoConnections(t *testing.T, name string, stats func() engine.Stats) {
	t.Helper()
	testenv.Eventually(t, name+" to let its connections go", func() bool { return stats().Connections == 0 })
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
