package output

import (
	"math/bits"
	"slices"
	"sync"

	"github.com/framewire-go/framewire/pool"
)

// segment is a stretch of output that no longer changes.
type segment struct {
	bytes  pool.Buffer
	shared *Shared // what it is part of, or nil if it is one connection's own
}

var spareSegments = sync.Pool{New: func() any { return new(segment) }}

// newOwn moves the content of b into a segment.
func newOwn(b *pool.Buffer) *segment {
	s, _ := spareSegments.Get().(*segment)
	b.Trim()
	s.bytes, *b = *b, pool.Buffer{}
	return s
}

// segments is the middle of a Queue.
type segments struct {
	slots  []*segment  // those from first on are in use, the oldest first
	pooled *[]*segment // the same storage, as spareSlots has it
	first  int
	offset int // how much of the oldest has left
	taken  int // how many of them the loop has
	gaps   int // how many of them are a gap

	length      int // of those that are not taken
	own, shared int // storage

	// growing is the newest segment while it may still be extended. It counts with
	// the size that it began with.
	growing *Shared
}

const (
	// keptSlots is the longest list that is kept while it is empty.
	keptSlots = 8

	// slotSize is the memory of one place in the list.
	slotSize = 8
)

func (l *segments) count() int { return len(l.slots) - l.first }

func (l *segments) at(i int) *segment { return l.slots[l.first+i] }

// front returns what is left of the oldest segment.
func (l *segments) front() []byte { return l.at(0).bytes.Bytes()[l.offset:] }

// overhead returns the memory of a list that has grown long.
func (l *segments) overhead() int { return max(cap(l.slots)-keptSlots, 0) * slotSize }

func (l *segments) push(s *segment) { l.insert(l.count(), s) }

// insert adds an own segment.
func (l *segments) insert(i int, s *segment) {
	l.place(i, s)
	l.length, l.own = l.length+s.bytes.Len(), l.own+s.bytes.Cap()
}

func (l *segments) pushShared(s *Shared) {
	l.place(l.count(), &s.segment)
	l.length, l.shared, l.growing = l.length+s.first, l.shared+s.firstStorage, s
}

func (l *segments) place(i int, s *segment) {
	if len(l.slots) == cap(l.slots) {
		l.makeRoom()
	}
	if i == l.count() {
		l.slots = append(l.slots, s)
	} else {
		l.slots = slices.Insert(l.slots, l.first+i, s)
	}
}

// spareSlots has empty lists, under the logarithm of their capacity.
var spareSlots [bits.UintSize]sync.Pool

// makeRoom moves the list to storage with room for half as many segments again.
func (l *segments) makeRoom() {
	class := bits.Len(uint(l.count() + l.count()/2))
	pooled, ok := spareSlots[class].Get().(*[]*segment)
	if !ok {
		pooled = new(make([]*segment, 0, 1<<class))
	}
	slots := append(*pooled, l.slots[l.first:]...)
	l.freeSlots()
	l.slots, l.pooled, l.first = slots, pooled, 0
}

func (l *segments) freeSlots() {
	if l.pooled != nil {
		clear(l.slots)
		spareSlots[bits.TrailingZeros(uint(cap(l.slots)))].Put(l.pooled)
		l.slots, l.pooled = nil, nil
	}
}

func (l *segments) freeze() {
	s := l.growing
	s.freeze()
	l.length, l.shared, l.growing = l.length+s.bytes.Len()-s.first, l.shared+s.bytes.Cap()-s.firstStorage, nil
}

// take gives the loop segments until they make enough bytes, and returns how many
// bytes that is.
func (l *segments) take(enough int) int {
	bytes := -l.offset
	for ; l.taken < min(l.count(), MaxParts) && bytes < enough && l.at(l.taken) != gap; l.taken++ {
		bytes += l.at(l.taken).bytes.Len()
	}
	l.length -= bytes
	return bytes
}

// putBack undoes take, of which so many bytes are left.
func (l *segments) putBack(bytes int) { l.length, l.taken = l.length+bytes, 0 }

// advance passes over up to n bytes of the oldest segment, and returns how many.
func (l *segments) advance(n int) int {
	left := len(l.front())
	if n < left {
		l.offset += n
		return n
	}
	l.release(l.pop())
	return left
}

// moveOut moves a segment that is own, whole and not taken into dst, which has no storage.
func (l *segments) moveOut(i int, dst *pool.Buffer) {
	s := l.at(i)
	l.remove(i)
	l.length, l.own = l.length-s.bytes.Len(), l.own-s.bytes.Cap()
	*dst, s.bytes = s.bytes, pool.Buffer{}
	spareSegments.Put(s)
}

func (l *segments) remove(i int) {
	if i == 0 {
		l.pop()
	} else {
		l.slots = slices.Delete(l.slots, l.first+i, l.first+i+1)
	}
}

func (l *segments) pop() *segment {
	s := l.at(0)
	l.slots[l.first] = nil
	l.first, l.offset, l.taken = l.first+1, 0, max(l.taken-1, 0)
	l.shrink()
	return s
}

// drop releases the segments that are not taken.
func (l *segments) drop() {
	kept := l.first + l.taken
	for _, s := range l.slots[kept:] {
		if s != gap {
			l.release(s)
		}
	}
	clear(l.slots[kept:])
	l.slots, l.length, l.gaps = l.slots[:kept], 0, 0
	l.shrink()
}

// shrink starts an empty list afresh.
func (l *segments) shrink() {
	if l.count() > 0 {
		return
	}
	l.slots, l.first, l.offset = l.slots[:0], 0, 0
	if cap(l.slots) > keptSlots {
		l.freeSlots()
	}
}

func (l *segments) release(s *segment) {
	if s.shared != nil {
		l.shared -= s.bytes.Cap()
		s.shared.Release(1)
		return
	}
	l.own -= s.bytes.Cap()
	s.bytes.Reset()
	s.bytes.Trim()
	spareSegments.Put(s)
}
