package input

import (
	"math"

	"github.com/framewire-go/framewire/internal/stack"
)

// State is what is known of the incoming stream, as the loop last reported it.
type State struct {
	length, storage int // of the input that has been read and not decoded

	// drainLeft is how many of the bytes that had arrived when a drain began are
	// still to be read.
	drainLeft int

	layers     uint8 // how many Layers may each hold an unfinished record
	readable   bool
	ended      bool
	backlog    bool
	finishable bool
	expands    bool
	spoke      bool
	hungUp     bool
}

// uncounted is drainLeft until the socket has been asked.
const uncounted = math.MaxInt

// Length returns how many bytes have been read and not decoded.
func (s *State) Length() int { return s.length }

// Storage returns the size of the storage that they lie in.
func (s *State) Storage() int { return s.storage }

// Layers returns how many Layers the bytes pass through.
func (s *State) Layers() int { return int(s.layers) }

// Readable reports whether the socket may hold bytes, or its end.
func (s *State) Readable() bool { return s.readable }

// Ended reports whether the socket has nothing more to give.
func (s *State) Ended() bool { return s.ended }

// Backlog reports whether whole messages may lie undecoded.
func (s *State) Backlog() bool { return s.backlog }

// Finishable reports whether the end of the stream may complete a last message.
func (s *State) Finishable() bool { return s.finishable && s.length > 0 }

// Expands reports whether a few bytes may decode to a large message.
func (s *State) Expands() bool { return s.expands }

// Spoke reports whether the peer has sent anything.
func (s *State) Spoke() bool { return s.spoke }

// HungUp reports whether the peer is known to have ended its stream, although the end
// may not have been read yet.
func (s *State) HungUp() bool { return s.hungUp }

// NoteHangUp makes HungUp true.
func (s *State) NoteHangUp() { s.hungUp = true }

// Draining reports whether bytes that had arrived before a drain are still unread.
func (s *State) Draining() bool { return s.drainLeft > 0 }

// NoteReadable records that the socket has news.
func (s *State) NoteReadable() { s.readable = true }

// NoteEnd records that the socket is not to be read any more.
func (s *State) NoteEnd() { s.ended = true }

// NoteUnopened records that a Layer has a backlog. That is read as if it lay in the socket,
// which is asked again for its end afterwards.
func (s *State) NoteUnopened() { s.readable, s.ended = true, false }

// NoteRead records the result of a read.
func (s *State) NoteRead(it *Intake) {
	s.readable = it.More
	s.ended = s.ended || it.SocketErr != nil
	s.spoke = s.spoke || it.Bytes > 0
	if s.drainLeft != uncounted {
		s.drainLeft = max(s.drainLeft-it.Bytes, 0)
	}
}

// Measure has b give up the storage that it no longer needs, and records what is left.
func (s *State) Measure(b *Buffer, layers *stack.Stack) {
	layers.Trim()
	b.tail.Trim()
	s.length, s.storage = b.Held(layers)
	s.layers, s.expands = uint8(layers.Len()), b.expansion != nil
}

// SetBacklog records whether whole messages may lie undecoded.
func (s *State) SetBacklog(backlog bool) { s.backlog = backlog }

// SetFinishable records whether the Codec has yet to be told of the end of the stream.
func (s *State) SetFinishable(finishable bool) { s.finishable = finishable }

// BeginDrain makes Draining true, until NoteUnread has said for how many bytes.
func (s *State) BeginDrain() { s.drainLeft = uncounted }

// EndDrain gives up on the bytes that a drain still expected.
func (s *State) EndDrain() { s.drainLeft = 0 }

// NoteUnread records how many bytes wait in the socket.
func (s *State) NoteUnread(n int) {
	s.readable = s.readable || n > 0
	if s.drainLeft == uncounted {
		s.drainLeft = n
	}
}
