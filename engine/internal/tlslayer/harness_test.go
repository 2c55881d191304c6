package tlslayer

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/internal/stack"
	"github.com/framewire-go/framewire/internal/testkit/testcert"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
	"github.com/framewire-go/framewire/pool"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var (
	authority  = testcert.New()
	leaf       = authority.Issue("localhost")
	localAddr  = &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: 1}
	remoteAddr = &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: 2}
	versions   = []uint16{tls.VersionTLS12, tls.VersionTLS13}
)

func configs(version uint16) (server, client *tls.Config) {
	return &tls.Config{Certificates: []tls.Certificate{leaf}, MinVersion: version, MaxVersion: version},
		&tls.Config{RootCAs: authority.Pool, ServerName: "localhost", MinVersion: version, MaxVersion: version}
}

func eachVersion(t *testing.T, test func(t *testing.T, version uint16)) {
	for _, version := range versions {
		t.Run(tls.VersionName(version), func(t *testing.T) { test(t, version) })
	}
}

// eachRole runs test with the Layer as the server and as the client.
func eachRole(t *testing.T, test func(t *testing.T, client bool)) {
	t.Run("server", func(t *testing.T) { test(t, false) })
	t.Run("client", func(t *testing.T) { test(t, true) })
}

func eachVersionAndRole(t *testing.T, test func(t *testing.T, version uint16, client bool)) {
	eachVersion(t, func(t *testing.T, version uint16) {
		eachRole(t, func(t *testing.T, client bool) { test(t, version, client) })
	})
}

func noise(size int) []byte {
	b := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(size)}).Read(b)
	return b
}

func wantError(tb testing.TB, err error, text string) {
	tb.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		tb.Fatalf("got error %v, want one with %q", err, text)
	}
}

func check(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

// side drives a Layer as the engine does, without I/O.
type side struct {
	*Layer
	ctx   context.Context
	stack stack.Stack
	wire  pool.Buffer  // output
	plain bytes.Buffer // opened input
	err   error

	computes  int // calls of Compute so far
	computing bool
}

func newSide(ctx context.Context, cfg *tls.Config, client bool) *side {
	s := &side{Layer: New(cfg, client, localAddr, remoteAddr), ctx: ctx}
	s.stack = stack.New(codec.Env{}, []codec.NewLayer{func(codec.Env) codec.Layer { return s.Layer }})
	s.feed(nil)
	return s
}

func (s *side) feed(src []byte) {
	for src = bytes.Clone(src); s.err == nil; src = nil {
		var plain []byte
		plain, s.err = s.stack.Feed(&s.wire, src)
		s.plain.Write(plain)
		if s.err != nil || !s.stack.NeedCompute() {
			return
		}
		s.computes, s.computing = s.computes+1, true
		s.err = s.stack.Compute(s.ctx)
		s.computing = false
	}
}

func (s *side) send(p []byte) error {
	var buf pool.Buffer
	buf.Append(p)
	defer buf.Release()
	err := s.Seal(&buf)
	if err == nil {
		s.wire.Append(buf.Bytes())
	}
	return err
}

func (s *side) closeWrite() { s.Close(&s.wire, codec.ReasonClosed, nil) }

// take removes and returns the output.
func (s *side) take() []byte {
	defer s.wire.Reset()
	return bytes.Clone(s.wire.Bytes())
}

func (s *side) direct(tb testing.TB) *direct {
	tb.Helper()
	d, ok := s.records.(*direct)
	if !ok {
		tb.Fatalf("records go through %T, want this package's own record layer", s.records)
	}
	return d
}

// converse passes output between two sides until there is none.
func converse(a, b *side) {
	for a.wire.Len()+b.wire.Len() > 0 {
		b.feed(a.take())
		a.feed(b.take())
	}
}

// joined returns two established Layers.
func joined(tb testing.TB, serverConfig, clientConfig *tls.Config) (server, client *side) {
	tb.Helper()
	server, client = newSide(tb.Context(), serverConfig, false), newSide(tb.Context(), clientConfig, true)
	converse(client, server)
	check(tb, errors.Join(server.err, client.err))
	return server, client
}

func joinedAt(tb testing.TB, version uint16) (server, client *side) {
	tb.Helper()
	serverConfig, clientConfig := configs(version)
	return joined(tb, serverConfig, clientConfig)
}

// link is a side on a socket, for one goroutine.
type link struct {
	*side
	socket net.Conn
	chunk  int // the most bytes that the Layer gets at once
}

func newLink(t *testing.T, socket net.Conn, cfg *tls.Config, client bool) *link {
	t.Cleanup(func() { _ = socket.Close() })
	check(t, socket.SetDeadline(time.Now().Add(testenv.Patience)))
	return &link{newSide(t.Context(), cfg, client), socket, 64 << 10}
}

func (l *link) flush() error {
	if l.wire.Len() == 0 {
		return nil
	}
	_, err := l.socket.Write(l.take())
	return err
}

// until reads and writes until done holds.
func (l *link) until(done func() bool) error {
	buf := make([]byte, 64<<10)
	for {
		if err := l.flush(); err != nil && l.err == nil {
			return err
		}
		if done() {
			return nil
		}
		if l.err != nil {
			return l.err
		}
		n, err := l.socket.Read(buf)
		if err != nil {
			return err
		}
		for i := 0; i < n; i += l.chunk {
			l.feed(buf[i:min(n, i+l.chunk)])
		}
	}
}

func (l *link) establish() error { return l.until(l.stack.Established) }

// drain returns the error that ends the input.
func (l *link) drain() error { return l.until(func() bool { return false }) }

func (l *link) expect(t *testing.T, want []byte) {
	t.Helper()
	check(t, l.until(func() bool { return l.plain.Len() >= len(want) }))
	if got := l.plain.Next(len(want)); !bytes.Equal(got, want) {
		t.Fatalf("got %.40q, want %.40q (%d bytes)", got, want, len(want))
	}
}

func (l *link) echo(t *testing.T, p []byte) {
	t.Helper()
	check(t, l.send(p))
	l.expect(t, p)
}

func listen(t *testing.T) net.Listener {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	check(t, listener.(*net.TCPListener).SetDeadline(time.Now().Add(testenv.Patience)))
	return listener
}

// standardPeer is a crypto/tls connection that echoes, and says "bye" after
// close_notify.
type standardPeer struct {
	*tls.Conn
	result chan error
}

// against connects a Layer, in the given role, to crypto/tls.
func against(t *testing.T, serverConfig, clientConfig *tls.Config, client bool) (*link, standardPeer) {
	listener := listen(t)
	ours, err := net.Dial("tcp", listener.Addr().String())
	check(t, err)
	theirs, err := listener.Accept()
	check(t, err)
	t.Cleanup(func() { _ = theirs.Close() })
	peer, cfg := standardPeer{tls.Client(theirs, clientConfig), make(chan error, 1)}, serverConfig
	if client {
		peer.Conn, cfg = tls.Server(theirs, serverConfig), clientConfig
	}
	go func() {
		_, err := io.Copy(peer.Conn, peer.Conn)
		if err == nil {
			_, err = peer.Write([]byte("bye"))
			err = errors.Join(err, peer.CloseWrite())
		}
		peer.result <- err
	}()
	return newLink(t, ours, cfg, client), peer
}

// established is against, up to the first echo.
func established(t *testing.T, serverConfig, clientConfig *tls.Config, client bool) (*link, standardPeer) {
	t.Helper()
	l, peer := against(t, serverConfig, clientConfig, client)
	check(t, l.establish())
	l.echo(t, []byte("hello"))
	return l, peer
}
