//go:build !framewire_portable

package sock

import (
	"encoding/binary"
	"iter"
	"net"
	"os"
	"reflect"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// bursting is a listener in the middle of a quick succession of connections.
type bursting struct {
	*Listener
	t *testing.T
}

func listen(t *testing.T, config net.ListenConfig, address string) bursting {
	l := NewListener(must(config.Listen(t.Context(), "tcp", address)))
	t.Cleanup(l.Close)
	return bursting{l, t}
}

func (b bursting) dial() net.Conn {
	_, port, _ := net.SplitHostPort(b.Addr().String())
	c := must(new(net.Dialer).DialContext(b.t.Context(), "tcp", net.JoinHostPort("127.0.0.1", port)))
	b.t.Cleanup(func() { _ = c.Close() })
	return c
}

// start accepts one connection through package net, as the model of a burst.
func (b bursting) start() (model Accepted, burst iter.Seq[Accepted]) {
	b.dial()
	c := must(b.Accept())
	model = Accepted{must(Take(c)), c.LocalAddr(), c.RemoteAddr()}
	b.t.Cleanup(func() { model.Socket.Close(false) })
	b.lastAccept = time.Now().Add(time.Hour) // however slow this machine is
	return model, b.Burst(model.Socket)
}

// first returns the first connection of a burst. It tries again, because a busy
// machine can let a whole burst pass before it has looked.
func first(t *testing.T, burst iter.Seq[Accepted]) (a Accepted, ok bool) {
	for range 5 {
		for a := range burst {
			t.Cleanup(func() { a.Socket.Close(false) })
			return a, true
		}
	}
	return a, false
}

func optionsOf(s Socket) (values []int) {
	fd := s.(*fdSocket).fd
	for _, o := range [][2]int{
		{unix.SOL_SOCKET, unix.SO_KEEPALIVE}, {unix.IPPROTO_TCP, unix.TCP_NODELAY}, {unix.IPPROTO_TCP, unix.TCP_KEEPIDLE},
		{unix.IPPROTO_TCP, unix.TCP_KEEPINTVL}, {unix.IPPROTO_TCP, unix.TCP_KEEPCNT},
	} {
		values = append(values, must(unix.GetsockoptInt(fd, o[0], o[1])))
	}
	return append(values, must(unix.FcntlInt(uintptr(fd), unix.F_GETFD, 0)), must(unix.FcntlInt(uintptr(fd), unix.F_GETFL, 0)))
}

func TestABurstAcceptsAsPackageNetDoes(t *testing.T) {
	for name, test := range map[string]struct {
		config  net.ListenConfig
		address string
	}{
		"the defaults":  {address: "127.0.0.1:0"},
		"both families": {address: ":0"},
		"no keep-alive": {net.ListenConfig{KeepAlive: -1}, "127.0.0.1:0"},
		"a keep-alive of its own": {
			net.ListenConfig{KeepAliveConfig: net.KeepAliveConfig{Enable: true, Idle: time.Minute, Interval: 7 * time.Second, Count: 2}}, "127.0.0.1:0",
		},
	} {
		t.Run(name, func(t *testing.T) {
			b := listen(t, test.config, test.address)
			model, burst := b.start()
			client := b.dial()
			got, ok := first(t, burst)
			if !ok {
				t.Fatal("the burst accepted nothing")
			}
			remote := net.TCPAddrFromAddrPort(model.Remote.(*net.TCPAddr).AddrPort())
			remote.Port = client.LocalAddr().(*net.TCPAddr).Port
			if !reflect.DeepEqual(got.Local, model.Local) || !reflect.DeepEqual(got.Remote, remote) {
				t.Errorf("the addresses are %#v and %#v, want %#v and %#v", got.Local, got.Remote, model.Local, remote)
			}
			if got, want := optionsOf(got.Socket), optionsOf(model.Socket); !reflect.DeepEqual(got, want) {
				t.Errorf("the options are %v, want %v", got, want)
			}
		})
	}
}

func TestAZoneIsNamedAsPackageNetNamesIt(t *testing.T) {
	fd := must(unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0))
	defer func() { _ = unix.Close(fd) }()
	loopback := must(net.InterfaceByIndex(1))
	for index, want := range map[uint32]string{0: "[fe80::1]:258", 1: "[fe80::1%" + loopback.Name + "]:258", 1 << 30: "[fe80::1%1073741824]:258"} {
		a := address{2: 1, 3: 2, 8: 0xfe, 9: 0x80, 23: 1}
		binary.NativeEndian.PutUint16(a[:], unix.AF_INET6)
		binary.NativeEndian.PutUint32(a[24:], index)
		if got := a.tcp(fd).String(); got != want {
			t.Errorf("the address is %s, want %s", got, want)
		}
	}
}

func TestABurstLeavesTheUnusualToPackageNet(t *testing.T) {
	for name, prepare := range map[string]func(bursting) iter.Seq[Accepted]{
		"a quiet listener": func(b bursting) iter.Seq[Accepted] {
			model, _ := b.start()
			b.lastAccept = time.Now().Add(-burstGap)
			return b.Burst(model.Socket)
		},
		"a wrapper": func(b bursting) iter.Seq[Accepted] {
			b.Listener.Listener = struct{ net.Listener }{b.Listener.Listener}
			_, burst := b.start()
			return burst
		},
		"blocking mode": func(b bursting) iter.Seq[Accepted] {
			_, burst := b.start()
			if err := control(b.Listener.Listener.(*net.TCPListener), func(fd int) { _ = unix.SetNonblock(fd, false) }); err != nil {
				b.t.Fatal(err)
			}
			return burst
		},
	} {
		t.Run(name, func(t *testing.T) {
			b := listen(t, net.ListenConfig{}, "127.0.0.1:0")
			burst := prepare(b)
			client := b.dial()
			if _, ok := first(t, burst); ok {
				t.Fatal("the burst took the connection")
			}
			c := must(b.Accept())
			defer func() { _ = c.Close() }()
			if got, want := c.RemoteAddr().String(), client.LocalAddr().String(); got != want {
				t.Errorf("package net accepted %s, want %s", got, want)
			}
		})
	}
}

func TestABurstKeepsNothingOpen(t *testing.T) {
	b := listen(t, net.ListenConfig{}, "127.0.0.1:0")
	_, burst := b.start()
	b.dial()
	before := len(must(os.ReadDir("/proc/self/fd")))
	for open := true; open; {
		for a := range burst {
			a.Socket.Close(false)
			b.Close()
			open = false
			if c, err := new(net.Dialer).DialContext(t.Context(), "tcp", b.Addr().String()); err == nil {
				_ = c.Close()
				t.Error("the port is open after the listener was closed")
			}
		}
	}
	if after := len(must(os.ReadDir("/proc/self/fd"))); after != before-1 {
		t.Errorf("%d descriptors are open, want one fewer than %d", after, before)
	}
}
