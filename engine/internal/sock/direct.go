package sock

import "io"

// Direct is a Socket whose bytes the kernel can move by itself, as a bare socket's on Linux.
// Where it cannot after all, a method moves nothing and returns no error, and the caller
// copies instead.
type Direct interface {
	Socket

	// SendFile writes up to size bytes of f, from offset. If full is true, call Watch. It
	// may wait for the disk, so any goroutine may call it, while the loop neither writes
	// nor closes the Socket. An error is the Socket's own: a read of f shows any other.
	SendFile(f File, offset int64, size int) (n int, full bool, err error)

	// ExpectMore lets the end of the next Write share a packet with the bytes that follow it.
	// The kernel holds it back for those, for about 200 ms at most.
	ExpectMore()

	// NewPipe returns nil if there can be none.
	NewPipe() Pipe

	// FillPipe is Read for an empty Pipe. If it moves nothing, a Read must follow.
	FillPipe(p Pipe) (n int, err error)

	// DrainPipe is like SendFile for up to size bytes of p, and never waits.
	DrainPipe(p Pipe, size int) (n int, full bool, err error)

	// Watch asks for the event Writable, which comes at once if there is room already.
	Watch() error
}

// Pipe holds bytes in the kernel, on their way from one Direct to another. It may be
// used again once it is empty.
type Pipe interface{ io.ReadCloser }
