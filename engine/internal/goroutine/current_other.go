//go:build !(amd64 || arm64) || purego

package goroutine

// Cheap is true where Current takes about a nanosecond. Here it takes microseconds.
const Cheap = false

// Current returns the ID of the calling goroutine.
func Current() ID { return ID(number()) }
