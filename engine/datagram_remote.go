package engine

import (
	"context"
	"fmt"
	"net"
	"net/netip"

	"github.com/framewire-go/framewire/engine/internal/sock"
)

var errNoSocket = fmt.Errorf("engine: no socket is open that could send to this address: %w", net.ErrClosed)

// Remote is the far end of datagrams: the sender of one, or somebody to send to. It is a small
// value that holds nothing on the server. Keep a copy for as long as you like, and use it from
// any goroutine. To tell senders apart, compare their AddrPort.
//
// What is sent to the sender of a datagram leaves from the socket and the address that it asked.
type Remote[M any] struct {
	socket *DatagramSocket[M]
	route  sock.Route
}

// AddrPort returns the IP address and port, without allocating. An IPv4 address is never in
// IPv6 form. The result is not valid for an address of another kind.
func (r Remote[M]) AddrPort() netip.AddrPort { return r.route.Remote }

// Addr returns the address. It is nil if there is none, as for a Unix socket without a name,
// which cannot be answered.
func (r Remote[M]) Addr() net.Addr { return r.route.Addr() }

// String returns the address as text, for logs.
func (r Remote[M]) String() string { return fmt.Sprint(r.Addr()) }

// Socket returns the socket that r is reached through.
func (r Remote[M]) Socket() *DatagramSocket[M] { return r.socket }

// Send encodes m as one datagram, queues it and returns without waiting. It keeps nothing of m.
// Datagrams from one goroutine leave in order. On Linux, those that are queued together share
// system calls.
//
// The error matches [ErrQueueFull] if the queue is full, [codec.ErrTooLarge] if the datagram would
// be, and [net.ErrClosed] once the socket is closing. Any other is the Codec's, or says that the
// socket cannot send to r. In each case nothing was queued. A nil error does not promise a delivery.
func (r Remote[M]) Send(m *M) error { return r.SendAll(m) }

// SendAll is Send for several messages in one datagram. With none it sends an empty one.
func (r Remote[M]) SendAll(messages ...*M) error {
	return r.encode(messages, func(data []byte) error { return r.socket.core.Send(&r.route, data, len(messages)) })
}

// SendContext is SendAll for a producer that can wait. While half of Limits.MaxQueuedOutput is
// in use it waits until ctx ends, which paces it to the machine's own network card, and not to
// the receiver. On an event loop it returns an error rather than wait.
func (r Remote[M]) SendContext(ctx context.Context, messages ...*M) error {
	return r.encode(messages, func(data []byte) error { return r.socket.core.SendContext(ctx, &r.route, data, len(messages)) })
}

// encode lends send the datagram that holds the messages.
func (r *Remote[M]) encode(messages []*M, send func(data []byte) error) error {
	if r.socket == nil {
		return errNoSocket
	}
	coder := r.socket.endpoint.coders.Get()
	data, err := coder.Encode(messages)
	if err == nil {
		err = send(data)
	} else {
		err = r.socket.core.Refuse(&r.route, err)
	}
	coder.Release()
	return err
}
