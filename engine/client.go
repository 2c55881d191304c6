package engine

import (
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"iter"
	"log/slog"
	"net"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine/internal/driver"
)

// Dial connects to "host:port" or "unix:PATH" with the default limits, and
// returns once the handshake is over. Read the connection with [Conn.Receive],
// and close it when done. For TLS, other limits or a handler, use a [Client].
func Dial[M any](ctx context.Context, addr string, protocol codec.Protocol[M]) (*Conn[M], error) {
	c := &Client[M]{Protocol: protocol, single: true}
	defer func() {
		if h := c.life.host(); h != nil {
			h.StopWhenEmpty()
		}
	}()
	return c.Dial(ctx, addr)
}

// Client makes any number of connections, on event loops that start with the
// first one and run until Shutdown. Set its fields before then, and do not copy
// it afterwards. Its callbacks behave as those of [Server] do.
//
// Unlike a server, a client keeps reading while its output is blocked: if both
// sides stopped, neither could go on.
type Client[M any] struct {
	// Protocol is what the client speaks. It is required.
	Protocol codec.Protocol[M]

	// TLS, if set, puts TLS under the Protocol. An empty ServerName means the
	// host that is dialled, or "localhost" for a Unix socket.
	TLS *tls.Config

	// Dialer, if set, makes the connections of Dial. The network is "tcp" or
	// "unix". The DialContext method of a [net.Dialer] fits here, to choose a
	// source address or socket options, and so does that of a SOCKS proxy.
	Dialer func(ctx context.Context, network, address string) (net.Conn, error)

	// OnOpen, if set, is called once the handshake is over, before Dial
	// returns. An error closes the connection and fails the Dial.
	OnOpen func(*Conn[M]) error

	// OnMessage is called for each message, which is borrowed until it returns.
	// Nil means that messages are read with [Conn.Receive].
	OnMessage func(*Conn[M], *M) error

	// OnEnd, if set, is called after the last message when the peer has ended
	// its stream in good order, and keeps the connection open for sending. It
	// needs OnMessage. Nil closes the connection at that point.
	OnEnd func(*Conn[M]) error

	// OnClose, if set, is called exactly once for each connection that opened.
	// It may block, and may call Dial.
	OnClose func(*Conn[M], *CloseError)

	// ReplyID, if set, tells [Conn.Call] which request a message answers, or that
	// it answers none. It runs on an event loop.
	ReplyID func(*M) (id uint64, isReply bool)

	// Workers, if positive, moves OnOpen, OnMessage and OnEnd to a pool of at
	// most this many goroutines, where they may block. Zero runs them on the
	// loops.
	Workers int

	// Lockstep is as in [Server]. With Receive, a message counts as handled when
	// Receive is called again.
	Lockstep bool

	// Loops is the number of event loops. Zero means GOMAXPROCS.
	Loops int

	// Limits bounds memory, connections and time. The zero value is safe.
	Limits Limits

	// Logger receives closes, at a limited rate. Nil logs only panics, with
	// package log.
	Logger *slog.Logger

	// LoopsOf, if set, is a server on whose event loops the client runs, in place of
	// Loops of its own, so that a proxy needs no second set. Either may start first, and
	// each needs its own Shutdown. A connection that is dialled with the [Conn.Context] of
	// one of the Server's connections, or with a context derived from it, joins that
	// connection's loop. Messages between the two then never change threads.
	LoopsOf LoopOwner

	life   lifecycle[M]
	single bool
}

func (c *Client[M]) settings() settings[M] {
	return settings[M]{
		placement: placement{loopSet: &c.life.loops, loops: c.Loops, loopsOf: c.LoopsOf, single: c.single, workers: c.Workers, logger: c.Logger},
		protocol:  c.Protocol, lockstep: c.Lockstep, limits: c.Limits, client: true,
		onOpen: c.OnOpen, onMessage: c.OnMessage, onEnd: c.OnEnd, onClose: c.OnClose, replyID: c.ReplyID,
	}
}

// Dial connects to "host:port" or "unix:PATH", and returns once the handshake
// is over. The context bounds only that. A failed handshake is a [*CloseError].
// Dial waits, so on an event loop it only returns an error.
func (c *Client[M]) Dial(ctx context.Context, addr string) (*Conn[M], error) {
	return c.DialWith(ctx, addr, nil)
}

// DialWith is Dial with an OnOpen for this connection alone, which runs just
// before the Client's own. Use it to set [State] before the first message.
func (c *Client[M]) DialWith(ctx context.Context, addr string, setup func(*Conn[M]) error) (*Conn[M], error) {
	return c.dial(ctx, addr, &opening[M]{setup: setup})
}

// DialAs is DialWith for a connection that speaks p in place of the Client's Protocol,
// such as a WebSocket with a path or a cookie of its own. setup may be nil.
func (c *Client[M]) DialAs(ctx context.Context, addr string, p codec.Protocol[M], setup func(*Conn[M]) error) (*Conn[M], error) {
	if err := checkProtocol(&p); err != nil {
		return nil, err
	}
	return c.dial(ctx, addr, &opening[M]{setup: setup, protocol: &p})
}

func (c *Client[M]) dial(ctx context.Context, addr string, o *opening[M]) (*Conn[M], error) {
	s := c.settings()
	if err := c.life.mayStart(s.check); err != nil {
		return nil, err
	}
	if driver.OnLoop() {
		return nil, driver.ErrOnLoop
	}
	dial := c.Dialer
	if dial == nil {
		dial = new(net.Dialer).DialContext
	}
	network, address, err := streamAddr(addr)
	if err != nil {
		return nil, err
	}
	socket, err := dial(ctx, network, address)
	if err != nil {
		return nil, err
	}
	o.tls = c.TLS
	if network == "tcp" {
		host, _, _ := net.SplitHostPort(address)
		o.dialled = cmp.Or(host, "localhost")
	}
	conn, err := c.life.adopt(ctx, s, socket, o)
	if err != nil {
		return nil, fmt.Errorf("dial %s: %w", addr, err)
	}
	return conn, nil
}

// Adopt is Dial for a connection that exists already. It takes conn over, and
// closes it on an error. An empty TLS.ServerName means the peer's IP address.
func (c *Client[M]) Adopt(ctx context.Context, conn net.Conn) (*Conn[M], error) {
	return c.life.adopt(ctx, c.settings(), conn, &opening[M]{tls: c.TLS})
}

// Shutdown flushes and closes every connection, once its requests from
// [Conn.CallAsync] have been answered. It returns when every OnClose
// has returned and nothing of the client is left. If ctx ends first, it cuts the
// remaining connections off and returns ctx's error. Dial fails from then on.
// On an event loop it only returns an error.
func (c *Client[M]) Shutdown(ctx context.Context) error {
	if driver.OnLoop() {
		return driver.ErrOnLoop
	}
	return c.life.shutdown(ctx)
}

// Conns yields, in no particular order, the connections whose OnOpen has
// returned and that are not closing. One that opens meanwhile may be left out.
// The loop's body may call anything.
func (c *Client[M]) Conns() iter.Seq[*Conn[M]] { return c.life.conns() }

// Stats returns the client's counters.
func (c *Client[M]) Stats() Stats { return statsOf(c.life.host()) }
