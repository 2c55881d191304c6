package machine

import "time"

// Entry is a place in a [Heap]. It must not move while it is in one.
type Entry[T any] struct {
	At    time.Duration
	Value T
	slot  int32 // one more than the index; zero while it is in no Heap
}

// Heap keeps entries so that the earliest is found at once.
type Heap[T any] struct{ entries []*Entry[T] }

// First returns the earliest entry, or nil.
func (h *Heap[T]) First() *Entry[T] {
	if len(h.entries) == 0 {
		return nil
	}
	return h.entries[0]
}

// Set adds e at the given time, or moves it there.
func (h *Heap[T]) Set(e *Entry[T], at time.Duration) {
	if e.slot == 0 {
		h.entries = append(h.entries, e)
		e.slot = int32(len(h.entries))
	}
	e.At = at
	h.sift(e, int(e.slot-1))
}

// Remove takes e out, if it is in.
func (h *Heap[T]) Remove(e *Entry[T]) {
	if e.slot == 0 {
		return
	}
	i, end := int(e.slot-1), len(h.entries)-1
	last := h.entries[end]
	h.entries[end], h.entries = nil, h.entries[:end]
	if e.slot = 0; last != e {
		h.sift(last, i)
	}
}

// sift puts e where it belongs, starting from the free index i.
func (h *Heap[T]) sift(e *Entry[T], i int) {
	put := func(e *Entry[T], i int) { h.entries[i], e.slot = e, int32(i+1) }
	for parent := (i - 1) / 2; i > 0 && e.At < h.entries[parent].At; i, parent = parent, (parent-1)/2 {
		put(h.entries[parent], i)
	}
	for child := 2*i + 1; child < len(h.entries); i, child = child, 2*child+1 {
		if child+1 < len(h.entries) && h.entries[child+1].At < h.entries[child].At {
			child++
		}
		if e.At <= h.entries[child].At {
			break
		}
		put(h.entries[child], i)
	}
	put(e, i)
}
