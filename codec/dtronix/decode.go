package dtronix

import (
	"errors"
	"fmt"
	"io"

	"github.com/framewire-go/framewire/codec"
)

// maxInterleaved bounds the bytes of pings, commands and padding between the
// frames of one message, which stay in memory until it ends. The largest
// command fits.
const maxInterleaved = 128 << 10

var pingFrame = []byte{framePing}

// mode is what a framer is used for.
type mode uint8

const (
	modePlain   mode = iota // a connection with no transport
	modeSecure              // a connection over the encrypted transport
	modeObserve             // a capture
)

// framer is the Codec of one connection.
type framer struct {
	maxSingle uint // the most data in a message of one frame
	maxShort  uint // a message of up to this many encoded bytes can break no limit

	frameSize, maxSize, maxFrames int

	mode             mode
	client, commands bool
	control          io.Writer

	scan scan
}

// scan is how far Decode has got in an unfinished message.
type scan struct {
	offset       int // the end of the last whole frame
	size, frames int // the message so far
	interleaved  int // bytes before offset that are not part of it
}

func newFramer(env codec.Env, mode mode, frameSize int, commands bool) *framer {
	single := min(frameSize, env.MaxMessageSize)
	return &framer{
		mode:      mode,
		maxSingle: uint(single),
		maxShort:  uint(min(single, env.MaxFrames)),
		frameSize: frameSize,
		maxSize:   env.MaxMessageSize,
		maxFrames: env.MaxFrames,
		client:    env.Client,
		commands:  commands,
		control:   env.Control,
	}
}

// Decode implements [codec.Codec].
func (f *framer) Decode(src []byte, m *Message) (n int, ok bool, err error) {
	// A Last frame at the start is a whole message, so no scan is under way.
	if len(src) > headerSize && src[0] == frameLast {
		size := uint(src[1]) | uint(src[2])<<8
		if end := headerSize + size; size-1 < f.maxSingle && end <= uint(len(src)) {
			*m = Message{wire: src[:end:end]}
			return int(end), true, nil
		}
	}
	return f.resume(src, m)
}

// resume goes on from the first frame that has not been seen whole.
func (f *framer) resume(src []byte, m *Message) (int, bool, error) {
	for s := &f.scan; s.offset < len(src); {
		rest := src[s.offset:]
		size, n, err := parseHeader(rest, f.frameSize)
		if n == 0 {
			return 0, false, err
		}
		if inMessage(rest[0]) {
			err = f.checkLimits(s.size+size, s.frames+1)
		} else if s.interleaved+n > maxInterleaved {
			err = fmt.Errorf("dtronix: %w: over %d bytes of pings, commands and padding inside it", codec.ErrTooLarge, maxInterleaved)
		}
		if err != nil || n > len(rest) {
			return 0, false, err
		}

		frame := rest[:n:n]
		if inMessage(frame[0]) {
			s.offset, s.size, s.frames = s.offset+n, s.size+size, s.frames+1
			if endsMessage(frame[0]) {
				return f.finish(src, m)
			}
			continue
		}
		if err := f.obey(frame); err != nil {
			return 0, false, err
		}
		if s.offset == 0 {
			*m = Message{wire: frame}
			return n, f.delivers(frame[0]), nil
		}
		s.offset, s.interleaved = s.offset+n, s.interleaved+n
	}
	return 0, false, nil
}

func (f *framer) checkLimits(size, frames int) error {
	if size > f.maxSize {
		return fmt.Errorf("dtronix: %w: %d bytes or more, limit %d", codec.ErrTooLarge, size, f.maxSize)
	}
	if frames > f.maxFrames {
		return fmt.Errorf("dtronix: %w: %d frames or more, limit %d", codec.ErrTooLarge, frames, f.maxFrames)
	}
	return nil
}

// obey acts on a frame that is not part of a message.
func (f *framer) obey(frame []byte) error {
	switch {
	case f.mode == modeObserve:
	case frame[0] == framePing && !f.client:
		// A full queue has something else for the client to hear.
		_, _ = f.control.Write(pingFrame)
	case frame[0] == frameCommand:
		return f.checkCommand(frame[headerSize:])
	}
	return nil
}

func (f *framer) checkCommand(data []byte) error {
	switch {
	case data[0] == commandDisconnect && len(data) == 1:
		return errors.New("dtronix: disconnect command without a close code")
	case data[0] == commandDisconnect:
		return &PeerCloseError{Code: CloseCode(data[1])}
	case !f.commands:
		return fmt.Errorf("dtronix: unknown command %d, and Config.Commands is off", data[0])
	}
	return f.checkLimits(len(data), 1)
}

// delivers reports whether a frame outside messages goes to the handler.
func (f *framer) delivers(frameType byte) bool {
	return frameType == frameCommand || frameType == framePing && f.mode == modeObserve
}

// finish ends the scan of a message whose last frame has arrived.
func (f *framer) finish(src []byte, m *Message) (int, bool, error) {
	n, interleaved := f.scan.offset, f.scan.interleaved
	f.scan = scan{}
	if interleaved > 0 {
		if delivered := f.untangle(src[:n]); len(delivered) > 0 {
			// Put those frames in front of the message, and decode afresh.
			copy(src[interleaved:], src[:n-interleaved])
			dropped := interleaved - len(delivered)
			copy(src[dropped:], delivered)
			if dropped > 0 {
				return dropped, false, nil
			}
			return f.resume(src, m)
		}
	}
	*m = Message{wire: src[: n-interleaved : n-interleaved]}
	return n, true, nil
}

// untangle moves a message's own frames together at the start of wire. It
// returns a copy of those other frames that the handler is to see.
func (f *framer) untangle(wire []byte) (delivered []byte) {
	for to := wire; len(wire) > 0; {
		_, rest := cutFrame(wire)
		frame := wire[:len(wire)-len(rest)]
		if inMessage(frame[0]) {
			to = to[copy(to, frame):]
		} else if f.delivers(frame[0]) {
			delivered = append(delivered, frame...)
		}
		wire = rest
	}
	return delivered
}
