package engine

import (
	"context"
	"net"
	"net/netip"

	"github.com/framewire-go/framewire/engine/internal/datagram"
	"github.com/framewire-go/framewire/engine/internal/sock"
)

// DatagramSocket is one socket of a [DatagramServer] or a [DatagramClient]. Its methods are
// safe from any goroutine, and after the close.
type DatagramSocket[M any] struct {
	core     *datagram.Socket
	endpoint *datagramEndpoint[M]
	peer     Remote[M] // where Send goes

	// Receive is at this datagram while it has a coder.
	received datagram.Held
	coder    *datagram.Coder[M]
}

// LocalAddr returns the address that the socket is bound to.
func (s *DatagramSocket[M]) LocalAddr() net.Addr { return s.core.Local }

// RemoteAddr returns where Send goes, or nil if that is nowhere, as on a server.
func (s *DatagramSocket[M]) RemoteAddr() net.Addr { return s.peer.Addr() }

// To returns the way to send to addr from this socket. It does not allocate. On a wildcard
// address the system chooses the source of such datagrams, so answer a request through the
// [Remote] that it came with.
func (s *DatagramSocket[M]) To(addr netip.AddrPort) Remote[M] {
	return Remote[M]{s, sock.RouteToIP(addr)}
}

// ToAddr is To for any kind of address, such as a *[net.UnixAddr].
func (s *DatagramSocket[M]) ToAddr(addr net.Addr) Remote[M] { return Remote[M]{s, sock.RouteTo(addr)} }

// Send is [Remote.Send] to the address that the socket was dialled or adopted with.
func (s *DatagramSocket[M]) Send(m *M) error { return s.peer.Send(m) }

// SendAll is [Remote.SendAll] to the same address.
func (s *DatagramSocket[M]) SendAll(messages ...*M) error { return s.peer.SendAll(messages...) }

// SendContext is [Remote.SendContext] to the same address.
func (s *DatagramSocket[M]) SendContext(ctx context.Context, messages ...*M) error {
	return s.peer.SendContext(ctx, messages...)
}

// Receive waits for the next message on a socket that has no OnMessage handler. The message is
// borrowed until the next call to Receive, so only one goroutine should be receiving. A datagram
// may be lost, so give ctx a deadline. If ctx ends first, no message is lost.
//
// Receive passes over bad datagrams. On a connected socket it returns a [*DropError] with
// [DropUnreachable] when an ICMP error says that nobody is at the other end, and the socket
// carries on. After the close come the messages that had been read, and then an error that
// matches [net.ErrClosed].
func (s *DatagramSocket[M]) Receive(ctx context.Context) (*M, error) {
	m, _, err := s.ReceiveFrom(ctx)
	return m, err
}

// ReceiveFrom is Receive with the sender.
func (s *DatagramSocket[M]) ReceiveFrom(ctx context.Context) (m *M, from Remote[M], err error) {
	for m == nil {
		if s.coder == nil {
			s.received.Data.Reset()
			s.received.Data.Trim()
			if s.received, err = s.core.Receive(ctx); err != nil {
				return nil, Remote[M]{}, err
			}
		}
		if from = (Remote[M]{s, s.received.From}); s.received.Err != nil {
			return nil, from, &DropError{DropUnreachable, s.received.Err}
		}
		m = s.decodeReceived(&from)
	}
	return m, from, nil
}

// decodeReceived returns nil, and leaves no coder, once the datagram has no more messages.
func (s *DatagramSocket[M]) decodeReceived(from *Remote[M]) (m *M) {
	coder := s.coder
	s.coder = nil // which it stays if the Codec panics
	s.core.Guard(&from.route, func() error {
		if coder == nil {
			coder = s.endpoint.coders.Get()
			coder.Begin(s.received.Data.Bytes())
		}
		if m = from.decode(coder); m == nil {
			from.finish(coder)
		} else {
			s.coder = coder
		}
		return nil
	})
	return m
}

// Close stops handling datagrams, writes those that were sent, within Limits.CloseTimeout, and
// closes the socket. It waits for that and returns an error if it fails, except on an event
// loop, where it returns nil at once.
func (s *DatagramSocket[M]) Close() error { return s.core.Close() }
