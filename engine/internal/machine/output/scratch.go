package output

import "github.com/framewire-go/framewire/pool"

const (
	// sealHeadroom is the free bytes before the output, for a Layer's first header.
	// It is a cache line, because the kernel copies aligned output a little faster.
	sealHeadroom = 64

	// maxSpares is enough for every connection of a batch that is sealed together.
	maxSpares = 9
)

// Sizes are the amounts in which output is handled.
type Sizes struct {
	Chunk int // of a buffer, and about the most that is taken at once
	Piece int // of Shared bytes that are copied to be sealed
}

// Scratch is the memory that one loop lends to each connection for its output, so
// that an idle connection holds none.
type Scratch struct {
	Cork Cork

	sizes  Sizes
	spares []pool.Buffer
	parts  [][]byte
}

// NewScratch returns the Scratch of one loop.
func NewScratch(sizes Sizes) Scratch { return Scratch{sizes: sizes} }

// lend gives b, which has no storage, enough for the output of most turns.
func (s *Scratch) lend(b *pool.Buffer) {
	if last := len(s.spares) - 1; last >= 0 {
		*b, s.spares[last] = s.spares[last], *b
		s.spares = s.spares[:last]
	} else {
		b.Grow(s.sizes.Chunk)
	}
	b.Extend(sealHeadroom)
	b.Discard(sealHeadroom)
}

// reclaim empties b and takes its storage.
func (s *Scratch) reclaim(b *pool.Buffer) {
	b.Reset()
	if b.Cap() == s.sizes.Chunk && len(s.spares) < maxSpares {
		s.spares = append(s.spares, *b)
		*b = pool.Buffer{}
	} else {
		b.Trim()
	}
}
