package sim

import (
	"io"
	"net"
	"net/netip"

	"github.com/framewire-go/framewire/engine/internal/driver"
	"github.com/framewire-go/framewire/engine/internal/sock"
)

// PacketSocket is a datagram socket in memory. The engine's side is a sock.PacketSocket with
// edge-triggered events, and the World's owner plays the network.
type PacketSocket struct {
	// Sent is given each datagram that the engine writes, which is borrowed. An error refuses it.
	Sent func(to netip.AddrPort, data []byte) error

	world       *World
	capacity    int
	local, peer netip.AddrPort

	handler sock.Handler
	input   []sock.Incoming
	drops   uint32

	stalled, stopped, closed bool
}

// NewPacketSocket returns a socket that holds capacity datagrams of input. It is connected
// if peer is valid.
func (w *World) NewPacketSocket(capacity int, local, peer netip.AddrPort) *PacketSocket {
	return &PacketSocket{world: w, capacity: capacity, local: local, peer: peer}
}

// Push makes a datagram or an ICMP error arrive, and takes its Data over. A full socket drops it.
func (s *PacketSocket) Push(in sock.Incoming) {
	if len(s.input) < s.capacity {
		s.input = append(s.input, in)
		s.raise(sock.Readable)
	} else if in.Err == nil {
		s.drops++
	}
}

// Stall makes the socket take no output, or with false take it again.
func (s *PacketSocket) Stall(stalled bool) {
	if s.stalled = stalled; !stalled {
		s.raise(sock.Writable)
	}
}

// Unread returns what has arrived and the engine has not read.
func (s *PacketSocket) Unread() []sock.Incoming { return s.input }

// Closed reports whether the engine has closed the socket.
func (s *PacketSocket) Closed() bool { return s.closed }

func (s *PacketSocket) raise(e sock.Event) {
	if s.handler != nil && !s.closed {
		s.handler.Notify(e)
	}
}

// some returns how many of n datagrams one call moves.
func (s *PacketSocket) some(n int) int {
	if n > 1 && s.world.choose(2) == 1 {
		return 1 + s.world.choose(n-1)
	}
	return n
}

// Open implements sock.PacketSocket.
func (s *PacketSocket) Open(_ *sock.Poller, h sock.Handler) error {
	s.handler = h
	return nil
}

// Read implements sock.PacketSocket.
func (s *PacketSocket) Read(*sock.Scratch) (got []sock.Incoming, more bool, err error) {
	s.world.Yield()
	defer s.world.Yield()
	if s.stopped {
		return nil, false, io.EOF
	}
	n := s.some(min(len(s.input), 32))
	got, s.input = s.input[:n:n], s.input[n:]
	return got, len(s.input) > 0, nil
}

// StopReading implements sock.PacketSocket.
func (s *PacketSocket) StopReading() { s.stopped = true }

// Write implements sock.PacketSocket.
func (s *PacketSocket) Write(_ *sock.Scratch, list []sock.Outgoing, data []byte) (n int, err error) {
	s.world.Yield()
	defer s.world.Yield()
	for count := s.some(len(list)); n < count && !s.stalled; n++ {
		to := list[n].Remote
		if !to.IsValid() {
			to = s.peer
		}
		if err := s.Sent(to, data[:list[n].Size]); err != nil && n == 0 {
			return 0, err
		} else if err != nil {
			break // it is asked again, as the kernel is
		}
		data = data[list[n].Size:]
	}
	return n, nil
}

// KernelDrops implements sock.PacketSocket.
func (s *PacketSocket) KernelDrops() uint32 { return s.drops }

// Close implements sock.PacketSocket.
func (s *PacketSocket) Close() {
	s.closed = true
	s.handler.OnReleased()
}

// Conn returns what the engine is to be given for s.
func (s *PacketSocket) Conn() net.PacketConn { return packetConn{socket: s} }

// packetConn is a datagram.Simulated. The engine calls none of the embedded methods.
type packetConn struct {
	*net.UDPConn
	socket *PacketSocket
}

func (c packetConn) Simulation() (driver.System, sock.PacketSocket) { return c.socket.world, c.socket }

func (c packetConn) LocalAddr() net.Addr { return net.UDPAddrFromAddrPort(c.socket.local) }

func (c packetConn) RemoteAddr() net.Addr {
	if !c.socket.peer.IsValid() {
		return nil
	}
	return net.UDPAddrFromAddrPort(c.socket.peer)
}

func (packetConn) Close() error { return nil }
