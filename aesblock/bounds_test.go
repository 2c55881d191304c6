//go:build unix

package aesblock

import (
	"bytes"
	"os"
	"testing"

	"golang.org/x/sys/unix"
)

// fencedPage returns a page whose neighbours fault when read or written.
func fencedPage(t *testing.T) []byte {
	t.Helper()
	size := os.Getpagesize()
	mem, err := unix.Mmap(-1, 0, 3*size, unix.PROT_NONE, unix.MAP_ANON|unix.MAP_PRIVATE)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := unix.Munmap(mem); err != nil {
			t.Error(err)
		}
	})
	page := mem[size : 2*size]
	if err := unix.Mprotect(page, unix.PROT_READ|unix.PROT_WRITE); err != nil {
		t.Fatal(err)
	}
	return page
}

// edges are the two places in a page where n bytes touch a fence.
var edges = []func(page []byte, n int) []byte{
	func(page []byte, n int) []byte { return page[:n:n] },
	func(page []byte, n int) []byte { return page[len(page)-n:] },
}

func TestGCMStaysInsideItsSlices(t *testing.T) {
	var pages [5][]byte
	for i := range pages {
		pages[i] = fencedPage(t)
	}
	eachGCMKernel(t, func(t *testing.T) {
		rng := newRNG()
		p := newGCMPair(t, rng, 32)
		for _, edge := range edges {
			fenced := func(page int, content []byte) []byte { return append(edge(pages[page], len(content))[:0], content...) }
			for size := range severalStrides {
				m := newGCMInput(rng, size, severalStrides-size)
				want := p.theirs.Seal(nil, m.nonce, m.plaintext, m.additional)
				nonce, additional := fenced(0, m.nonce), fenced(1, m.additional)

				sealed := p.ours.Seal(edge(pages[2], len(want))[:0], nonce, fenced(3, m.plaintext), additional)
				opened, err := p.ours.Open(edge(pages[4], size)[:0], nonce, sealed, additional)
				if !bytes.Equal(sealed, want) || !bytes.Equal(opened, m.plaintext) || err != nil {
					t.Fatalf("%d bytes differ from crypto/cipher's, with error %v", size, err)
				}
			}
		}
	})
}

func TestKernelsStayInsideTheirInput(t *testing.T) {
	pages := make([][]byte, maxLanes+1)
	for i := range pages {
		pages[i] = fencedPage(t)
	}
	eachKernel(t, func(t *testing.T) {
		chains := newChains(t, newRNG(), len(pages), []int{32})
		for _, edge := range edges {
			for blocks := range 50 {
				chains[0].check(t, edge(pages[0], blocks*BlockSize), 0, blocks*BlockSize)

				var streams []Stream
				var want [][]byte
				for i := range blocks%len(pages) + 1 {
					buf := edge(pages[i], (blocks+i%3)*BlockSize)
					streams, want = append(streams, Stream{chains[i].enc, buf}), append(want, make([]byte, len(buf)))
					chains[i].stdEnc.CryptBlocks(want[i], buf)
				}
				EncryptStreams(streams)
				for i, s := range streams {
					if !bytes.Equal(s.Blocks, want[i]) {
						t.Fatalf("stream %d of %d differs from crypto/cipher", i, len(streams))
					}
				}
			}
		}
	})
}
