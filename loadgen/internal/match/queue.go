package match

import "sort"

type entry[T any] struct {
	value T // first, so that an empty T takes no room
	Request
}

// queue is a ring of requests that grows as it must.
type queue[T any] struct {
	ring      []entry[T] // its length is zero or a power of two
	head, len int
}

func (q *queue[T]) at(i int) *entry[T] { return &q.ring[(q.head+i)&(len(q.ring)-1)] }

func (q *queue[T]) push(e entry[T]) {
	if q.len == len(q.ring) {
		grown := make([]entry[T], max(2*q.len, 1))
		for i := range q.len {
			grown[i] = *q.at(i)
		}
		q.ring, q.head = grown, 0
	}
	*q.at(q.len) = e
	q.len++
}

// remove closes the gap from the nearer end.
func (q *queue[T]) remove(i int) entry[T] {
	removed := *q.at(i)
	if i < q.len/2 {
		for ; i > 0; i-- {
			*q.at(i) = *q.at(i - 1)
		}
		q.head = (q.head + 1) & (len(q.ring) - 1)
	} else {
		for ; i < q.len-1; i++ {
			*q.at(i) = *q.at(i + 1)
		}
	}
	q.len--
	return removed
}

// search returns where seq is, or would be, in a queue that is ordered by Seq.
func (q *queue[T]) search(seq uint64) (index int, found bool) {
	index = sort.Search(q.len, func(i int) bool { return q.at(i).Seq >= seq })
	return index, index < q.len && q.at(index).Seq == seq
}
