//go:build linux && (amd64 || arm64) && !race && !purego && !framewire_portable

package sock

import (
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// These calls never wait, so they skip the scheduler's bookkeeping, which would wake the
// runtime's monitor thread. docs/architecture.md gives the gain. Each returns a count, or
// an error number negated. Each pointer is sound because it is converted inside the call
// expression, which keeps it and all that it leads to alive and in place.

const sendFlags = unix.MSG_DONTWAIT | unix.MSG_NOSIGNAL

func recv(fd int, p []byte) int {
	return outcome(syscall.RawSyscall6(unix.SYS_RECVFROM, uintptr(fd), uintptr(unsafe.Pointer(&p[0])), uintptr(len(p)), unix.MSG_DONTWAIT, 0, 0))
}

func send(fd int, p []byte) int {
	return outcome(syscall.RawSyscall6(unix.SYS_SENDTO, uintptr(fd), uintptr(unsafe.Pointer(&p[0])), uintptr(len(p)), sendFlags, 0, 0))
}

// sendParts keeps the list of parts on its stack, where package unix would allocate it.
func sendParts(fd int, parts [][]byte) int {
	var list [MaxParts]unix.Iovec
	for i, p := range parts {
		list[i] = unix.Iovec{Base: &p[0], Len: uint64(len(p))}
	}
	header := unix.Msghdr{Iov: &list[0], Iovlen: uint64(len(parts))}
	return outcome(syscall.RawSyscall6(unix.SYS_SENDMSG, uintptr(fd), uintptr(unsafe.Pointer(&header)), sendFlags, 0, 0, 0))
}

func outcome(n, _ uintptr, errno syscall.Errno) int {
	if errno != 0 {
		return -int(errno)
	}
	return int(n)
}
