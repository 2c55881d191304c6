//go:build unix

package engine_test

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
)

type datagramClient = engine.DatagramClient[frame]

// everyDialer runs a test with a client whose sockets are bare, and with one whose are wrapped.
func everyDialer(t *testing.T, test func(t *testing.T, client *datagramClient)) {
	wrapped := func(ctx context.Context, network, address string) (net.Conn, error) {
		c, err := new(net.Dialer).DialContext(ctx, network, address)
		return struct{ net.Conn }{c}, err
	}
	for name, client := range map[string]*datagramClient{"bare": {}, "wrapped": {Dialer: wrapped}} {
		t.Run(name, func(t *testing.T) {
			client.Protocol, client.Loops, client.Logger = codec.Raw(), 1, slog.New(slog.DiscardHandler)
			t.Cleanup(func() { cutOff(client.Shutdown) })
			test(t, client)
		})
	}
}

// dialListener connects the client to a socket of package net, which it returns as a sender
// with a way to answer.
func dialListener(t *testing.T, client *datagramClient) (socket *engine.DatagramSocket[frame], server *sender, answer func(...string)) {
	conn := listenUDP(t, "127.0.0.1:0")
	socket, err := client.Dial(testCtx(t), "udp:"+conn.LocalAddr().String())
	check(t, err)
	return socket, newSender(t, conn), func(datagrams ...string) {
		for _, d := range datagrams {
			_, err := conn.WriteTo([]byte(d), socket.LocalAddr())
			check(t, err)
		}
	}
}

func TestDialDatagramLeavesNothingBehind(t *testing.T) {
	s := serveRaw(t, &datagramServer{}, listenOwn(t, "127.0.0.1:0"))
	socket, err := engine.DialDatagram(testCtx(t), s.addr.String(), codec.Raw())
	check(t, err)
	check(t, socket.Send(frameOf("hello")))
	m, from, err := socket.ReceiveFrom(testCtx(t))
	if wantPayload(t, m, err, "hello"); from.String() != s.addr.String() || socket.RemoteAddr().String() != s.addr.String() {
		t.Errorf("the reply is from %v and the peer is %v, want %v", from, socket.RemoteAddr(), s.addr)
	}
	check(t, from.Send(frameOf("again")))
	m, err = socket.Receive(testCtx(t))
	wantPayload(t, m, err, "again")
	if err := socket.ToAddr(closedPort(t)).Send(frameOf("x")); err == nil {
		t.Error("a connected socket took a datagram for somebody else")
	}

	waiting := inBackground(func() error { _, err := socket.Receive(testCtx(t)); return err })
	check(t, errors.Join(socket.Close(), socket.Close()))
	for _, err := range []error{await(t, "Receive", waiting), socket.Send(frameOf("late"))} {
		if !errors.Is(err, net.ErrClosed) {
			t.Errorf("after Close: %v", err)
		}
	}
}

func TestDatagramReceivePassesOverBadOnes(t *testing.T) {
	everyDialer(t, func(t *testing.T, client *datagramClient) {
		client.Protocol = touchyLines()
		socket, _, answer := dialListener(t, client)
		ended, cancel := context.WithCancel(t.Context())
		cancel()
		if _, err := socket.Receive(ended); !errors.Is(err, context.Canceled) {
			t.Errorf("Receive with an ended context returned %v", err)
		}
		answer("a\nb\nhalf", "", "c\n!\nunseen\n", "d\n")
		for _, want := range []string{"a", "b", "c", "d"} {
			m, err := socket.Receive(testCtx(t))
			wantPayload(t, m, err, want)
		}
		wantDrops(t, client.Stats, drops{engine.DropMalformed: 1, engine.DropEmpty: 1, engine.DropPanic: 1})
	})
}

func TestDatagramsWaitInTheKernelForReceive(t *testing.T) {
	everyDialer(t, func(t *testing.T, client *datagramClient) {
		client.Limits.MaxQueuedInput = 1
		socket, _, answer := dialListener(t, client)
		answer("first")
		testenv.Eventually(t, "the first to be read", func() bool { return client.Stats().HeldInput > 0 })
		answer("second")
		testenv.Eventually(t, "reading to pause", func() bool { return client.Stats().Pauses == 1 })
		if read := client.Stats().DatagramsIn; read != 1 {
			t.Errorf("%d datagrams were read", read)
		}
		for _, want := range []string{"first", "second"} {
			m, err := socket.Receive(testCtx(t))
			wantPayload(t, m, err, want)
		}
	})
}

