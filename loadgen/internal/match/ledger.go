// Package match finds the request that a reply answers, where replies can be
// lost, late, reordered or repeated. It does no I/O and reads no clock.
//
// A request waits until a reply is paired with it, or until its caller declares
// it lost. After that it is remembered for a while, so that a further reply to it
// is known for what it is.
package match

import "time"

// Memory is how many lost requests a Ledger remembers, and how many answered ones.
const Memory = 4096

// Request is a request that has been sent.
type Request struct {
	Seq  uint64 // counts the requests of a Ledger from zero
	Sent time.Duration
}

// Reply is a message that has arrived.
type Reply interface {
	// Answers reports whether the content of the reply is right for r.
	Answers(r Request) bool

	// Claim returns the Seq that the reply names, if it names one. It lets a Ledger
	// recognise a request that it has forgotten, and is checked with Answers, which
	// then gets no time of sending.
	Claim() (seq uint64, ok bool)
}

// Outcome is what a reply turned out to be.
type Outcome uint8

// The outcomes. Only Answered and Reordered end a request's wait.
const (
	Unknown   Outcome = iota // it answers no request
	Answered                 // it answers a request that was waiting
	Reordered                // the same, but a later request was answered first
	Late                     // it is the first reply to a request that was lost
	Repeated                 // its request has had a reply before
)

// Ledger is the requests of one socket. Each carries a T while it waits. The zero
// value is empty. A Ledger allocates only to grow, and is for one goroutine at a
// time.
type Ledger[T any] struct {
	waiting  queue[T]        // by Seq
	lost     queue[struct{}] // by Seq
	answered queue[struct{}] // by the arrival of the reply

	next      uint64 // the Seq of the next request
	expected  uint64 // one more than the highest Seq that was answered in time
	forgotten uint64 // one more than the highest Seq that was lost and then forgotten
	ambiguous bool
}

// Next returns the Seq that Add gives to the next request.
func (l *Ledger[T]) Next() uint64 { return l.next }

// Waiting returns how many requests are neither answered nor lost.
func (l *Ledger[T]) Waiting() int { return l.waiting.len }

// Ambiguous reports whether a reply has been seen to be right for more than one
// request. Such replies are paired in the order of the requests.
func (l *Ledger[T]) Ambiguous() bool { return l.ambiguous }

// Add makes the next request wait.
func (l *Ledger[T]) Add(sent time.Duration, value T) {
	l.waiting.push(entry[T]{value, Request{l.next, sent}})
	l.next++
}

// Oldest returns the request that has waited longest, if any waits.
func (l *Ledger[T]) Oldest() (r Request, value T, ok bool) {
	if l.waiting.len == 0 {
		return r, value, false
	}
	oldest := l.waiting.at(0)
	return oldest.Request, oldest.value, true
}

// Lose ends the wait of the oldest request, if that was sent at or before the
// given time.
func (l *Ledger[T]) Lose(sentBy time.Duration) (value T, ok bool) {
	if l.waiting.len == 0 || l.waiting.at(0).Sent > sentBy {
		return value, false
	}
	if l.lost.len == Memory {
		l.forgotten = l.lost.remove(0).Seq + 1
	}
	oldest := l.waiting.remove(0)
	l.lost.push(entry[struct{}]{Request: oldest.Request})
	return oldest.value, true
}

// Pair finds the request that reply answers. The value is zero unless that
// request was waiting.
func (l *Ledger[T]) Pair(reply Reply) (outcome Outcome, r Request, value T) {
	i, ok := l.findWaiting(reply)
	if !ok {
		outcome, r = l.recall(reply)
		return outcome, r, value
	}
	found := l.waiting.remove(i)
	l.probe(reply)
	l.remember(found.Request)
	if found.Seq < l.expected {
		return Reordered, found.Request, found.value
	}
	l.expected = found.Seq + 1
	return Answered, found.Request, found.value
}

// findWaiting searches outwards from the request whose reply is expected next. That
// takes one step while replies come in order, however many were lost, and it picks
// the likeliest request if the reply is right for several.
func (l *Ledger[T]) findWaiting(reply Reply) (index int, ok bool) {
	w := &l.waiting
	ahead, _ := w.search(l.expected)
	for behind := ahead - 1; ahead < w.len || behind >= 0; {
		if behind < 0 || ahead < w.len && w.at(ahead).Seq-l.expected < l.expected-w.at(behind).Seq {
			index = ahead
			ahead++
		} else {
			index = behind
			behind--
		}
		if reply.Answers(w.at(index).Request) {
			return index, true
		}
	}
	return 0, false
}

// recall looks for the request among those that no longer wait, the latest first.
func (l *Ledger[T]) recall(reply Reply) (Outcome, Request) {
	if seq, ok := reply.Claim(); ok && seq < l.next && reply.Answers(Request{Seq: seq}) {
		return l.recallSeq(seq), Request{Seq: seq}
	}
	for back := 1; back <= max(l.lost.len, l.answered.len); back++ {
		if i := l.lost.len - back; i >= 0 && reply.Answers(l.lost.at(i).Request) {
			return Late, l.takeLate(i)
		}
		if i := l.answered.len - back; i >= 0 && reply.Answers(l.answered.at(i).Request) {
			return Repeated, l.answered.at(i).Request
		}
	}
	return Unknown, Request{}
}

func (l *Ledger[T]) recallSeq(seq uint64) Outcome {
	if i, ok := l.lost.search(seq); ok {
		l.takeLate(i)
		return Late
	}
	if seq < l.forgotten {
		return Late // it may have been lost, and after so many losses that is likely
	}
	return Repeated
}

// takeLate notes that lost request i has had its reply.
func (l *Ledger[T]) takeLate(i int) Request {
	r := l.lost.remove(i).Request
	l.remember(r)
	return r
}

func (l *Ledger[T]) remember(r Request) {
	if l.answered.len == Memory {
		l.answered.remove(0)
	}
	l.answered.push(entry[struct{}]{Request: r})
}

// probe tries a reply that has found its request against a few others. The latest
// answered one shows replies that are all alike, and the first shows replies that
// come round again. It stops once the memory is full, so a long run pays nothing.
func (l *Ledger[T]) probe(reply Reply) {
	if l.ambiguous || l.answered.len == Memory {
		return
	}
	answered, lost, waiting := &l.answered, &l.lost, &l.waiting
	l.ambiguous = answered.len > 0 && reply.Answers(answered.at(answered.len-1).Request) ||
		answered.len > 1 && reply.Answers(answered.at(0).Request) ||
		lost.len > 0 && reply.Answers(lost.at(lost.len-1).Request) ||
		waiting.len > 0 && reply.Answers(waiting.at(0).Request)
}
