package output

import (
	"testing"

	"github.com/framewire-go/framewire/engine/internal/machine/budget"
	"github.com/framewire-go/framewire/internal/testkit/expect"
)

func newBudget() *budget.Output {
	b := new(budget.Output)
	b.Init(1<<30, chunkSize)
	return b
}

func TestSharedBytesGrowUpToTheirLimit(t *testing.T) {
	payer, reach := newBudget(), Reach{First: 7, Count: 1}
	s := newShared("a", 1)
	expect.Equal(t, "Extend before Publish", s.Extend([]byte("b")), false)
	s.Publish(reach, 300, payer)
	expect.Equal(t, "Reach", [2]Reach{s.Reach(300), s.Reach(301)}, [2]Reach{reach, {}})
	expect.Equal(t, "charged", payer.Used(), smallest)
	expect.Equal(t, "Extend", s.Extend([]byte(text(300))), true)
	expect.Equal(t, "Extend past the limit", s.Extend([]byte("b")), false)
	expect.Equal(t, "charged", payer.Used(), 2*smallest)
	s.Release(1)
	expect.Equal(t, "charged after the last reference", payer.Used(), 0)
}

func TestSharedBytesKeepOnlyTheStorageTheyNeed(t *testing.T) {
	b := buffer("a")
	b.Grow(4096)
	s := NewShared(&b, 1)
	expect.Equal(t, "their storage, and what is left with the giver", [2]int{s.bytes.Cap(), b.Cap()}, [2]int{smallest, 0})
}

func TestTheFirstQueueThatLooksFreezesThemForAll(t *testing.T) {
	for name, look := range map[string]func(*Queue){
		"Freeze": (*Queue).Freeze,
		"Fence":  (*Queue).Fence,
		"Drop":   func(q *Queue) { q.Drop() },
		"Append": func(q *Queue) { appendOwn(q, "own") },
		"Take":   func(q *Queue) { q.Take(newScratch(), Plaintext) },
	} {
		s := newShared("a", 2)
		var looks, other Queue
		looks.Append(&Message{Shared: s}, cutAt)
		other.Append(&Message{Shared: s}, cutAt)
		s.Publish(Reach{Count: 2}, chunkSize, nil)
		expect.Equal(t, "Growing", looks.Growing(), s)
		expect.Equal(t, "Extend", s.Extend([]byte(text(smallest))), true)
		look(&looks)
		expect.Equal(t, "Growing after "+name, looks.Growing(), nil)
		expect.Equal(t, "Extend after "+name, s.Extend([]byte("c")), false)
		expect.Equal(t, "what the other writes", write(&other, newScratch(), Plaintext), "a"+text(smallest))
	}
}

func TestSharedBytesMayGrowWhileOtherLoopsWriteThem(t *testing.T) {
	const loops = 4
	payer, s := newBudget(), newShared("x", loops+1)
	var queues [loops]Queue
	for i := range queues {
		queues[i].Append(&Message{Shared: s}, cutAt)
	}
	s.Publish(Reach{Count: loops}, 4*smallest, payer)
	written := make(chan string)
	for i := range queues {
		go func() { written <- write(&queues[i], newScratch(), Plaintext) }()
	}
	length := 1
	for s.Extend([]byte("x")) {
		length++
	}
	s.Release(1)
	for range loops {
		expect.Equal(t, "written", <-written, text(length))
	}
	expect.Equal(t, "charged", payer.Used(), 0)
}
