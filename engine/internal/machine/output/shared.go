package output

import (
	"sync"
	"sync/atomic"

	"github.com/framewire-go/framewire/engine/internal/machine/budget"
	"github.com/framewire-go/framewire/pool"
)

// Shared is bytes that several queues hold. They are stored once, charged once, and
// freed when the last queue has written them.
//
// Until one of those queues needs to know where they end, further messages for the
// same queues can be added to them, at no cost to each queue. The first queue that
// looks freezes them for all, and from then on they never change.
type Shared struct {
	segment
	first, firstStorage int // the size that they began with

	references atomic.Int32
	frozen     atomic.Bool

	mu     sync.Mutex
	reach  Reach
	limit  int            // the length that they may grow to
	budget *budget.Output // nil if they are not charged
}

// Reach names the queues that hold some Shared bytes. Whoever appended them gave
// each queue a number, and those are Count numbers in a row.
type Reach struct {
	First uint64
	Count int
}

var spareShared = sync.Pool{New: func() any { return new(Shared) }}

// NewShared moves the content of b, which is not empty, into Shared bytes. The
// caller has the given number of references to them.
func NewShared(b *pool.Buffer, references int) *Shared {
	s, _ := spareShared.Get().(*Shared)
	b.Trim()
	*s = Shared{segment: segment{bytes: *b, shared: s}, first: b.Len(), firstStorage: b.Cap()}
	*b = pool.Buffer{}
	s.references.Store(int32(references))
	return s
}

// Publish is called once s has been appended to its queues. It says which those are,
// how many more bytes all of them have room for, and what to charge, if anything.
func (s *Shared) Publish(r Reach, room int, payer *budget.Output) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.reach, s.limit, s.budget = r, s.first+room, payer
	if payer != nil {
		payer.ChargeShared(s.bytes.Cap())
	}
}

// Reach returns the queues that hold s, or none if s cannot take n more bytes.
func (s *Shared) Reach(n int) Reach {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.takes(n) {
		return Reach{}
	}
	return s.reach
}

func (s *Shared) takes(n int) bool { return !s.frozen.Load() && s.bytes.Len()+n <= s.limit }

// Extend adds p for every queue that holds s, and reports whether it still could.
func (s *Shared) Extend(p []byte) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.takes(len(p)) {
		return false
	}
	before := s.bytes.Cap()
	s.bytes.Append(p)
	if s.budget != nil && s.bytes.Cap() != before {
		s.budget.ChargeShared(s.bytes.Cap() - before)
	}
	return true
}

func (s *Shared) freeze() {
	if !s.frozen.Load() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.frozen.Store(true)
	}
}

// Release gives up n references.
func (s *Shared) Release(n int) {
	if s.references.Add(int32(-n)) > 0 {
		return
	}
	if s.budget != nil {
		s.budget.ChargeShared(-s.bytes.Cap())
	}
	s.bytes.Release()
	s.budget = nil
	spareShared.Put(s)
}
