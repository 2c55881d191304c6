//go:build !(amd64 || arm64) || purego

package goroutine

// HasCurrent is true where Current works.
const HasCurrent = false

// Current returns zero.
func Current() uintptr { return 0 }
