package output

import (
	"github.com/framewire-go/framewire/internal/mark"
	"github.com/framewire-go/framewire/pool"
)

// Cork is a way round the connection's lock. While a handler runs on the loop and
// nothing is unsent, the loop's own goroutine appends messages here, and they leave
// ahead of whatever is queued later. As soon as another goroutine queues something,
// the cork is shut, so order is kept.
type Cork struct {
	bytes pool.Buffer
	queue *Queue // the one that it is open for, or nil
	limit int    // the length at which it must be taken out

	messages int // since it was opened
	total    int // since Counted was last called
}

var corkOvertaken = mark.New("another goroutine sends while the cork holds messages")

// Cork opens the loop's cork for q, which has nothing unsent, until it holds limit bytes.
func (q *Queue) Cork(s *Scratch, limit int) {
	k := &s.Cork
	q.corked, k.queue, k.limit = true, q, limit
	q.ShutCork(false)
	if k.bytes.Cap() == 0 {
		s.lend(&k.bytes)
	}
}

// Corked reports whether the cork is open for q, and so may hold some of its bytes.
func (q *Queue) Corked() bool { return q.corked }

// ShutCork says whether further messages must keep out of the cork.
func (q *Queue) ShutCork(shut bool) {
	if shut != q.corkShut.Load() { // a load is much cheaper than a store
		q.corkShut.Store(shut)
	}
}

// Uncork moves what the cork holds to the front of q, and reports whether any message
// has passed through it. Only the loop may call it.
func (q *Queue) Uncork(s *Scratch) (used bool) {
	if !q.corked {
		return false
	}
	k := &s.Cork
	used = k.messages > 0
	q.corked, k.queue, k.total, k.messages = false, nil, k.total+k.messages, 0
	switch {
	case k.bytes.Len() == 0:
		return used
	case q.tail.Len() == 0 && (q.segments == nil || q.segments.count() == 0):
		q.tail, k.bytes = k.bytes, q.tail
	default:
		corkOvertaken.Reach()
		q.list().insert(0, newOwn(&k.bytes))
	}
	q.messages = true
	return used
}

// Holds reports whether k is open for q. Only the loop may ask.
func (k *Cork) Holds(q *Queue) bool { return k.queue == q }

// Takes reports whether a message for q may join k. Only the loop may ask.
func (k *Cork) Takes(q *Queue) bool { return k.queue == q && !q.corkShut.Load() }

// Bytes returns the buffer that a message is appended to. Follow it with Commit.
func (k *Cork) Bytes() *pool.Buffer { return &k.bytes }

// First reports whether no message has been committed since k was opened.
func (k *Cork) First() bool { return k.messages == 0 }

// Commit counts a message. It reports whether k is now full, and must be taken out.
func (k *Cork) Commit() (full bool) {
	k.messages++
	return k.bytes.Len() >= k.limit
}

// Counted returns how many messages have been taken out of k since the last call.
func (k *Cork) Counted() (messages int) {
	messages, k.total = k.total, 0
	return messages
}
