package pool

import (
	"math/bits"
	"sync"
	"sync/atomic"

	"github.com/valyala/bytebufferpool"
)

// Storage comes in fixed sizes, called classes, so that what one buffer gives
// back fits the next. The small classes are the powers of two up to 1 MiB.
// Above that, rounding up to a power of two would waste megabytes, so each
// doubling is divided into four large classes: 1.25, 1.5, 1.75, 2, 2.5 MiB and
// so on. The last is 32 MiB, which leaves a buffer that grows by half at a time
// room to reach a message of 16 MiB and its framing.
const (
	minClassBits = 8
	maxSmallBits = 20
	maxClassBits = 25
	stepBits     = 2 // a doubling has 1<<stepBits large classes

	minClassSize = 1 << minClassBits
	maxSmallSize = 1 << maxSmallBits
	maxClassSize = 1 << maxClassBits
)

// small holds one pool for each small class. A single bytebufferpool.Pool would
// calibrate itself to the common size and stop keeping the others.
var small [maxSmallBits - minClassBits + 1]struct {
	// The pool uses 64-bit atomic operations on plain fields, which panic on a
	// 32-bit machine unless something aligns them.
	_ [0]atomic.Uint64
	bytebufferpool.Pool
}

// large holds one pool for each large class. These are not bytebufferpools,
// because those allocate a power of two whenever they are empty.
var large [(maxClassBits - maxSmallBits) << stepBits]sync.Pool

// smallClass returns the index in small of the first class that holds size bytes.
func smallClass(size int) int {
	return bits.Len(uint(max(size, minClassSize)-1)) - minClassBits
}

// largeClass returns the index in large of the first class that holds size
// bytes, and the size of that class.
func largeClass(size int) (index, classSize int) {
	below := bits.Len(uint(size-1)) - 1 // 1<<below is the last power of two under size
	step := below - stepBits
	steps := (size - 1 - 1<<below) >> step
	return (below-maxSmallBits)<<stepBits + steps, 1<<below + (steps+1)<<step
}

// acquire returns empty storage for at least size bytes and, if the storage is
// to be retained, the box to recycle it in.
func acquire(size int) ([]byte, *bytebufferpool.ByteBuffer) {
	switch {
	case size <= maxSmallSize:
		class := smallClass(size)
		box := small[class].Get()
		if want := minClassSize << class; cap(box.B) != want {
			box.B = make([]byte, 0, want)
		}
		return box.B[:0], box
	case size <= maxClassSize:
		class, want := largeClass(size)
		box, ok := large[class].Get().(*bytebufferpool.ByteBuffer)
		if !ok {
			box = &bytebufferpool.ByteBuffer{B: make([]byte, 0, want)}
		}
		return box.B, box
	}
	return make([]byte, 0, size), nil
}

func recycle(box *bytebufferpool.ByteBuffer) {
	size := cap(box.B)
	if size > maxSmallSize {
		class, _ := largeClass(size)
		large[class].Put(box)
		return
	}
	// Put calibrates on length but rejects on capacity, so the two must agree.
	box.B = box.B[:size]
	small[smallClass(size)].Put(box)
}
