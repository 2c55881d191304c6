package driver

import (
	"io"
	"os"
	"sync"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine/internal/machine"
	"github.com/framewire-go/framewire/engine/internal/sock"
	"github.com/framewire-go/framewire/internal/mark"
	"github.com/framewire-go/framewire/pool"
)

// This file does the actions of a machine.Stream. Each is one call of its source, so a
// stream that waits for its peer holds no goroutine.

// Stream is output that is read as the peer takes it. It is sent as part of a Sender.
type Stream struct {
	machine.Stream
	conn       *Conn
	source     source
	fragmenter codec.Fragmenter // nil if the bytes go as they are

	// A source lies here if it can, which saves an allocation.
	file fileSource
	pipe pipeSource

	size  int // of the action that is under way
	piece pool.Buffer
	begun bool

	fetch, transfer, release func() // the methods that goroutines run, made once
}

var spareStreams sync.Pool

func (c *Conn) newStream(size int64, fragmenter codec.Fragmenter) *Stream {
	s, ok := spareStreams.Get().(*Stream)
	if !ok {
		s = new(Stream)
		s.fetch, s.transfer, s.release = s.readPiece, s.writeDirect, s.closeSource
	}
	_, direct := c.socket.(sock.Direct)
	s.Stream = machine.Stream{Source: s, Left: size, Direct: direct && size > 0 && fragmenter == nil, Fragmented: fragmenter != nil}
	s.conn, s.fragmenter, s.begun = c, fragmenter, false
	return s
}

// FileStream returns a Stream of size bytes of f, from offset. It needs f no longer.
func (c *Conn) FileStream(f *os.File, offset, size int64, fragmenter codec.Fragmenter) (*Stream, error) {
	file, err := sock.OpenFile(f)
	if err != nil {
		return nil, err
	}
	s := c.newStream(size, fragmenter)
	s.file, s.source = fileSource{file: file, name: f.Name(), offset: offset}, &s.file
	return s, nil
}

// ReaderStream returns a Stream of all that r has.
func (c *Conn) ReaderStream(r io.Reader, fragmenter codec.Fragmenter) *Stream {
	s := c.newStream(machine.UnknownSize, fragmenter)
	s.source, s.Interruptible = readerSource{r}, true
	return s
}

// Discard is for a Stream that was refused. It leaves a reader open.
func (s *Stream) Discard() {
	if !s.Interruptible {
		s.source.close()
		s.recycle()
	}
}

func (s *Stream) recycle() {
	s.conn, s.source, s.fragmenter, s.file, s.pipe = nil, nil, nil, fileSource{}, pipeSource{}
	spareStreams.Put(s)
}

// Fetch implements part of machine.Stream.
func (s *Stream) Fetch(size int) {
	s.size = size
	s.source.run(s.conn, s.fetch)
}

// Transfer implements part of machine.Stream.
func (s *Stream) Transfer(size int) {
	s.size = size
	s.source.run(s.conn, s.transfer)
}

// Release implements part of machine.Stream.
func (s *Stream) Release() { s.source.run(s.conn, s.release) }

// pieceHeadroom is the free bytes before a piece, for the headers of a fragment and a Layer.
const pieceHeadroom = 64

func (s *Stream) readPiece() {
	c, f, returned := s.conn, machine.Fetched{Piece: &s.piece}, false
	defer func() {
		if !returned {
			f.Failure = c.panicked(recover())
		}
		c.enter()
		defer c.leave()
		c.m.HandleFetched(f)
		c.m.Reconsider(c)
		s.piece.Reset()
		s.piece.Trim()
	}()
	headroom := min(pieceHeadroom, s.size/256)
	room := s.piece.Extend(headroom + s.size)[headroom:]
	s.piece.Discard(headroom)
	n, err := readSome(s.source, room)
	s.piece.Truncate(n)
	f.Size, f.Last = n, int64(n) == s.Left || err == io.EOF && s.Left == machine.UnknownSize //nolint:errorlint // only io.EOF itself is a good end
	if err != nil && !f.Last {
		f.Failure = &machine.Failure{Reason: codec.ReasonApplication, Cause: err}
	} else {
		s.frame(f.Last)
	}
	s.begun, returned = true, true
}

// frame puts the piece in the form in which it is queued.
func (s *Stream) frame(last bool) {
	if s.fragmenter != nil {
		s.fragmenter.Fragment(&s.piece, !s.begun, last)
	}
	if carrier := s.conn.app.Carrier(); carrier != nil {
		carrier.CarryPlain(&s.piece, 0)
	}
}

// maxEmptyReads is what package bufio allows.
const maxEmptyReads = 100

func readSome(r io.Reader, p []byte) (n int, err error) {
	for range maxEmptyReads {
		if len(p) == 0 {
			return 0, nil
		}
		if n, err = r.Read(p); n > 0 || err != nil {
			return n, err
		}
	}
	return 0, io.ErrNoProgress
}

var headWaits = mark.New("a write waits in the kernel for the transfer behind it")

func (c *Conn) expectTransfer() {
	headWaits.Reach()
	to, _ := c.socket.(sock.Direct)
	to.ExpectMore()
}

func (s *Stream) writeDirect() {
	c := s.conn
	to, _ := c.socket.(sock.Direct)
	n, full, err := s.source.writeTo(to, s.size)
	c.traffic().bytesOut.Add(uint64(n))
	c.Change(func(m *machine.Conn) { m.HandleTransferred(n, full, err) })
}

func (s *Stream) closeSource() {
	c := s.conn
	defer c.Change((*machine.Conn).HandleReleased)
	c.guard(func() error {
		s.source.close()
		return nil
	})
	if !s.Interruptible { // or else a Fetch may still be using it
		s.recycle()
	}
}
