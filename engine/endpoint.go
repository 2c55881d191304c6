package engine

import (
	"context"
	"crypto/tls"
	"errors"
	"iter"
	"net"
	"net/netip"
	"sync"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine/internal/driver"
	"github.com/framewire-go/framewire/engine/internal/machine"
	"github.com/framewire-go/framewire/engine/internal/sock"
)

// settings are the fields of a Server or Client, as they were at its start.
type settings[M any] struct {
	placement
	protocol       codec.Protocol[M]
	tls            *tls.Config // of a server
	selector       func(first []byte) (codec.Protocol[M], *tls.Config, bool)
	trustedProxies []netip.Prefix
	onOpen         func(*Conn[M]) error
	onMessage      func(*Conn[M], *M) error
	onEnd          func(*Conn[M]) error
	onClose        func(*Conn[M], *CloseError)
	onReject       func(net.Addr, *CloseError)
	replyID        func(*M) (uint64, bool)
	lockstep       bool
	limits         Limits
	client         bool
}

func checkProtocol[M any](p *codec.Protocol[M]) error {
	if p.Err == nil && p.NewCodec == nil {
		return errors.New("engine: Protocol is not set")
	}
	return p.Err
}

func checkServerTLS(t *tls.Config) error {
	if t != nil && len(t.Certificates) == 0 && t.GetCertificate == nil && t.GetConfigForClient == nil {
		return errors.New("engine: TLS has no Certificates, GetCertificate or GetConfigForClient")
	}
	return nil
}

func (s *settings[M]) check() error {
	if err := checkProtocol(&s.protocol); s.selector == nil && err != nil {
		return err
	}
	if err := checkServerTLS(s.tls); err != nil {
		return err
	}
	switch {
	case s.selector != nil && (s.protocol.NewCodec != nil || s.tls != nil):
		return errors.New("engine: Select chooses the protocol and TLS, so Protocol and TLS must not be set as well")
	case s.onMessage == nil && !s.client:
		return errors.New("engine: OnMessage is not set")
	case s.onMessage == nil && (s.workers > 0 || s.onEnd != nil):
		return errors.New("engine: Workers and OnEnd need OnMessage")
	}
	return s.placement.check()
}

func (s *settings[M]) destination() machine.Destination {
	switch {
	case s.onMessage == nil:
		return machine.ToReceiver
	case s.workers > 0:
		return machine.OnWorkers
	}
	return machine.OnLoop
}

// endpoint is a running Server or Client: a driver.Host, and the parts that
// depend on the type of the messages.
type endpoint[M any] struct {
	settings[M]
	host       *driver.Host
	route      func(*Conn[M], *M) error // Conn.route, made once
	workspaces []workspace[M]           // one for each loop
	batches    sync.Pool                // of *batch[M]
	calls      sync.Pool                // of *call[M]
	tasks      sync.Pool                // of *task[M]
}

func (s *settings[M]) start(system driver.System) (*endpoint[M], error) {
	limits := s.limits.resolved()
	s.limits = limits
	config := limits.config(system.Tuning())
	config.Client, config.Destination, config.HalfOpen, config.Lockstep = s.client, s.destination(), s.onEnd != nil, s.lockstep
	config.ReplyIDs = s.replyID != nil
	host, err := driver.Start(driver.Settings{
		BaseSettings: s.base(system), Config: config, Errors: driverErrors, Single: s.single,
		Workers: s.workers, HandshakeWorkers: limits.HandshakeWorkers,
		MaxConnections: limits.MaxConnections, MaxPerAddress: limits.MaxConnectionsPerAddress, MaxHandshakes: limits.MaxHandshakes,
		MaxKernelOutput: limits.MaxKernelOutput,
	})
	if err != nil {
		return nil, err
	}
	return &endpoint[M]{
		settings: *s, host: host, route: (*Conn[M]).route, workspaces: make([]workspace[M], host.Slots()),
	}, nil
}

// systemOf returns the System that c lives in.
func systemOf(c net.Conn) driver.System {
	if simulated, ok := c.(driver.Simulated); ok {
		system, _ := simulated.Simulation()
		return system
	}
	return driver.Real
}

// linkTo takes c over. On an error c is still the caller's.
func linkTo(c net.Conn) (k driver.Link, err error) {
	if simulated, ok := c.(driver.Simulated); ok {
		_, k.Socket = simulated.Simulation()
	} else if k.Socket, err = sock.Take(c); err != nil {
		return k, err
	}
	if _, mayWait := k.Socket.(sock.Wrapped); !mayWait {
		k.Local, k.Remote = c.LocalAddr(), c.RemoteAddr()
	}
	return k, nil
}

// attach makes a connection of k's socket, which it closes on an error.
func (e *endpoint[M]) attach(k driver.Link, o *opening[M]) (c *Conn[M], opensItself bool, err error) {
	c = &Conn[M]{endpoint: e, opening: o}
	k.HasLayers = o.tls != nil || len(c.protocol().Layers) > 0 || e.selector != nil || o.viaProxy(e, k.Remote)
	opensItself, err = e.host.Attach(&c.core, (*app[M])(c), k)
	return c, opensItself, err
}

// lifecycle is that of a Server or Client.
type lifecycle[M any] struct{ starter[endpoint[M]] }

// adopt makes a connection of socket, and waits until it has opened. It closes
// socket on an error.
func (l *lifecycle[M]) adopt(ctx context.Context, s settings[M], socket net.Conn, o *opening[M]) (*Conn[M], error) {
	if driver.OnLoop() {
		_ = socket.Close()
		return nil, driver.ErrOnLoop
	}
	var k driver.Link
	e, err := l.start(systemOf(socket), s.check, s.start)
	if err == nil {
		k, err = linkTo(socket)
	}
	if err != nil {
		_ = socket.Close()
		return nil, err
	}
	k.Awaited = true
	if s.loopsOf != nil {
		k.Loop = driver.LoopOf(ctx)
	}
	c, opensItself, err := e.attach(k, o)
	if err == nil {
		err = c.core.AwaitOpen(ctx, opensItself)
	}
	if err != nil {
		return nil, err
	}
	return c, nil
}

// host returns nil before the start.
func (l *lifecycle[M]) host() *driver.Host {
	if e := l.endpoint.Load(); e != nil {
		return e.host
	}
	return nil
}

func (l *lifecycle[M]) shutdown(ctx context.Context) error {
	l.forbidStart()
	if h := l.host(); h != nil {
		return h.Shutdown(ctx)
	}
	return nil
}

func (l *lifecycle[M]) conns() iter.Seq[*Conn[M]] {
	return func(yield func(*Conn[M]) bool) {
		h := l.host()
		if h == nil {
			return
		}
		for _, c := range h.Open() {
			if c.Reachable() && !yield(connOf[M](c)) {
				return
			}
		}
	}
}
