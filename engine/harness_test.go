//go:build unix

package engine_test

import (
	"bufio"
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// Most tests speak length-prefixed frames, which a plain net.Conn can check.
type (
	frame       = codec.Frame
	frameConn   = engine.Conn[frame]
	frameServer = engine.Server[frame]
)

var framed = codec.LengthPrefix{}.Protocol()

func echo[M any](c *engine.Conn[M], m *M) error { return c.Send(m) }

func testCtx(tb testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(tb.Context(), testenv.Patience)
	tb.Cleanup(cancel)
	return ctx
}

func check(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func await[T any](tb testing.TB, what string, ch <-chan T) (v T) {
	tb.Helper()
	select {
	case v = <-ch:
	case <-time.After(testenv.Patience):
		tb.Fatalf("gave up waiting for %s", what)
	}
	return v
}

// running is a server under test, with its opens and closes on channels.
type running[M any] struct {
	*engine.Server[M]
	tb     testing.TB
	addr   string
	opens  chan *engine.Conn[M]
	closes chan *engine.CloseError // rejections too
	served chan error
}

func start[M any](tb testing.TB, s *engine.Server[M]) *running[M] {
	tb.Helper()
	l, err := engine.Listen("127.0.0.1:0")
	check(tb, err)
	return startOn(tb, s, l)
}

// startFramed fills in the protocol, and an echo if there is no handler.
func startFramed(tb testing.TB, s *frameServer) *running[frame] {
	tb.Helper()
	s.Protocol = framed
	return start(tb, s)
}

func startOn[M any](tb testing.TB, s *engine.Server[M], l net.Listener) *running[M] {
	tb.Helper()
	r := &running[M]{s, tb, l.Addr().String(), make(chan *engine.Conn[M], 4096), make(chan *engine.CloseError, 4096), make(chan error, 1)}
	if l.Addr().Network() == "unix" {
		r.addr = "unix:" + r.addr
	}
	if s.OnMessage == nil {
		s.OnMessage = echo[M]
	}
	onOpen, onClose := s.OnOpen, s.OnClose
	s.OnOpen = func(c *engine.Conn[M]) error {
		r.opens <- c
		if onOpen != nil {
			return onOpen(c)
		}
		return nil
	}
	s.OnClose = func(c *engine.Conn[M], e *engine.CloseError) {
		defer func() { r.closes <- e }()
		if onClose != nil {
			onClose(c, e)
		}
	}
	s.OnReject = func(_ net.Addr, e *engine.CloseError) { r.closes <- e }
	go func() { r.served <- s.Serve(context.Background(), l); close(r.served) }()
	testenv.Eventually(tb, "the server to start", s.Ready)
	tb.Cleanup(func() {
		cutOff(s.Shutdown)
		check(tb, await(tb, "Serve to return", r.served))
		testenv.Eventually(tb, "the server to empty", func() bool { return s.Stats().Connections == 0 })
		if st := s.Stats(); st.HeldInput != 0 || st.Handshakes != 0 {
			tb.Errorf("after shutdown: %+v", st)
		}
	})
	return r
}

func cutOff(shutdown func(context.Context) error) {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	_ = shutdown(ctx)
}

func (r *running[M]) opened() *engine.Conn[M] {
	r.tb.Helper()
	return await(r.tb, "OnOpen", r.opens)
}

func (r *running[M]) wantClose(reason codec.Reason) *engine.CloseError {
	r.tb.Helper()
	e := await(r.tb, "a close with reason "+reason.String(), r.closes)
	if e.Reason != reason {
		r.tb.Fatalf("got %v, want reason %v", e, reason)
	}
	return e
}

func (r *running[M]) awaitPause() {
	r.tb.Helper()
	testenv.Eventually(r.tb, "reading to pause", func() bool { return r.Stats().Pauses > 0 })
}

// dial connects an engine client that is read with Receive.
func (r *running[M]) dial() *engine.Conn[M] {
	r.tb.Helper()
	return r.dialWith(&engine.Client[M]{})
}

func (r *running[M]) dialWith(client *engine.Client[M]) *engine.Conn[M] {
	r.tb.Helper()
	client.Protocol, client.Loops = r.Protocol, 1
	r.tb.Cleanup(func() { cutOff(client.Shutdown) })
	c, err := client.Dial(testCtx(r.tb), r.addr)
	check(r.tb, err)
	return c
}

// peer is the other end, written with package net alone.
type peer struct {
	net.Conn
	tb testing.TB
	in *bufio.Reader
}

func (r *running[M]) peer() *peer {
	r.tb.Helper()
	return dialPeer(r.tb, &net.Dialer{}, r.addr)
}

func dialPeer(tb testing.TB, d *net.Dialer, addr string) *peer {
	tb.Helper()
	network := "tcp"
	if path, ok := strings.CutPrefix(addr, "unix:"); ok {
		network, addr = "unix", path
	}
	c, err := d.Dial(network, addr)
	check(tb, err)
	return newPeer(tb, c)
}

func newPeer(tb testing.TB, c net.Conn) *peer {
	tb.Cleanup(func() { _ = c.Close() })
	check(tb, c.SetDeadline(time.Now().Add(2*testenv.Patience)))
	return &peer{c, tb, bufio.NewReaderSize(c, 64<<10)}
}

func frames(payloads ...[]byte) (wire []byte) {
	for _, p := range payloads {
		wire = append(binary.BigEndian.AppendUint32(wire, uint32(len(p))), p...)
	}
	return wire
}

// noise has a prime length, so that no buffer size lines up with it.
var noise = func() []byte {
	b := make([]byte, 1_000_003)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b)
	return b
}()

// pattern returns bytes that depend on the seed, and differ along their length.
func pattern(seed, size int) []byte { return fillPattern(make([]byte, size), seed) }

func fillPattern(b []byte, seed int) []byte {
	for n := copy(b, noise[seed*7919%len(noise):]); n < len(b); {
		n += copy(b[n:], noise)
	}
	return b
}

func (p *peer) write(wire []byte) {
	p.tb.Helper()
	_, err := p.Write(wire)
	check(p.tb, err)
}

func (p *peer) send(payloads ...[]byte) {
	p.tb.Helper()
	p.write(frames(payloads...))
}

// flood sends pattern(i, size) for each i below n, in the background. It makes no
// garbage, which a test that weighs the heap meanwhile would count.
func (p *peer) flood(n, size int) <-chan error {
	done := make(chan error, 1)
	go func() {
		w, wire := bufio.NewWriterSize(p, 64<<10), frames(make([]byte, size))
		for i := range n {
			fillPattern(wire[len(wire)-size:], i)
			_, _ = w.Write(wire)
		}
		done <- w.Flush()
	}()
	return done
}

func (p *peer) next() ([]byte, error) {
	var header [4]byte
	if _, err := io.ReadFull(p.in, header[:]); err != nil {
		return nil, err
	}
	payload := make([]byte, binary.BigEndian.Uint32(header[:]))
	_, err := io.ReadFull(p.in, payload)
	return payload, err
}

func (p *peer) want(payload []byte) {
	p.tb.Helper()
	got, err := p.next()
	check(p.tb, err)
	if !bytes.Equal(got, payload) {
		p.tb.Fatalf("got %d bytes %.20q, want %d bytes %.20q", len(got), got, len(payload), payload)
	}
}

func (p *peer) wantFlood(n, size int) {
	p.tb.Helper()
	for i := range n {
		p.want(pattern(i, size))
	}
}

func (p *peer) wantEOF() {
	p.tb.Helper()
	if got, err := p.next(); !errors.Is(err, io.EOF) {
		p.tb.Fatalf("got %.20q, %v; want a clean end of stream", got, err)
	}
}

func (p *peer) roundTrip() {
	p.tb.Helper()
	p.send([]byte("alive"))
	p.want([]byte("alive"))
}

func (p *peer) halfClose() {
	p.tb.Helper()
	check(p.tb, p.Conn.(interface{ CloseWrite() error }).CloseWrite())
}

func (p *peer) reset() {
	p.tb.Helper()
	check(p.tb, p.Conn.(*net.TCPConn).SetLinger(0))
	check(p.tb, p.Close())
}

// bothModes runs a test with handlers on the loop, and on workers.
func bothModes(t *testing.T, test func(t *testing.T, workers int)) {
	t.Run("loop", func(t *testing.T) { test(t, 0) })
	t.Run("workers", func(t *testing.T) { test(t, 4) })
}
