package loadgen

import (
	"syscall"
	"time"

	"golang.org/x/sys/windows"
)

// processCPU returns the processor time that this process has used.
func processCPU() time.Duration {
	var created, exited, kernel, user windows.Filetime
	if windows.GetProcessTimes(windows.CurrentProcess(), &created, &exited, &kernel, &user) != nil {
		return 0
	}
	span := func(f windows.Filetime) time.Duration {
		return (time.Duration(f.HighDateTime)<<32 | time.Duration(f.LowDateTime)) * 100
	}
	return span(kernel) + span(user)
}

// The errors with which a dial fails when this machine has no descriptor, or no
// port, to give it.
var (
	outOfFiles = []syscall.Errno{windows.WSAEMFILE}
	outOfPorts = []syscall.Errno{windows.WSAENOBUFS, windows.WSAEADDRINUSE}
)
