package mask

import (
	"bytes"
	"math/rand/v2"
	"strconv"
	"testing"
)

// TestCopy compares Copy with the RFC's definition, for every short length, in
// place and moving bytes down, and checks that nothing else is touched.
func TestCopy(t *testing.T) {
	keyBytes := [4]byte{0x37, 0xfa, 0x21, 0x3d}
	const key Key = 0x3d21fa37
	original := make([]byte, 700)
	_, _ = rand.NewChaCha8([32]byte{}).Read(original)

	for size := range 300 {
		for _, gap := range []int{0, 1, 6, 14, 33, 63, 64, 320} {
			at := size % 7
			want := bytes.Clone(original)
			for i := range size {
				want[at+i] = original[at+gap+i] ^ keyBytes[i%4]
			}
			for _, cut := range []int{size, size / 3} {
				got := bytes.Clone(original)
				src := got[at+gap:][:size]
				Copy(got[at+cut:], src[cut:], Copy(got[at:], src[:cut], key))
				if !bytes.Equal(got, want) {
					t.Fatalf("%d bytes moved down by %d and cut at %d:\n got %x\nwant %x", size, gap, cut, got, want)
				}
			}
		}
	}
}

func TestKeysDiffer(t *testing.T) {
	seen := map[Key]bool{}
	for range 100 {
		seen[NewKey()] = true
	}
	if len(seen) < 98 {
		t.Errorf("only %d different keys in 100", len(seen))
	}
}

func BenchmarkCopy(b *testing.B) {
	for _, size := range []int{40, 2000, 60048} {
		b.Run(strconv.Itoa(size), func(b *testing.B) {
			payload := make([]byte, 8+size)[8:]
			b.SetBytes(int64(size))
			for b.Loop() {
				Copy(payload, payload, 0x3d21fa37)
			}
		})
	}
}
