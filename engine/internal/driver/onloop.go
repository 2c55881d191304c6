package driver

import (
	"errors"
	"runtime"
	"slices"
)

// ErrOnLoop is what a call that would wait returns on an event loop.
var ErrOnLoop = errors.New("engine: this call waits, and so would hang the event loop that it was made on: set Workers, or use a goroutine")

// runMarked calls f, and leaves loopMark on the stack meanwhile.
//
//go:noinline
func runMarked(f func()) { f() }

var loopMark = func() uintptr {
	var caller [1]uintptr
	runMarked(func() { runtime.Callers(2, caller[:]) })
	return caller[0]
}()

// OnLoop reports whether the caller runs on any event loop. It walks the stack,
// so ask only when about to wait.
func OnLoop() bool {
	var callers [32]uintptr
	for skip := 2; ; skip += len(callers) {
		n := runtime.Callers(skip, callers[:])
		if found := slices.Contains(callers[:n], loopMark); found || n < len(callers) {
			return found
		}
	}
}
