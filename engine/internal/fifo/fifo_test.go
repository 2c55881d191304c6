package fifo

import (
	"math/rand/v2"
	"testing"
)

func TestOrderInBoundedStorage(t *testing.T) {
	const most = 20
	var q Queue[int]
	random, pushed, popped := rand.New(rand.NewPCG(1, 2)), 0, 0
	for range 10_000 {
		if waiting := pushed - popped; waiting == 0 || waiting < most && random.IntN(2) == 0 {
			pushed++
			q.Push(pushed)
		} else if popped++; q.Pop() != popped {
			t.Fatalf("item %d came out of order", popped)
		}
		if q.Len() != pushed-popped || cap(q.items) > 4*most {
			t.Fatalf("Len is %d with %d waiting, in room for %d", q.Len(), pushed-popped, cap(q.items))
		}
	}
}
