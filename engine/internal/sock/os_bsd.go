//go:build (darwin || dragonfly || freebsd) && !framewire_portable

package sock

import (
	"os"
	"runtime"
	"syscall"

	"github.com/panjf2000/gnet/v2/pkg/netpoll"
	"golang.org/x/sys/unix"
)

// shortReadMeansEmpty is false because kqueue(2) does not promise it.
const shortReadMeansEmpty = false

// These are from the systems' headers; package unix does not have them all.
const (
	fionread  = 0x4004667f
	fionwrite = 0x40046677 // FreeBSD
	soNwrite  = 0x1024     // macOS
)

func queued(fd int) (unread, untaken int, atRisk bool) {
	unread, _ = unix.IoctlGetInt(fd, fionread)
	switch runtime.GOOS {
	case "darwin", "ios":
		untaken, _ = unix.GetsockoptInt(fd, unix.SOL_SOCKET, soNwrite)
	case "freebsd":
		untaken, _ = unix.IoctlGetInt(fd, fionwrite)
	}
	return unread, untaken, untaken > 0
}

func limitUnsent(int, int) {}

func pendingError(fd int) unix.Errno {
	code, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_ERROR)
	return unix.Errno(code)
}

func lingerOption(fd int) unix.Linger {
	if l, err := unix.GetsockoptLinger(fd, unix.SOL_SOCKET, unix.SO_LINGER); err == nil {
		return *l
	}
	return unix.Linger{}
}

func closeSocket(fd int) { _ = unix.Close(fd) }

func gnetEvent(ev netpoll.IOEvent, flags netpoll.IOFlags) Event {
	switch {
	case netpoll.IsErrorEvent(ev, flags):
		return Readable | Writable | Failed | HungUp // gnet counts EV_EOF as an error
	case netpoll.IsWriteEvent(ev):
		return Writable
	}
	return Readable
}

// bell is a socket pair: one end is written, and the other is watched.
type bell struct{ fd, peer int }

var one = []byte{1}

func openBell() (bell, error) {
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM, 0)
	if err != nil {
		return bell{}, os.NewSyscallError("socketpair", err)
	}
	b := bell{peer: pair[1]}
	unix.CloseOnExec(b.peer)
	b.fd, err = duplicate(pair[0])
	_ = unix.Close(pair[0])
	if err != nil {
		_ = unix.Close(b.peer)
	}
	return b, err
}

func (b bell) ring() { send(b.peer, one, 0) }

func (b bell) silence() {
	var rings [64]byte
	recv(b.fd, rings[:])
}

func (b bell) close() {
	_ = unix.Close(b.fd)
	_ = unix.Close(b.peer)
}
