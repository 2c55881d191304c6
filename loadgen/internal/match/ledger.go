package match

import (
	"iter"
	"time"
)

// Reply is a message that has arrived.
type Reply interface {
	// Answers reports whether the content of the reply is right for r.
	Answers(r Request) bool

	// Claim returns the Seq that the reply names, if it names one. It lets a Ledger
	// recognise a request that it has forgotten, and is checked with Answers, which
	// then gets no times.
	Claim() (seq uint64, ok bool)
}

// Any is the Reply for an error from the server, which need not say what it answers.
type Any struct{}

// Answers implements [Reply].
func (Any) Answers(Request) bool { return true }

// Claim implements [Reply].
func (Any) Claim() (uint64, bool) { return 0, false }

// Ledger is the requests of a socket whose replies can be lost, late, reordered or
// repeated. A request waits until a reply is paired with it, or until the caller declares
// it lost. After that it is remembered for a while, so that a further reply to it is
// known for what it is.
type Ledger[T any] struct {
	waiting  ring[Entry[T]]        // by Seq
	lost     ring[Entry[struct{}]] // by Seq
	answered ring[Entry[struct{}]] // by the arrival of the reply

	next      uint64 // one more than the highest Seq
	expected  uint64 // one more than the highest Seq that was answered in time
	forgotten uint64 // one more than the highest Seq that was lost and then forgotten
	ambiguous bool
}

// Ambiguous reports whether a reply has been seen to be right for more than one
// request. Such replies are paired in the order of the requests.
func (l *Ledger[T]) Ambiguous() bool { return l.ambiguous }

// Add makes r wait.
func (l *Ledger[T]) Add(r Request, value T) {
	l.waiting.push(Entry[T]{value, r})
	l.next = r.Seq + 1
}

// Oldest returns the request that has waited longest, or nil. It is valid until l changes.
func (l *Ledger[T]) Oldest() *Entry[T] { return l.waiting.first() }

// Lose ends the wait of the requests that were sent at or before the given time, and
// yields each.
func (l *Ledger[T]) Lose(sentBy time.Duration) iter.Seq[Entry[T]] {
	return func(yield func(Entry[T]) bool) {
		for e := range lose(&l.waiting, sentBy) {
			if l.lost.len() == Memory {
				l.forgotten = l.lost.at(0).Seq + 1
			}
			l.lost.pushBounded(Entry[struct{}]{Request: e.Request}, Memory)
			if !yield(e) {
				return
			}
		}
	}
}

// Pair finds the request that reply answers. Its Value is zero unless it was waiting.
func (l *Ledger[T]) Pair(reply Reply) (Outcome, Entry[T]) {
	i, ok := l.findWaiting(reply)
	if !ok {
		outcome, r := l.recall(reply)
		return outcome, Entry[T]{Request: r}
	}
	found := l.waiting.remove(i)
	l.probe(reply)
	l.remember(found.Request)
	if found.Seq < l.expected {
		return Reordered, found
	}
	l.expected = found.Seq + 1
	return Answered, found
}

// findWaiting searches outwards from the request whose reply is expected next. That
// takes one step while replies come in order, however many were lost, and it picks
// the likeliest request if the reply is right for several.
func (l *Ledger[T]) findWaiting(reply Reply) (index int, ok bool) {
	w := &l.waiting
	ahead, _ := search(w, l.expected)
	for behind := ahead - 1; ahead < w.len() || behind >= 0; {
		if behind < 0 || ahead < w.len() && w.at(ahead).Seq-l.expected < l.expected-w.at(behind).Seq {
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
	for back := 1; back <= max(l.lost.len(), l.answered.len()); back++ {
		if i := l.lost.len() - back; i >= 0 && reply.Answers(l.lost.at(i).Request) {
			return Late, l.takeLate(i)
		}
		if i := l.answered.len() - back; i >= 0 && reply.Answers(l.answered.at(i).Request) {
			return Repeated, l.answered.at(i).Request
		}
	}
	return Unknown, Request{}
}

func (l *Ledger[T]) recallSeq(seq uint64) Outcome {
	if i, ok := search(&l.lost, seq); ok {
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

func (l *Ledger[T]) remember(r Request) { l.answered.pushBounded(Entry[struct{}]{Request: r}, Memory) }

// probe tries a reply that has found its request against a few others. The latest
// answered one shows replies that are all alike, and the first shows replies that
// come round again. It stops once the memory is full, so a long run pays nothing.
func (l *Ledger[T]) probe(reply Reply) {
	if l.ambiguous || l.answered.len() == Memory {
		return
	}
	answered, lost, waiting := &l.answered, &l.lost, &l.waiting
	l.ambiguous = answered.len() > 0 && reply.Answers(answered.at(answered.len()-1).Request) ||
		answered.len() > 1 && reply.Answers(answered.at(0).Request) ||
		lost.len() > 0 && reply.Answers(lost.at(lost.len()-1).Request) ||
		waiting.len() > 0 && reply.Answers(waiting.at(0).Request)
}
