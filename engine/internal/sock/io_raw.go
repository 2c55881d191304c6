//go:build linux && (amd64 || arm64) && !race && !purego && !framewire_portable

package sock

import "golang.org/x/sys/unix"

// These calls never wait, so they skip the scheduler's bookkeeping. They are made
// from assembly because the processor mispredicts every return that follows a
// system call, and package syscall would add two. BenchmarkRoundTrip measures the
// gain. Each returns a count, or an error number negated.

func recv(fd int, p []byte) int {
	return transfer(unix.SYS_RECVFROM, fd, p, unix.MSG_DONTWAIT)
}

func send(fd int, p []byte) int {
	return transfer(unix.SYS_SENDTO, fd, p, unix.MSG_DONTWAIT|unix.MSG_NOSIGNAL)
}

// transfer makes the system call recvfrom or sendto, with no address.
//
//go:noescape
func transfer(call, fd int, p []byte, flags int) int

// beforeWrite has work to do only under the race detector; see order_race.go.
func beforeWrite() {}
