// Package mask applies the masking of RFC 6455, section 5.3, with vector
// instructions where the processor has them.
package mask

import (
	"encoding/binary"
	"math/bits"
)

// Key is a masking key, with the byte that applies next in its lowest bits.
type Key uint32

// stride is how many bytes the vector kernels take at a time.
const stride = 64

// Copy writes src, masked with key, to the start of dst, and returns the key for
// the bytes that follow. Masking twice restores the bytes. The two slices may
// overlap if dst does not start after src.
func Copy(dst, src []byte, key Key) Key {
	dst = dst[:len(src)]
	if hasKernel && len(src) >= stride {
		n := len(src) &^ (stride - 1)
		kernel(&dst[0], &src[0], n, key)
		dst, src = dst[n:], src[n:]
	}
	wide := uint64(key)<<32 | uint64(key)
	for len(src) >= 32 && len(dst) >= 32 {
		binary.LittleEndian.PutUint64(dst, binary.LittleEndian.Uint64(src)^wide)
		binary.LittleEndian.PutUint64(dst[8:], binary.LittleEndian.Uint64(src[8:])^wide)
		binary.LittleEndian.PutUint64(dst[16:], binary.LittleEndian.Uint64(src[16:])^wide)
		binary.LittleEndian.PutUint64(dst[24:], binary.LittleEndian.Uint64(src[24:])^wide)
		dst, src = dst[32:], src[32:]
	}
	for len(src) >= 8 && len(dst) >= 8 {
		binary.LittleEndian.PutUint64(dst, binary.LittleEndian.Uint64(src)^wide)
		dst, src = dst[8:], src[8:]
	}
	for i, b := range src {
		dst[i] = b ^ byte(key)
		key = Key(bits.RotateLeft32(uint32(key), -8))
	}
	return key
}
