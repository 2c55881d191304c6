//go:build (amd64 || arm64) && !purego

package goroutine

// HasCurrent is true where Current works.
const HasCurrent = true

// Current returns a number that no other running goroutine has, in about a
// nanosecond. It is the address of the runtime's record of the goroutine, which
// never moves and is never read through. A later goroutine may get the same.
func Current() uintptr
