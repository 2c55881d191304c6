//go:build unix

package main

import (
	"bytes"
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/framewire-go/framewire/codec"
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

func start(t *testing.T, upstream string) (*relay, net.Listener) {
	r, l := newRelay(upstream), listen(t)
	serve(t, r, l)
	return r, l
}

func serve(t *testing.T, r *relay, l net.Listener) {
	served := make(chan error, 1)
	go func() { served <- r.server.Serve(context.Background(), l) }()
	t.Cleanup(func() {
		must(t, errors.Join(r.server.Shutdown(context.Background()), r.client.Shutdown(context.Background()), <-served))
	})
}

func (r *relay) heldOutput() int { return r.server.Stats().HeldOutput + r.client.Stats().HeldOutput }

func (r *relay) pauses() uint64 { return r.server.Stats().Pauses + r.client.Stats().Pauses }

func (r *relay) closes(reason codec.Reason) uint64 {
	return r.server.Stats().Closes[reason] + r.client.Stats().Closes[reason]
}

// eachWay runs f with the client as the first end, and then with the upstream.
func eachWay(t *testing.T, f func(t *testing.T, r *relay, first, second *net.TCPConn)) {
	for i, name := range []string{"client", "upstream"} {
		t.Run(name, func(t *testing.T) {
			upstream := listen(t)
			r, l := start(t, upstream.Addr().String())
			ends := connect(t, l.Addr(), upstream)
			var finished atomic.Bool
			go func() {
				r.finish() // which must not disturb the connection
				finished.Store(true)
			}()
			testenv.Eventually(t, "the relay to stop accepting", func() bool { return !r.server.Ready() })
			if finished.Load() {
				t.Fatal("the relay did not wait for its connection")
			}
			f(t, r, ends[i], ends[1-i])
			testenv.Eventually(t, "the relay to finish", finished.Load)
		})
	}
}

func TestStreamsCrossWholeInBoundedMemory(t *testing.T) {
	const maxHeld = 1 << 20
	stream := make([]byte, 32<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(stream)
	eachWay(t, func(t *testing.T, r *relay, first, second *net.TCPConn) {
		// The second stream begins only after the first has ended.
		for _, way := range [][2]*net.TCPConn{{first, second}, {second, first}} {
			before := r.pauses()
			go func() {
				_, _ = way[0].Write(stream) // the reader notices a failure
				_ = way[0].CloseWrite()
			}()
			testenv.Eventually(t, "the writer to be held back", func() bool { return r.pauses() > before })
			for rest, piece := stream, make([]byte, 256<<10); ; {
				if held := r.heldOutput(); held > maxHeld {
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
		testenv.Eventually(t, "both sides to end in good order", func() bool { return r.closes(codec.ReasonPeerClosed) == 2 })
	})
}

// Both peers have sent all and ended their streams before the relay joins them.
func TestPeersThatFinishDuringTheDial(t *testing.T) {
	upstream, l := listen(t), listen(t)
	r := newRelay(upstream.Addr().String())
	spoken := make(chan struct{})
	r.client.Dialer = func(ctx context.Context, network, addr string) (net.Conn, error) {
		defer func() { <-spoken }()
		return new(net.Dialer).DialContext(ctx, network, addr)
	}
	serve(t, r, l)
	ends, words := connect(t, l.Addr(), upstream), [2]string{"question", "busy"}
	for i, end := range ends {
		_, err := io.WriteString(end, words[i])
		must(t, errors.Join(err, end.CloseWrite()))
	}
	close(spoken)
	for i, end := range ends {
		if got, err := io.ReadAll(end); err != nil || string(got) != words[1-i] {
			t.Errorf("got %q and %v, want %q", got, err, words[1-i])
		}
	}
}

func expectReset(t *testing.T, c net.Conn) {
	t.Helper()
	if _, err := io.ReadAll(c); !errors.Is(err, syscall.ECONNRESET) {
		t.Fatalf("got %v, want a reset", err)
	}
}

func TestResetIsPassedOn(t *testing.T) {
	eachWay(t, func(t *testing.T, _ *relay, first, second *net.TCPConn) {
		_, err := first.Write([]byte{1})
		must(t, err)
		_, err = second.Read(make([]byte, 1))
		must(t, errors.Join(err, first.SetLinger(0), first.Close()))
		expectReset(t, second)
	})
}

func TestUnreachableUpstream(t *testing.T) {
	r, l := start(t, "unix:"+t.TempDir()+"/none")
	if c, err := net.Dial("tcp", l.Addr().String()); err == nil { // the reset may come first
		defer c.Close()
		must(t, c.SetDeadline(time.Now().Add(testenv.Patience)))
		expectReset(t, c)
	}
	testenv.Eventually(t, "the client to be dropped", func() bool { return r.closes(codec.ReasonApplication) == 1 })
}
