package engine

import (
	"context"
	"log/slog"
	"net"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine/internal/driver"
	"github.com/framewire-go/framewire/engine/internal/sock"
)

// DialDatagram opens a socket that is connected to "udp:HOST:PORT" or "host:port", with the
// default limits. Read it with [DatagramSocket.Receive], and close it when done. For other
// limits or a handler, use a [DatagramClient].
func DialDatagram[M any](ctx context.Context, addr string, protocol codec.Protocol[M]) (*DatagramSocket[M], error) {
	c := &DatagramClient[M]{Protocol: protocol, single: true}
	defer func() {
		if h := c.life.host(); h != nil {
			h.StopWhenEmpty()
		}
	}()
	return c.Dial(ctx, addr)
}

// DatagramClient runs any number of datagram sockets, on event loops that start with the first
// one and run until Shutdown. Set its fields before then, and do not copy it afterwards. Those
// that are not described here are as in [DatagramServer].
type DatagramClient[M any] struct {
	Protocol codec.Protocol[M]

	// Dialer, if set, makes the sockets of Dial. The network is "udp". The DialContext
	// method of a [net.Dialer] fits here, to choose a source address or socket options.
	Dialer func(ctx context.Context, network, address string) (net.Conn, error)

	// OnMessage may be nil, and messages are then read with [DatagramSocket.Receive].
	OnMessage func(from Remote[M], m *M) error

	OnDrop  func(Remote[M], *DropError)
	Workers int
	Loops   int
	LoopsOf LoopOwner
	Limits  DatagramLimits
	Logger  *slog.Logger

	life   datagramLifecycle[M]
	single bool
}

func (c *DatagramClient[M]) settings() datagramSettings[M] {
	return datagramSettings[M]{
		placement: placement{loopSet: &c.life.loops, loops: c.Loops, loopsOf: c.LoopsOf, single: c.single, workers: c.Workers, logger: c.Logger},
		protocol:  c.Protocol, onMessage: c.OnMessage, onDrop: c.OnDrop, limits: c.Limits, client: true,
	}
}

// Dial opens a socket that is connected to "udp:HOST:PORT" or "host:port": it sends there, and
// hears nobody else. It sends nothing itself, so it succeeds whether or not a server is there.
// The context bounds the lookup of the name. That waits, so on an event loop Dial only returns
// an error.
func (c *DatagramClient[M]) Dial(ctx context.Context, addr string) (*DatagramSocket[M], error) {
	s := c.settings()
	hostPort, err := datagramAddr(addr)
	if err == nil {
		err = c.life.mayStart(s.check)
	}
	if err != nil {
		return nil, err
	}
	if driver.OnLoop() {
		return nil, driver.ErrOnLoop
	}
	dial := c.Dialer
	if dial == nil {
		dial = new(net.Dialer).DialContext
	}
	conn, err := dial(ctx, "udp", hostPort)
	if err != nil {
		return nil, err
	}
	return c.Adopt(sock.Own(sock.AsPackets(conn)), nil)
}

// Adopt is Dial for a socket that exists already, which it treats as [DatagramServer.Serve] does.
// It closes conn on an error. If conn is not connected it hears anybody, and [DatagramSocket.Send]
// sends to the given address, such as a multicast group. That may be nil. Adopt does not wait.
func (c *DatagramClient[M]) Adopt(conn net.PacketConn, to net.Addr) (*DatagramSocket[M], error) {
	_, sockets, err := c.life.attach(c.settings(), conn, to)
	if err != nil {
		return nil, err
	}
	return sockets[0], nil
}

// Shutdown is [DatagramServer.Shutdown] for all the client's sockets. Dial fails from then on.
func (c *DatagramClient[M]) Shutdown(ctx context.Context) error { return c.life.shutdown(ctx) }

// Stats returns the client's counters.
func (c *DatagramClient[M]) Stats() Stats { return datagramStatsOf(c.life.host()) }
