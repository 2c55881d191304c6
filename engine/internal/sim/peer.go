package sim

import (
	"github.com/framewire-go/framewire/engine/internal/driver"
	"github.com/framewire-go/framewire/engine/internal/sock"
)

// This file is the peer's side of a Socket.

// Push sends the engine as much of p as there is room for, and returns how much
// that was.
func (s *Socket) Push(p []byte) int {
	if s.inputEnded || s.peerReset || s.end >= Closed {
		return 0
	}
	n := min(len(p), s.capacity-len(s.input))
	if n > 0 {
		s.input = append(s.input, p[:n]...)
		s.raise(sock.Readable)
	}
	return n
}

// Output returns what the engine has written and the peer has not taken.
func (s *Socket) Output() []byte { return s.output }

// Take removes the first n bytes of Output. Like a kernel, it tells a waiting
// writer only once a third of the room is free.
func (s *Socket) Take(n int) {
	if s.output = s.output[n:]; s.full && len(s.output) <= s.capacity*2/3 {
		if s.full = false; !s.unwatched {
			s.raise(sock.Writable)
		}
	}
}

// EndInput is the peer's half-close.
func (s *Socket) EndInput() {
	if !s.peerReset && !s.inputEnded {
		s.inputEnded = true
		s.raise(sock.Readable | sock.HungUp)
	}
}

// Break is the peer's reset. What has arrived can still be read.
func (s *Socket) Break() {
	s.peerReset = true
	s.raise(sock.Readable | sock.Writable | sock.Failed)
}

// End returns how far the engine has closed the Socket.
func (s *Socket) End() End { return s.end }

// Driver returns the engine's connection, or nil before its first turn.
func (s *Socket) Driver() *driver.Conn {
	c, _ := s.handler.(*driver.Conn)
	return c
}
