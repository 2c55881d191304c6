package sim

import (
	"io"
	"net"
	"slices"
	"syscall"
	"time"

	"github.com/framewire-go/framewire/engine/internal/driver"
	"github.com/framewire-go/framewire/engine/internal/sock"
)

// Socket is a connection in memory, between the engine and a peer that the World's
// owner plays. The engine's side is a sock.Socket with edge-triggered events, and
// the peer's side is the methods in peer.go.
type Socket struct {
	// Changed, if set, is called when the engine has read, written or closed.
	Changed func()

	// Disk is how long the sending of a file takes now and then.
	Disk time.Duration

	world         *World
	capacity      int // of each direction
	local, remote net.Addr

	runner  *runner
	handler sock.Handler
	events  sock.Event // not yet reported

	input, output []byte
	inputEnded    bool // the peer has half-closed
	peerReset     bool
	backlogged    bool // the last write fell short for lack of room
	full          bool // and the writer has not been told of more
	unwatched     bool // and will not be, until it asks
	end           End
}

// End is how far the engine has closed a Socket.
type End uint8

// The values of End.
const (
	Open   End = iota
	Shut       // its outgoing stream has ended
	Closed     // in good order
	Reset      // on purpose, or because input was unread
)

// NewSocket returns a Socket that holds capacity bytes in each direction.
func (w *World) NewSocket(capacity int, local, remote net.Addr) *Socket {
	return &Socket{world: w, capacity: capacity, local: local, remote: remote}
}

func (s *Socket) raise(e sock.Event) {
	if s.runner != nil && s.events == 0 {
		s.runner.eventful = append(s.runner.eventful, s)
	}
	s.events |= e
}

// report passes the events on as a poller does or, now and then, through the loop's
// inbox as a sock.Stream does. There they share a turn with whatever else is due.
func (s *Socket) report() {
	e := s.events
	switch s.events = 0; {
	case s.end >= Closed:
	case s.world.choose(2) == 1:
		s.handler.Notify(e)
	default:
		s.handler.OnEvent(e)
	}
}

func (s *Socket) changed() {
	if s.Changed != nil {
		s.Changed()
	}
}

// shorten returns n or, now and then, less.
func (s *Socket) shorten(n int) int {
	if n > 1 && s.world.choose(8) == 1 {
		return 1 + s.world.choose(n-1)
	}
	return n
}

// Open implements sock.Socket.
func (s *Socket) Open(_ *sock.Poller, h sock.Handler) error {
	s.runner, s.handler = s.world.running.loop, h
	if s.events != 0 {
		s.runner.eventful = append(s.runner.eventful, s)
	}
	return nil
}

// Read implements sock.Socket.
func (s *Socket) Read(p []byte) (n int, more bool, err error) {
	s.world.Yield()
	defer s.world.Yield()
	defer s.changed()
	n = copy(p, s.input[:s.shorten(min(len(p), len(s.input)))])
	s.input = s.input[n:]
	switch over := s.inputEnded || s.peerReset; {
	case len(s.input) > 0 || n > 0 && over && s.world.choose(2) == 1:
		return n, true, nil
	case s.inputEnded:
		return n, false, io.EOF
	case s.peerReset:
		return n, false, syscall.ECONNRESET
	}
	return n, n == len(p), nil
}

// Write implements sock.Socket.
func (s *Socket) Write(parts [][]byte) (int, error) {
	s.world.Yield()
	defer s.world.Yield()
	s.unwatched = false
	return s.put(slices.Concat(parts...))
}

// put adds the start of p to the output.
func (s *Socket) put(p []byte) (int, error) {
	if s.peerReset {
		return 0, syscall.EPIPE
	}
	room := min(len(p), s.capacity-len(s.output))
	n := s.shorten(room)
	if s.backlogged {
		n = max(n, min(room, s.world.tuning.MinProgress)) // or chance alone would make a steady reader seem stalled
	}
	if n < room && !s.unwatched {
		s.raise(sock.Writable)
	}
	s.output, s.full, s.backlogged = append(s.output, p[:n]...), room < len(p), room < len(p)
	s.changed()
	return n, nil
}

// Err implements sock.Socket.
func (s *Socket) Err() error {
	if s.peerReset {
		return syscall.ECONNRESET
	}
	return nil
}

// Queued implements sock.Socket.
func (s *Socket) Queued() (unread, untaken int, atRisk bool) {
	return len(s.input), len(s.output), len(s.output) > 0
}

// LimitUnsent implements sock.Socket. The Socket's capacity is its only limit.
func (*Socket) LimitUnsent(int) {}

// CloseWrite implements sock.Socket.
func (s *Socket) CloseWrite() {
	s.end = max(s.end, Shut)
	s.changed()
}

// Close implements sock.Socket.
func (s *Socket) Close(reset bool) {
	if s.end = Closed; reset || len(s.input) > 0 {
		s.end = Reset
	}
	s.changed()
	if s.handler != nil {
		s.handler.OnReleased()
	}
}

// Conn returns the Socket in the form that Adopt and a Dialer take. It cannot be
// read or written.
func (s *Socket) Conn() net.Conn { return conn{socket: s, transport: direct{s}} }

// conn is a driver.Simulated.
type conn struct {
	net.Conn
	socket    *Socket
	transport sock.Socket
}

func (c conn) Simulation() (driver.System, sock.Socket) { return c.socket.world, c.transport }
func (c conn) LocalAddr() net.Addr                      { return c.socket.local }
func (c conn) RemoteAddr() net.Addr                     { return c.socket.remote }

func (c conn) Close() error {
	c.socket.Close(false)
	return nil
}
