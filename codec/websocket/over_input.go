package websocket

// A carried protocol sees the payloads of all messages as one stream. They are passed on
// as they arrive, so the engine keeps the protocol's unfinished message as it would over
// TCP. Only a compressed message is held here until its end, because the decompressor
// cannot wait for input. It is then inflated a step at a time, and the engine takes each
// step as it takes a read: when the handler and the input budget allow.

import (
	"cmp"
	"fmt"
	"unicode/utf8"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/codec/websocket/internal/mask"
	"github.com/framewire-go/framewire/pool"
)

// inflateStep is how much a call of Open inflates, at most.
const inflateStep = 32 << 10

// incoming is how far a carrier has read.
type incoming struct {
	left  uint64   // payload bytes of the current frame that are still to come
	key   mask.Key // for the next of those
	first byte     // of the current message's first frame, or zero between messages
	final bool     // the current frame is the message's last
	text  textChecker

	packed   pool.Buffer // a compressed message
	inflater *inflater   // once all of that has come

	// plain is the result of Open. Without compression it is a part of Open's input.
	// With it, it is the content of opened.
	plain   []byte
	opened  pool.Buffer
	backlog bool
}

// Open implements [codec.Layer].
func (c *carrier) Open(src []byte) (plain []byte, n int, err error) {
	in := &c.in
	in.opened.Reset()
	for starved := false; !starved && err == nil && in.opened.Len() < inflateStep; {
		var used int
		switch {
		case in.inflater != nil:
			err = c.inflate()
			continue
		case in.left == 0:
			used, err = c.readHeader(src[n:])
		default:
			used, err = c.readPayload(src[n:])
		}
		n, starved = n+used, used == 0
	}
	if err != nil {
		n = len(src) // what follows a close frame is no unfinished message
	}
	in.backlog = err == nil && in.opened.Len() >= inflateStep && (in.inflater != nil || n < len(src))
	plain, in.plain = in.plain, nil
	return plain, n, err
}

// readHeader consumes the header of a data frame, or a whole control frame.
func (c *carrier) readHeader(src []byte) (n int, err error) {
	in := &c.in
	h, n, err := parseFrameHeader(src)
	switch {
	case n == 0:
		return 0, err
	case h.masked == c.client:
		return 0, c.frames.wrongMasking()
	case h.control() && n+int(h.length) > len(src):
		return 0, nil
	case h.control():
		return n + int(h.length), c.frames.handleControl(h, src[n:][:h.length])
	}
	if err := c.frames.checkSequence(h, in.first); err != nil {
		return 0, err
	}
	if in.first == 0 {
		in.first = h.first
	}
	size, limit := uint64(in.packed.Len())+h.length, c.frames.maxSize+c.frames.maxFraming()
	if in.first&bitCompressed != 0 && size > uint64(limit) {
		return 0, fmt.Errorf("websocket: %w: %d compressed bytes, limit %d", codec.ErrTooLarge, size, limit)
	}
	in.left, in.key, in.final = h.length, h.key, h.final()
	if in.left == 0 && in.final {
		err = c.endPayload()
	}
	return n, err
}

// readPayload consumes what has arrived of the current frame.
func (c *carrier) readPayload(src []byte) (n int, err error) {
	in := &c.in
	arrived := src[:min(uint64(len(src)), in.left)]
	switch {
	case len(arrived) == 0:
		return 0, nil
	case in.first&bitCompressed != 0:
		c.unmask(in.packed.Extend(len(arrived)), arrived)
	case c.frames.compression:
		c.unmask(in.opened.Extend(len(arrived)), arrived)
		err = in.pass(in.opened.Bytes())
	default:
		// The payload moves down over the headers before it, to join the earlier ones.
		if len(in.plain) == 0 {
			in.plain = arrived[:0]
		}
		joined := in.plain[:len(in.plain)+len(arrived)]
		c.unmask(joined[len(in.plain):], arrived)
		err = in.pass(joined)
	}
	if in.left -= uint64(len(arrived)); in.left == 0 && in.final && err == nil {
		err = c.endPayload()
	}
	return len(arrived), err
}

func (c *carrier) unmask(dst, src []byte) {
	if !c.client {
		c.in.key = mask.Copy(dst, src, c.in.key)
	} else if &dst[0] != &src[0] {
		copy(dst, src)
	}
}

// pass makes longer the result of Open, if the bytes that it adds are as they should be.
func (in *incoming) pass(longer []byte) error {
	if in.first&bitsOpcode == opText && !in.text.add(longer[len(in.plain):]) {
		in.plain = longer[:len(in.plain)]
		return errNotUTF8
	}
	in.plain = longer
	return nil
}

// endPayload follows the last byte of a message's last frame.
func (c *carrier) endPayload() error {
	if in := &c.in; in.packed.Len() > 0 {
		in.inflater = c.frames.acquireInflater(&in.packed)
		return nil
	}
	return c.in.endMessage()
}

func (in *incoming) endMessage() error {
	in.first = 0
	if in.text.unfinished > 0 {
		return errNotUTF8
	}
	return nil
}

func (c *carrier) inflate() error {
	in := &c.in
	done, err := in.inflater.read(&in.opened, &in.packed, inflateStep)
	if err = cmp.Or(in.pass(in.opened.Bytes()), err); done && err == nil {
		in.dropPacked()
		err = in.endMessage()
	}
	return err
}

func (in *incoming) dropPacked() {
	if in.inflater != nil {
		in.inflater.release()
		in.inflater = nil
	}
	in.packed.Reset()
}

func (c *carrier) Backlog() bool { return c.in.backlog }

func (c *carrier) Held() (length, storage int) {
	if c.in.inflater != nil {
		length, storage = inflaterSize, inflaterSize
	}
	return length + c.in.packed.Len(), storage + c.in.packed.Cap() + c.in.opened.Cap()
}

func (c *carrier) Trim() {
	c.in.opened.Reset()
	c.in.opened.Trim()
	c.in.packed.Trim()
}

func (c *carrier) Release() {
	c.in.dropPacked()
	c.in.backlog = false
	c.Trim()
}

// textChecker checks that text is UTF-8, however it is cut.
type textChecker struct {
	last       [utf8.UTFMax]byte
	unfinished uint8 // how many bytes of last are the start of a character
}

func (t *textChecker) add(text []byte) (valid bool) {
	for ; t.unfinished > 0 && len(text) > 0; text = text[1:] {
		t.last[t.unfinished] = text[0]
		t.unfinished++
		if start := t.last[:t.unfinished]; utf8.FullRune(start) {
			if !utf8.Valid(start) {
				return false
			}
			t.unfinished = 0
		}
	}
	whole := wholeRunes(text)
	t.unfinished += uint8(copy(t.last[:], text[whole:]))
	return utf8.Valid(text[:whole])
}
