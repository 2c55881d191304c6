//go:build unix

package engine_test

// This file is the table that the behaviour tests run over: every transport, under
// a server and under a client, with every way to take messages.

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/internal/testkit/testcert"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
)

// transport is one way for a connection to reach the engine.
type transport struct {
	name    string
	unix    bool                    // the socket is not TCP, so it has no reset
	wrap    func(net.Conn) net.Conn // nil for a bare socket
	tls     tlsOwner
	adopted bool // it comes through Adopt, and not through Serve or Dial

	resets     bool // the peer sees an Abort as a reset
	halfCloses bool // the peer sees a CloseWrite at once
}

// tlsOwner says who does the TLS on the engine's side.
type tlsOwner int

const (
	inPlaintext tlsOwner = iota
	engineTLS
	wrapperTLS // tls.NewListener, or a Dialer that returns a tls.Conn
)

// opaque offers only the methods of net.Conn, as a connection limit does.
func opaque(c net.Conn) net.Conn { return struct{ net.Conn }{c} }

// transparent offers all the methods of its socket.
func transparent(c net.Conn) net.Conn { return struct{ *net.TCPConn }{c.(*net.TCPConn)} }

var transports = []transport{
	{name: "tcp", resets: true, halfCloses: true},
	{name: "unix", unix: true, halfCloses: true},
	{name: "adopted", adopted: true, resets: true, halfCloses: true},
	{name: "opaque", wrap: opaque},
	{name: "transparent", wrap: transparent, resets: true, halfCloses: true},
	{name: "tls-wrapper", tls: wrapperTLS, resets: true, halfCloses: true},
	{name: "tls", tls: engineTLS, resets: true, halfCloses: true},
	{name: "tls-unix", tls: engineTLS, unix: true, halfCloses: true},
}

// mode is where a connection's messages are handled.
type mode string

const (
	onLoop      mode = "loop"
	onWorkers   mode = "workers"
	withReceive mode = "receive" // only a client has this one
)

// variant is one row of the table.
type variant struct {
	transport
	client bool
	mode   mode
}

// A filter picks the variants that a test applies to.
type filter func(variant) bool

func servers(v variant) bool     { return !v.client }
func clients(v variant) bool     { return v.client }
func handlers(v variant) bool    { return v.mode != withReceive }
func overTCP(v variant) bool     { return !v.unix }
func unencrypted(v variant) bool { return v.tls == inPlaintext }

func in(modes ...mode) filter { return func(v variant) bool { return slices.Contains(modes, v.mode) } }

func via(names ...string) filter {
	return func(v variant) bool { return slices.Contains(names, v.name) }
}

// mainTransports has one transport for each path through the engine. It is for
// tests that move many bytes, or in which the transport plays a small part.
var mainTransports = via("tcp", "opaque", "tls-unix")

// each runs test on every variant that passes the filters. They all run at once,
// whatever -parallel says, because they spend most of their time waiting.
func each(t *testing.T, test func(*testing.T, variant), filters ...filter) {
	t.Parallel()
	var all sync.WaitGroup
	defer all.Wait()
	ran := false
	for _, tr := range transports {
		for _, v := range []variant{
			{tr, false, onLoop}, {tr, false, onWorkers}, {tr, true, onLoop}, {tr, true, onWorkers}, {tr, true, withReceive},
		} {
			if !slices.ContainsFunc(filters, func(f filter) bool { return !f(v) }) {
				ran = true
				all.Go(func() { t.Run(v.String(), func(t *testing.T) { test(t, v) }) })
			}
		}
	}
	if !ran {
		t.Error("the filters leave no variant")
	}
}

func (v variant) String() string {
	side := "server"
	if v.client {
		side = "client"
	}
	return strings.Join([]string{v.name, side, string(v.mode)}, ",")
}

// sideBySide runs a subtest for each case. They all run at once, as those of each do.
func sideBySide[C any](t *testing.T, cases map[string]C, test func(*testing.T, C)) {
	var all sync.WaitGroup
	defer all.Wait()
	for name, c := range cases {
		all.Go(func() { t.Run(name, func(t *testing.T) { test(t, c) }) })
	}
}

// sharedTLS returns settings that all tests share, and must not change.
var sharedTLS = sync.OnceValues(func() (server, client *tls.Config) {
	server, client = testcert.Loopback()
	client.ServerName = "localhost"
	client.CurvePreferences = []tls.CurveID{tls.X25519} // the default is slow under the race detector
	server.CurvePreferences = client.CurvePreferences
	return server, client
})

// owner is what a Server and a Client have in common.
type owner interface {
	Adopt(context.Context, net.Conn) (*frameConn, error)
	Shutdown(context.Context) error
	Stats() engine.Stats
}

// subject is the engine's side of a variant: a Server or a Client under test.
type subject struct {
	owner
	t        *testing.T
	v        variant
	listener net.Listener
	addr     string
	opens    chan *frameConn
	closes   chan *engine.CloseError // a server's rejections too
}

