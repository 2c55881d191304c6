package engine

import (
	"errors"
	"fmt"
	"io"
	"math"
	"os"

	"github.com/framewire-go/framewire/engine/internal/driver"
	"github.com/framewire-go/framewire/pool"
)

// SendFile sends size bytes of f, from offset, in order with other messages and at the
// peer's pace. If head is not nil, it is a message that leaves just before them, such as one
// that gives the size. The bytes themselves go as they are, unless the Codec is a
// [codec.Fragmenter]: over WebSocket they are one binary message.
//
// SendFile does not wait, and the file is never read on an event loop. The engine has a
// descriptor of its own for it, so f may be closed at once, or sent to many connections.
// In plaintext on Linux the kernel sends the bytes. Otherwise they are read in pieces.
//
// If the file ends early or cannot be read, the connection is reset, as by [Conn.Abort]
// with that cause. The end of the peer's stream, a server's graceful shutdown and Close
// all wait for the file, as long as the peer keeps taking it. Where the protocol has no
// half-close, as WebSocket has none, it is given up half a second after the peer's close.
//
// The errors are those of Send, and mean that nothing was queued. A queue is full with 256
// files and readers, and a server stops reading from a connection that has 16.
func (c *Conn[M]) SendFile(head *M, f *os.File, offset, size int64) error {
	if offset < 0 || size < 0 || size > math.MaxInt64-offset {
		return fmt.Errorf("engine: SendFile of %d bytes from offset %d: no file has that range", size, offset)
	}
	s, err := c.core.FileStream(f, offset, size, c.encoding().codec.Fragmenter())
	if err != nil {
		return fmt.Errorf("engine: SendFile: %w", err)
	}
	return c.sendStream(head, s)
}

// SendReader is like [Conn.SendFile], for all that r gives until io.EOF. Any other error
// from r resets the connection. Read is called on another goroutine and may wait, until
// Limits.IdleTimeout. Messages that are sent meanwhile wait for the end of r.
//
// Unless SendReader returns an error, it takes r over. If r is an [io.Closer], it is closed
// before OnClose. When the connection fails, that happens at once, to end a Read that waits.
// OnClose waits for that Read to return.
func (c *Conn[M]) SendReader(head *M, r io.Reader) error {
	if r == nil {
		return errors.New("engine: SendReader needs a reader")
	}
	return c.sendStream(head, c.core.ReaderStream(r, c.encoding().codec.Fragmenter()))
}

func (c *Conn[M]) sendStream(head *M, s *driver.Stream) (err error) {
	queued := false
	defer func() {
		if !queued { // also if the Codec panics
			s.Discard()
		}
	}()
	if by := (driver.Sender{Stream: s}); head != nil {
		err = c.send(head, by)
	} else {
		err = c.core.Send(by, func(*pool.Buffer) ([]byte, error) { return nil, nil })
	}
	queued = err == nil
	return err
}
