package engine

import (
	"context"
	"crypto/tls"
	"iter"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"sync"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine/internal/driver"
	"github.com/framewire-go/framewire/engine/internal/sock"
)

// Server accepts connections and passes their messages to OnMessage. Set its
// fields before the first call to Serve, and do not copy it afterwards.
//
// The callbacks of one connection never overlap, and come in order: OnOpen,
// OnMessage for each message, OnEnd, OnClose. Those of different connections run
// at the same time. A panic in one closes only its own connection.
type Server[M any] struct {
	// Protocol is what the server speaks. It is required, unless Select is set.
	Protocol codec.Protocol[M]

	// TLS, if set, puts TLS under the Protocol.
	TLS *tls.Config

	// Select, if set, takes the place of Protocol and TLS, and chooses both for
	// each connection by the first bytes that the client sends. It returns false
	// to be asked again when more have come, up to 16 KiB, and the zero Protocol to
	// turn the client away. The bytes are borrowed, are never empty, and are not
	// consumed. So the client must speak first, within Limits.HandshakeTimeout.
	// Select runs on an event loop.
	Select func(first []byte) (protocol codec.Protocol[M], config *tls.Config, ok bool)

	// TrustedProxies lists the peers that must begin with a PROXY protocol
	// header, version 1 or 2, which then gives the connection's addresses.
	// Others connect directly, and cannot send one. While the list is not
	// empty, peers on Unix sockets count as listed. Nil trusts no one.
	TrustedProxies []netip.Prefix

	// OnOpen, if set, is called once the handshake is over. An error closes the
	// connection. It runs where OnMessage does.
	OnOpen func(*Conn[M]) error

	// OnMessage is called for each message, which is borrowed until it returns.
	// An error closes the connection, after what was already sent. Unless
	// Workers is set it runs on an event loop, and must not block. It is
	// required.
	OnMessage func(*Conn[M], *M) error

	// OnEnd, if set, is called after the last message when the peer has ended
	// its stream in good order, or a shutdown has stopped reading it. The
	// connection then stays open for sending, until Close, CloseWrite or a
	// timeout. An error closes it. It runs where OnMessage does. Nil closes the
	// connection at that point, after what was already sent.
	OnEnd func(*Conn[M]) error

	// OnClose, if set, is called exactly once for each connection that opened.
	// It runs on a goroutine of its own and may block; the connection counts
	// toward Limits.MaxConnections until it returns.
	OnClose func(*Conn[M], *CloseError)

	// OnReject, if set, is called in place of OnClose for a connection that
	// never opened, because it was refused or its handshake failed. Under a
	// flood, some refusals are only counted.
	OnReject func(remote net.Addr, err *CloseError)

	// ReplyID is as in [Client], for a server that uses [Conn.Call].
	ReplyID func(*M) (id uint64, isReply bool)

	// Workers, if positive, moves OnOpen, OnMessage and OnEnd to a pool of at
	// most this many goroutines, where they may block. Each connection's messages
	// are still handled one at a time and in order, and its peer is held back
	// while 256 KiB of them wait. Zero runs them on the event loops.
	Workers int

	// Lockstep makes a connection decode each message only when the one before it
	// has been handled, as it does without Workers. That is slower, and lets a
	// worker call [Conn.SetDecoder].
	Lockstep bool

	// Loops is the number of event loops. Zero means GOMAXPROCS.
	Loops int

	// Limits bounds memory, connections and time. The zero value is safe.
	Limits Limits

	// Logger receives closes, panics, accept errors and blocked loops, at most
	// ten lines of each kind in ten seconds. Nil logs only panics, and middleware
	// that keeps ServeHTTP from working, with package log.
	Logger *slog.Logger

	life      lifecycle[M]
	mu        sync.Mutex
	listeners []*sock.Listener // those that are accepting
}

func (s *Server[M]) settings() settings[M] {
	return settings[M]{
		placement: s.placement(),
		protocol:  s.Protocol, tls: s.TLS, selector: s.Select, trustedProxies: s.TrustedProxies,
		lockstep: s.Lockstep, limits: s.Limits,
		onOpen: s.OnOpen, onMessage: s.OnMessage, onEnd: s.OnEnd, onClose: s.OnClose, onReject: s.OnReject, replyID: s.ReplyID,
	}
}

func (*Server[M]) ownsLoops() {}

func (s *Server[M]) placement() placement {
	return placement{loopSet: &s.life.loops, loops: s.Loops, workers: s.Workers, logger: s.Logger}
}

