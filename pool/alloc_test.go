//go:build !race

package pool_test

import (
	"runtime/debug"
	"testing"

	"github.com/framewire-go/framewire/pool"
)

func cycle(size int) {
	var b pool.Buffer
	b.Grow(size)
	b.Release()
}

// bytebufferpool recalibrates after 42,000 uses, and may then stop keeping a size.
func TestEveryClassIsStillReusedAfterCalibration(t *testing.T) {
	defer debug.SetGCPercent(debug.SetGCPercent(-1)) // a collection empties the pools
	for range 90_000 {
		cycle(200)
		cycle(4096)
	}
	for size := 1; size <= 32<<20; size += 1 + size/3 {
		if n := testing.AllocsPerRun(20, func() { cycle(size) }); n > 0 {
			t.Errorf("%v allocations for %d bytes", n, size)
		}
	}
}

func TestGrowingToTheLargestMessageReusesEveryStep(t *testing.T) {
	defer debug.SetGCPercent(debug.SetGCPercent(-1))
	piece := make([]byte, 64<<10)
	n := testing.AllocsPerRun(3, func() {
		var b pool.Buffer
		for b.Len() <= 16<<20 {
			b.Append(piece)
		}
		b.Release()
	})
	if n > 0 {
		t.Errorf("%v allocations", n)
	}
}

func TestStorageAboveTheCapIsNotRetained(t *testing.T) {
	if n := testing.AllocsPerRun(5, func() { cycle(32<<20 + 1) }); n < 1 {
		t.Error("the storage was reused")
	}
}
