//go:build !framewire_portable

package sock

import (
	"encoding/binary"
	"math"
	"os"

	"golang.org/x/sys/unix"
)

// shortReadMeansEmpty is what epoll(7) says of stream sockets. The exceptions
// for TCP each come with an event of their own.
const shortReadMeansEmpty = true

func queued(fd int) (unread, untaken int, atRisk bool) {
	in, _ := unix.IoctlGetUint32(fd, unix.SIOCINQ)
	out, _ := unix.IoctlGetUint32(fd, unix.SIOCOUTQ)
	if out > 0 {
		// A Unix socket counts what lies unread with its peer, and a close
		// cannot destroy that.
		domain, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_DOMAIN)
		atRisk = domain != unix.AF_UNIX
	}
	return int(in), int(out), atRisk
}

// limitUnsent ignores a failure, which is what a Unix socket gives.
func limitUnsent(fd, bytes int) {
	_ = unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, min(bytes, math.MaxInt32))
}

func epollEvent(bits uint32) (e Event) {
	if bits&unix.EPOLLIN != 0 {
		e |= Readable
	}
	if bits&unix.EPOLLOUT != 0 {
		e |= Writable
	}
	if bits&unix.EPOLLPRI != 0 {
		e |= Readable | irregular
	}
	if bits&unix.EPOLLRDHUP != 0 {
		e |= Readable | HungUp | irregular
	}
	if bits&(unix.EPOLLERR|unix.EPOLLHUP) != 0 {
		e |= Readable | Writable | Failed | irregular
	}
	return e
}

// bell is an eventfd. Every write is a new edge, so it is never read.
type bell struct{ fd int }

var one = binary.NativeEndian.AppendUint64(nil, 1)

func openBell() (bell, error) {
	fd, err := unix.Eventfd(0, unix.EFD_NONBLOCK|unix.EFD_CLOEXEC)
	return bell{fd}, os.NewSyscallError("eventfd", err)
}

func (b bell) ring()  { _, _ = unix.Write(b.fd, one) }
func (b bell) close() { _ = unix.Close(b.fd) }
