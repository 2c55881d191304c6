//go:build !purego

package mask

// Every arm64 processor has the Advanced SIMD instructions.
const hasKernel = true

// kernel masks n bytes, a positive multiple of stride. It loads each stride
// before it stores it, which is what lets dst overlap src.
//
//go:noescape
func kernel(dst, src *byte, n int, key Key)
