//go:build (linux || darwin || dragonfly || freebsd) && !framewire_portable

package sock

import (
	"io"
	"net"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// Take returns the Socket for c, and takes c over unless it returns an error.
func Take(c net.Conn) (Socket, error) {
	if err := checkConn(c); err != nil {
		return nil, err
	}
	var bare syscall.Conn
	thorough := !shortReadMeansEmpty
	switch c := c.(type) {
	case *net.TCPConn:
		bare = c
	case *net.UnixConn:
		// A read also stops where the peer attached descriptors or credentials.
		bare, thorough = c, true
	default:
		// A wrapper may change the bytes, so its own socket is of no use.
		return NewStream(c), nil
	}
	fd, err := duplicateOf(bare)
	if err != nil {
		return nil, err
	}
	_ = c.Close() // the runtime's poller must not watch the socket as well
	return &fdSocket{watch: watch{fd: fd}, alwaysThorough: thorough}, nil
}

// duplicateOf returns a descriptor for c's socket that the Go runtime does not know about.
func duplicateOf(c syscall.Conn) (dup int, err error) {
	if failed := control(c, func(fd int) { dup, err = duplicate(fd) }); failed != nil {
		return 0, failed
	}
	return dup, err
}

// fdSocket is a socket that the Go runtime does not know about. Anybody who
// shares it can put it into blocking mode at any time, so every call says for
// itself that it must not wait.
type fdSocket struct {
	watch
	poller *Poller

	alwaysThorough bool // read until the kernel says that nothing is left
	thorough       bool // the same, until that has happened once
	wantWritable   bool
	writeFlags     uint16 // for the next Write alone
}

func (s *fdSocket) Open(p *Poller, h Handler) error {
	s.handler = h
	if err := p.add(s); err != nil {
		return err
	}
	s.poller = p
	return nil
}

// report is how the Poller passes on an event.
func (s *fdSocket) report(e Event) {
	s.thorough = s.thorough || e&irregular != 0
	s.handler.OnEvent(e)
}

func (s *fdSocket) Read(p []byte) (n int, more bool, err error) {
	for n < len(p) {
		switch got := recv(s.fd, p[n:]); {
		case got > 0:
			if n += got; !s.thorough && !s.alwaysThorough {
				return n, n == len(p), nil
			}
		case got == 0:
			return n, false, io.EOF
		case got == -int(unix.EAGAIN):
			s.thorough = false
			return n, false, nil
		case got != -int(unix.EINTR):
			return n, false, os.NewSyscallError("read", unix.Errno(-got))
		}
	}
	return n, true, nil
}

func (s *fdSocket) Write(parts [][]byte) (int, error) {
	n, size, flags := -int(unix.EINTR), 0, int(s.writeFlags)
	s.writeFlags = 0
	for _, p := range parts {
		size += len(p)
	}
	for n == -int(unix.EINTR) {
		if len(parts) == 1 {
			n = send(s.fd, parts[0], flags)
		} else {
			n = sendParts(s.fd, parts, flags)
		}
	}
	if n == -int(unix.EAGAIN) {
		n = 0
	} else if n < 0 {
		s.thorough = true
		return 0, os.NewSyscallError("write", unix.Errno(-n))
	}
	// A short write does not always mean that the socket is full, so no edge may
	// follow. Asking anew makes the poller look. It is not asked after a write
	// that took nothing, because it would also report unread input again, and a
	// connection that answers each event with a write would never rest.
	if short := n < size; short != s.wantWritable || short && n > 0 {
		was := s.wantWritable
		s.wantWritable = short
		return n, s.poller.wantWritable(s, was)
	}
	return n, nil
}

func (s *fdSocket) Err() error {
	if errno := pendingError(s.fd); errno != 0 {
		return os.NewSyscallError("socket", errno)
	}
	return nil
}

func (s *fdSocket) Queued() (unread, untaken int, atRisk bool) { return queued(s.fd) }

func (s *fdSocket) LimitUnsent(bytes int) { limitUnsent(s.fd, bytes) }

// CloseWrite leaves a failure to show in the next Read.
func (s *fdSocket) CloseWrite() { _ = unix.Shutdown(s.fd, unix.SHUT_WR) }

func (s *fdSocket) Close(reset bool) {
	if s.poller != nil {
		s.poller.remove(s)
	}
	if reset {
		_ = unix.SetsockoptLinger(s.fd, unix.SOL_SOCKET, unix.SO_LINGER, &unix.Linger{Onoff: 1})
	} else if l := lingerOption(s.fd); l.Onoff != 0 && l.Linger > 0 {
		// Somebody has asked for a close that waits, which a loop must not do.
		_ = unix.SetsockoptLinger(s.fd, unix.SOL_SOCKET, unix.SO_LINGER, &unix.Linger{})
	}
	closeSocket(s.fd)
	s.fd = -1 // the number will be reused
	if s.handler != nil {
		s.handler.OnReleased()
	}
}

// sendBuffer returns the size of the kernel's buffer for c's output, or zero if that is
// not known.
func sendBuffer(c syscall.Conn) (size int) {
	if c != nil {
		_ = control(c, func(fd int) { size, _ = unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUF) })
	}
	return size
}

// limitUnsentUnder is Socket.LimitUnsent for the socket under a wrapper, which may be nil.
func limitUnsentUnder(c syscall.Conn, bytes int) {
	if c != nil {
		_ = control(c, func(fd int) { limitUnsent(fd, bytes) })
	}
}

// kernelQueues is Socket.Queued for the socket under a wrapper, which may be nil.
func kernelQueues(c syscall.Conn) (unread, untaken int, atRisk, known bool) {
	known = c != nil && control(c, func(fd int) { unread, untaken, atRisk = queued(fd) }) == nil
	return unread, untaken, atRisk, known
}
