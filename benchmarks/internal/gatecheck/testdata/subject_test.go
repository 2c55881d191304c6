package subject

import (
	"fmt"
	"hash/fnv"
	"testing"
)

// A constant would change the machine code too, and the place of a loop in it can
// move its speed by as much as the plant does.
var planted = false

var kept []byte

// With planted set, case 0 does a fifth more work, and case 1 allocates once.
func BenchmarkHash(b *testing.B) {
	for i := range 10 {
		size := 1000 + 100*i
		if planted && i == 0 {
			size += size / 5
		}
		b.Run(fmt.Sprint("case=", i), func(b *testing.B) {
			data, hash := make([]byte, size), fnv.New64a()
			for b.Loop() {
				hash.Write(data)
				if planted && i == 1 {
					kept = make([]byte, 8)
				}
			}
		})
	}
}
