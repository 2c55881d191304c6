//go:build !framewire_portable

package sock

// These calls never wait, so they are made without telling the scheduler. Telling it
// wakes the runtime's monitor thread, which at partial load costs more than the call;
// the handshake workloads of benchmarks/peers measure that. Each pointer is sound
// because it is converted inside the call expression, which keeps it alive and in
// place until the call returns.

import (
	"encoding/binary"
	"net"
	"os"
	"slices"
	"strconv"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

func epollControl(epoll, op, fd int, events uint32, slot int32) error {
	event := unix.EpollEvent{Events: events, Fd: slot}
	if _, _, errno := syscall.RawSyscall6(unix.SYS_EPOLL_CTL, uintptr(epoll), uintptr(op), uintptr(fd), uintptr(unsafe.Pointer(&event)), 0, 0); errno != 0 {
		return os.NewSyscallError("epoll_ctl", errno)
	}
	return nil
}

// hasEvent reports whether anything in an epoll set is ready, or the call failed.
func hasEvent(epoll uintptr) bool {
	var event unix.EpollEvent
	n, _, _ := syscall.RawSyscall6(unix.SYS_EPOLL_PWAIT, epoll, uintptr(unsafe.Pointer(&event)), 1, 0, 0, 0)
	return n != 0
}

func isNonblocking(fd int) bool {
	flags, _, errno := syscall.RawSyscall(unix.SYS_FCNTL, uintptr(fd), unix.F_GETFL, 0)
	return errno == 0 && flags&unix.O_NONBLOCK != 0
}

// setOption ignores a failure, as package net does for a socket that it accepts.
func setOption(fd int, o option) {
	value := int32(o.value)
	_, _, _ = syscall.RawSyscall6(unix.SYS_SETSOCKOPT, uintptr(fd), uintptr(o.level), uintptr(o.name), uintptr(unsafe.Pointer(&value)), unsafe.Sizeof(value), 0)
}

// getOption returns zeros on a failure.
func getOption[T int32 | unix.Linger](fd, name int) (value T) {
	size := uint32(unsafe.Sizeof(value))
	_, _, _ = syscall.RawSyscall6(unix.SYS_GETSOCKOPT, uintptr(fd), unix.SOL_SOCKET, uintptr(name), uintptr(unsafe.Pointer(&value)), uintptr(unsafe.Pointer(&size)), 0)
	return value
}

func pendingError(fd int) unix.Errno { return unix.Errno(getOption[int32](fd, unix.SO_ERROR)) }

func lingerOption(fd int) unix.Linger { return getOption[unix.Linger](fd, unix.SO_LINGER) }

// closeSocket needs a socket that has no time set in SO_LINGER.
func closeSocket(fd int) { _, _, _ = syscall.RawSyscall(unix.SYS_CLOSE, uintptr(fd), 0, 0) }

func accept(listener int) (fd int, remote address, ok bool) {
	size := uint32(len(remote))
	n, _, errno := syscall.RawSyscall6(unix.SYS_ACCEPT4, uintptr(listener), uintptr(unsafe.Pointer(&remote)), uintptr(unsafe.Pointer(&size)), unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0, 0)
	return int(n), remote, errno == 0
}

func localAddress(fd int) (local address) {
	size := uint32(len(local))
	_, _, _ = syscall.RawSyscall(unix.SYS_GETSOCKNAME, uintptr(fd), uintptr(unsafe.Pointer(&local)), uintptr(unsafe.Pointer(&size)))
	return local
}

// address is a sockaddr_in of ip(7), or a sockaddr_in6 of ipv6(7).
type address [unix.SizeofSockaddrInet6]byte

// tcp returns a as package net would. It asks the socket fd for the name of a zone.
func (a address) tcp(fd int) *net.TCPAddr {
	port := int(binary.BigEndian.Uint16(a[2:]))
	if binary.NativeEndian.Uint16(a[:]) == unix.AF_INET {
		return &net.TCPAddr{IP: slices.Clone(a[4:8]), Port: port}
	}
	return &net.TCPAddr{IP: slices.Clone(a[8:24]), Port: port, Zone: zoneName(fd, binary.NativeEndian.Uint32(a[24:]))}
}

func zoneName(fd int, index uint32) string {
	if index == 0 {
		return ""
	}
	var request unix.Ifreq
	if request.SetUint32(index); unix.IoctlIfreq(fd, unix.SIOCGIFNAME, &request) != nil {
		return strconv.FormatUint(uint64(index), 10)
	}
	return request.Name()
}
