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
	windowSize  = 1 << maxWindowBits
	minInflated = 64 // output may still come when the input has all been read

	// inflateEnd follows each payload: the mark that the sender left out, and an
	// empty final block, so that the decompressor finds a proper end.
	inflateEnd = flushMark + "\x01\x00\x00\xff\xff"
)

// inflater inflates one message, at once or in steps (RFC 7692, section 7.2.2). No
// connection holds one between messages: its context is only the last 32 KiB of output,
// which the connection keeps.
type inflater struct {
	source  bytes.Reader
	reader  resettableReader
	owner   *compressingFramer
	history []byte // the end of this message so far, if the owner keeps no context
	streams int
}

// inflaterSize is about the memory of an inflater that is part of the way through a message.
const inflaterSize = 2*windowSize + 8<<10

type resettableReader interface {
	io.Reader
	flate.Resetter
}

var inflaters = sync.Pool{New: func() any {
	f := new(inflater)
	f.reader, _ = flate.NewReader(&f.source).(resettableReader)
	return f
}}

// inflate replaces m.Data with what it inflates to.
func (c *compressingFramer) inflate(m *Message) error {
	if len(m.Data) == 0 {
		return nil
	}
	// The decompressor is fastest on one slice, which is worth this copy.
	var packed pool.Buffer
	packed.Grow(len(m.Data) + len(inflateEnd))
	packed.Append(m.Data)

	// The last message may still be using the storage, if it was not taken.
	c.inflated = pool.Buffer{}
	f := c.acquireInflater(&packed)
	done, err := f.read(&c.inflated, &packed, c.maxSize)
	if !done && err == nil { // it has reached the limit, and may end just there
		var more pool.Buffer
		if _, err = f.read(&more, &packed, 1); more.Len() > 0 {
			err = fmt.Errorf("websocket: %w: it inflates to more than the limit of %d bytes", codec.ErrTooLarge, c.maxSize)
		}
		more.Release()
	}
	f.release()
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

// acquireInflater returns an inflater for the whole payload in packed, and adds its ending.
func (c *compressingFramer) acquireInflater(packed *pool.Buffer) *inflater {
	copy(packed.Extend(len(inflateEnd)), inflateEnd)
	f, _ := inflaters.Get().(*inflater)
	f.owner, f.history, f.streams = c, f.history[:0], 0
	f.beginStream()
	return f
}

func (f *inflater) release() {
	f.source.Reset(nil)
	f.owner = nil
	inflaters.Put(f)
}

// context returns what the next deflate stream may refer to.
func (f *inflater) context() *[]byte {
	if f.owner.terms.receiveContext {
		return &f.owner.history
	}
	return &f.history
}

func (f *inflater) beginStream() {
	f.streams++
	_ = f.reader.Reset(&f.source, *f.context()) // it cannot fail
}

// read moves the message on from packed to out, until it is done or out has most bytes.
// It is usually one deflate stream, but a sender may end a stream with a final block and
// begin another (section 7.2.1).
func (f *inflater) read(out, packed *pool.Buffer, most int) (done bool, err error) {
	f.source.Reset(packed.Bytes())
	for !done && out.Len() < most {
		before := out.Len()
		ended, err := f.readStream(out, most)
		if err != nil {
			return false, err
		}
		// What is left may be our own ending, and the byte that starts the mark.
		done = ended && f.source.Len() <= len(inflateEnd)+1
		if !done || f.owner.terms.receiveContext {
			*f.context() = slide(*f.context(), out.Bytes()[before:])
		}
		if ended && !done {
			if f.streams == f.owner.maxFrames {
				return false, fmt.Errorf("websocket: %w: more than %d deflate streams", codec.ErrTooLarge, f.streams)
			}
			f.beginStream()
		}
	}
	packed.Discard(packed.Len() - f.source.Len())
	return done, nil
}

// readStream is read for the current stream. It reserves memory in steps as the output grows.
func (f *inflater) readStream(out *pool.Buffer, most int) (ended bool, err error) {
	for size := out.Len(); size < most; size = out.Len() {
		room := out.Cap() - size
		if room == 0 {
			room = max(size, 3*f.source.Len(), minInflated)
		}
		n, err := f.reader.Read(out.Extend(min(room, most-size)))
		out.Truncate(size + n)
		if errors.Is(err, io.EOF) {
			return true, nil
		} else if err != nil {
			return false, &violation{CloseInvalidData, "a compressed message does not inflate: " + err.Error()}
		}
	}
	return false, nil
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
