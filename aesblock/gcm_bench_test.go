package aesblock

import (
	"crypto/cipher"
	"fmt"
	"testing"
)

// gcmWorkloads has a TLS 1.3 record of each size, sealed and opened.
func gcmWorkloads(b *testing.B) []workload {
	b.Helper()
	var all []workload
	for _, keySize := range []int{16, 32} {
		for _, size := range []int{0, 16, 41, 256, 512, 2001, 16384} {
			p := newGCMPair(b, newRNG(), keySize)
			nonce, header, buf := make([]byte, nonceSize), make([]byte, 5), make([]byte, size, size+tagSize)
			sealed := p.theirs.Seal(nil, nonce, buf, header)
			seal := func(aead cipher.AEAD) func() {
				return func() { aead.Seal(buf[:0], nonce, buf, header) }
			}
			open := func(aead cipher.AEAD) func() {
				return func() {
					if _, err := aead.Open(buf[:0], nonce, sealed, header); err != nil {
						panic(err)
					}
				}
			}
			name := fmt.Sprintf("/key=%d/size=%d", 8*keySize, size)
			all = append(all,
				workload{"op=seal" + name, size, seal(p.ours), seal(p.theirs)},
				workload{"op=open" + name, size, open(p.ours), open(p.theirs)})
		}
	}
	return all
}

// BenchmarkGCM times each kernel. The one named stdlib is crypto/cipher.
func BenchmarkGCM(b *testing.B) {
	eachGCMKernel(b, func(b *testing.B) { timeEach(b, gcmWorkloads(b)) })
}

// BenchmarkGCMRatio compares each kernel with crypto/cipher, as BenchmarkRatio does.
func BenchmarkGCMRatio(b *testing.B) {
	eachGCMKernel(b, func(b *testing.B) { compareEach(b, gcmWorkloads(b)) })
}
