package driver

import (
	"errors"
	"fmt"
	"io"

	"github.com/framewire-go/framewire/engine/internal/sock"
)

// source is where the bytes of a Stream come from.
type source interface {
	io.Reader

	// writeTo is for a Stream that is Direct. Its results are those of sock.Direct.SendFile.
	writeTo(to sock.Direct, size int) (n int, full bool, err error)

	close()

	// run is called by c's loop, with the lock. It has f, which uses one of the methods
	// above, run without the lock, and in a place where it may take as long as those do.
	run(c *Conn, f func())
}

// maxDiskWorkers bounds the threads that a disk which hangs can hold.
const maxDiskWorkers = 256

type fileSource struct {
	file   sock.File
	name   string
	offset int64
}

func (f *fileSource) Read(p []byte) (int, error) {
	n, err := f.file.ReadAt(p, f.offset)
	switch f.offset += int64(n); {
	case n > 0:
		return n, nil
	case errors.Is(err, io.EOF):
		return 0, fmt.Errorf("engine: the file %q has no byte at offset %d, which SendFile was to send: %w", f.name, f.offset, io.ErrUnexpectedEOF)
	}
	return 0, fmt.Errorf("engine: sending the file %q: %w", f.name, err)
}

func (f *fileSource) writeTo(to sock.Direct, size int) (n int, full bool, err error) {
	n, full, err = to.SendFile(f.file, f.offset, size)
	f.offset += int64(n)
	return n, full, err
}

func (f *fileSource) close() { f.file.Close() }

func (*fileSource) run(c *Conn, f func()) {
	c.host.disk.Submit(f)
	c.loop.runner.Readied()
}

type readerSource struct{ io.Reader }

func (readerSource) writeTo(sock.Direct, int) (int, bool, error) { return 0, false, nil }

func (r readerSource) close() {
	if closer, ok := r.Reader.(io.Closer); ok {
		_ = closer.Close() // all that it had to give has been read, or is not wanted
	}
}

// run uses no pool, since any number of readers may rightly be waiting.
func (readerSource) run(c *Conn, f func()) {
	c.host.System.Go(f)
	c.loop.runner.Readied()
}

// pipeSource is a pipe that a splice has filled.
type pipeSource struct {
	pipe  sock.Pipe
	owner *pipes
	left  int
}

func (p *pipeSource) Read(dst []byte) (int, error) {
	n, err := p.pipe.Read(dst)
	p.left -= n
	return n, err
}

func (p *pipeSource) writeTo(to sock.Direct, size int) (n int, full bool, err error) {
	n, full, err = to.DrainPipe(p.pipe, size)
	p.left -= n
	return n, full, err
}

func (p *pipeSource) close() { p.owner.put(p.pipe, p.left == 0) }

// run stays on the loop, since nothing about a pipe waits.
func (*pipeSource) run(c *Conn, f func()) {
	c.mu.Unlock()
	f()
	c.mu.Lock()
}
