//go:build unix && (!(linux || darwin || dragonfly || freebsd) || framewire_portable)

package engine_test

// portable is true where every connection is served by goroutines.
const portable = true
