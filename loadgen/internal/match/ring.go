package match

import "sort"

// ring is a list that grows as it must, and is cheap to change at either end.
type ring[T any] struct {
	items      []T // its length is zero or a power of two
	head, tail uint
}

func (r *ring[T]) len() int    { return int(r.tail - r.head) }
func (r *ring[T]) at(i int) *T { return &r.items[(r.head+uint(i))&uint(len(r.items)-1)] }

// first returns nil if the ring is empty.
func (r *ring[T]) first() *T {
	if r.len() == 0 {
		return nil
	}
	return r.at(0)
}

func (r *ring[T]) push(item T) {
	if r.len() == len(r.items) {
		r.grow()
	}
	r.items[r.tail&uint(len(r.items)-1)] = item
	r.tail++
}

func (r *ring[T]) grow() {
	grown := make([]T, max(2*r.len(), 1))
	for i := range r.len() {
		grown[i] = *r.at(i)
	}
	r.items, r.head, r.tail = grown, 0, r.tail-r.head
}

// pushBounded forgets the first item if the ring would grow beyond limit.
func (r *ring[T]) pushBounded(item T, limit int) {
	if r.len() == limit {
		r.head++
	}
	r.push(item)
}

// remove closes the gap from the nearer end.
func (r *ring[T]) remove(i int) T {
	removed := *r.at(i)
	if i < r.len()/2 {
		for ; i > 0; i-- {
			*r.at(i) = *r.at(i - 1)
		}
		r.head++
		return removed
	}
	for r.tail--; i < r.len(); i++ {
		*r.at(i) = *r.at(i + 1)
	}
	return removed
}

// search returns where seq is, or would be, in a ring that is ordered by Seq.
func search[T any](r *ring[Entry[T]], seq uint64) (index int, found bool) {
	index = sort.Search(r.len(), func(i int) bool { return r.at(i).Seq >= seq })
	return index, index < r.len() && r.at(index).Seq == seq
}
