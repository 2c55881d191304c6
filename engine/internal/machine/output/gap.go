package output

import (
	"slices"

	"github.com/framewire-go/framewire/internal/mark"
	"github.com/framewire-go/framewire/pool"
)

// This file keeps a place in the queue for bytes that are not in memory, such as a file's.
// Nothing behind such a gap is taken until the gap has been closed. Meanwhile its bytes
// are either filled in a piece at a time, or go to the socket some other way.

// gap is the segment that stands for each of them. It counts as one unsent byte, so a
// queue with a gap is never empty.
var gap = new(segment)

var gapOvertaken = mark.New("housekeeping leaves between two fragments of a stream")

// AppendGap adds a gap behind all that is queued.
func (q *Queue) AppendGap() {
	q.Freeze()
	q.cut()
	l := q.list()
	l.push(gap)
	l.length, l.gaps, q.messages = l.length+1, l.gaps+1, true
}

// Gaps returns how many gaps the queue has. Drop removes them all.
func (q *Queue) Gaps() int {
	if q.segments == nil {
		return 0
	}
	return q.segments.gaps
}

// AtGap reports whether all that lies before the first gap has been taken. Take must then
// not be called.
func (q *Queue) AtGap() bool { return q.Gaps() > 0 && q.segments.at(q.segments.taken) == gap }

func (l *segments) firstGap() int { return slices.Index(l.slots[l.first:], gap) }

// FillGap moves the content of piece to just before the first gap.
func (q *Queue) FillGap(piece *pool.Buffer) {
	if l := q.segments; piece.Len() > 0 {
		l.insert(l.firstGap(), newOwn(piece))
	}
}

// OvertakeGap is Append for a message that goes before the first gap, and is not Shared.
func (q *Queue) OvertakeGap(m *Message, cutAt int) {
	gapOvertaken.Reach()
	l := q.segments
	var chunk pool.Buffer
	// A flood of pings must not make a segment each.
	if i := l.firstGap() - 1; i >= l.taken && l.at(i).shared == nil && l.at(i).bytes.Len() < cutAt {
		l.moveOut(i, &chunk)
	}
	m.CopyTo(&chunk)
	q.FillGap(&chunk)
}

// CloseGap removes the first gap.
func (q *Queue) CloseGap() {
	l := q.segments
	l.remove(l.firstGap())
	l.length, l.gaps = l.length-1, l.gaps-1
	q.messages = q.Unsent() > 0
}

// NoteGapWritten records whether the socket was full, when bytes of the first gap were
// last offered to it directly.
func (q *Queue) NoteGapWritten(full bool) { q.blocked, q.full = full, full }
