// Package heap is a priority queue whose entries know their own place, so that any
// of them can be moved or removed without a search and without an allocation.
package heap

// Entry is a place in a [Heap]. It must not move while it is in one.
type Entry[K ~int64, T any] struct {
	Key   K
	Value T
	slot  int32 // one more than the index; zero while it is in no Heap
}

// Heap keeps entries so that the one with the least key is found at once.
type Heap[K ~int64, T any] struct{ entries []*Entry[K, T] }

// Len returns the number of entries.
func (h *Heap[K, T]) Len() int { return len(h.entries) }

// First returns the entry with the least key, or nil.
func (h *Heap[K, T]) First() *Entry[K, T] {
	if len(h.entries) == 0 {
		return nil
	}
	return h.entries[0]
}

// Set adds e with the given key, or moves it there.
func (h *Heap[K, T]) Set(e *Entry[K, T], key K) {
	if e.slot == 0 {
		h.entries = append(h.entries, e)
		e.slot = int32(len(h.entries))
	}
	e.Key = key
	h.sift(e, int(e.slot-1))
}

// Remove takes e out, if it is in.
func (h *Heap[K, T]) Remove(e *Entry[K, T]) {
	if e.slot == 0 {
		return
	}
	i, end := int(e.slot-1), len(h.entries)-1
	last := h.entries[end]
	h.entries[end], h.entries = nil, h.entries[:end]
	e.slot = 0
	if last != e {
		h.sift(last, i)
	}
}

// sift puts e where it belongs, starting from the free index i.
func (h *Heap[K, T]) sift(e *Entry[K, T], i int) {
	put := func(e *Entry[K, T], i int) { h.entries[i], e.slot = e, int32(i+1) }
	for parent := (i - 1) / 2; i > 0 && e.Key < h.entries[parent].Key; i, parent = parent, (parent-1)/2 {
		put(h.entries[parent], i)
	}
	for child := 2*i + 1; child < len(h.entries); i, child = child, 2*child+1 {
		if child+1 < len(h.entries) && h.entries[child+1].Key < h.entries[child].Key {
			child++
		}
		if e.Key <= h.entries[child].Key {
			break
		}
		put(h.entries[child], i)
	}
	put(e, i)
}
