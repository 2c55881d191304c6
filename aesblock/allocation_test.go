//go:build !race

package aesblock

import "testing"

func TestGCMAllocatesNothing(t *testing.T) {
	eachGCMKernel(t, func(t *testing.T) {
		aead := newGCMPair(t, newRNG(), 16).ours
		nonce, header, buf := make([]byte, nonceSize), make([]byte, 5), make([]byte, 2000, 2000+tagSize)
		allocs := testing.AllocsPerRun(20, func() {
			if _, err := aead.Open(buf[:0], nonce, aead.Seal(buf[:0], nonce, buf, header), header); err != nil {
				t.Error(err)
			}
		})
		if allocs > 0 {
			t.Errorf("%v allocations, want 0", allocs)
		}
	})
}

func TestNoAllocation(t *testing.T) {
	eachKernel(t, func(t *testing.T) {
		chains := newChains(t, newRNG(), 11, []int{32, 32, 32, 16})
		buf := make([]byte, 1024*len(chains))
		allocs := testing.AllocsPerRun(20, func() {
			p := chains[0]
			p.enc.SetIV(block{1})
			p.dec.SetIV(block{1})
			padded := AppendPadding(buf[:1000], 1000)
			p.enc.Encrypt(padded)
			p.dec.Decrypt(padded)
			if _, ok := Unpad(padded); !ok {
				t.Error("padding did not survive")
			}
			var streams [11]Stream
			for i := range streams {
				streams[i] = Stream{chains[i].enc, buf[1024*i:][:48*(i+1)]}
			}
			EncryptStreams(streams[:])
		})
		if allocs > 0 {
			t.Errorf("%v allocations, want 0", allocs)
		}
	})
}
