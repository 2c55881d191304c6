//go:build (darwin || dragonfly || freebsd || (linux && (!(amd64 || arm64) || race || purego))) && !framewire_portable

package sock

import (
	"errors"

	"golang.org/x/sys/unix"
)

// Each of these returns a count, or an error number negated.

func recv(fd int, p []byte) int {
	n, _, err := unix.Recvfrom(fd, p, unix.MSG_DONTWAIT)
	afterRead()
	return outcome(n, err)
}

func send(fd int, p []byte, flags int) int {
	beforeWrite()
	return outcome(unix.SendmsgN(fd, p, nil, nil, unix.MSG_DONTWAIT|flags))
}

func sendParts(fd int, parts [][]byte, flags int) int {
	beforeWrite()
	return outcome(unix.SendmsgBuffers(fd, parts, nil, nil, unix.MSG_DONTWAIT|flags))
}

func outcome(n int, err error) int {
	if errno, failed := errors.AsType[unix.Errno](err); failed {
		return -int(errno)
	}
	return n
}
