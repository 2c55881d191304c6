// Package fifo has a queue that allocates only to grow.
package fifo

// Queue is first in, first out. The zero value is empty. It is for one goroutine at a time.
type Queue[T any] struct {
	items []T
	head  int // the items before it have been taken
}

// Len returns how many items wait.
func (q *Queue[T]) Len() int { return len(q.items) - q.head }

// Push adds an item at the end. It first moves the others down, if half of them have been taken.
func (q *Queue[T]) Push(item T) {
	if q.head > 0 && q.head >= len(q.items)/2 {
		kept := copy(q.items, q.items[q.head:])
		clear(q.items[kept:])
		q.items, q.head = q.items[:kept], 0
	}
	q.items = append(q.items, item)
}

// Pop takes the first item, and keeps no reference to it. The queue must not be empty.
func (q *Queue[T]) Pop() (item T) {
	item, q.items[q.head] = q.items[q.head], item
	q.head++
	return item
}
