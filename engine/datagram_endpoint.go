package engine

import (
	"cmp"
	"context"
	"errors"
	"net"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine/internal/datagram"
	"github.com/framewire-go/framewire/engine/internal/driver"
	"github.com/framewire-go/framewire/engine/internal/sock"
)

// datagramSettings are the fields of a DatagramServer or DatagramClient, as they were at its start.
type datagramSettings[M any] struct {
	placement
	protocol  codec.Protocol[M]
	onMessage func(Remote[M], *M) error
	onDrop    func(Remote[M], *DropError)
	limits    DatagramLimits
	client    bool
}

func (s *datagramSettings[M]) check() error {
	if err := cmp.Or(checkProtocol(&s.protocol), datagram.CheckProtocol(&s.protocol)); err != nil {
		return err
	}
	switch {
	case s.onMessage == nil && !s.client:
		return errors.New("engine: OnMessage is not set")
	case s.onMessage == nil && s.workers > 0:
		return errors.New("engine: Workers needs OnMessage")
	}
	return s.placement.check()
}

// datagramEndpoint is a running DatagramServer or DatagramClient: a datagram.Host, and the
// parts that depend on the type of the messages.
type datagramEndpoint[M any] struct {
	datagramSettings[M]
	host   *datagram.Host
	coders datagram.Coders[M]
}

func (s *datagramSettings[M]) start(system driver.System) (*datagramEndpoint[M], error) {
	limits := s.limits.resolved()
	host, err := datagram.Start(datagram.Settings{
		BaseSettings: s.base(system), Limits: datagram.Limits(limits), Workers: s.workers, Receives: s.onMessage == nil,
		Listens: !s.client, ErrQueueFull: ErrQueueFull, ErrShutdown: ErrShutdown,
	})
	if err != nil {
		return nil, err
	}
	return &datagramEndpoint[M]{
		datagramSettings: *s, host: host,
		coders: datagram.Coders[M]{Protocol: s.protocol, Client: s.client, MaxMessageSize: limits.MaxInflatedSize},
	}, nil
}

// datagramLifecycle is the lifecycle of a DatagramServer or DatagramClient.
type datagramLifecycle[M any] struct {
	starter[datagramEndpoint[M]]
}

// attach serves conn, which it closes on an error. Unless conn is connected, Send goes to the given address.
func (l *datagramLifecycle[M]) attach(s datagramSettings[M], conn net.PacketConn, to net.Addr) (e *datagramEndpoint[M], sockets []*DatagramSocket[M], err error) {
	system := datagram.SystemOf(conn)
	if e, err = l.start(system, s.check, s.start); err == nil {
		err = e.host.Attach(conn, func(core *datagram.Socket) datagram.App {
			socket := &DatagramSocket[M]{core: core, endpoint: e}
			socket.peer = Remote[M]{socket, sock.RouteTo(cmp.Or(core.Peer, to))}
			sockets = append(sockets, socket)
			return (*datagramApp[M])(socket)
		})
	}
	if err != nil {
		_ = conn.Close()
	}
	return e, sockets, err
}

// host returns nil before the start.
func (l *datagramLifecycle[M]) host() *datagram.Host {
	if e := l.endpoint.Load(); e != nil {
		return e.host
	}
	return nil
}

func (l *datagramLifecycle[M]) shutdown(ctx context.Context) error {
	if driver.OnLoop() {
		return driver.ErrOnLoop
	}
	l.forbidStart()
	if h := l.host(); h != nil {
		return h.Shutdown(ctx)
	}
	return nil
}

// datagramApp is a DatagramSocket as package datagram sees it. It is a type of its own to keep
// these methods out of the public API.
type datagramApp[M any] DatagramSocket[M]

// socketOf returns the DatagramSocket that s is the core of.
func socketOf[M any](s *datagram.Socket) *DatagramSocket[M] {
	a, _ := s.App().(*datagramApp[M])
	return (*DatagramSocket[M])(a)
}

// Handle implements datagram.App.
func (a *datagramApp[M]) Handle(route sock.Route, data []byte) (err error) {
	from := Remote[M]{(*DatagramSocket[M])(a), route}
	coder := a.endpoint.coders.Get()
	for coder.Begin(data); err == nil; {
		m := from.decode(coder)
		if m == nil {
			break
		}
		err = a.endpoint.onMessage(from, m)
	}
	from.finish(coder)
	return err
}

// Dropped implements datagram.App.
func (a *datagramApp[M]) Dropped(route sock.Route, cause datagram.Cause, err error) {
	if onDrop := a.endpoint.onDrop; onDrop != nil {
		onDrop(Remote[M]{(*DatagramSocket[M])(a), route}, &DropError{DropCause(cause), err})
	}
}

// decode returns the next message of a datagram from r, or nil if it has no more or is malformed.
func (r *Remote[M]) decode(coder *datagram.Coder[M]) *M {
	m, err := coder.Next()
	if err != nil {
		r.socket.core.Drop(&r.route, datagram.Malformed, err)
	} else if m != nil {
		r.socket.core.CountMessage()
	}
	return m
}

// finish ends the decoding of a datagram from r. However many pings that held, their answers
// leave in one datagram.
func (r *Remote[M]) finish(coder *datagram.Coder[M]) {
	if coder.Output.Len() > 0 {
		_ = r.socket.core.Send(&r.route, coder.Output.Bytes(), 0) // a drop is counted there
	}
	coder.Release()
}
