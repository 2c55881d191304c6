//go:build !framewire_portable

package engine_test

import (
	"net"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/framewire-go/framewire/engine"
)

func TestMaxKernelOutputKeepsTheBacklogInTheQueue(t *testing.T) {
	const limit, size = 16 * kib, 2 * mib
	each(t, func(t *testing.T, v variant) {
		u := v.start(t, &frameServer{Limits: engine.Limits{MaxKernelOutput: limit}})
		c, p := u.connect()
		if !v.unix {
			check(t, unix.SetsockoptInt(descriptorAt(t, p.socket), unix.SOL_SOCKET, unix.SO_SNDBUF, size)) // which undoes shrink
		}
		check(t, c.Send(&frame{Payload: pattern(0, size)}))
		_, err := p.in.Peek(1)
		check(t, err)
		if settle(t, c); !v.unix {
			// The kernel fills the segment that crosses the limit.
			held, err := unix.IoctlGetInt(descriptorAt(t, p.socket), unix.SIOCOUTQNSD)
			if err != nil || held > limit+64*kib {
				t.Errorf("the kernel holds %d unsent bytes: %v", held, err)
			}
		}
		p.wantFlood(1, size)
	}, via("tcp", "unix", "adopted", "tls", "transparent", "tls-wrapper"), in(onLoop))
}

// descriptorAt returns the descriptor of the socket at the other end of theirs.
func descriptorAt(t *testing.T, theirs net.Conn) int {
	t.Helper()
	is := func(address unix.Sockaddr, want net.Addr) bool {
		inet, ok := address.(*unix.SockaddrInet4)
		return ok && inet.Port == want.(*net.TCPAddr).Port
	}
	for fd := range 1 << 14 {
		local, _ := unix.Getsockname(fd)
		if remote, _ := unix.Getpeername(fd); is(local, theirs.RemoteAddr()) && is(remote, theirs.LocalAddr()) {
			return fd
		}
	}
	t.Fatal("the engine has no such socket")
	return -1
}
