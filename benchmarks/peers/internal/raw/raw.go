//go:build linux

// Package raw is non-blocking sockets and epoll without the Go scheduler's
// bookkeeping, for the floor and the driver.
package raw

import (
	"errors"
	"io"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Socket is a non-blocking descriptor.
type Socket int

// Take moves a socket out of the runtime's poller, and closes c.
func Take(c interface {
	syscall.Conn
	io.Closer
},
) (Socket, error) {
	conn, err := c.SyscallConn()
	if err != nil {
		return 0, err
	}
	var fd int
	controlErr := conn.Control(func(original uintptr) { fd, err = unix.FcntlInt(original, unix.F_DUPFD_CLOEXEC, 0) })
	return Socket(fd), errors.Join(controlErr, err, c.Close())
}

// Accept takes a waiting connection from a listener, and sets TCP_NODELAY on it.
func (s Socket) Accept() (Socket, error) {
	fd, _, err := unix.Accept4(int(s), unix.SOCK_NONBLOCK)
	if err != nil {
		return 0, err
	}
	return Socket(fd), unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_NODELAY, 1)
}

// Read returns zero and no error if nothing has arrived.
func (s Socket) Read(p []byte) (int, error) { return s.transfer(unix.SYS_READ, p) }

// Write takes only what fits, which is not an error.
func (s Socket) Write(p []byte) (int, error) { return s.transfer(unix.SYS_WRITE, p) }

// Send is Write by send(2), which skips the checks that the kernel makes for a file.
func (s Socket) Send(p []byte) (int, error) { return s.transfer(unix.SYS_SENDTO, p) }

// Close closes the socket.
func (s Socket) Close() error { return unix.Close(int(s)) }

// transfer may skip the scheduler because the call cannot block, and p is live
// until it returns.
func (s Socket) transfer(call uintptr, p []byte) (int, error) {
	n, _, errno := unix.RawSyscall6(call, uintptr(s), uintptr(unsafe.Pointer(&p[0])), uintptr(len(p)), 0, 0, 0)
	switch {
	case errno == unix.EAGAIN || errno == unix.EINTR:
		return 0, nil
	case errno != 0:
		return 0, errno
	case n == 0:
		return 0, io.EOF
	}
	return int(n), nil
}

// Poller reports readable sockets, level-triggered.
type Poller struct {
	fd     int
	events [256]unix.EpollEvent
}

// NewPoller returns a Poller that lasts as long as the process.
func NewPoller() (*Poller, error) {
	fd, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	return &Poller{fd: fd}, err
}

// Add watches s. Its events carry tag in their Fd field.
func (p *Poller) Add(s Socket, tag int) error {
	return unix.EpollCtl(p.fd, unix.EPOLL_CTL_ADD, int(s), &unix.EpollEvent{Events: unix.EPOLLIN, Fd: int32(tag)})
}

// Poll returns the events that are ready now, borrowed until the next call.
func (p *Poller) Poll() []unix.EpollEvent {
	n, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(p.fd), uintptr(unsafe.Pointer(&p.events)), uintptr(len(p.events)), 0, 0, 0)
	if errno != 0 {
		return nil
	}
	return p.events[:n]
}

// Wait is Poll, but sleeps until there is an event or a signal.
func (p *Poller) Wait() []unix.EpollEvent {
	n, _ := unix.EpollWait(p.fd, p.events[:], -1)
	return p.events[:max(n, 0)]
}
