// Package pool provides byte buffers whose storage comes from, and returns to,
// process-wide size classes.
//
// A request is rounded up to a power of two as far as 1 MiB, and by less than a
// quarter above that. Storage of up to 32 MiB is kept for reuse until it has
// lain idle through two garbage collections. Anything larger is never retained.
// Storage is not wiped between uses, so clear key material before releasing it.
//
// Built with the framewire_debug tag, the package overwrites storage with 0xDB
// as it is given back, and panics on a double release.
package pool

import (
	"github.com/valyala/bytebufferpool"

	"github.com/framewire-go/framewire/internal/poison"
)

// Buffer is a queue of bytes in pooled storage. The zero value is empty, holds
// no storage and is ready for use.
//
// A Buffer has one owner and is not safe for concurrent use. Assigning it moves
// the storage: stop using the original. Every slice that a method returns is
// borrowed until the next call that adds bytes or gives up storage.
type Buffer struct {
	guard guard
	b     []byte // the content is b[off:]
	off   int
	box   *bytebufferpool.ByteBuffer // nil if b is too large to be pooled
}

// Bytes returns the content, borrowed until the buffer next grows or gives up
// its storage.
func (b *Buffer) Bytes() []byte { return b.b[b.off:] }

// Len returns the number of bytes in the buffer.
func (b *Buffer) Len() int { return len(b.b) - b.off }

// Cap returns the size of the storage that the buffer holds.
func (b *Buffer) Cap() int { return cap(b.b) }

// Grow makes room for n more bytes, so that adding them moves nothing.
func (b *Buffer) Grow(n int) {
	if n > cap(b.b)-len(b.b) {
		b.grow(n)
	}
}

// Append adds a copy of p, which must not be part of the buffer.
func (b *Buffer) Append(p []byte) {
	if len(p) > cap(b.b)-len(b.b) {
		b.growToAppend(len(p))
	}
	b.b = append(b.b, p...)
}

// Write is Append as an [io.Writer], so that an encoder or a compressor can
// write straight into the buffer. It always returns len(p) and nil.
func (b *Buffer) Write(p []byte) (int, error) {
	b.Append(p)
	return len(p), nil
}

// Extend adds n bytes at the end and returns them, borrowed as in Bytes. They
// hold whatever an earlier user left there: the caller must overwrite them all.
func (b *Buffer) Extend(n int) []byte {
	b.Grow(n)
	b.b = b.b[:len(b.b)+n]
	return b.b[len(b.b)-n:]
}

// Prepend is like Extend, but adds the bytes at the front. It moves the content
// only if fewer than n bytes were discarded before it.
func (b *Buffer) Prepend(n int) []byte {
	if n <= b.off {
		b.off -= n
	} else {
		b.Extend(n)
		content := b.Bytes()
		copy(content[n:], content)
	}
	return b.b[b.off : b.off+n : b.off+n]
}

// Discard drops the first n bytes. Slices of them stay valid as in Bytes. It
// panics if n is negative or above Len.
func (b *Buffer) Discard(n int) {
	if uint(n) > uint(b.Len()) {
		panic("pool: Discard out of range")
	}
	b.off += n
}

// Truncate drops all but the first n bytes. It panics if n is negative or above
// Len.
func (b *Buffer) Truncate(n int) {
	if uint(n) > uint(b.Len()) {
		panic("pool: Truncate out of range")
	}
	b.b = b.b[:b.off+n]
}

// Reset empties the buffer and keeps its storage.
func (b *Buffer) Reset() { b.b, b.off = b.b[:0], 0 }

// Trim gives up the storage that the content does not need: all of it if the
// buffer is empty, and the excess if at most a quarter is in use.
func (b *Buffer) Trim() {
	if b.b != nil {
		b.trim()
	}
}

// Release empties the buffer and gives its storage back. The buffer may be
// filled again afterwards. Releasing the same storage twice, directly or
// through a copy of the Buffer, is a mistake that a debug build panics on.
func (b *Buffer) Release() {
	b.guard.checkRelease()
	if b.b != nil {
		b.free()
		b.guard.released()
	}
}

func (b *Buffer) trim() {
	switch n := b.Len(); {
	case n == 0:
		b.free()
	case n <= cap(b.b)/4 && cap(b.b) > minClassSize:
		b.move(n)
	}
}

// growToAppend leaves room to spare even after a large piece. Pieces tend to have one
// size, as TLS records do, so each would otherwise fill the new storage at once.
// Grow and Extend do without that room, because a read asks them for far more than it
// may fill, and all storage counts against a budget.
//
// It stays out of line so that Append can be inlined.
//
//go:noinline
func (b *Buffer) growToAppend(n int) { b.grow(n + b.Len()/2) }

// grow keeps the total cost of appending linear: it slides the content down
// only over at least as many discarded bytes, and otherwise grows by a factor.
func (b *Buffer) grow(n int) {
	size := b.Len()
	if b.off >= size && size+n <= cap(b.b) {
		b.b, b.off = b.b[:copy(b.b, b.Bytes())], 0
		return
	}
	b.move(max(size+n, size+size/2))
}

// move puts the content into new storage of at least size bytes.
func (b *Buffer) move(size int) {
	storage, box := acquire(size)
	storage = append(storage, b.Bytes()...)
	if b.b != nil {
		b.free()
	}
	b.b, b.box = storage, box
	b.guard.acquired()
}

func (b *Buffer) free() {
	b.guard.freed()
	poison.Fill(b.b[:cap(b.b)])
	if b.box != nil {
		recycle(b.box)
	}
	*b = Buffer{}
}
