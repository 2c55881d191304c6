// Package goroutine tells goroutines apart, which the runtime offers no call for.
package goroutine

import (
	"bytes"
	"fmt"
	"runtime"
)

// ID is a number that no other running goroutine has. It is never zero. A later
// goroutine may be given the same.
type ID uintptr

// number returns the calling goroutine's number in stack traces, which begin with words
// such as "goroutine 7 [running]".
func number() (n uint64) {
	var trace [32]byte
	for _, c := range bytes.TrimPrefix(trace[:runtime.Stack(trace[:], false)], []byte("goroutine ")) {
		if c < '0' || c > '9' {
			break
		}
		n = 10*n + uint64(c-'0')
	}
	return n
}

// maxTraces bounds the memory that a trace takes in a program with very many goroutines.
const maxTraces = 16 << 20

// Tracer returns a function that gives any goroutine the caller's stack trace, or "" if
// that cannot be found. The function stops the whole program for a moment.
func Tracer() func() string {
	heading := fmt.Appendf(nil, "goroutine %d ", number())
	return func() string {
		for size := 256 << 10; ; size *= 4 {
			all := make([]byte, size)
			all = all[:runtime.Stack(all, true)]
			for trace := range bytes.SplitSeq(all, []byte("\n\n")) {
				if bytes.HasPrefix(trace, heading) {
					return string(trace)
				}
			}
			if len(all) < size || size >= maxTraces {
				return ""
			}
		}
	}
}
