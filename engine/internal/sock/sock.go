// Package sock is the engine's contact with the operating system. It has two
// transports behind one interface, [Socket]:
//
//   - A bare TCP or Unix socket is taken from the Go runtime and watched by a
//     [Poller], on epoll or kqueue (fd.go).
//   - Any other net.Conn is read and written by goroutines (stream.go). So is
//     every connection on a system without those pollers, such as Windows.
//
// Datagrams have the same two behind [PacketSocket].
package sock

import (
	"context"
	"errors"
	"fmt"
	"net"
)

// Socket is a byte stream whose methods never wait. Only the loop that opened it
// may call them. They do nothing after Close.
type Socket interface {
	// Open starts the reports to h. The Poller is that of the calling loop.
	Open(p *Poller, h Handler) error

	// Read fills p, which is not empty, with what has arrived, which may be
	// nothing. If more is false, the next Read can wait for an event. At the end
	// of the stream err is io.EOF. It may come with the last bytes.
	Read(p []byte) (n int, more bool, err error)

	// Write sends the start of parts, of which there are at most MaxParts and none is
	// empty. If that is not all, an event will follow, and the next Write must begin
	// with the rest.
	Write(parts [][]byte) (n int, err error)

	// Err returns the failure that the event Failed was about, if it is known.
	Err() error

	// Queued returns how many bytes have arrived and wait to be read, how many were
	// written and the peer has not taken, and whether a Close could destroy those. It
	// does so as far as that can be told.
	Queued() (unread, untaken int, atRisk bool)

	// LimitUnsent keeps the kernel from taking more output while so many bytes have yet to
	// be sent, where it can do that. It comes before Prepare.
	LimitUnsent(bytes int)

	// CloseWrite ends the outgoing stream.
	CloseWrite()

	// Close frees the socket. With reset, the peer sees a failure in place of
	// the end of the stream.
	Close(reset bool)
}

// MaxParts is the most buffers in one Write.
const MaxParts = 256

// Wrapped is a Socket that needs work off the loop before its first read.
type Wrapped interface {
	Socket

	// Prepare does what may have to wait: a wrapper may need a header to know the
	// addresses, or may have a TLS handshake to do. Call it once, after Open and off
	// the loop. Close makes it return.
	Prepare(ctx context.Context) (local, remote net.Addr, err error)
}

// Event is a set of things that have happened to a socket. Each is reported
// once: the receiver remembers it until it has acted on it. A report may be
// spurious.
type Event uint8

// The events of a socket.
const (
	Readable Event = 1 << iota
	Writable
	Failed // the link may have failed; see Socket.Err
	HungUp // the peer has ended its stream, perhaps behind bytes that are still unread

	// Posted marks a turn that comes from the loop's inbox, and not from a Poller.
	// It may be for more than the socket's news, such as a timer.
	Posted

	// irregular means that a read may stop short of what has arrived: at the end
	// of the stream, at a failure or at an urgent byte.
	irregular
)

// Handler is the connection that a Socket reports to.
type Handler interface {
	// OnEvent is called on the loop.
	OnEvent(Event)

	// Notify is OnEvent for any other goroutine.
	Notify(Event)

	// OnReleased is called once, on any goroutine, when nothing is left of the
	// Socket after Close.
	OnReleased()
}

// CheckNetwork returns an error if connections at addr are not byte streams. A UDP
// address is no sign of that, because QUIC and KCP give one to their streams.
func CheckNetwork(addr net.Addr) error {
	if addr != nil && (addr.Network() == "unixpacket" || addr.Network() == "unixgram") {
		return packetError(addr.Network())
	}
	return nil
}

// checkConn returns an error if c is one of package net's sockets for packets. It
// calls no method of a wrapper, which might wait.
func checkConn(c net.Conn) error {
	switch c.(type) {
	case *net.UDPConn, *net.IPConn:
		return packetError(c.LocalAddr().Network())
	case *net.UnixConn:
		return CheckNetwork(c.LocalAddr())
	}
	return nil
}

func packetError(network string) error {
	return fmt.Errorf("%w: a Server or Client takes byte streams, and a %q socket carries packets, which a read could cut short: see DatagramServer and DatagramClient",
		errors.ErrUnsupported, network)
}
