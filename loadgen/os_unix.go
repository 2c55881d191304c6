//go:build unix

package loadgen

import (
	"syscall"
	"time"
)

// processCPU returns the processor time that this process has used.
func processCPU() time.Duration {
	var usage syscall.Rusage
	if syscall.Getrusage(syscall.RUSAGE_SELF, &usage) != nil {
		return 0
	}
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// The errors with which a dial fails when this machine has no descriptor, or no
// port, to give it.
var (
	outOfFiles = []syscall.Errno{syscall.EMFILE, syscall.ENFILE}
	outOfPorts = []syscall.Errno{syscall.EADDRNOTAVAIL, syscall.EADDRINUSE}
)
