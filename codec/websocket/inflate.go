package websocket

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"sync"
	"unicode/utf8"

	"github.com/klauspost/compress/flate"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/pool"
)

const (
	windowSize = 1 << maxWindowBits

	// inflateEnd follows each payload: the mark that the sender left out, and an
	// empty final block, so that the decompressor finds a proper end.
	inflateEnd = flushMark + "\x01\x00\x00\xff\xff"
)

// inflater is a decompressor. No connection holds one between messages: its
// context is only the last 32 KiB of output, which the connection keeps.
type inflater struct {
	source bytes.Reader
	reader resettableReader
	probe  [1]byte // for learning whether a message that has reached the limit ends there
}

type resettableReader interface {
	io.Reader
	flate.Resetter
}

var inflaters = sync.Pool{New: func() any {
	f := new(inflater)
	f.reader, _ = flate.NewReader(&f.source).(resettableReader)
	return f
}}

// inflate replaces m.Data with what it inflates to (RFC 7692, section 7.2.2).
func (c *compressingFramer) inflate(m *Message) error {
	if len(m.Data) == 0 {
		return nil
	}
	// The decompressor is fastest on one slice, which is worth this copy.
	var packed pool.Buffer
	packed.Grow(len(m.Data) + len(inflateEnd))
	packed.Append(m.Data)
	copy(packed.Extend(len(inflateEnd)), inflateEnd)

	// The last message may still be using the storage, if it was not taken.
	c.inflated = pool.Buffer{}
	f, _ := inflaters.Get().(*inflater)
	f.source.Reset(packed.Bytes())
	err := c.inflateStreams(f)
	f.source.Reset(nil)
	inflaters.Put(f)
	packed.Release()

	data := c.inflated.Bytes()
	if err == nil && m.Text && !utf8.Valid(data) {
		err = errNotUTF8
	}
	if err != nil {
		c.inflated.Reset()
		c.inflated.Trim()
		return err
	}
	m.Data = data[:len(data):len(data)]
	return nil
}

// inflateStreams inflates all of f.source. That is usually one deflate stream, but
// a sender may end a stream with a final block and begin another (section 7.2.1).
func (c *compressingFramer) inflateStreams(f *inflater) error {
	history := c.history
	for streams := 1; ; streams++ {
		before := c.inflated.Len()
		_ = f.reader.Reset(&f.source, history) // it cannot fail
		if err := c.inflateStream(f); err != nil {
			return err
		}
		// What is left may be our own ending, and the byte that starts the mark.
		done := f.source.Len() <= len(inflateEnd)+1
		if !done || c.terms.receiveContext {
			history = slide(history, c.inflated.Bytes()[before:])
		}
		if done {
			break
		}
		if streams == c.maxFrames {
			return fmt.Errorf("websocket: %w: more than %d deflate streams", codec.ErrTooLarge, streams)
		}
	}
	if c.terms.receiveContext {
		c.history = history
	}
	return nil
}

// inflateStream appends one stream's output to c.inflated. It reserves memory in
// steps as the output grows, and stops at the limit.
func (c *compressingFramer) inflateStream(f *inflater) error {
	out := &c.inflated
	for {
		size := out.Len()
		room := out.Cap() - size
		if room == 0 {
			room = max(size, 3*f.source.Len())
		}
		var n int
		var err error
		if room = min(room, c.maxSize-size); room > 0 {
			n, err = f.reader.Read(out.Extend(room))
			out.Truncate(size + n)
		} else if n, err = f.reader.Read(f.probe[:]); n > 0 {
			return fmt.Errorf("websocket: %w: it inflates to more than the limit of %d bytes", codec.ErrTooLarge, c.maxSize)
		}
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return &violation{CloseInvalidData, "a compressed message does not inflate: " + err.Error()}
		}
	}
}

// slide returns the last windowSize bytes of history followed by more, in the
// storage of history if it can.
func slide(history, more []byte) []byte {
	more = more[max(0, len(more)-windowSize):]
	keep := history[max(0, len(history)+len(more)-windowSize):]
	if size := len(keep) + len(more); size > cap(history) {
		history = make([]byte, 0, min(2*size, windowSize))
	}
	return append(append(history[:0], keep...), more...)
}
