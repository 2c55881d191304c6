package websocket

// A message stays in the caller's buffer until its last byte has come. As bytes
// arrive they are unmasked and, in the same pass, moved down over the headers of
// later fragments, so that the payload ends up in one piece without a buffer of
// ours:
//
//	header | payload so far | dead bytes | not yet looked at
//	       ^ start          ^ end        ^ scanned

import (
	"fmt"
	"unicode/utf8"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/codec/websocket/internal/mask"
	"github.com/framewire-go/framewire/pool"
)

// progress is how far a message has been read. The zero value is between messages.
type progress struct {
	end, scanned int      // offsets from the message's first byte
	left         int      // payload bytes of the current frame that are still to come
	frames       int      // so far, of those that count toward the limit
	key          mask.Key // for the next payload byte
	start        uint8    // the size of the first frame's header
	unchecked    uint8    // bytes before end that are an unfinished character
	first        byte     // of the first frame, and never zero
	final        bool     // the current frame is the last
}

// Decode implements [codec.Codec].
func (c *framer) Decode(src []byte, m *Message) (n int, ok bool, err error) {
	n, first, err := c.read(src, m)
	return n, first != 0, err
}

// read is Decode without inflation. Beside a message it returns the first byte of
// the message's first frame, which is never zero.
func (c *framer) read(src []byte, m *Message) (n int, first byte, err error) {
	p := &c.progress
	for {
		if p.left == 0 {
			h, n, err := parseFrameHeader(src[p.scanned:])
			if n == 0 {
				return 0, 0, err
			}
			if h.masked == c.client {
				return 0, 0, c.wrongMasking()
			}
			if h.control() {
				end := p.scanned + n + int(h.length)
				if end > len(src) {
					return 0, 0, nil
				}
				if err := c.handleControl(h, src[p.scanned+n:end]); err != nil || p.first == 0 {
					return end, 0, err
				}
				p.scanned = end
				if err := c.countFrame(0); err != nil {
					return 0, 0, err
				}
				continue
			}
			if err := c.beginFrame(h, n); err != nil {
				return 0, 0, err
			}
		}
		if err := c.takePayload(src); err != nil || p.left > 0 {
			return 0, 0, err
		}
		if p.final {
			*m = Message{Text: p.first&bitsOpcode == opText, Data: src[p.start:p.end:p.end]}
			n, first = p.scanned, p.first
			*p = progress{}
			return n, first, nil
		}
	}
}

func (c *framer) wrongMasking() error {
	if c.client {
		return malformed("a frame from the server is masked")
	}
	return malformed("a frame from the client is not masked")
}

// checkSequence checks the header of a data frame, given the first byte of the message
// that is under way, or zero.
func (c *framer) checkSequence(h frameHeader, first byte) error {
	switch continues := h.opcode() == opContinuation; {
	case continues && first == 0:
		return malformed("a continuation frame has no message to continue")
	case !continues && first != 0:
		return malformed("a message starts before the last one has ended")
	case h.compressed() && !c.compression:
		return malformed("a frame sets RSV1, but compression was not agreed")
	case h.compressed() && continues:
		return malformed("a continuation frame sets RSV1")
	}
	return nil
}

// beginFrame accepts the header, n bytes long, of a data frame.
func (c *framer) beginFrame(h frameHeader, n int) error {
	p := &c.progress
	if err := c.checkSequence(h, p.first); err != nil {
		return err
	}
	if p.first == 0 {
		p.first, p.start, p.end = h.first, uint8(n), n
	}
	limit := uint64(c.maxSize)
	if p.first&bitCompressed != 0 {
		limit += limit/8 + 64 // deflate may enlarge what it cannot compress
	}
	if size := uint64(p.end-int(p.start)) + h.length; size > limit {
		return tooLarge(size, c.maxSize)
	}
	p.scanned += n
	p.left, p.key, p.final = int(h.length), h.key, h.final()
	if h.final() && h.opcode() != opContinuation {
		return nil
	}
	return c.countFrame(p.left)
}

// minFragment is the size from which a fragment carries more than the longest header.
const minFragment = 16

// maxFraming returns how much room a message's bytes may take beside its payload.
func (c *framer) maxFraming() int { return c.maxSize/8 + 1<<20 }

// countFrame bounds a message in several frames by what they cost. Each costs the memory
// of its header. Each also costs time, but the size limit bounds that for those that
// carry something.
func (c *framer) countFrame(payload int) error {
	p := &c.progress
	if payload < minFragment {
		p.frames++
	}
	switch {
	case p.frames > c.maxFrames:
		return fmt.Errorf("websocket: %w: more than %d frames that carry under %d bytes of it", codec.ErrTooLarge, c.maxFrames, minFragment)
	case p.scanned-p.end > c.maxFraming():
		return fmt.Errorf("websocket: %w: its fragments' headers take more than %d bytes", codec.ErrTooLarge, c.maxFraming())
	}
	return nil
}

// takePayload adds what has arrived of the current frame to the message.
func (c *framer) takePayload(src []byte) error {
	p := &c.progress
	arrived := src[p.scanned:]
	arrived = arrived[:min(len(arrived), p.left)]
	if !c.client {
		p.key = mask.Copy(src[p.end:], arrived, p.key)
	} else if p.end != p.scanned {
		copy(src[p.end:], arrived)
	}
	from := p.end - int(p.unchecked)
	p.end += len(arrived)
	p.scanned += len(arrived)
	p.left -= len(arrived)

	if p.first&(bitCompressed|bitsOpcode) != opText {
		return nil
	}
	text := src[from:p.end]
	whole := len(text)
	if p.left > 0 || !p.final {
		whole = wholeRunes(text)
	}
	if !utf8.Valid(text[:whole]) {
		return errNotUTF8
	}
	p.unchecked = uint8(len(text) - whole)
	return nil
}

// handleControl acts on a whole control frame. A close frame ends the stream.
func (c *framer) handleControl(h frameHeader, payload []byte) error {
	mask.Copy(payload, payload, h.key)
	switch h.opcode() {
	case opPing:
		var pong pool.Buffer
		appendFrame(&pong, opPong, payload, c.client)
		_, _ = c.control.Write(pong.Bytes()) // a closing or full connection owes no pong
		pong.Release()
	case opClose:
		closed, err := parseClose(payload)
		if err != nil {
			return err
		}
		return fmt.Errorf("%w: %w", codec.ErrPeerClosed, closed)
	}
	return nil
}

func tooLarge[N int | uint64](size N, limit int) error {
	return fmt.Errorf("websocket: %w: %d bytes, limit %d", codec.ErrTooLarge, size, limit)
}
