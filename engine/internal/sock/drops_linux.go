package sock

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// kernelDrops reads the count from SO_MEMINFO, which package unix has no call for. The
// pointers are sound because they are converted inside the call expression.
func kernelDrops(fd int) uint32 {
	var info [unix.SK_MEMINFO_VARS]uint32
	size := uint32(unsafe.Sizeof(info))
	_, _, _ = unix.RawSyscall6(unix.SYS_GETSOCKOPT, uintptr(fd), unix.SOL_SOCKET, unix.SO_MEMINFO, uintptr(unsafe.Pointer(&info)), uintptr(unsafe.Pointer(&size)), 0)
	return info[unix.SK_MEMINFO_DROPS]
}