func TestDatagramClientHearsThatNobodyListens(t *testing.T) {
	everyDialer(t, func(t *testing.T, client *datagramClient) {
		socket, err := client.Dial(testCtx(t), closedPort(t).String())
		check(t, err)
		for range 3 {
			check(t, socket.Send(frameOf("anybody?")))
			_, err := socket.Receive(testCtx(t))
			if drop, ok := errors.AsType[*engine.DropError](err); !ok || drop.Cause != engine.DropUnreachable || !errors.Is(err, syscall.ECONNREFUSED) {
				t.Fatalf("Receive returned %v", err)
			}
		}
		wantDrops(t, client.Stats, drops{engine.DropUnreachable: 3})

		// An ICMP error fails the socket's next call, which must not cost that datagram.
		for range 50 {
			check(t, socket.Send(&frame{})) // empty ones leave one at a time
		}
		check(t, socket.Close())
		if sent := client.Stats().DatagramsOut; sent != 53 {
			t.Errorf("%d datagrams left, want 53", sent)
		}
	})
}

func TestDatagramCloseWritesWhatWasSent(t *testing.T) {
	everyDialer(t, func(t *testing.T, client *datagramClient) {
		socket, server, _ := dialListener(t, client)
		for i := range 50 {
			check(t, socket.SendContext(testCtx(t), &frame{Payload: pattern(i, 1+i)}))
		}
		check(t, socket.Close())
		if sent := client.Stats().DatagramsOut; sent != 50 {
			t.Errorf("Close returned when %d datagrams had left", sent)
		}
		for i := range 50 {
			server.want(string(pattern(i, 1+i)))
		}
	})
}

func TestDatagramCloseGivesUp(t *testing.T) {
	for _, byShutdown := range []bool{false, true} {
		client := &datagramClient{Protocol: codec.Raw(), Limits: engine.DatagramLimits{CloseTimeout: time.Millisecond}}
		defer cutOff(client.Shutdown)
		socket, err := client.Adopt(newGatedPackets(t), closedPort(t))
		check(t, err)
		if check(t, socket.Send(frameOf("stuck"))); byShutdown {
			check(t, client.Shutdown(testCtx(t)))
		}
		if err := socket.Close(); err == nil {
			t.Error("Close reported no loss")
		}
		wantDrops(t, client.Stats, drops{engine.DropShutdown: 1})
	}
}

func TestDatagramClientWithAHandler(t *testing.T) {
	bothModes(t, func(t *testing.T, workers int) {
		everyDialer(t, func(t *testing.T, client *datagramClient) {
			closed := make(chan error, 1)
			client.Workers, client.OnMessage = workers, func(from frameRemote, m *frame) error {
				closed <- errors.Join(from.Send(m), from.Socket().Close())
				return nil
			}
			socket, server, answer := dialListener(t, client)
			if _, err := socket.Receive(testCtx(t)); err == nil || errors.Is(err, context.DeadlineExceeded) {
				t.Errorf("Receive beside a handler returned %v", err)
			}
			answer("last words")
			check(t, await(t, "Close in the handler", closed))
			server.want("last words")
			check(t, client.Shutdown(testCtx(t)))
			if _, err := client.Dial(testCtx(t), "127.0.0.1:9"); !errors.Is(err, engine.ErrShutdown) {
				t.Errorf("Dial after Shutdown returned %v", err)
			}
		})
	})
}

func listenUnixgram(t *testing.T, name string) *net.UnixConn {
	t.Helper()
	c, err := net.ListenUnixgram("unixgram", &net.UnixAddr{Net: "unixgram", Name: name})
	check(t, err)
	t.Cleanup(func() { _ = c.Close() })
	return c
}

func TestUnixgram(t *testing.T) {
	dir := t.TempDir()
	told := make(chan *engine.DropError, 1)
	s := serveRaw(t, &datagramServer{OnDrop: func(_ frameRemote, e *engine.DropError) { told <- e }}, listenUnixgram(t, filepath.Join(dir, "s")))

	client := &datagramClient{Protocol: codec.Raw()}
	defer cutOff(client.Shutdown)
	connected, err := net.DialUnix("unixgram", &net.UnixAddr{Name: filepath.Join(dir, "c")}, s.addr.(*net.UnixAddr))
	check(t, err)
	for _, conn := range []net.PacketConn{listenUnixgram(t, filepath.Join(dir, "u")), connected} {
		socket, err := client.Adopt(conn, s.addr)
		check(t, err)
		check(t, socket.Send(frameOf("hello")))
		m, from, err := socket.ReceiveFrom(testCtx(t))
		if wantPayload(t, m, err, "hello"); from.String() != s.addr.String() || from.AddrPort().IsValid() {
			t.Errorf("the reply is from %v, want %v", from, s.addr)
		}
		check(t, s.ToAddr(conn.LocalAddr()).Send(frameOf("pushed")))
		m, err = socket.Receive(testCtx(t))
		wantPayload(t, m, err, "pushed")
	}

	s.sender().send("from a socket without a name")
	if e := await(t, "OnDrop", told); e.Cause != engine.DropApplication {
		t.Errorf("the answer to it gave %v", e)
	}
	check(t, s.ToAddr(&net.UnixAddr{Net: "unixgram", Name: filepath.Join(dir, "gone")}).Send(frameOf("x")))
	if e := await(t, "OnDrop", told); e.Cause != engine.DropUnreachable {
		t.Errorf("a datagram for a missing socket gave %v", e)
	}
}
