package driver

import (
	"math/rand/v2"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/framewire-go/framewire/engine/internal/sock"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
)

// errand stands for a connection: one goroutine changes it, and the loop must see that.
type errand struct {
	inInbox     atomic.Bool
	asked, seen atomic.Int64
}

// startInbox runs an inbox on a real Poller, in the way that a Loop does.
func startInbox(t *testing.T) *inbox[*errand] {
	b := new(inbox[*errand])
	var round []*errand
	poller, err := sock.NewPoller(func() {
		round = b.take(round[:0])
		for _, e := range round {
			e.inInbox.Store(false)
			e.seen.Store(e.asked.Load())
		}
	})
	if err != nil {
		t.Fatal(err)
	}
	b.wake = poller.Wake
	stopped := make(chan error)
	go func() { stopped <- poller.Run() }()
	t.Cleanup(func() {
		b.close()
		poller.Stop()
		if err := <-stopped; err != nil {
			t.Error(err)
		}
		poller.Close()
	})
	return b
}

// Each goroutine waits to be served before it posts again, so nothing comes to
// make up for a lost wake-up. The gaps between posts range from none to longer
// than a loop stays awake, to meet it at every step of going to sleep.
func TestNoWakeUpIsLost(t *testing.T) {
	const posts, longest = 20_000, time.Second
	for _, goroutines := range []int{1, 3} {
		for _, maxGap := range []time.Duration{2 * time.Microsecond, 30 * time.Microsecond, 300 * time.Microsecond} {
			b := startInbox(t)
			var all sync.WaitGroup
			for seed := range goroutines {
				all.Go(func() {
					e, random := new(errand), rand.New(rand.NewPCG(uint64(seed), 0))
					for began := time.Now(); e.asked.Load() < posts && time.Since(began) < longest; {
						for range 1 + random.IntN(2) { // the second post may find the first still there
							spin(time.Duration(random.Int64N(int64(maxGap))))
							e.asked.Add(1)
							b.post(e, &e.inInbox)
						}
						if !served(e) {
							t.Errorf("post %d was never served, with %d goroutines and gaps of up to %v", e.asked.Load(), goroutines, maxGap)
							return
						}
					}
				})
			}
			if all.Wait(); t.Failed() {
				return
			}
		}
	}
}

// spin waits for less time than a sleep can.
func spin(d time.Duration) {
	for began := time.Now(); time.Since(began) < d; {
		continue
	}
}

func served(e *errand) bool {
	for began := time.Now(); e.seen.Load() != e.asked.Load(); {
		switch waited := time.Since(began); {
		case waited > testenv.Patience:
			return false
		case waited > 100*time.Microsecond:
			time.Sleep(50 * time.Microsecond)
		default:
			runtime.Gosched()
		}
	}
	return true
}

func TestItemIsInTheInboxOnceAndClosedInboxWakesNobody(t *testing.T) {
	wakes, e, other := 0, new(errand), new(errand)
	b := &inbox[*errand]{wake: func() { wakes++ }}
	b.post(e, &e.inInbox)
	b.post(other, &other.inInbox)
	b.post(e, &e.inInbox)
	if round := b.take(nil); len(round) != 2 || wakes != 1 {
		t.Errorf("%d items and %d wake-ups", len(round), wakes)
	}
	b.close()
	if b.ring(); wakes != 1 {
		t.Error("a closed inbox woke its loop")
	}
}
