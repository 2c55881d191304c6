package sock

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"syscall"
)

// PacketSocket is a socket for datagrams whose methods never wait. Only the loop that
// opened it may call them, apart from KernelDrops, and nobody may after Close.
//
// On Linux a bare socket is watched by a Poller, and read and written in batches
// (mmsg_linux.go). Any other is read and written by goroutines (packet_plain.go).
type PacketSocket interface {
	// Open starts the reports to h. The Poller is that of the calling loop.
	Open(p *Poller, h Handler) error

	// Read returns some of what has arrived, which is borrowed until the loop's next Read. If
	// more is false, the next Read can wait for an event. An error means that no more will come.
	Read(s *Scratch) (got []Incoming, more bool, err error)

	// StopReading takes no more from the kernel. Read returns what has been taken
	// already, and then io.EOF.
	StopReading()

	// Write sends the first n of list, which is not empty, and whose bytes lie one behind
	// another in data. If n is zero, err says why the first cannot be sent. If there is no
	// error either, an event will follow. The next Write must then be given the same, and
	// both slices must stay as they are.
	Write(s *Scratch, list []Outgoing, data []byte) (n int, err error)

	// KernelDrops returns how many datagrams the kernel has dropped for this socket, modulo
	// 2³². Only Linux tells.
	KernelDrops() uint32

	// Close frees the socket.
	Close()
}

// MaxDatagram is the size of the largest datagram that Read can return whole. One that
// was cut short is longer than that.
const MaxDatagram = 1<<16 - 1

// maxWaitingErrors is about the most ICMP errors in one Read.
const maxWaitingErrors = 512

// Route is the two ends of a datagram. The zero Route leads to the peer of a connected socket.
type Route struct {
	Remote netip.AddrPort // never an IPv4 address in IPv6 form
	Local  netip.Addr     // what a socket on a wildcard address was asked at, and answers from

	// Other is the far end if it has no IP address, or if a wrapper has named it.
	Other net.Addr
}

// RouteTo returns the Route to addr, which may be nil.
func RouteTo(addr net.Addr) Route {
	if udp, ok := addr.(*net.UDPAddr); ok {
		return RouteToIP(udp.AddrPort())
	}
	return Route{Other: addr}
}

// RouteToIP is RouteTo for an IP address.
func RouteToIP(addr netip.AddrPort) Route {
	return Route{Remote: netip.AddrPortFrom(addr.Addr().Unmap(), addr.Port())}
}

// Addr returns the far end, or nil if it has no address.
func (r *Route) Addr() net.Addr {
	if r.Other == nil && r.Remote.IsValid() {
		return net.UDPAddrFromAddrPort(r.Remote)
	}
	return r.Other
}

// HasAddr reports whether Addr would return one.
func (r *Route) HasAddr() bool { return r.Other != nil || r.Remote.IsValid() }

// Incoming is a datagram that has arrived. If Err is set it is a failure instead, such
// as an ICMP error about a datagram that was sent on that Route.
type Incoming struct {
	Route
	Data []byte
	Err  error
}

// Outgoing is a datagram to send, without its bytes.
type Outgoing struct {
	Route
	Size int
}

// IsUnreachable reports whether err says that nobody is at a datagram's destination, or
// that no way leads there.
func IsUnreachable(err error) bool {
	errno, _ := errors.AsType[syscall.Errno](err)
	return errno == syscall.ECONNREFUSED || errno == syscall.EHOSTUNREACH || errno == syscall.ENETUNREACH ||
		errno == syscall.EHOSTDOWN || errno == syscall.ENOENT
}

// own is a socket that the engine has opened. Nobody else needs it, so the engine may
// set its options and take it from the Go runtime.
type own struct {
	*net.UDPConn
	closed context.Context // ends with Close
	cancel context.CancelFunc
}

// Own marks c as the engine's own, if it is a bare UDP socket.
func Own(c net.PacketConn) net.PacketConn {
	udp, ok := c.(*net.UDPConn)
	if !ok {
		return c
	}
	closed, cancel := context.WithCancel(context.Background())
	return own{udp, closed, cancel}
}

// Close also ends the sockets that have taken o's place.
func (o own) Close() error {
	defer o.cancel()
	if err := o.UDPConn.Close(); o.closed.Err() != nil || !errors.Is(err, net.ErrClosed) {
		return err
	}
	return nil
}

// PeerOf returns the address that c is connected to, or nil.
func PeerOf(c net.PacketConn) net.Addr {
	if c, ok := c.(net.Conn); ok {
		return c.RemoteAddr()
	}
	return nil
}

// AsPackets returns c, of which each Read and Write is one datagram, as a net.PacketConn.
func AsPackets(c net.Conn) net.PacketConn {
	if packets, ok := c.(net.PacketConn); ok {
		return packets
	}
	return connected{c}
}

type connected struct{ net.Conn }

func (c connected) ReadFrom(p []byte) (int, net.Addr, error) {
	n, err := c.Read(p)
	return n, c.RemoteAddr(), err
}

func (c connected) WriteTo(p []byte, _ net.Addr) (int, error) { return c.Write(p) }

// TakePackets returns the sockets that serve c, and takes c over unless it returns an error.
// If c is the engine's own, those are n, where the system can spread datagrams over sockets,
// and each is asked to hold kernelInput bytes, if that is positive.
func TakePackets(c net.PacketConn, n, kernelInput int) ([]PacketSocket, error) {
	o, isOwn := c.(own)
	if !isOwn {
		s, err := takeBorrowed(c)
		return []PacketSocket{s}, err
	}
	return takeOwn(o, n, kernelInput)
}

// askForBuffer asks for a receive buffer of so many bytes. Linux gives as much of that as
// it allows, but the BSDs refuse too large a size.
func askForBuffer(c *net.UDPConn, bytes int) {
	const notWorthAsking = 64 << 10
	for bytes > 0 && c.SetReadBuffer(bytes) != nil && bytes > notWorthAsking {
		bytes /= 2
	}
}

// onWildcard reports whether c listens on every address of the machine.
func onWildcard(c *net.UDPConn) bool {
	local, _ := c.LocalAddr().(*net.UDPAddr)
	return local != nil && local.IP.IsUnspecified()
}
