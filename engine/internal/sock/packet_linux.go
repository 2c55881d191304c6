//go:build !framewire_portable

package sock

// This file takes bare datagram sockets from the Go runtime. mmsg_linux.go reads and writes them.

import (
	"context"
	"fmt"
	"net"
	"slices"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// closeCheckEvery is how long it can take to notice that its owner has closed a socket.
const closeCheckEvery = 250 * time.Millisecond

// takeBorrowed leaves c open until the socket is closed, so that its owner can still set
// options and join groups. The runtime's poller then watches it too, which costs wake-ups.
func takeBorrowed(c net.PacketConn) (_ PacketSocket, err error) {
	var s *mmsgSocket
	switch c := c.(type) {
	case *net.UDPConn:
		s, err = takeUDP(c)
	case *net.UnixConn:
		if network := c.LocalAddr().Network(); network != "unixgram" {
			return nil, fmt.Errorf("engine: a %q socket does not carry datagrams", network)
		}
		s, err = takeBare(c)
	default:
		return newPlainPackets(c), nil
	}
	if err != nil {
		return nil, err
	}
	s.borrowed, s.givenUp = c, untilClosed(c.(syscall.Conn))
	return s, nil
}

// untilClosed returns a context that ends after c has been closed. Package net tells of that only
// to a goroutine that waits on c, and each datagram would wake such a goroutine.
func untilClosed(c syscall.Conn) context.Context {
	closed, cancel := context.WithCancel(context.Background())
	var look func()
	look = func() {
		if control(c, func(int) {}) != nil {
			cancel()
		} else {
			time.AfterFunc(closeCheckEvery, look)
		}
	}
	look()
	return closed
}

func takeOwn(o own, n, kernelInput int) (sockets []PacketSocket, err error) {
	first := o.UDPConn
	conns, err := spread(first, n)
	defer func() {
		for _, c := range conns {
			if c != first || err == nil {
				_ = c.Close()
			}
		}
	}()
	for i := 0; i < len(conns) && err == nil; i++ {
		askForBuffer(conns[i], kernelInput)
		var s *mmsgSocket
		if s, err = takeUDP(conns[i]); err == nil {
			s.givenUp, s.unicastOnly = o.closed, i > 0
			sockets = append(sockets, s)
		}
	}
	if err != nil {
		for _, s := range sockets {
			s.Close()
		}
		return nil, err
	}
	return sockets, nil
}

// spread returns first and further sockets on its address, n in all. The kernel gives each
// sender to one of them. The first was bound without SO_REUSEPORT, so a port that another
// process has is an error, and is not shared with it.
func spread(first *net.UDPConn, n int) (conns []*net.UDPConn, err error) {
	conns = append(conns, first)
	if n == 1 || !onWildcard(first) && !onUnicast(first) {
		return conns, nil
	}
	share := func(fd uintptr) { enableOption(int(fd), unix.SOL_SOCKET, unix.SO_REUSEPORT) }
	config := net.ListenConfig{Control: func(_, _ string, c syscall.RawConn) error { return c.Control(share) }}
	for err = control(first, func(fd int) { share(uintptr(fd)) }); err == nil && len(conns) < n; {
		var c net.PacketConn
		if c, err = config.ListenPacket(context.Background(), "udp", first.LocalAddr().String()); err == nil {
			conns = append(conns, c.(*net.UDPConn))
		}
	}
	return conns, err
}

// onUnicast tells an address of the machine from a broadcast address, whose datagrams every
// socket would get.
func onUnicast(c *net.UDPConn) bool {
	ip := c.LocalAddr().(*net.UDPAddr).IP
	if ip.IsLoopback() || ip.To4() == nil {
		return true
	}
	all, _ := net.InterfaceAddrs()
	return slices.ContainsFunc(all, func(a net.Addr) bool {
		network, ok := a.(*net.IPNet)
		return ok && network.IP.Equal(ip)
	})
}

func takeUDP(c *net.UDPConn) (*mmsgSocket, error) {
	s, err := takeBare(c)
	if err != nil {
		return nil, err
	}
	if s.wildcard = onWildcard(c); s.wildcard {
		askForDestinations(s.fd)
	}
	// Without these, only a connected socket hears of ICMP errors.
	enableOption(s.fd, unix.IPPROTO_IP, unix.IP_RECVERR)
	enableOption(s.fd, unix.IPPROTO_IPV6, unix.IPV6_RECVERR)
	_ = unix.SetsockoptInt(s.fd, unix.IPPROTO_UDP, unix.UDP_GRO, 0) // it would join datagrams

	// A kernel that does not know of segmentation would send a run as one datagram.
	if _, err := unix.GetsockoptInt(s.fd, unix.IPPROTO_UDP, unix.UDP_SEGMENT); err == nil {
		s.maxSegment = maxRunBytes / 2
	}
	return s, nil
}

func takeBare(c syscall.Conn) (*mmsgSocket, error) {
	fd, err := duplicateOf(c)
	if err != nil {
		return nil, err
	}
	s := new(mmsgSocket)
	s.fd, s.family = fd, int(getOption[int32](fd, unix.SO_DOMAIN))
	return s, nil
}