// start makes the variant's Server or Client from the settings in s. The default
// protocol is framed, and the default handler an echo. Where the mode is Receive,
// a goroutine for each connection calls OnMessage.
func (v variant) start(t *testing.T, s *frameServer) *subject {
	t.Helper()
	u := &subject{t: t, v: v, addr: "127.0.0.1:0", opens: make(chan *frameConn, 256), closes: make(chan *engine.CloseError, 256)}
	if v.unix {
		u.addr = "unix:" + socketPath(t)
	}
	l, err := engine.Listen(u.addr)
	check(t, err)
	if u.listener = l; !v.unix {
		u.addr = l.Addr().String()
	}

	if s.Protocol.NewCodec == nil && s.Select == nil {
		s.Protocol = framed
	}
	if s.OnMessage == nil {
		s.OnMessage = echo[frame]
	}
	if s.Limits.HandshakeTimeout == 0 {
		s.Limits.HandshakeTimeout = testenv.Patience // on a busy machine the default is too short
	}
	if s.Loops = 1; v.mode == onWorkers && s.Workers == 0 {
		s.Workers = 4
	}
	onOpen, onClose := s.OnOpen, s.OnClose
	s.OnOpen = func(c *frameConn) error {
		defer func() { u.opens <- c }()
		if onOpen == nil {
			return nil
		}
		return onOpen(c)
	}
	s.OnClose = func(c *frameConn, e *engine.CloseError) {
		defer func() { u.closes <- e }()
		if onClose != nil {
			onClose(c, e)
		}
	}

	var background sync.WaitGroup
	if v.client {
		u.owner = u.newClient(s, &background)
	} else {
		u.owner = s
		u.serve(s, &background)
	}
	t.Cleanup(func() {
		cutOff(u.Shutdown)
		_ = l.Close()
		background.Wait()
		testenv.Eventually(t, "all to be given back", func() bool {
			st := u.Stats()
			return st.Connections == 0 && st.Handshakes == 0 && st.HeldInput == 0 && st.HeldOutput == 0
		})
	})
	return u
}

// prepare makes the engine's end of a new socket what the transport says.
func (v variant) prepare(c net.Conn) net.Conn {
	if shrink(c); v.wrap != nil {
		return v.wrap(c)
	}
	return c
}

// shrink keeps the kernel from taking megabytes of a socket's output, so that a
// test soon reaches a full socket.
func shrink(c net.Conn) {
	_ = c.(interface{ SetWriteBuffer(int) error }).SetWriteBuffer(64 << 10) // it fails if the peer has left
}

// mappedListener passes each connection through a function.
type mappedListener struct {
	net.Listener
	f func(net.Conn) net.Conn
}

func (l mappedListener) Accept() (net.Conn, error) {
	c, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return l.f(c), nil
}

func (u *subject) serve(s *frameServer, background *sync.WaitGroup) {
	s.OnReject = func(_ net.Addr, e *engine.CloseError) { u.closes <- e }
	var l net.Listener = mappedListener{u.listener, u.v.prepare}
	switch config, _ := sharedTLS(); u.v.tls {
	case engineTLS:
		s.TLS = config
	case wrapperTLS:
		l = tls.NewListener(l, config)
	}
	if u.v.adopted {
		return
	}
	background.Go(func() {
		if err := s.Serve(context.Background(), l); err != nil {
			u.t.Errorf("Serve: %v", err)
		}
	})
	testenv.Eventually(u.t, "the server to start", s.Ready)
}

func (u *subject) newClient(s *frameServer, background *sync.WaitGroup) *engine.Client[frame] {
	client := &engine.Client[frame]{
		Protocol: s.Protocol, OnOpen: s.OnOpen, OnMessage: s.OnMessage, OnEnd: s.OnEnd, OnClose: s.OnClose, ReplyID: s.ReplyID,
		Workers: s.Workers, Lockstep: s.Lockstep, Loops: s.Loops, Limits: s.Limits, Logger: s.Logger,
	}
	_, config := sharedTLS()
	if u.v.tls == engineTLS {
		client.TLS = config
	}
	client.Dialer = func(ctx context.Context, network, address string) (net.Conn, error) {
		c, err := new(net.Dialer).DialContext(ctx, network, address)
		if err != nil {
			return nil, err
		}
		if c = u.v.prepare(c); u.v.tls == wrapperTLS {
			c = tls.Client(c, config)
		}
		return c, nil
	}
	if u.v.mode == withReceive {
		client.OnMessage, client.OnClose = nil, nil
		client.OnOpen = func(c *frameConn) error {
			err := s.OnOpen(c)
			background.Go(func() { receiveAll(c, s) })
			return err
		}
	}
	return client
}

