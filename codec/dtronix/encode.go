package dtronix

import (
	"errors"
	"fmt"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/pool"
)

var errNoFrames = errors.New("dtronix: the message has no frames")

// Encode implements [codec.Codec].
func (f *framer) Encode(dst *pool.Buffer, m Message) error {
	if uint(len(m.wire)-1) >= f.maxShort {
		split, err := f.checkOutgoing(m)
		if err != nil {
			return err
		}
		if split {
			f.appendSplit(dst, m.wire)
			return nil
		}
	}
	dst.Append(m.wire)
	return nil
}

// Encoded implements [codec.Verbatim].
func (f *framer) Encoded(m Message) []byte {
	if uint(len(m.wire)-1) >= f.maxShort {
		if split, err := f.checkOutgoing(m); split || err != nil {
			return nil
		}
	}
	return m.wire
}

// Stateless implements [codec.Stateless]. Encryption is the Layer's work.
func (*framer) Stateless() bool { return true }

// CloseIsFinal implements [codec.FinalCloser].
func (*framer) CloseIsFinal() bool { return true }

// Ping implements [codec.Pinger]. Only clients start a ping.
func (f *framer) Ping(dst *pool.Buffer) {
	if f.client {
		dst.Append(pingFrame)
	}
}

// checkOutgoing holds m to this connection's limits, and reports whether a
// frame of it has to be split.
func (f *framer) checkOutgoing(m Message) (split bool, err error) {
	size, frames := 0, 0
	for data := range m.Frames() {
		size += len(data)
		frames++
		if len(data) > f.frameSize {
			split = true
			frames += (len(data) - 1) / f.frameSize
		}
	}
	switch {
	case frames == 0:
		return false, errNoFrames
	case split && m.Kind() == KindCommand:
		return false, fmt.Errorf("dtronix: %w: command of %d bytes, frame size %d", codec.ErrTooLarge, size, f.frameSize)
	}
	return split, f.checkLimits(size, frames)
}

func (f *framer) appendSplit(dst *pool.Buffer, wire []byte) {
	for len(wire) > 0 {
		data, rest := cutFrame(wire)
		for ; len(data) > f.frameSize; data = data[f.frameSize:] {
			appendFrame(dst, frameMore, data[:f.frameSize])
		}
		appendFrame(dst, wire[0], data)
		wire = rest
	}
}

func appendFrame(dst *pool.Buffer, frameType byte, data []byte) {
	if len(data) == 0 {
		dst.Extend(1)[0] = frameType
		return
	}
	putHeader(dst.Extend(headerSize), frameType, len(data))
	dst.Append(data)
}

// Close implements [codec.Closer]. Where no transport carries a close record, a code
// that the application chose goes out as a disconnect command. Any other close is
// only the end of the stream.
func (f *framer) Close(dst *pool.Buffer, reason codec.Reason, cause error) {
	if code, ok := errors.AsType[CloseCode](cause); ok && f.mode == modePlain && reason == codec.ReasonApplication {
		appendFrame(dst, frameCommand, []byte{commandDisconnect, byte(code)})
	}
}
