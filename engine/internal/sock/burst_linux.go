//go:build !framewire_portable

package sock

// Package net puts each connection that it accepts into Go's poller, only for Take
// to move it out again. So while connections come in quick succession, the Listener
// accepts them itself. That is only a shortcut: a burst ends at anything unusual,
// and in any case after burstTime. Package net then accepts again, and reports
// whatever has happened.

import (
	"iter"
	"net"
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// burstGap is the longest time between two connections that start a burst.
	burstGap = 5 * time.Millisecond

	// burstTime is how long a burst lasts, and so how long it can take to notice
	// that the listener was closed or given a deadline.
	burstTime = 25 * time.Millisecond
)

// option is a socket option with its value.
type option struct{ level, name, value int }

// netOptions are the options that package net sets on a socket that it accepts.
var netOptions = [...]option{
	{level: unix.IPPROTO_TCP, name: unix.TCP_NODELAY},
	{level: unix.IPPROTO_TCP, name: unix.TCP_KEEPIDLE},
	{level: unix.IPPROTO_TCP, name: unix.TCP_KEEPINTVL},
	{level: unix.IPPROTO_TCP, name: unix.TCP_KEEPCNT},
	{level: unix.SOL_SOCKET, name: unix.SO_KEEPALIVE},
}

// Burst is for the goroutine that accepts. The model is the connection that Accept
// has just returned, before any loop has it. If connections are coming quickly, the
// result yields those that follow for a short time, with the model's options.
func (l *Listener) Burst(model Socket) iter.Seq[Accepted] {
	quick := time.Since(l.lastAccept) < burstGap
	l.lastAccept = time.Now()
	tcp, bareListener := l.Listener.(*net.TCPListener)
	s, bareSocket := model.(*fdSocket)
	if !quick || !bareListener || !bareSocket {
		return noBurst
	}
	listener, err := tcp.SyscallConn()
	options := netOptions
	for i := 0; i < len(options) && err == nil; i++ {
		options[i].value, err = unix.GetsockoptInt(s.fd, options[i].level, options[i].name)
	}
	if err != nil {
		return noBurst
	}
	return func(yield func(Accepted) bool) {
		var next Accepted
		var local address
		for range arrivals(listener) {
			var s *fdSocket
			_ = listener.Control(func(fd uintptr) { s, next.Remote = acceptNow(int(fd), options[:]) }) // it fails after a close
			if s == nil {
				return
			}
			if a := localAddress(s.fd); a != local || next.Local == nil { // or else they share one copy
				local, next.Local = a, a.tcp(s.fd)
			}
			next.Socket = s
			if !yield(next) {
				return
			}
			l.lastAccept = time.Now()
		}
	}
}

// arrivals yields each time that a connection waits, for burstTime. It watches an
// epoll descriptor that holds only the listener. Package net offers no way to wait
// on a listener without accepting, and a duplicate of the listener would keep the
// port open after its owner had closed it.
func arrivals(listener syscall.RawConn) func(yield func() bool) {
	return func(yield func() bool) {
		fd, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
		if err != nil {
			return
		}
		_ = unix.SetNonblock(fd, true) // so that os.NewFile gives it to Go's poller, or the deadline fails
		epoll := os.NewFile(uintptr(fd), "epoll")
		defer func() { _ = epoll.Close() }()

		// If this descriptor has a standard stream's number, a connection could get
		// another. See duplicate.
		watching := false
		_ = listener.Control(func(l uintptr) {
			watching = fd >= firstFreeDescriptor && epollControl(fd, unix.EPOLL_CTL_ADD, int(l), unix.EPOLLIN, 0) == nil
		})
		raw, err := epoll.SyscallConn()
		if !watching || err != nil || epoll.SetReadDeadline(time.Now().Add(burstTime)) != nil {
			return
		}
		for raw.Read(hasEvent) == nil {
			if !yield() {
				return
			}
		}
	}
}

// acceptNow returns no connection if that fails, or could wait: whoever shares the
// listener can put it into blocking mode, and take the connection first.
func acceptNow(listener int, options []option) (*fdSocket, net.Addr) {
	if !isNonblocking(listener) {
		return nil, nil
	}
	fd, remote, ok := accept(listener)
	if !ok {
		return nil, nil
	}
	for _, o := range options {
		setOption(fd, o)
	}
	return &fdSocket{watch: watch{fd: fd}}, remote.tcp(fd)
}