// receiveAll calls the callbacks of s for a connection that has none.
func receiveAll(c *frameConn, s *frameServer) {
	for m, err := c.Receive(context.Background()); err == nil; m, err = c.Receive(context.Background()) {
		if err := s.OnMessage(c, m); err != nil {
			c.CloseWithError(err)
		}
	}
	<-c.Done()
	s.OnClose(c, closeErrorOf(c))
}

func closeErrorOf(c *frameConn) *engine.CloseError {
	e, _ := errors.AsType[*engine.CloseError](c.Err())
	return e
}

// remote is the far end of one of a subject's connections.
type remote struct {
	*peer
	socket net.Conn // under the TLS, if there is any
}

func (r remote) reset() {
	r.tb.Helper()
	(&peer{Conn: r.socket, tb: r.tb}).reset()
}

// connect opens one more connection, and returns both of its ends.
func (u *subject) connect() (*frameConn, remote) {
	u.t.Helper()
	socket, entered := u.newSocket()
	shrink(socket)
	r := remote{newPeer(u.t, socket), socket}
	if u.v.tls != inPlaintext {
		r = u.secure(r)
	}
	c := await(u.t, "OnOpen", u.opens)
	_ = await(u.t, "Dial or Adopt to return", entered) // it fails where a test makes OnOpen fail
	return c, r
}

// secure does the peer's side of a TLS handshake.
func (u *subject) secure(r remote) remote {
	u.t.Helper()
	server, client := sharedTLS()
	secured := tls.Client(r.socket, client)
	if u.v.client {
		secured = tls.Server(r.socket, server)
	}
	check(u.t, secured.Handshake())
	return remote{newPeer(u.t, secured), r.socket}
}

// newSocket returns the peer's end of a socket whose other end is on its way into
// the engine, and the result of the Dial or Adopt that takes it there.
func (u *subject) newSocket() (net.Conn, <-chan error) {
	u.t.Helper()
	ctx, entered := testCtx(u.t), make(chan error, 1)
	accept := func() net.Conn {
		c, err := u.listener.Accept()
		check(u.t, err)
		return c
	}
	if client, ok := u.owner.(*engine.Client[frame]); ok && !u.v.adopted {
		go func() { _, err := client.Dial(ctx, u.addr); entered <- err }()
		return accept(), entered
	}
	theirs := dialPeer(u.t, &net.Dialer{}, u.addr).Conn
	if u.v.adopted {
		ours := u.v.prepare(accept())
		go func() { _, err := u.Adopt(ctx, ours); entered <- err }()
	} else {
		close(entered)
	}
	return theirs, entered
}

func (u *subject) wantClose(reason codec.Reason) *engine.CloseError {
	u.t.Helper()
	e := await(u.t, "a close with reason "+reason.String(), u.closes)
	if e.Reason != reason {
		u.t.Fatalf("got %v, want reason %v", e, reason)
	}
	return e
}

func (u *subject) wantNoClose() {
	u.t.Helper()
	if closes := u.Stats().Closes; len(closes) > 0 {
		u.t.Fatalf("connections have closed: %v", closes)
	}
}

func (u *subject) awaitStats(what string, cond func(engine.Stats) bool) {
	u.t.Helper()
	testenv.Eventually(u.t, what, func() bool { return cond(u.Stats()) })
}

// drain starts a graceful shutdown.
func (u *subject) drain() <-chan error {
	ctx := testCtx(u.t)
	return inBackground(func() error { return u.Shutdown(ctx) })
}

func inBackground(f func() error) <-chan error {
	result := make(chan error, 1)
	go func() { result <- f() }()
	return result
}

// gate holds callbacks up until it is opened, at the latest when the test ends.
type gate struct {
	t      *testing.T
	opened chan struct{}
	open   func()
}

func newGate(t *testing.T) *gate {
	opened := make(chan struct{})
	return &gate{t, opened, sync.OnceFunc(func() { close(opened) })}
}

func (g *gate) wait() {
	select {
	case <-g.opened:
	case <-g.t.Context().Done():
	}
}

func text(s string) *frame { return &frame{Payload: []byte(s)} }

func (p *peer) say(texts ...string) {
	p.tb.Helper()
	var wire []byte
	for _, s := range texts {
		wire = append(wire, frames([]byte(s))...)
	}
	p.write(wire)
}

func (p *peer) hear(texts ...string) {
	p.tb.Helper()
	for _, s := range texts {
		p.want([]byte(s))
	}
}

// recordTo returns a handler that passes a copy of each payload on.
func recordTo(got chan<- string) func(*frameConn, *frame) error {
	return func(_ *frameConn, m *frame) error {
		got <- string(m.Payload)
		return nil
	}
}

func wantNext(t *testing.T, got <-chan string, texts ...string) {
	t.Helper()
	for _, want := range texts {
		if s := await(t, want, got); s != want {
			t.Fatalf("got %.40q, want %.40q", s, want)
		}
	}
}
