//go:build unix

package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
)

// peer is the test's end of a connection with the gateway.
type peer struct {
	*net.TCPConn
	t *testing.T
	r *bufio.Reader
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newPeer(t *testing.T, c net.Conn) peer {
	t.Helper()
	t.Cleanup(func() { _ = c.Close() })
	must(t, c.SetDeadline(time.Now().Add(testenv.Patience)))
	return peer{c.(*net.TCPConn), t, bufio.NewReader(c)}
}

func (p peer) send(text string) {
	p.t.Helper()
	_, err := io.WriteString(p, text)
	must(p.t, err)
}

func (p peer) expect(want string) {
	p.t.Helper()
	if got, err := p.r.ReadString('\n'); got != want {
		p.t.Fatalf("read %.40q, %v; want %.40q", got, err, want)
	}
}

func (p peer) expectEnd() {
	p.t.Helper()
	if got, err := p.r.ReadString('\n'); got != "" || !errors.Is(err, io.EOF) {
		p.t.Fatalf("read %.40q, %v; want the end of the stream", got, err)
	}
}

func (p peer) expectReset() {
	p.t.Helper()
	if got, err := p.r.ReadString('\n'); !errors.Is(err, syscall.ECONNRESET) {
		p.t.Fatalf("read %.40q, %v; want a reset", got, err)
	}
}

func (p peer) reset() {
	p.t.Helper()
	must(p.t, errors.Join(p.SetLinger(0), p.Close()))
}

func listen(t *testing.T) *net.TCPListener {
	t.Helper()
	l, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	must(t, err)
	t.Cleanup(func() { _ = l.Close() })
	return l
}

func dial(t *testing.T, addr net.Addr) peer {
	t.Helper()
	c, err := net.Dial("tcp", addr.String())
	must(t, err)
	return newPeer(t, c)
}

func accept(t *testing.T, l *net.TCPListener) peer {
	t.Helper()
	must(t, l.SetDeadline(time.Now().Add(testenv.Patience)))
	c, err := l.Accept()
	must(t, err)
	return newPeer(t, c)
}

// start runs a gateway until ctx ends.
func start(ctx context.Context, t *testing.T, upstream string) (*gateway, net.Addr) {
	t.Helper()
	g, l := newGateway(upstream), listen(t)
	g.server.Logger = nil
	done := make(chan error, 1)
	go func() { done <- g.serve(ctx, l) }()
	t.Cleanup(func() { must(t, <-done) })
	return g, l.Addr()
}

// connect is start, with the test playing a client and the upstream.
func connect(ctx context.Context, t *testing.T) (g *gateway, client, upstream peer) {
	t.Helper()
	l := listen(t)
	g, addr := start(ctx, t, l.Addr().String())
	return g, dial(t, addr), accept(t, l)
}

// finish has the upstream answer only after the end of the requests.
func finish(client, upstream peer) {
	upstream.expectEnd()
	upstream.send("re a\n")
	client.expect("re a\n")
	must(upstream.t, upstream.Close())
	client.expectEnd()
}

func TestHalfClose(t *testing.T) {
	_, client, upstream := connect(t.Context(), t)
	upstream.send("welcome\n")
	client.expect("welcome\n")
	client.send("a\n")
	must(t, client.CloseWrite())
	upstream.expect("a\n")
	finish(client, upstream)
}

func TestDrain(t *testing.T) {
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	_, client, upstream := connect(ctx, t)
	client.send("a\n")
	upstream.expect("a\n")
	stop()
	finish(client, upstream)
}

func TestClientLost(t *testing.T) {
	_, client, upstream := connect(t.Context(), t)
	client.send("a\n")
	upstream.expect("a\n")
	client.reset()
	upstream.expectReset()
}

func TestUpstreamLost(t *testing.T) {
	_, client, upstream := connect(t.Context(), t)
	client.send("a\n")
	upstream.expect("a\n")
	upstream.reset()
	client.expectReset()
}

func TestUpstreamUnreachable(t *testing.T) {
	g, addr := start(t.Context(), t, "unix:"+t.TempDir()+"/none")
	if c, err := net.Dial("tcp", addr.String()); err == nil { // the reset may come first
		newPeer(t, c).expectReset()
	}
	testenv.Eventually(t, "the client to be dropped", func() bool { return g.server.Stats().Closes[codec.ReasonApplication] == 1 })
}

// Each side in turn offers 24 MB, which the other is slow to take.
func TestMemoryIsBounded(t *testing.T) {
	const lines, maxHeld = 400, 1 << 20
	line := func(i int) string { return fmt.Sprintln(i, strings.Repeat("x", 60_000)) }
	g, client, upstream := connect(t.Context(), t)
	for _, way := range []struct {
		from, to peer
		in, out  func() engine.Stats
	}{
		{client, upstream, g.server.Stats, g.client.Stats},
		{upstream, client, g.client.Stats, g.server.Stats},
	} {
		pauses := way.in().Pauses
		go func() {
			for i := range lines {
				if _, err := io.WriteString(way.from, line(i)); err != nil {
					return // the reader misses a line, and says so
				}
			}
		}()
		testenv.Eventually(t, "the sender to be held back", func() bool { return way.in().Pauses > pauses })
		for i := range lines {
			if held := int(way.in().BytesIn) - int(way.out().BytesOut); held > maxHeld {
				t.Fatalf("the gateway holds %d bytes", held)
			}
			way.to.expect(line(i))
		}
	}
}
