//go:build unix

package soak

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"sync"
	"testing"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/codec/dmtp"
	"github.com/framewire-go/framewire/codec/dtronix"
	"github.com/framewire-go/framewire/codec/parrottalk"
	"github.com/framewire-go/framewire/codec/websocket"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/internal/testkit/testcert"
)

// Small enough that ordinary traffic meets the budgets and the faults meet the
// size limit. The timeouts are long enough to spare a good client on a busy
// machine; the engine's own tests cover their expiry.
var soakLimits = engine.Limits{
	MaxMessageSize: 512 << 10, MaxQueuedOutput: 1 << 20, InputBudget: 512 << 10, OutputBudget: 512 << 10, MaxInFlight: 8,
	HandshakeTimeout: time.Minute, IdleTimeout: 2 * time.Minute, MessageTimeout: time.Minute, KeepAlive: 50 * time.Millisecond,
}

// wire is a protocol, with how to put a payload in a message and get it back.
type wire[M any] struct {
	protocol codec.Protocol[M]
	put      func(payload []byte) *M
	get      func(*M) []byte
}

func dtronixWire(p codec.Protocol[dtronix.Message]) wire[dtronix.Message] {
	return wire[dtronix.Message]{p,
		func(b []byte) *dtronix.Message { return dtronix.NewMessage(b) },
		func(m *dtronix.Message) []byte { return m.AppendPayload(nil) }}
}

func frameWire(p codec.Protocol[codec.Frame]) wire[codec.Frame] {
	return wire[codec.Frame]{p,
		func(b []byte) *codec.Frame { return &codec.Frame{Payload: b} },
		func(m *codec.Frame) []byte { return m.Payload }}
}

func startTargets(t *testing.T) []*target {
	parrot := wire[parrottalk.Message]{parrottalk.Config{}.Protocol(),
		parrottalk.NewMessage, func(m *parrottalk.Message) []byte { return m.Data }}
	events := wire[dmtp.Message]{dmtp.Config{}.Protocol(),
		func(b []byte) *dmtp.Message { return &dmtp.Message{Event: []byte("soak"), Data: b} },
		func(m *dmtp.Message) []byte { return m.Data }}
	web := func(compression websocket.Compression) wire[websocket.Message] {
		return wire[websocket.Message]{websocket.Config{Compression: compression}.Protocol(),
			func(b []byte) *websocket.Message { return &websocket.Message{Text: true, Data: b} },
			func(m *websocket.Message) []byte { return m.Data }}
	}
	length, line := frameWire(codec.LengthPrefix{}.Protocol()), frameWire(codec.Line())
	return []*target{
		startEcho(t, "dtronix", dtronixWire(dtronix.Secure())),
		startEcho(t, "mq", dtronixWire(dtronix.Plain())),
		startEcho(t, "mq+tls", dtronixWire(dtronix.Plain()), overTLS),
		startEcho(t, "parrottalk", parrot),
		startEcho(t, "dmtp", events, onWorkers),
		startEcho(t, "length+tls", length, onWorkers, overTLS),
		startEcho(t, "line", line),
		startEcho(t, "ws+tls", web(websocket.NoCompression), overTLS),
		startEcho(t, "ws+deflate", web(websocket.CompressEach), onWorkers),
		startEcho(t, "starttls", line, startingTLS),
		startEcho(t, "select", length, selecting),
		startEcho(t, "set-decoder", frameWire(codec.DecimalLength("\n", "")), onWorkers, changingDecoders),
		startEcho(t, "timers", length, onTimers),
		startEcho(t, "go-in-order", length, inOrder),
		startEcho(t, "go+call", length, called),
		startEcho(t, "broadcast", line, broadcasting),
		startEcho(t, "forward", length, forwarding),
		startEcho(t, "tls-listener", length, behindTLSListener),
		startEcho(t, "wrapper+proxy", length, behindWrapper, behindProxy),
		startMTD(t),
	}
}

// serve runs a server on loopback until stop is called.
func serve(tb testing.TB, run func(context.Context, net.Listener) error) (addr string, stop func()) {
	l, err := engine.Listen("127.0.0.1:0")
	check(tb, err)
	ctx, cancel := context.WithCancel(context.Background())
	served := make(chan error, 1)
	go func() { served <- run(ctx, l) }()
	return l.Addr().String(), func() { cancel(); check(tb, <-served) }
}

