package match

import (
	"hash/maphash"
	"iter"
	"time"
)

// ID stands for the text that a request and its reply have in common.
type ID uint64

var idSeed = maphash.MakeSeed()

// IDOf hashes text, so that an id of any length takes eight bytes. Two ids collide with a
// chance of one in 2^64.
func IDOf(text []byte) ID { return ID(maphash.Bytes(idSeed, text)) }

// Index is the requests of a connection whose replies bear their ids. A reply may be
// several messages, so a request waits until the caller ends it. Requests that wait with
// the same id are answered in order.
type Index[T any] struct {
	waiting        ring[Entry[keyed[T]]] // by Seq
	oldest         map[ID]uint64         // the Seq of the first to wait with each id
	lost, answered ring[ended]

	next      uint64 // the Seq of the next request
	expected  uint64 // one more than the highest Seq that was answered
	forgetful bool   // a lost request has been forgotten
	ambiguous bool
}

type keyed[T any] struct {
	value T
	id    ID
}

type ended struct {
	id    ID
	start time.Duration
}

// Next returns the Seq that Add gives to the next request.
func (x *Index[T]) Next() uint64 { return x.next }

// Ambiguous reports whether two requests have waited with the same id.
func (x *Index[T]) Ambiguous() bool { return x.ambiguous }

// Add makes the next request wait.
func (x *Index[T]) Add(id ID, start, sent time.Duration, value T) {
	if x.oldest == nil {
		x.oldest = map[ID]uint64{}
	}
	if _, taken := x.oldest[id]; taken {
		x.ambiguous = true
	} else {
		x.oldest[id] = x.next
	}
	x.waiting.push(Entry[keyed[T]]{keyed[T]{value, id}, Request{x.next, start, sent}})
	x.next++
}

// Find returns the request with the id. Of one that no longer waits, only Start is known.
func (x *Index[T]) Find(id ID) (Outcome, Entry[T]) {
	seq, ok := x.oldest[id]
	if !ok {
		outcome, start := x.recall(id)
		return outcome, Entry[T]{Request: Request{Start: start}}
	}
	i, _ := search(&x.waiting, seq)
	e := x.waiting.at(i)
	if seq < x.expected {
		return Reordered, Entry[T]{e.Value.value, e.Request}
	}
	return Answered, Entry[T]{e.Value.value, e.Request}
}

// recall looks among the requests that no longer wait, the latest first.
func (x *Index[T]) recall(id ID) (_ Outcome, start time.Duration) {
	for i := x.lost.len() - 1; i >= 0; i-- {
		if x.lost.at(i).id == id {
			late := x.lost.remove(i)
			x.answered.pushBounded(late, LookBack)
			return Late, late.start
		}
	}
	for i := x.answered.len() - 1; i >= 0; i-- {
		if e := x.answered.at(i); e.id == id {
			return Repeated, e.start
		}
	}
	if x.forgetful {
		return Late, 0 // after so many losses that is likely
	}
	return Unknown, 0
}

// End ends the wait of a request that has been answered, and reports whether it waited.
func (x *Index[T]) End(seq uint64) bool {
	i, ok := search(&x.waiting, seq)
	if ok {
		e := x.remove(i)
		x.answered.pushBounded(ended{e.Value.id, e.Start}, LookBack)
		x.expected = max(x.expected, seq+1)
	}
	return ok
}

// Lose ends the wait of the requests that were sent at or before the given time, and
// yields each.
func (x *Index[T]) Lose(sentBy time.Duration) iter.Seq[Entry[T]] {
	return func(yield func(Entry[T]) bool) {
		for x.waiting.len() > 0 && x.waiting.at(0).Sent <= sentBy {
			e := x.remove(0)
			x.forgetful = x.forgetful || x.lost.len() == Memory
			x.lost.pushBounded(ended{e.Value.id, e.Start}, Memory)
			if !yield(Entry[T]{e.Value.value, e.Request}) {
				return
			}
		}
	}
}

func (x *Index[T]) remove(i int) Entry[keyed[T]] {
	e := x.waiting.remove(i)
	id := e.Value.id
	if x.oldest[id] != e.Seq {
		return e
	}
	delete(x.oldest, id)
	for ; x.ambiguous && i < x.waiting.len(); i++ {
		if next := x.waiting.at(i); next.Value.id == id {
			x.oldest[id] = next.Seq
			break
		}
	}
	return e
}
