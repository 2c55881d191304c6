//go:build (amd64 || arm64) && !purego

package goroutine

// Cheap is true where Current takes about a nanosecond.
const Cheap = true

// Current returns the ID of the calling goroutine. It is the address of the runtime's
// record of the goroutine, which never moves and is never read through.
func Current() ID
