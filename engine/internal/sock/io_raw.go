//go:build linux && (amd64 || arm64) && !race && !purego && !framewire_portable

package sock

import (
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// These calls never wait, so they skip the scheduler's bookkeeping, which would wake the
// runtime's monitor thread. docs/architecture.md gives the gain. Each returns a count, or
// an error number negated.

const sendFlags = unix.MSG_DONTWAIT | unix.MSG_NOSIGNAL

func recv(fd int, p []byte) int { return transfer(unix.SYS_RECVFROM, fd, p, unix.MSG_DONTWAIT) }

func send(fd int, p []byte, flags int) int { return transfer(unix.SYS_SENDTO, fd, p, sendFlags|flags) }

// transfer makes the system call recvfrom or sendto, with no address. It is in assembly
// because the processor mispredicts every return that follows a system call, and package
// syscall would add two.
//
//go:noescape
func transfer(call, fd int, p []byte, flags int) int

// sendParts keeps the list of parts on its stack, where package unix would allocate it.
// The pointer is sound because it is converted inside the call expression, which keeps all
// that it leads to alive and in place.
func sendParts(fd int, parts [][]byte, flags int) int {
	var list [MaxParts]unix.Iovec
	for i, p := range parts {
		list[i] = unix.Iovec{Base: &p[0], Len: uint64(len(p))}
	}
	header := unix.Msghdr{Iov: &list[0], Iovlen: uint64(len(parts))}
	n, _, errno := syscall.RawSyscall(unix.SYS_SENDMSG, uintptr(fd), uintptr(unsafe.Pointer(&header)), uintptr(sendFlags|flags))
	if errno != 0 {
		return -int(errno)
	}
	return int(n)
}
