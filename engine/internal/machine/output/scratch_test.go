package output

import (
	"testing"

	"github.com/framewire-go/framewire/internal/testkit/expect"
	"github.com/framewire-go/framewire/pool"
)

func TestScratchLendsAndReclaims(t *testing.T) {
	s := newScratch()
	lent := make([]pool.Buffer, maxSpares+1)
	for range 2 {
		for i := range lent {
			b := &lent[i]
			s.lend(b)
			expect.Equal(t, "length and storage", [2]int{b.Len(), b.Cap()}, [2]int{0, chunkSize})
			first := &b.Extend(1)[0]
			b.Prepend(sealHeadroom)
			expect.Equal(t, "a header fits without a move", &b.Bytes()[sealHeadroom], first)
		}
		expect.Equal(t, "spares", len(s.spares), 0)

		odd := buffer(text(2 * chunkSize))
		s.reclaim(&odd)
		expect.Equal(t, "a buffer of another size, kept or made a spare", odd.Cap()+len(s.spares), 0)
		for i := range lent {
			s.reclaim(&lent[i])
			expect.Equal(t, "storage", lent[i].Cap(), 0)
		}
		expect.Equal(t, "spares", len(s.spares), maxSpares)
	}
}
