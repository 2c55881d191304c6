package sim

import (
	"io"

	"github.com/framewire-go/framewire/engine/internal/sock"
)

// direct is a bare Socket, whose bytes the kernel can move. Now and then it cannot after all.
type direct struct{ *Socket }

var _ sock.Direct = direct{}

func (d direct) refuses() bool { return d.world.choose(16) == 1 }

// SendFile implements sock.Direct.
func (d direct) SendFile(f sock.File, offset int64, size int) (n int, full bool, err error) {
	if d.world.Yield(); d.Disk > 0 && d.world.choose(4) == 1 {
		d.world.Sleep(d.Disk)
	}
	defer d.world.Yield()
	p := make([]byte, min(size, d.capacity+1))
	if n, _ = f.ReadAt(p, offset); n == 0 || d.refuses() {
		return 0, false, nil
	}
	return d.putDirect(p[:n], size)
}

// ExpectMore implements sock.Direct. The Socket has no packets.
func (direct) ExpectMore() {}

// putDirect is put, except that no event follows unless Watch asks for one.
func (d direct) putDirect(p []byte, size int) (n int, full bool, err error) {
	if d.end != Open {
		panic("sim: a transfer to a socket that has been closed")
	}
	d.unwatched = true
	n, err = d.put(p)
	return n, err == nil && n < size, err
}

// Watch implements sock.Direct.
func (d direct) Watch() error {
	if d.unwatched = false; !d.full {
		d.raise(sock.Writable)
	}
	return nil
}

type pipe struct {
	world *World
	bytes []byte
}

// NewPipe implements sock.Direct.
func (d direct) NewPipe() sock.Pipe {
	if d.refuses() {
		return nil
	}
	d.world.pipes++
	return &pipe{world: d.world}
}

func (p *pipe) Read(dst []byte) (int, error) {
	if len(p.bytes) == 0 {
		return 0, io.ErrNoProgress
	}
	n := copy(dst, p.bytes)
	p.bytes = p.bytes[n:]
	return n, nil
}

func (p *pipe) Close() error {
	p.world.pipes--
	return nil
}

// FillPipe implements sock.Direct.
func (d direct) FillPipe(p sock.Pipe) (int, error) {
	to, _ := p.(*pipe)
	if len(d.input) == 0 || d.refuses() {
		return 0, nil
	}
	room := make([]byte, 2*d.world.tuning.ChunkSize)
	n, _, _ := d.Read(room) // the next Read gives the same end
	to.bytes = append(to.bytes, room[:n]...)
	return n, nil
}

// DrainPipe implements sock.Direct.
func (d direct) DrainPipe(p sock.Pipe, size int) (n int, full bool, err error) {
	from, _ := p.(*pipe)
	if d.world.Yield(); d.refuses() {
		return 0, false, nil
	}
	n, full, err = d.putDirect(from.bytes[:size], size)
	from.bytes = from.bytes[n:]
	return n, full, err
}
