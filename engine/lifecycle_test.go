//go:build unix

package engine_test

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"go.uber.org/goleak"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/codec/dtronix"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
)

func openDescriptors(t *testing.T) int {
	entries, err := os.ReadDir("/dev/fd")
	check(t, err)
	return len(entries)
}

// socketPath is short enough for a Unix socket, which t.TempDir may not be.
func socketPath(t *testing.T) string {
	dir, err := os.MkdirTemp("", "fw")
	check(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	return filepath.Join(dir, "s")
}

func TestShutdownDrainsLeaksNothingAndFreesThePort(t *testing.T) {
	bothModes(t, func(t *testing.T, workers int) {
		warm, err := engine.Listen("127.0.0.1:0") // the runtime's own poller opens once
		check(t, err)
		check(t, warm.Close())
		goroutines, descriptors := goleak.IgnoreCurrent(), openDescriptors(t)

		s := startFramed(t, &frameServer{Workers: workers})
		idle, midway, unread := s.peer(), s.peer(), s.peer()
		wire := frames([]byte("half sent"))
		midway.write(wire[:6])
		unread.send(pattern(0, 8<<20))
		testenv.Eventually(t, "the requests", func() bool { st := s.Stats(); return st.BytesIn == 6+4+8<<20 && st.Opened == 3 })

		done := make(chan error, 1)
		go func() { done <- s.Shutdown(testCtx(t)) }()
		idle.wantEOF()
		if c, err := net.Dial("tcp", s.addr); err == nil || s.Ready() {
			t.Errorf("still accepting during the drain: %v", c)
		}
		midway.write(wire[6:])
		midway.want([]byte("half sent"))
		unread.wantFlood(1, 8<<20)
		for _, p := range []*peer{idle, midway, unread} {
			p.wantEOF()
			check(t, p.Close())
			s.wantClose(codec.ReasonShutdown)
		}
		check(t, <-done)
		check(t, <-s.served)

		goleak.VerifyNone(t, goroutines)
		if n := openDescriptors(t); n > descriptors {
			t.Errorf("%d descriptors are open, %d before", n, descriptors)
		}
		l, err := engine.Listen(s.addr)
		check(t, err)
		if err := s.Serve(t.Context(), l); !errors.Is(err, engine.ErrShutdown) {
			t.Errorf("Serve after Shutdown: %v", err)
		}
	})
}

func TestShutdownEndsAnEndlessStreamAtAMessageBoundary(t *testing.T) {
	s := startFramed(t, &frameServer{})
	p := s.peer()
	sent := p.flood(1<<17, 777)
	p.want(pattern(0, 777))
	done := make(chan error, 1)
	go func() { done <- s.Shutdown(testCtx(t)) }()
	replies := uint64(1)
	for ; ; replies++ {
		if _, err := p.next(); err != nil {
			break
		}
	}
	check(t, p.Close())
	_ = await(t, "the flood to end", sent) // the close cuts it short
	check(t, <-done)
	if handled := s.Stats().MessagesIn; replies != handled || handled == 1<<17 {
		t.Errorf("%d messages handled, %d answered", handled, replies)
	}
}

func TestShutdownCutsOffWhenItsContextEnds(t *testing.T) {
	s := startFramed(t, &frameServer{})
	s.peer()
	fillQueue(t, s.opened(), 64<<10)
	ctx, cancel := context.WithTimeout(t.Context(), brief)
	defer cancel()
	if err := s.Shutdown(ctx); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("Shutdown returned %v", err)
	}
	s.wantClose(codec.ReasonShutdown)
}

func TestServeEndsWithItsContext(t *testing.T) {
	s := &engine.Server[dtronix.Message]{Protocol: dtronix.Secure(), OnMessage: echo[dtronix.Message]}
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	addrs, served := []string{"unix:" + socketPath(t), "unix:" + socketPath(t)}, make(chan error, 2)
	var conns []*engine.Conn[dtronix.Message]
	for _, addr := range addrs {
		go func() { served <- s.ListenAndServe(ctx, addr) }()
		testenv.Eventually(t, "a connection", func() bool {
			c, err := engine.Dial(ctx, addr, s.Protocol)
			if err == nil {
				conns = append(conns, c)
			}
			return err == nil
		})
	}
	cancel()
	for _, c := range conns {
		check(t, await(t, "Serve to return", served))
		if _, err := c.Receive(testCtx(t)); !errors.Is(err, codec.ErrPeerClosed) {
			t.Errorf("the client was told: %v", err)
		}
	}
	if st := s.Stats(); st.Connections != 0 || st.Closes[codec.ReasonShutdown] != 2 {
		t.Errorf("after Serve: %+v", st)
	}
}

func TestServeReportsAFailedListener(t *testing.T) {
	l, err := engine.Listen("127.0.0.1:0")
	check(t, err)
	s := startOn(t, &frameServer{Protocol: framed}, l)
	p := s.peer()
	p.roundTrip()
	check(t, l.Close())
	p.wantEOF()
	if err := await(t, "Serve to return", s.served); !errors.Is(err, net.ErrClosed) {
		t.Errorf("Serve returned %v", err)
	}
}

