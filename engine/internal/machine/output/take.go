package output

import (
	"github.com/framewire-go/framewire/internal/mark"
	"github.com/framewire-go/framewire/pool"
)

// This file is the way out of a Queue. Only the loop calls these methods.

// Sealing is what must happen to bytes before they are written.
type Sealing uint8

// The kinds of Sealing.
const (
	Plaintext     Sealing = iota // nothing, so segments are written from where they lie
	WholeMessages                // a Layer seals whole messages, in the wire
	AnyPiece                     // a Layer seals any piece of the stream, in the wire
)

// MaxParts is the most buffers in one write.
const MaxParts = 256

var (
	tookSegments = mark.New("several segments leave in one write")
	tookPiece    = mark.New("shared bytes are sealed a piece at a time")
)

// Take gives the loop the oldest bytes, about a chunk of them at most. Nothing may be
// left of what it took before. Unless they are Plaintext, they then lie in the Wire.
func (q *Queue) Take(s *Scratch, how Sealing) {
	q.Freeze()
	if q.wire.Cap() > 0 {
		s.reclaim(&q.wire)
	}
	switch list := q.segments; {
	case list == nil || list.count() == 0:
		q.wire, q.tail = q.tail, q.wire
	case how == Plaintext:
		if list.length < s.sizes.Chunk && list.count() < MaxParts {
			q.cut() // so that it shares the write
		}
		q.taken, q.wireStorage = list.take(s.sizes.Chunk), 0
		return
	case list.at(0).shared == nil && list.at(0).bytes.Len() > s.sizes.Piece:
		list.moveOut(0, &q.wire)
	default:
		s.lend(&q.wire)
		q.copyPiece(s.sizes.Piece, how)
	}
	q.NoteWire()
}

// copyPiece copies up to a piece into the wire, since a Layer changes what it seals
// and others need Shared bytes as they are. Where the Layer needs whole messages, the
// first segment is copied whatever its size.
func (q *Queue) copyPiece(piece int, how Sealing) {
	for list := q.segments; list.count() > 0 && list.at(0) != gap && q.wire.Len() < piece; {
		next, room := list.front(), piece-q.wire.Len()
		switch {
		case len(next) <= room:
		case how == AnyPiece && list.at(0).shared != nil:
			tookPiece.Reach()
			next = next[:room]
		case q.wire.Len() > 0:
			return
		}
		q.wire.Append(next)
		list.length -= len(next)
		list.advance(len(next))
	}
}

// TakePlaintext adds all that lies before the Fence, where no gap may be, to the Wire.
func (q *Queue) TakePlaintext() {
	q.Freeze()
	list := q.list()
	list.putBack(q.taken - q.wire.Len())
	for fenced := false; !fenced && list.count() > 0; {
		next := list.front()
		fenced = len(next) == 0
		q.wire.Append(next)
		list.length -= len(next)
		list.advance(len(next))
	}
	q.NoteWire()
}

// Wire returns the buffer in which taken bytes are sealed. A handshake and a close
// frame are appended to it directly. Follow any change with NoteWire.
func (q *Queue) Wire() *pool.Buffer { return &q.wire }

// NoteWire records what the Wire now holds.
func (q *Queue) NoteWire() {
	if q.segments == nil || q.segments.taken == 0 {
		q.taken = q.wire.Len()
	}
	q.wireStorage = q.wire.Cap()
}

// Parts returns what has been taken, to be written in one call. It is borrowed until
// Wrote, and may be used without the lock.
func (q *Queue) Parts(s *Scratch) [][]byte {
	if q.wire.Len() > 0 {
		s.parts = append(s.parts[:0], q.wire.Bytes())
		return s.parts
	}
	list := q.segments
	s.parts = append(s.parts[:0], list.front())
	for i := 1; i < list.taken; i++ {
		tookSegments.Reach()
		s.parts = append(s.parts, list.at(i).bytes.Bytes())
	}
	return s.parts
}

// Wrote records that the socket has accepted the first n bytes of Parts.
func (q *Queue) Wrote(s *Scratch, n int) {
	clear(s.parts)
	q.taken -= n
	q.blocked, q.full = q.taken > 0, q.taken > 0
	if q.wire.Len() == 0 {
		for n > 0 {
			n -= q.segments.advance(n)
		}
	} else if q.blocked {
		q.wire.Discard(n)
		q.wire.Trim()
	} else {
		s.reclaim(&q.wire)
	}
	q.wireStorage = q.wire.Cap()
	q.messages = q.messages && q.Unsent() > 0
}

// Discard throws away what has been taken.
func (q *Queue) Discard(s *Scratch) { q.Wrote(s, q.taken) }

// Blocked reports whether the socket has left some of what was taken.
func (q *Queue) Blocked() bool { return q.blocked }

// Writable reports whether a write is worth trying.
func (q *Queue) Writable() bool { return !q.full }

// NoteWritable records that the socket may have room.
func (q *Queue) NoteWritable() { q.full = false }

// Unblock records that nothing will wait for the socket any more.
func (q *Queue) Unblock() { q.blocked, q.full = false, false }
