package output

import (
	"runtime"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/framewire-go/framewire/engine/internal/machine/budget"
	"github.com/framewire-go/framewire/internal/testkit/expect"
)

func TestAWorkersCorkTakesMessagesUpToItsLimit(t *testing.T) {
	q, s, k := new(Queue), newScratch(), new(WorkerCork)
	for _, limit := range []int{5, 2 * smallest, 5} {
		expect.Equal(t, "Open and Append while it is shut", [3]bool{k.Open(), k.Append([]byte("x")), k.Append(nil)}, [3]bool{})
		appendOwn(q, "<")
		head := buffer("a")
		q.OpenCork(k, limit, &Message{Head: &head, Rest: []byte("b")})
		expect.Equal(t, "Open", k.Open(), true)
		expect.Equal(t, "Append", k.Append([]byte("c")), true)
		expect.Equal(t, "Append of a byte too many", k.Append([]byte(text(limit-2))), false)
		expect.Equal(t, "Append of all that fits", k.Append([]byte(text(limit-3))), true)
		expect.Equal(t, "Unsent", q.Unsent(), 1)
		expect.Equal(t, "messages", q.ShutWorkerCork(k, cutAt, false), 3)
		expect.Equal(t, "written", write(q, s, Plaintext), "<abc"+text(limit-3))
	}
}

func TestAnEmptyQueueTakesTheStorageOfTheCorkFromItsWorker(t *testing.T) {
	for _, test := range []struct {
		before          string
		byWorker, moves bool
	}{{"", true, true}, {"<", true, false}, {"", false, false}} {
		q, k := new(Queue), new(WorkerCork)
		if test.before != "" {
			appendOwn(q, test.before)
		}
		q.OpenCork(k, 4, &Message{Rest: []byte("a")})
		k.Append([]byte("b"))
		expect.Equal(t, "messages", q.ShutWorkerCork(k, cutAt, test.byWorker), 2)
		expect.Equal(t, "the storage has moved", k.storage.Cap() == 0, test.moves)
		expect.Equal(t, "HasMessages", q.HasMessages(), true)
		expect.Equal(t, "written", write(q, newScratch(), Plaintext), test.before+"ab")
	}
}

func TestABroadcastCannotGrowPastAWorkersCork(t *testing.T) {
	q, shared := new(Queue), newShared("a", 1)
	q.Append(&Message{Shared: shared}, cutAt)
	shared.Publish(Reach{Count: 1}, smallest, (*budget.Output)(nil))
	expect.Equal(t, "Growing", q.Growing(), shared)
	q.OpenCork(new(WorkerCork), 2, &Message{Rest: []byte("b")})
	expect.Equal(t, "Growing once the cork is open", q.Growing(), nil)
}

func TestAWorkersCorkKeepsItsStorageUntilItIsReleased(t *testing.T) {
	q, k := new(Queue), new(WorkerCork)
	q.OpenCork(k, 2, &Message{Rest: []byte("a")})
	q.ShutWorkerCork(k, cutAt, false)
	k.Draft().Append([]byte("b"))
	expect.Equal(t, "the length and storage of the next draft", [2]int{k.Draft().Len(), k.Draft().Cap()}, [2]int{0, smallest})
	k.Draft().Append([]byte("c"))
	k.Release()
	expect.Equal(t, "storage", k.storage.Cap()+k.draft.Cap()+cap(k.room), 0)
}

func TestAWorkersCorkIsShutWhileTheWorkerAppends(t *testing.T) {
	const leastMessages, leastShuts = 20_000, 50
	var (
		mu       sync.Mutex // the connection's lock
		q        Queue
		k        WorkerCork
		counted  int
		shuts    atomic.Int32 // by the loop
		finished atomic.Bool
		loop     sync.WaitGroup
		got      strings.Builder
	)
	s := newScratch()
	flush := func() (wasOpen bool) {
		if wasOpen = k.Open(); wasOpen {
			counted += q.ShutWorkerCork(&k, cutAt, false)
			got.WriteString(write(&q, s, Plaintext))
		}
		return wasOpen
	}
	loop.Go(func() {
		for !finished.Load() {
			mu.Lock()
			if flush() {
				shuts.Add(1)
			}
			mu.Unlock()
			runtime.Gosched()
		}
	})

	var want strings.Builder
	sent := 0
	for ; sent < leastMessages || shuts.Load() < leastShuts; sent++ {
		message := []byte(strconv.Itoa(sent) + ",")
		want.Write(message)
		if !k.Append(message) {
			mu.Lock()
			flush()
			q.OpenCork(&k, smallest, &Message{Rest: message})
			mu.Unlock()
		}
		if sent%256 == 0 {
			runtime.Gosched() // there may be only one processor
		}
	}
	finished.Store(true)
	loop.Wait()
	flush()
	expect.Equal(t, "messages", counted, sent)
	expect.Equal(t, "each left once and in order", got.String() == want.String(), true)
}
