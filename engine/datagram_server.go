package engine

import (
	"cmp"
	"context"
	"log/slog"
	"net"
	"net/netip"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine/internal/datagram"
	"github.com/framewire-go/framewire/engine/internal/sock"
)

// DatagramServer passes the messages in the datagrams that it receives to OnMessage. Set its
// fields before the first call to Serve, and do not copy it afterwards.
//
// It keeps nothing for a sender. Whatever goes wrong costs one datagram, and is counted under
// a [DropCause]. Anybody can forge a sender's address, so read docs/security.md before
// answering strangers.
type DatagramServer[M any] struct {
	// Protocol is what the datagrams hold: one or more whole messages each. It is required,
	// and can have no Layers. With [codec.Raw], a datagram is one message.
	//
	// A Codec is used for the datagrams of many senders, so it must remember nothing from one
	// message to the next. The end of a datagram is as the orderly end of a stream to it.
	// It is never asked for a ping or a close frame.
	Protocol codec.Protocol[M]

	// OnMessage is called for each message, which is borrowed until it returns. The sender may
	// be kept. An error or a panic drops the rest of the datagram. Calls for different
	// datagrams run at the same time. Unless Workers is set they run on the event loops, and
	// must not block. It is required.
	OnMessage func(from Remote[M], m *M) error

	// OnDrop, if set, is called for a datagram that was dropped, with its sender or its
	// destination. It must not block. It is not called for an error that Send has returned,
	// for the kernel's drops, or for output that a close has abandoned.
	OnDrop func(Remote[M], *DropError)

	// Workers, if positive, moves OnMessage to a pool of at most this many goroutines, where
	// it may block. Each datagram goes to any of them, so a sender's datagrams may overtake
	// each other. Zero runs it on the event loops, where they do not.
	Workers int

	// Loops is the number of event loops. Zero means GOMAXPROCS.
	Loops int

	// LoopsOf, if set, is a server on whose event loops this one runs, in place of Loops of its
	// own. Either may start first, and each needs its own shutdown.
	LoopsOf LoopOwner

	// Limits bounds memory and time. The zero value is safe.
	Limits DatagramLimits

	// Logger receives drops and blocked loops, at most ten lines of each kind in ten seconds.
	// Nil logs only panics, with package log.
	Logger *slog.Logger

	life datagramLifecycle[M]
}

func (s *DatagramServer[M]) settings() datagramSettings[M] {
	return datagramSettings[M]{placement: s.placement(), protocol: s.Protocol, onMessage: s.OnMessage, onDrop: s.OnDrop, limits: s.Limits}
}

func (*DatagramServer[M]) ownsLoops() {}

func (s *DatagramServer[M]) placement() placement {
	return placement{loopSet: &s.life.loops, loops: s.Loops, loopsOf: s.LoopsOf, workers: s.Workers, logger: s.Logger}
}

// ListenAndServe is [ListenPacket] followed by [DatagramServer.Serve].
func (s *DatagramServer[M]) ListenAndServe(ctx context.Context, addr string) error {
	conn, err := ListenPacket(addr)
	if err != nil {
		return err
	}
	return s.Serve(ctx, conn)
}

// Serve reads datagrams from conn, and closes conn when it is done. It may be called for
// several sockets. One that does not come from [ListenPacket] is served by one loop. Its owner
// may go on setting its options and joining multicast groups, but must not read or write it.
//
// When ctx ends, the whole server shuts down as in [DatagramServer.Shutdown], with
// Limits.CloseTimeout for that. Serve returns nil once a shutdown is complete. If conn is closed
// it returns an error, after shutting down if conn was the last socket.
//
// On Linux a *[net.UDPConn] or a *[net.UnixConn] goes straight to a loop. Any other conn, and
// each one on another system, is read and written by two goroutines, which is slower.
func (s *DatagramServer[M]) Serve(ctx context.Context, conn net.PacketConn) error {
	e, sockets, err := s.life.attach(s.settings(), conn, nil)
	if e == nil { // the server has not started, so there is nothing to shut down
		return err
	}
	for _, socket := range sockets {
		if failure := socket.core.Await(ctx); ctx.Err() == nil {
			err = cmp.Or(err, failure)
		}
	}
	switch {
	case ctx.Err() != nil:
	case s.life.shutDown.Load():
		if e.host.System.Wait(ctx, e.host.Finished()) == nil {
			return err
		}
	case s.Ready():
		return err
	}
	drain, cancel := context.WithTimeout(context.WithoutCancel(ctx), e.host.CloseTimeout)
	defer cancel()
	_ = s.Shutdown(drain) // what it cuts off is counted
	return err
}

// Shutdown stops reading, handles the datagrams that have been read, writes the replies and
// closes the sockets. It returns when nothing of the server is left. If ctx ends first, it drops
// what remains and returns ctx's error.
//
// It waits for OnMessage, so from there call it on a new goroutine. It does not wait for
// goroutines that OnMessage has started. A server cannot be started again.
func (s *DatagramServer[M]) Shutdown(ctx context.Context) error { return s.life.shutdown(ctx) }

// Ready reports whether the server is reading datagrams. It turns false as soon as a shutdown begins.
func (s *DatagramServer[M]) Ready() bool { return s.life.host().Ready() }

// Stats returns the server's counters.
func (s *DatagramServer[M]) Stats() Stats { return datagramStatsOf(s.life.host()) }

// To is [DatagramSocket.To] on the first of the server's sockets that has addr's family. While
// there is none, as before Serve, sending to the result fails.
func (s *DatagramServer[M]) To(addr netip.AddrPort) Remote[M] { return s.to(sock.RouteToIP(addr)) }

// ToAddr is [DatagramServer.To] for any kind of address.
func (s *DatagramServer[M]) ToAddr(addr net.Addr) Remote[M] { return s.to(sock.RouteTo(addr)) }

func (s *DatagramServer[M]) to(route sock.Route) Remote[M] {
	h, ip := s.life.host(), route.Remote.Addr()
	found := h.Find(func(k *datagram.Socket) bool { return ipOf(k.Local).BitLen() == ip.BitLen() })
	if found == nil && ip.Is4() { // a socket on the wildcard address of IPv6 usually takes IPv4 too
		found = h.Find(func(k *datagram.Socket) bool { return ipOf(k.Local) == netip.IPv6Unspecified() })
	}
	if found == nil {
		return Remote[M]{route: route}
	}
	return Remote[M]{socketOf[M](found), route}
}

// ipOf returns the zero Addr for an address of another kind.
func ipOf(addr net.Addr) netip.Addr { return sock.RouteTo(addr).Remote.Addr() }
