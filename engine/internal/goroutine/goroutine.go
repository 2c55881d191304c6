// Package goroutine tells goroutines apart, which the runtime offers no call for.
package goroutine

import (
	"bytes"
	"runtime"
)

// Name returns the words that begin the calling goroutine's stack trace, such as
// "goroutine 7 ". No other goroutine ever has the same. It takes microseconds.
func Name() string {
	var trace [32]byte
	name, _, _ := bytes.Cut(trace[:runtime.Stack(trace[:], false)], []byte("["))
	return string(name)
}

// maxTraces bounds the memory that Stack takes in a program with very many
// goroutines.
const maxTraces = 16 << 20

// Stack returns the stack trace of the goroutine with the given Name, or "" if it
// cannot be found. It stops the whole program for a moment.
func Stack(name string) string {
	for size := 256 << 10; ; size *= 4 {
		all := make([]byte, size)
		all = all[:runtime.Stack(all, true)]
		for trace := range bytes.SplitSeq(all, []byte("\n\n")) {
			if bytes.HasPrefix(trace, []byte(name)) {
				return string(trace)
			}
		}
		if len(all) < size || size >= maxTraces {
			return ""
		}
	}
}