func echo[M any](c *engine.Conn[M], m *M) error { return c.Send(m) }

// service is an echo server and its clients. Options change it before it starts.
type service[M any] struct {
	t    *testing.T
	wire wire[M]

	server engine.Server[M]
	wrap   func(net.Listener) net.Listener
	stops  []func() // for what an option has started, after the server's own

	client engine.Client[M]
	dial   func(ctx context.Context, rng *rand.Rand, addr string) (*engine.Conn[M], error)
	talk   func(context.Context, *rand.Rand, wire[M], *engine.Conn[M]) (messages int, err error)

	// longest is the most messages in a conversation of streamThrough.
	longest int

	// How a rogue opens a connection: prelude, then TLS, then the protocol's handshake.
	prelude  func(net.Conn) error
	rogueTLS *tls.Config

	// closes has a chan *engine.CloseError for the address of each good client.
	closes sync.Map
}

func loopbackTLS() (server, client *tls.Config) {
	server, client = testcert.Loopback()
	client.ServerName = "localhost"
	return server, client
}

func onWorkers[M any](s *service[M]) { s.server.Workers = 2 }

func overTLS[M any](s *service[M]) {
	s.server.TLS, s.client.TLS = loopbackTLS()
	s.rogueTLS = s.client.TLS
}

func startEcho[M any](t *testing.T, name string, w wire[M], options ...func(*service[M])) *target {
	s := &service[M]{
		t: t, wire: w, longest: 400, wrap: func(l net.Listener) net.Listener { return l },
		server: engine.Server[M]{Protocol: w.protocol, Loops: 2, Limits: soakLimits, OnMessage: echo[M]},
		client: engine.Client[M]{Protocol: w.protocol, Loops: 1, Limits: soakLimits},
	}
	// With a small one, the client would drop a server that is waiting out a rogue.
	s.client.Limits.OutputBudget = 0
	s.talk = s.streamThrough
	s.dial = func(ctx context.Context, _ *rand.Rand, addr string) (*engine.Conn[M], error) {
		return s.client.Dial(ctx, addr)
	}
	for _, option := range options {
		option(s)
	}
	onClose := s.server.OnClose
	s.server.OnClose = func(c *engine.Conn[M], why *engine.CloseError) {
		if waiting, ok := s.closes.LoadAndDelete(c.RemoteAddr().String()); ok {
			waiting.(chan *engine.CloseError) <- why
		}
		if onClose != nil {
			onClose(c, why)
		}
	}

	addr, stopServer := serve(t, func(ctx context.Context, l net.Listener) error { return s.server.Serve(ctx, s.wrap(l)) })
	return &target{
		name:  name,
		stats: s.server.Stats,
		stop: func() {
			check(t, s.client.Shutdown(context.Background()))
			stopServer()
			for _, stop := range s.stops {
				stop()
			}
		},
		converse: func(ctx context.Context, rng *rand.Rand) (int, error) { return s.converse(ctx, rng, addr) },
		misbehave: func(ctx context.Context, rng *rand.Rand, f fault) error {
			return f(&rogue{ctx: ctx, rng: rng, addr: addr, prelude: s.prelude, tls: s.rogueTLS, handshake: w.handshake})
		},
	}
}

// converse has one checked conversation. A failure comes with the server's reason.
func (s *service[M]) converse(ctx context.Context, rng *rand.Rand, addr string) (int, error) {
	c, err := s.dial(ctx, rng, addr)
	if err != nil {
		return 0, err
	}
	closed := make(chan *engine.CloseError, 1)
	s.closes.Store(c.LocalAddr().String(), closed)
	defer s.closes.Delete(c.LocalAddr().String())
	messages, err := s.talk(ctx, rng, s.wire, c)
	if err == nil {
		return messages, nil
	}
	c.Abort(err)
	select {
	case why := <-closed:
		if errors.Is(err, net.ErrClosed) && (isEviction(why) || isEviction(err)) {
			return messages, errCutShort
		}
		return messages, fmt.Errorf("%w; the server says: %w", err, why)
	case <-ctx.Done():
		return messages, err
	}
}

func isEviction(err error) bool {
	e, ok := errors.AsType[*engine.CloseError](err)
	return ok && (e.Reason == codec.ReasonSlowConsumer || e.Reason == codec.ReasonOverloaded)
}
