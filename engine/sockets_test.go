//go:build unix

package engine_test

// These tests assume nothing of a socket that its manual does not promise.

import (
	"errors"
	"net"
	"os"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
)

func withDescriptor(t *testing.T, c net.Conn, f func(fd int) error) {
	t.Helper()
	raw, err := c.(syscall.Conn).SyscallConn()
	check(t, err)
	var failure error
	check(t, raw.Control(func(fd uintptr) { failure = f(int(fd)) }))
	check(t, failure)
}

// The kernel ends a read at a TCP urgent byte, and where descriptors are attached
// on a Unix socket, though more has arrived.
func TestShortReadDoesNotHideLaterInput(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		got := make(chan string, 3)
		c, p := v.start(t, &frameServer{OnMessage: recordTo(got)}).connect()
		c.Pause()
		p.say("first")
		withDescriptor(t, p.socket, func(fd int) error {
			if v.unix {
				return unix.Sendmsg(fd, frames([]byte("second")), unix.UnixRights(int(os.Stdin.Fd())), nil, 0)
			}
			defer p.say("second")
			return unix.Sendmsg(fd, []byte("!"), nil, nil, unix.MSG_OOB)
		})
		p.say("third")
		settle(t, c)
		c.Resume()
		wantNext(t, got, "first", "second", "third")
	}, unencrypted)
}

// Anybody who shares a socket can put it into blocking mode, at any time.
func TestSocketInBlockingModeHoldsUpOnlyItself(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		shared := make(chan int, 2)
		v.wrap = func(c net.Conn) net.Conn {
			withDescriptor(t, c, func(fd int) error {
				dup, err := unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
				t.Cleanup(func() { _ = unix.Close(dup) })
				shared <- dup
				return err
			})
			return c
		}
		u := v.start(t, &frameServer{})
		c, stalled := u.connect()
		check(t, unix.SetNonblock(<-shared, false))
		stalled.roundTrip()
		check(t, c.Send(&frame{Payload: noise}))
		settle(t, c)
		_, p := u.connect()
		p.roundTrip()
		stalled.want(noise)
		check(t, stalled.socket.Close())
	}, via("tcp", "unix", "tls"))
}

func TestPacketSocketsAreRefusedByName(t *testing.T) {
	t.Parallel()
	path := socketPath(t)
	l, err := net.Listen("unixpacket", path)
	if err != nil {
		t.Skipf("this system has no such socket: %v", err)
	}
	want := func(call string, err error) {
		t.Helper()
		if !errors.Is(err, errors.ErrUnsupported) || !strings.Contains(err.Error(), "unixpacket") {
			t.Errorf("%s returned %v", call, err)
		}
	}
	s, client := &frameServer{Protocol: framed, OnMessage: echo[frame]}, &engine.Client[frame]{Protocol: framed}
	for _, o := range []owner{s, client} {
		defer cutOff(o.Shutdown)
		for _, wrap := range []func(net.Conn) net.Conn{func(c net.Conn) net.Conn { return c }, opaque} {
			c, err := net.Dial("unixpacket", path)
			check(t, err)
			_, err = o.Adopt(testCtx(t), wrap(c))
			want("Adopt", err)
		}
	}
	want("Serve", s.Serve(testCtx(t), mappedListener{l, opaque}))
	if _, err := l.Accept(); !errors.Is(err, net.ErrClosed) {
		t.Errorf("Serve left the listener open: %v", err)
	}
}

// overUDP is a reliable stream with the addresses of UDP, as QUIC and KCP give.
type overUDP struct{ net.Listener }

func (overUDP) Addr() net.Addr { return &net.UDPAddr{} }

func TestStreamThatRidesOnPacketsIsServed(t *testing.T) {
	t.Parallel()
	s, ctx, l := answerWith("stream"), testCtx(t), listenTCP(t)
	served := inBackground(func() error { return s.Serve(ctx, overUDP{mappedListener{l, opaque}}) })
	dialPeer(t, &net.Dialer{}, l.Addr().String()).wantServer("stream")
	check(t, errors.Join(s.Shutdown(ctx), <-served))

	packets, err := net.Dial("udp", l.Addr().String())
	check(t, err)
	client := &engine.Client[frame]{Protocol: framed}
	defer cutOff(client.Shutdown)
	if _, err := client.Adopt(ctx, packets); !errors.Is(err, errors.ErrUnsupported) {
		t.Errorf("Adopt of a UDP socket returned %v", err)
	}
}

func answerWith(name string) *frameServer {
	return &frameServer{Protocol: framed, OnMessage: func(c *frameConn, _ *frame) error { return c.Send(text(name)) }}
}

func (p *peer) wantServer(name string) {
	p.tb.Helper()
	p.say("who")
	p.hear(name)
}

func TestSuccessorTakesOverWhileOldConnectionsLive(t *testing.T) {
	t.Parallel()
	for name, addr := range map[string]string{"tcp": "127.0.0.1:0", "unix": "unix:" + socketPath(t)} {
		t.Run(name, func(t *testing.T) {
			l, err := engine.Listen(addr)
			check(t, err)
			old := startOn(t, answerWith("old"), l)
			kept := old.peer()
			kept.wantServer("old")

			if old.StopAccepting(); old.Ready() {
				t.Error("the server is ready without a listener")
			}
			l, err = engine.Listen(old.addr)
			check(t, err)
			successor := startOn(t, answerWith("new"), l)
			successor.peer().wantServer("new")
			kept.wantServer("old")
			select {
			case err := <-old.served:
				t.Fatalf("Serve returned %v before the shutdown", err)
			default:
			}

			check(t, old.Shutdown(testCtx(t)))
			check(t, await(t, "Serve", old.served))
			old.wantClose(codec.ReasonShutdown)
			successor.peer().wantServer("new")
		})
	}
}

func TestServeStartsAcceptingAgain(t *testing.T) {
	t.Parallel()
	s := start(t, answerWith("same"))
	s.StopAccepting()
	ctx, l := testCtx(t), listenTCP(t)
	served := inBackground(func() error { return s.Serve(ctx, l) })
	if dialPeer(t, &net.Dialer{}, l.Addr().String()).wantServer("same"); !s.Ready() {
		t.Error("the server is not ready")
	}
	check(t, s.Shutdown(ctx))
	check(t, await(t, "Serve", served))
}

func TestUnixPathIsRemovedOnlyWhileItIsOurs(t *testing.T) {
	t.Parallel()
	for name, wrap := range map[string]func(net.Listener) net.Listener{
		"bare":          func(l net.Listener) net.Listener { return l },
		"wrapped twice": func(l net.Listener) net.Listener { return &struct{ net.Listener }{mappedListener{l, opaque}} },
	} {
		t.Run(name, func(t *testing.T) {
			path := socketPath(t)
			serve := func(name string) *running[frame] {
				l, err := net.Listen("unix", path)
				check(t, err)
				return startOn(t, answerWith(name), wrap(l))
			}
			old := serve("old")
			check(t, os.Remove(path))
			successor := serve("new")
			check(t, old.Shutdown(testCtx(t)))
			p := successor.peer()
			p.wantServer("new")
			check(t, errors.Join(p.Close(), successor.Shutdown(testCtx(t))))
			if _, err := os.Lstat(path); !errors.Is(err, os.ErrNotExist) {
				t.Errorf("the last server left its path: %v", err)
			}
		})
	}
}
