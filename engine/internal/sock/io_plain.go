//go:build (darwin || dragonfly || freebsd || (linux && (!(amd64 || arm64) || race || purego))) && !framewire_portable

package sock

import (
	"errors"

	"golang.org/x/sys/unix"
)

func recv(fd int, p []byte) (int, unix.Errno) {
	n, _, err := unix.Recvfrom(fd, p, unix.MSG_DONTWAIT)
	afterRead()
	return n, errnoOf(err)
}

func send(fd int, p []byte) (int, unix.Errno) {
	beforeWrite()
	n, err := unix.SendmsgN(fd, p, nil, nil, unix.MSG_DONTWAIT)
	return n, errnoOf(err)
}

func errnoOf(err error) unix.Errno {
	errno, _ := errors.AsType[unix.Errno](err)
	return errno
}
