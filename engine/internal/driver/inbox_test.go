package driver

import (
	"math/rand/v2"
	"runtime"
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

// Each burst of posts is served before the next begins, so nothing comes to make up
// for a lost wake-up. The gaps between posts range from none to longer than a loop
// stays awake, to meet it at every step of a round and of going to sleep.
func TestNoWakeUpIsLost(t *testing.T) {
	const bursts, longest = 50_000, time.Second
	random := rand.New(rand.NewPCG(1, 0))
	for _, maxGap := range []time.Duration{time.Microsecond, 5 * time.Microsecond, 30 * time.Microsecond, 300 * time.Microsecond} {
		b, errands := startInbox(t), new([3]errand)
		for i, began := 0, time.Now(); i < bursts && time.Since(began) < longest; i++ {
			for range 1 + random.IntN(4) {
				if spin(time.Duration(random.Int64N(int64(maxGap)))); random.IntN(2) == 0 {
					runtime.Gosched() // on a busy machine the loop may have no processor but this one
				}
				e := &errands[random.IntN(len(errands))]
				e.asked.Add(1)
				b.post(e, &e.inInbox)
			}
			for j := range errands {
				if !served(&errands[j]) {
					t.Fatalf("a post of burst %d was never served, with gaps of up to %v", i, maxGap)
				}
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
