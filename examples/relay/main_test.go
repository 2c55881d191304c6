//go:build unix

package main

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"syscall"
	"testing"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
)

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func listen(tb testing.TB) *net.TCPListener {
	l, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	must(tb, err)
	tb.Cleanup(func() { _ = l.Close() })
	return l
}

// connect returns the two ends of one connection through the relay at addr.
func connect(tb testing.TB, addr net.Addr, upstream *net.TCPListener) [2]*net.TCPConn {
	deadline := time.Now().Add(testenv.Patience)
	near, err := net.DialTCP("tcp", nil, addr.(*net.TCPAddr))
	must(tb, errors.Join(err, upstream.SetDeadline(deadline)))
	far, err := upstream.AcceptTCP()
	must(tb, err)
	must(tb, errors.Join(near.SetDeadline(deadline), far.SetDeadline(deadline)))
	tb.Cleanup(func() { _ = errors.Join(near.Close(), far.Close()) })
	return [2]*net.TCPConn{near, far}
}

func start(t *testing.T, upstream string) (*engine.Client[codec.Frame], net.Listener) {
	sides, l, served := newSides(), listen(t), make(chan error, 1)
	go func() { served <- serve(sides, l, upstream) }()
	t.Cleanup(func() {
		_ = l.Close()
		must(t, <-served)
	})
	return sides, l
}

// eachWay runs f with the client as the first end, and then with the upstream.
func eachWay(t *testing.T, f func(t *testing.T, sides *engine.Client[codec.Frame], first, second *net.TCPConn)) {
	for i, name := range []string{"client", "upstream"} {
		t.Run(name, func(t *testing.T) {
			upstream := listen(t)
			sides, l := start(t, upstream.Addr().String())
			ends := connect(t, l.Addr(), upstream)
			must(t, l.Close()) // which must not disturb the connection
			f(t, sides, ends[i], ends[1-i])
		})
	}
}

func TestStreamsCrossWholeInBoundedMemory(t *testing.T) {
	const maxHeld = 1 << 20
	stream := make([]byte, 32<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(stream)
	eachWay(t, func(t *testing.T, sides *engine.Client[codec.Frame], first, second *net.TCPConn) {
		// The second stream begins only after the first has ended.
		for _, way := range [][2]*net.TCPConn{{first, second}, {second, first}} {
			go func() {
				_, _ = way[0].Write(stream) // the reader notices a failure
				_ = way[0].CloseWrite()
			}()
			testenv.Eventually(t, "output to wait for the reader", func() bool { return sides.Stats().HeldOutput > 0 })
			for rest, piece := stream, make([]byte, 256<<10); ; {
				if held := sides.Stats().HeldOutput; held > maxHeld {
					t.Fatalf("the relay holds %d bytes", held)
				}
				n, err := way[1].Read(piece)
				if errors.Is(err, io.EOF) && len(rest) == 0 {
					break
				}
				if err != nil || !bytes.HasPrefix(rest, piece[:n]) {
					t.Fatalf("the stream went wrong %d bytes before its end: %v", len(rest), err)
				}
				rest = rest[n:]
			}
		}
		testenv.Eventually(t, "both sides to end in good order", func() bool { return sides.Stats().Closes[codec.ReasonPeerClosed] == 2 })
	})
}

func expectReset(t *testing.T, c net.Conn) {
	t.Helper()
	if _, err := io.ReadAll(c); !errors.Is(err, syscall.ECONNRESET) {
		t.Fatalf("got %v, want a reset", err)
	}
}

func TestResetIsPassedOn(t *testing.T) {
	eachWay(t, func(t *testing.T, _ *engine.Client[codec.Frame], first, second *net.TCPConn) {
		_, err := first.Write([]byte{1})
		must(t, err)
		_, err = second.Read(make([]byte, 1))
		must(t, errors.Join(err, first.SetLinger(0), first.Close()))
		expectReset(t, second)
	})
}

func TestUnreachableUpstream(t *testing.T) {
	sides, l := start(t, "unix:"+t.TempDir()+"/none")
	if c, err := net.Dial("tcp", l.Addr().String()); err == nil { // the reset may come first
		defer c.Close()
		must(t, c.SetDeadline(time.Now().Add(testenv.Patience)))
		expectReset(t, c)
	}
	testenv.Eventually(t, "the client to be dropped", func() bool { return sides.Stats().Closes[codec.ReasonApplication] == 1 })
}
