package pool_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"testing"
	"weak"

	"github.com/framewire-go/framewire/pool"
)

func Example() {
	var b pool.Buffer
	defer b.Release()
	b.Append([]byte("payload"))
	b.Prepend(1)[0] = '7'
	fmt.Printf("%s\n", b.Bytes())
	// Output: 7payload
}

func TestBufferMatchesASlice(t *testing.T) {
	source := rand.NewChaCha8([32]byte{1})
	rng := rand.New(source)
	var b pool.Buffer
	var model []byte
	for step := range 20_000 {
		p := make([]byte, rng.IntN(1<<rng.IntN(13)))
		_, _ = source.Read(p)
		n := rng.IntN(len(model) + 1)
		switch op := rng.IntN(9); op {
		case 0:
			b.Append(p)
			model = append(model, p...)
		case 1:
			if n, err := b.Write(p); n != len(p) || err != nil {
				t.Fatalf("step %d: Write of %d bytes returned %d, %v", step, len(p), n, err)
			}
			model = append(model, p...)
		case 2:
			copy(b.Extend(len(p)), p)
			model = append(model, p...)
		case 3:
			copy(b.Prepend(len(p)), p)
			model = slices.Concat(p, model)
		case 4:
			b.Discard(n)
			model = model[n:]
		case 5:
			b.Truncate(n)
			model = model[:n]
		case 6:
			b.Grow(len(p))
		case 7:
			if b.Trim(); b.Cap() > max(4*b.Len(), min(b.Len(), 1)*256) {
				t.Fatalf("step %d: %d bytes kept for %d", step, b.Cap(), b.Len())
			}
		case 8:
			b.Reset()
			model = nil
		}
		if !bytes.Equal(b.Bytes(), model) || b.Len() != len(model) {
			t.Fatalf("step %d: the content differs", step)
		}
	}
}

// On a 32-bit machine this also shows that every class's pool is aligned.
func TestSizesAreRoundedUpToTheirClass(t *testing.T) {
	const mib = 1 << 20
	classes := map[int]int{
		1: 256, mib + 1: mib + mib/4, 2 * mib: 2 * mib, 2*mib + 1: 2*mib + mib/2, 7*mib - 1: 7 * mib,
		16 * mib: 16 * mib, 16*mib + 1: 20 * mib, 32 * mib: 32 * mib, 32*mib + 1: 32*mib + 1,
	}
	for size := 512; size <= mib; size *= 2 {
		classes[size/2+1], classes[size] = size, size
	}
	for range 2 { // the second pass gets recycled storage
		for size, want := range classes {
			var b pool.Buffer
			if b.Grow(size); b.Cap() != want || b.Len() != 0 {
				t.Errorf("%d bytes got storage for %d that holds %d, want %d and 0", size, b.Cap(), b.Len(), want)
			}
			b.Extend(1)
			b.Release()
		}
	}
}

func TestIdleStorageGoesBackToTheCollector(t *testing.T) {
	for _, size := range []int{64 << 10, 16 << 20} {
		var b pool.Buffer
		storage := weak.Make(&b.Extend(size)[0])
		b.Release()
		runtime.GC()
		runtime.GC()
		if storage.Value() != nil {
			t.Errorf("storage of %d bytes outlived two collections", size)
		}
	}
}

func panics(f func()) (did bool) {
	defer func() { did = recover() != nil }()
	f()
	return false
}

func TestOutOfRangePanics(t *testing.T) {
	var b pool.Buffer
	b.Extend(3)
	for _, n := range []int{-1, 4} {
		if !panics(func() { b.Discard(n) }) || !panics(func() { b.Truncate(n) }) {
			t.Errorf("no panic for %d", n)
		}
	}
}

func BenchmarkGrowRelease(b *testing.B) {
	for _, size := range []int{256, 64 << 10, 16 << 20} {
		b.Run(fmt.Sprintf("size=%d/impl=pool", size), func(b *testing.B) {
			b.ReportAllocs()
			var buf pool.Buffer
			for b.Loop() {
				buf.Grow(size)
				buf.Release()
			}
		})
		b.Run(fmt.Sprintf("size=%d/impl=make", size), func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				sink = make([]byte, size)
			}
		})
	}
}

var sink []byte

// A long message arrives in pieces of one size, such as TLS records.
func TestBufferThatGrowsForAPieceHasRoomForMore(t *testing.T) {
	var b pool.Buffer
	defer b.Release()
	piece := make([]byte, 16<<10)
	var caps []int
	for range 4 {
		b.Append(piece)
		caps = append(caps, b.Cap()>>10)
	}
	if want := []int{16, 64, 64, 64}; !slices.Equal(caps, want) {
		t.Errorf("the storage went through %v KiB, want %v", caps, want)
	}
}
