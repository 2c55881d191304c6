//go:build !linux

package loadgen

import "syscall"

// choosePortLate does nothing: only Linux can bind an address without a port.
func choosePortLate(_, _ string, _ syscall.RawConn) error { return nil }