// ListenAndServe is [Listen] followed by [Server.Serve].
func (s *Server[M]) ListenAndServe(ctx context.Context, addr string) error {
	l, err := Listen(addr)
	if err != nil {
		return err
	}
	return s.Serve(ctx, l)
}

// Serve accepts connections from l, and closes l when it is done. It may be
// called for several listeners. It removes the path of a Unix socket only if no
// other socket has taken that path meanwhile. For that, a wrapper must embed the
// listener that it wraps.
//
// When ctx ends, the whole server shuts down as in [Server.Shutdown], with
// Limits.CloseTimeout to drain. Serve returns nil once a shutdown is complete.
// It rides out a lack of descriptors or memory. On any other failure of l it
// returns the error, after shutting down if l was the last listener.
//
// TCP and Unix connections go straight to the loops. Any other [net.Conn], such
// as one from a wrapped listener, is read and written through its own methods by
// goroutines. That is slower, so set TLS rather than wrap l. A listener for
// packets, such as "unixpacket", gives an error that matches
// [errors.ErrUnsupported].
func (s *Server[M]) Serve(ctx context.Context, l net.Listener) error {
	listener := sock.NewListener(l)
	e, err := s.addListener(listener)
	if err != nil {
		listener.Close()
		return err
	}
	stopWatching := context.AfterFunc(ctx, s.StopAccepting)
	defer stopWatching()

	err = e.accept(listener)
	switch failed, last := s.removeListener(listener); {
	case failed && !last:
		return err
	case !failed:
		err = nil
		select {
		case <-e.host.Finished():
			return nil
		case <-ctx.Done():
		}
	}
	drain, cancel := context.WithTimeout(context.WithoutCancel(ctx), e.host.Config.CloseTimeout)
	defer cancel()
	_ = s.Shutdown(drain) // each connection reports for itself if it was cut off
	return err
}

// Adopt serves conn as though it had been accepted, and returns once OnOpen has
// succeeded. The context bounds only that. Adopt takes conn over, and closes it
// on an error. It waits, so on an event loop it only returns an error.
//
// A server needs no listener for this. It then runs until Shutdown.
func (s *Server[M]) Adopt(ctx context.Context, conn net.Conn) (*Conn[M], error) {
	return s.life.adopt(ctx, s.settings(), conn, &opening[M]{tls: s.TLS})
}

// StopAccepting closes the server's listeners and keeps its connections, so that a
// successor can take over the address. Calls to Serve return only after a
// shutdown, which the end of their context still begins. A further call to Serve
// starts accepting again.
func (s *Server[M]) StopAccepting() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, l := range s.listeners {
		l.Close()
	}
	s.listeners = nil
}

// Shutdown stops accepting, lets each connection handle what has already
// arrived, flushes the replies and closes. It returns when every OnClose has
// returned and nothing of the server is left. If ctx ends first, it cuts the
// remaining connections off and returns ctx's error.
//
// It waits for the callbacks, so from one of them call it on a new goroutine. On an
// event loop it only returns an error. From another callback, with a ctx that cannot
// end, it begins the shutdown and returns an error. A server cannot be started again.
func (s *Server[M]) Shutdown(ctx context.Context) error {
	if driver.OnLoop() {
		return driver.ErrOnLoop
	}
	s.life.forbidStart()
	s.StopAccepting()
	return s.life.shutdown(ctx)
}

// Ready reports whether the server is accepting connections. It turns false as
// soon as a shutdown begins.
func (s *Server[M]) Ready() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.listeners) > 0
}

// Conns yields, in no particular order, the connections whose OnOpen has
// returned and that are not closing. One that opens meanwhile may be left out.
// The loop's body may call anything.
func (s *Server[M]) Conns() iter.Seq[*Conn[M]] { return s.life.conns() }

// Stats returns the server's counters.
func (s *Server[M]) Stats() Stats { return statsOf(s.life.host()) }

func (s *Server[M]) addListener(l *sock.Listener) (*endpoint[M], error) {
	if err := sock.CheckNetwork(l.Addr()); err != nil {
		return nil, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	settings := s.settings()
	e, err := s.life.start(driver.Real, settings.check, settings.start)
	if err == nil {
		s.listeners = append(s.listeners, l)
	}
	return e, err
}

// removeListener reports whether l has failed, as opposed to being closed by the
// server, and whether no listener is left.
func (s *Server[M]) removeListener(l *sock.Listener) (failed, last bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	i := slices.Index(s.listeners, l)
	if failed = i >= 0; failed {
		l.Close()
		s.listeners = slices.Delete(s.listeners, i, i+1)
	}
	return failed, len(s.listeners) == 0
}
