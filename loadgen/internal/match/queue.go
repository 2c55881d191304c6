package match

import (
	"iter"
	"math"
	"runtime"
	"time"
)

// maxProbes is how many replies a Queue tries against a second request. It then takes
// the replies to be distinct, so a long run pays nothing.
const maxProbes = 256

// clockTellsReadsApart is false on Windows, whose clock can stand still for a whole
// round trip. There, surplus replies show only before and after the load.
const clockTellsReadsApart = runtime.GOOS != "windows"

// Queue is the requests of a connection whose replies should come in order. The caller
// checks each reply against the request that is [Queue.Due]. Only if that fails does it
// need [Queue.Place].
type Queue[T any] struct {
	waiting   ring[Entry[T]]
	overtaken ring[Entry[T]] // they turn out to be reordered or missing
	probes    int
	ambiguous bool
}

// Add makes r wait.
func (q *Queue[T]) Add(r Request, value T) { q.waiting.push(Entry[T]{value, r}) }

// Oldest returns the request whose reply should come next, or nil. It is valid until
// q changes.
func (q *Queue[T]) Oldest() *Entry[T] { return q.waiting.first() }

// Due is Oldest for a reply that was read at the given time. If that very read is what
// released the request, the request has not even left yet, so none is due.
func (q *Queue[T]) Due(readAt time.Duration) *Entry[T] {
	if e := q.Oldest(); e != nil && (e.Sent != readAt || !clockTellsReadsApart) {
		return e
	}
	return nil
}

// Pop ends the wait of the Oldest.
func (q *Queue[T]) Pop() { q.waiting.head++ }

// Unsure reports whether it is still worth calling Probe.
func (q *Queue[T]) Unsure() bool { return q.probes < maxProbes }

// Probe tries a reply, whose request has been popped, against the next request too.
func (q *Queue[T]) Probe(readAt time.Duration, answers func(*Entry[T]) bool) {
	switch next := q.Due(readAt); {
	case next == nil:
	case answers(next):
		q.probes, q.ambiguous = maxProbes, true
	default:
		q.probes++
	}
}

// Ambiguous reports whether Probe has found a reply that was right for two requests in
// flight. Had they been answered out of order, nothing would have shown it.
func (q *Queue[T]) Ambiguous() bool { return q.ambiguous }

// Place finds the request for a reply that does not answer the one that is due. The
// outcome is one of these:
//
//   - Answered: a later request. Those before it are set aside as overtaken.
//   - Reordered: a request that had been overtaken.
//   - Repeated: one that has ended. repeats is asked whether the reply answers the
//     request that ended n before the due one, for n from 1 to behind.
//   - Unknown: none.
func (q *Queue[T]) Place(readAt time.Duration, answers func(*Entry[T]) bool, behind int, repeats func(n int) bool) (Outcome, Entry[T]) {
	for i := range q.overtaken.len() {
		if answers(q.overtaken.at(i)) {
			return Reordered, q.overtaken.remove(i)
		}
	}
	ahead := q.waiting.len()
	if q.Due(readAt) == nil {
		ahead = 0
	}
	// The nearest match, before or behind, is the likeliest.
	behind = min(behind, LookBack)
	for distance := 1; distance < ahead || distance <= behind; distance++ {
		if distance < ahead && answers(q.waiting.at(distance)) {
			for range distance {
				q.overtaken.push(q.waiting.remove(0))
			}
			return Answered, q.waiting.remove(0)
		}
		if distance <= behind && repeats(distance) {
			return Repeated, Entry[T]{}
		}
	}
	return Unknown, Entry[T]{}
}

// Expire ends the wait of the requests that were sent at or before the given time. It yields
// each, and whether it had been overtaken. If the Oldest is among them, so are all the others,
// whose replies could no longer be told from its own.
func (q *Queue[T]) Expire(sentBy time.Duration) iter.Seq2[Entry[T], bool] {
	return func(yield func(Entry[T], bool) bool) {
		if q.Stalled(sentBy) {
			sentBy = math.MaxInt64
		}
		for _, r := range [...]*ring[Entry[T]]{&q.overtaken, &q.waiting} {
			for e := range lose(r, sentBy) {
				if !yield(e, r == &q.overtaken) {
					return
				}
			}
		}
	}
}

// Lose is Expire for requests that do not depend on each other.
func (q *Queue[T]) Lose(sentBy time.Duration) iter.Seq[Entry[T]] { return lose(&q.waiting, sentBy) }

// Stalled reports whether the Oldest was sent at or before the given time.
func (q *Queue[T]) Stalled(sentBy time.Duration) bool {
	e := q.Oldest()
	return e != nil && e.Sent <= sentBy
}

func lose[T any](r *ring[Entry[T]], sentBy time.Duration) iter.Seq[Entry[T]] {
	return func(yield func(Entry[T]) bool) {
		for r.len() > 0 && r.at(0).Sent <= sentBy && yield(r.remove(0)) {
		}
	}
}
