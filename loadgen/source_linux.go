package loadgen

import (
	"syscall"

	"golang.org/x/sys/unix"
)

// choosePortLate leaves the choice of a port from bind until connect. The kernel
// then knows the target, and can use one port for several targets.
func choosePortLate(_, _ string, socket syscall.RawConn) error {
	return socket.Control(func(fd uintptr) {
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_BIND_ADDRESS_NO_PORT, 1) // without it there are only fewer ports
	})
}