func TestBadSettingsAreNamed(t *testing.T) {
	for want, s := range map[string]*frameServer{
		"Protocol":     {OnMessage: echo[frame]},
		"OnMessage":    {Protocol: framed},
		"Loops":        {Protocol: framed, OnMessage: echo[frame], Loops: -1},
		"Certificates": {Protocol: framed, OnMessage: echo[frame], TLS: &tls.Config{}},
		"Size":         {Protocol: codec.LengthPrefix{Size: 5}.Protocol(), OnMessage: echo[frame]},
	} {
		if err := s.ListenAndServe(testCtx(t), "127.0.0.1:0"); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error about %s", err, want)
		}
	}
}

func TestListenReplacesOnlyADeadSocket(t *testing.T) {
	path := socketPath(t)
	check(t, os.WriteFile(path, []byte("precious"), 0o600))
	if _, err := engine.Listen("unix:" + path); err == nil {
		t.Fatal("a file was replaced")
	}
	check(t, os.Remove(path))

	live, err := engine.Listen("unix:" + path)
	check(t, err)
	if _, err := engine.Listen("unix:" + path); err == nil {
		t.Fatal("a live socket was taken over")
	}
	live.(*net.UnixListener).SetUnlinkOnClose(false)
	check(t, live.Close())
	next, err := engine.Listen("unix:" + path)
	check(t, err)
	check(t, next.Close())
}

func TestDialObeysItsContext(t *testing.T) {
	mute, err := engine.Listen("127.0.0.1:0")
	check(t, err)
	defer func() { check(t, mute.Close()) }()
	ctx, cancel := context.WithTimeout(t.Context(), brief)
	defer cancel()
	if _, err := engine.Dial(ctx, mute.Addr().String(), dtronix.Secure()); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("Dial returned %v", err)
	}
}

func TestDialFailures(t *testing.T) {
	s := startFramed(t, &frameServer{})
	client := &engine.Client[frame]{Limits: engine.Limits{MaxConnections: 1}}
	s.dialWith(client)
	_, err := client.Dial(testCtx(t), s.addr)
	if e, ok := errors.AsType[*engine.CloseError](err); !ok || e.Reason != codec.ReasonRefused {
		t.Errorf("Dial over the limit: %v", err)
	}
	check(t, client.Shutdown(testCtx(t)))
	if _, err := client.Dial(testCtx(t), s.addr); !errors.Is(err, engine.ErrShutdown) {
		t.Errorf("Dial after Shutdown: %v", err)
	}

	bothModes(t, func(t *testing.T, workers int) {
		picky := &engine.Client[frame]{Protocol: framed, Workers: workers, OnMessage: echo[frame], OnOpen: func(*frameConn) error { return errDecode }}
		defer cutOff(picky.Shutdown)
		if _, err := picky.Dial(testCtx(t), s.addr); !errors.Is(err, errDecode) {
			t.Errorf("Dial with a failing OnOpen: %v", err)
		}
	})
}

func TestReconnectFromTheCloseCallback(t *testing.T) {
	s := startFramed(t, &frameServer{})
	client, ctx := &engine.Client[frame]{}, testCtx(t)
	client.OnClose = func(_ *frameConn, e *engine.CloseError) {
		if e.Reason == codec.ReasonPeerClosed {
			_, _ = client.Dial(ctx, s.addr)
		}
	}
	s.dialWith(client)
	for range 3 {
		check(t, s.opened().Close())
	}
	s.opened()
}

func TestReceive(t *testing.T) {
	s := startFramed(t, &frameServer{})
	c, err := engine.Dial(testCtx(t), s.addr, framed)
	check(t, err)
	expired, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := c.Receive(expired); !errors.Is(err, context.Canceled) {
		t.Errorf("with nothing to receive: %v", err)
	}
	if _, err := s.opened().Receive(t.Context()); err == nil {
		t.Error("Receive worked beside a handler")
	}
	waiting := make(chan error)
	go func() { _, err := c.Receive(testCtx(t)); waiting <- err }()
	check(t, c.Close())
	if err := <-waiting; !errors.Is(err, net.ErrClosed) {
		t.Errorf("Receive across a Close: %v", err)
	}
}

// A program may exit right after Close, as it can with package net.
func TestCloseOfADialledConnectionWaitsForTheFlush(t *testing.T) {
	s := startFramed(t, &frameServer{OnMessage: func(*frameConn, *frame) error { return nil }})
	client := &engine.Client[frame]{}
	c := s.dialWith(client)
	check(t, c.Send(&frame{Payload: make([]byte, 16<<20)}))
	check(t, c.Close())
	if n := client.Stats().BytesOut; n != 4+16<<20 {
		t.Errorf("Close returned after %d bytes", n)
	}
}
