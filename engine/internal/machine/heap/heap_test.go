package heap

import (
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/framewire-go/framewire/internal/testkit/expect"
)

func TestHeapAgreesWithAMap(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var h Heap[time.Duration, int]
	entries, model := make([]Entry[time.Duration, int], 24), map[*Entry[time.Duration, int]]time.Duration{}
	for range 10 {
		for range 60 {
			if e := &entries[random.IntN(len(entries))]; random.IntN(4) > 0 {
				model[e] = time.Duration(random.IntN(100))
				h.Set(e, model[e])
			} else {
				delete(model, e)
				h.Remove(e)
			}
		}
		expect.Equal(t, "Len", h.Len(), len(model))
		for _, want := range slices.Sorted(maps.Values(model)) {
			first := h.First()
			expect.Equal(t, "the first key, in the entry and as it was set", [2]time.Duration{first.Key, model[first]}, [2]time.Duration{want, want})
			h.Remove(first)
			delete(model, first)
		}
		expect.Equal(t, "the first of none", h.First(), nil)
	}
	for _, e := range h.entries[:cap(h.entries)] {
		expect.Equal(t, "a removed entry that is kept alive", e, nil)
	}
}
