//go:build !purego

package mask

import "golang.org/x/sys/cpu"

var hasKernel = cpu.X86.HasAVX2

// kernel masks n bytes, a positive multiple of stride. It loads each stride
// before it stores it, which is what lets dst overlap src.
//
//go:noescape
func kernel(dst, src *byte, n int, key Key)
