// Package output is the queue of a connection's unsent bytes.
//
// There is one way in, [Queue.Append], and one way out, [Queue.Take] followed by
// [Queue.Wrote]. The bytes lie in these places, the oldest first:
//
//	wire       what the loop has taken to seal and write
//	cork       what a handler on the loop is sending right now (cork.go)
//	segments   the connection's own chunks, [Shared] bytes (segments.go), and gaps (gap.go)
//	tail       the own chunk that messages are appended to
//
// Nearly every queue uses only the cork or the tail, which then becomes the wire
// without a copy. A tail that has grown large is cut off as a segment. So a long
// queue is never copied to make it grow, and its memory is freed as it leaves.
//
// A Queue is used under its connection's lock, except that the loop works without
// the lock on what it has taken, and on the cork.
package output

import (
	"sync/atomic"

	"github.com/framewire-go/framewire/pool"
)

// Queue is the output that has been accepted and not yet written.
type Queue struct {
	wire     pool.Buffer
	segments *segments // nil until there has been one
	tail     pool.Buffer

	taken       int // the bytes that the loop has, in the wire or in segments
	wireStorage int // as the loop last reported

	corkShut atomic.Bool // nothing more may join the cork
	corked   bool
	messages bool // what is unsent includes messages, and not only housekeeping
	lost     bool // messages were dropped unwritten
	blocked  bool // the socket has left some of what was taken
	full     bool // and has not had room since
}

// Message is what joins a Queue. It is either Shared, or Head followed by Rest.
type Message struct {
	Head   *pool.Buffer // may be nil; the Queue may take its storage
	Rest   []byte       // is copied
	Shared *Shared      // the Queue takes over one reference

	// Housekeeping is what a protocol sends by itself, such as a ping. It is no loss
	// if it is dropped.
	Housekeeping bool
}

// Len returns the number of bytes in m.
func (m *Message) Len() int {
	switch {
	case m.Shared != nil:
		return m.Shared.first
	case m.Head != nil:
		return m.Head.Len() + len(m.Rest)
	}
	return len(m.Rest)
}

// CopyTo appends m, which is not Shared, to dst.
func (m *Message) CopyTo(dst *pool.Buffer) {
	if m.Head != nil {
		dst.Grow(m.Len())
		dst.Append(m.Head.Bytes())
	}
	dst.Append(m.Rest)
}

// Append adds m behind all that is queued. A tail of cutAt bytes takes no more.
func (q *Queue) Append(m *Message, cutAt int) {
	q.Freeze()
	q.messages = q.messages || !m.Housekeeping && m.Len() > 0
	switch {
	case m.Shared != nil:
		q.cut()
		q.list().pushShared(m.Shared)
		return
	case m.Head != nil && (m.Head.Len() >= cutAt || q.tail.Len() == 0 && m.Head.Len() > m.Head.Cap()/2):
		q.cut()
		q.tail, *m.Head = *m.Head, q.tail
	case q.tail.Len() >= cutAt:
		q.cut()
	}
	m.CopyTo(&q.tail)
}

func (q *Queue) list() *segments {
	if q.segments == nil {
		q.segments = new(segments)
	}
	return q.segments
}

// cut turns the tail into the newest segment.
func (q *Queue) cut() {
	if q.tail.Len() > 0 {
		q.list().push(newOwn(&q.tail))
	}
}

// Freeze fixes the length of Shared bytes that could still have grown.
func (q *Queue) Freeze() {
	if q.Growing() != nil {
		q.segments.freeze()
	}
}

// Growing returns the Shared bytes that end the queue, if they are not frozen yet.
func (q *Queue) Growing() *Shared {
	if q.segments == nil {
		return nil
	}
	return q.segments.growing
}

// Growth returns how much has been added to the Growing bytes. Nothing else counts that until
// they are frozen.
func (q *Queue) Growth() int {
	s := q.Growing()
	if s == nil {
		return 0
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.bytes.Len() - s.first
}

// Queued returns how many bytes wait to be taken.
func (q *Queue) Queued() int {
	if q.segments != nil {
		return q.segments.length + q.tail.Len()
	}
	return q.tail.Len()
}

// Taken returns how many bytes have been taken and not written.
func (q *Queue) Taken() int { return q.taken }

// Unsent returns how many bytes have not been written, apart from those in the cork.
func (q *Queue) Unsent() int { return q.Queued() + q.taken }

// Newest returns the length of the chunk that messages are appended to.
func (q *Queue) Newest() int { return q.tail.Len() }

// Memory returns the storage that the queue alone holds, and that of its Shared bytes.
func (q *Queue) Memory() (own, shared int) {
	own = q.tail.Cap() + q.wireStorage
	if s := q.segments; s != nil {
		return own + s.own + s.overhead(), s.shared
	}
	return own, 0
}

// SegmentMemory returns the part of Memory that is in segments. They keep their
// storage until their last byte has left, so it can be large while little is unsent.
func (q *Queue) SegmentMemory() int {
	if s := q.segments; s != nil {
		return s.own + s.shared
	}
	return 0
}

// HasMessages reports whether anything other than housekeeping is unsent.
func (q *Queue) HasMessages() bool { return q.messages }

// Lost reports whether messages were dropped unwritten.
func (q *Queue) Lost() bool { return q.lost }

// Drop throws away what has not been taken, and returns how much that was. What has
// been taken counts as lost too, and the loop gives it up with Discard.
func (q *Queue) Drop() int {
	q.Freeze()
	dropped := q.Queued()
	if q.segments != nil {
		q.segments.drop()
	}
	q.tail.Reset()
	q.tail.Trim()
	q.lost, q.messages = q.lost || q.messages, false
	return dropped
}

// Fence ends the plaintext. What is queued so far will be taken by TakePlaintext, and
// nothing else may be taken before that.
func (q *Queue) Fence() {
	q.Freeze()
	q.cut()
	q.list().push(newOwn(new(pool.Buffer))) // no other segment is empty
}

// Trim gives up storage that is not needed, for a queue that will not be taken soon.
func (q *Queue) Trim() { q.tail.Trim() }
