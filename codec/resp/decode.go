package resp

// Decoding has two steps. Decode checks a value as it arrives, and remembers how
// far it got, so that the work is linear however the value is cut. Only when the
// value is complete does view make a Value of it, which can then trust its bytes.

import (
	"bytes"
	"fmt"

	"github.com/framewire-go/framewire/codec"
)

// minValueSize is that of the shortest value, such as "_\r\n".
const minValueSize = 3

// aggregate is one whose header has been checked, and not yet all its elements.
type aggregate struct {
	missing   int
	attribute bool
}

func (c *valueCodec) Decode(src []byte, v *Value) (n int, ok bool, err error) {
	if c.server && kindOf[src[0]] == 0 {
		return c.decodeInline(src, v)
	}
	for c.checked < len(src) {
		rest := src[c.checked:]
		var h header
		if length, size := plainLength(rest, '$'); size > 0 {
			h.kind, h.size, h.body = BulkString, size, length+len(crlf)
		} else if length, size := plainLength(rest, '*'); size > 0 {
			h.kind, h.size, h.count = Array, size, length
		} else if err := h.read(rest, c.scanned); err != nil {
			return 0, false, err
		}
		if complete, err := c.checkItem(&h, rest); !complete {
			return 0, false, err
		}
		c.checked += h.size + h.body
		if c.advance(&h) {
			n, c.checked = c.checked, 0
			viewWhole(src[:n], v)
			c.pushed = v.Kind == Push
			return n, true, nil
		}
	}
	return 0, false, nil
}

// Pushed implements [codec.Pusher].
func (c *valueCodec) Pushed() bool { return c.pushed }

// checkItem checks the header h, which starts rest, and the bytes that it counts.
func (c *valueCodec) checkItem(h *header, rest []byte) (complete bool, err error) {
	room := c.limit - c.checked
	if h.size == 0 {
		if c.scanned = len(rest); len(rest) >= room {
			return false, c.tooLarge()
		}
		return false, nil
	}
	c.scanned = 0
	end := h.size + h.body
	switch {
	case end+h.count*minValueSize > room:
		return false, c.tooLarge()
	case h.count > c.maxElements:
		return false, c.tooManyElements(h.count)
	case h.count > 0 && len(c.open) == maxDepth:
		return false, errTooDeep
	case h.body == 0:
		return true, nil
	case len(rest) < end:
		return false, nil
	case string(rest[end-len(crlf):end]) != crlf:
		return false, fmt.Errorf("resp: a %v of %d bytes is not followed by CR LF", h.kind, h.body-len(crlf))
	case h.kind == VerbatimString:
		err = checkText(h.kind, rest[h.size:end-len(crlf)])
	}
	return err == nil, err
}

func (c *valueCodec) tooManyElements(count int) error {
	return fmt.Errorf("resp: %w: %d elements, limit %d", codec.ErrTooLarge, count, c.maxElements)
}

// advance accounts for a checked item, and reports whether it ends the message.
func (c *valueCodec) advance(h *header) (done bool) {
	if h.count > 0 {
		c.open = append(c.open, aggregate{h.count, h.attribute})
		return false
	}
	// An attribute is no element of what is around it: the value after it is.
	for attribute := h.attribute; !attribute; {
		if len(c.open) == 0 {
			return true
		}
		inner := &c.open[len(c.open)-1]
		if inner.missing--; inner.missing > 0 {
			break
		}
		attribute, c.open = inner.attribute, c.open[:len(c.open)-1]
	}
	return false
}

func (c *valueCodec) decodeInline(src []byte, v *Value) (n int, ok bool, err error) {
	limit := min(c.limit, maxInline)
	i := bytes.IndexByte(src[c.scanned:min(len(src), limit)], '\n')
	if i < 0 {
		if c.scanned = len(src); len(src) >= limit {
			return 0, false, fmt.Errorf("resp: %w: an inline command of more than %d bytes", codec.ErrTooLarge, limit)
		}
		return 0, false, nil
	}
	n, c.scanned = c.scanned+i+1, 0
	count, err := countWords(src[:n])
	switch {
	case err != nil:
		return 0, false, err
	case count > c.maxElements:
		return 0, false, c.tooManyElements(count)
	case count == 0:
		return n, false, nil // Redis ignores a blank line too
	}
	*v, c.pushed = Value{Kind: Array, count: count, words: src[:n:n]}, false
	return n, true, nil
}

// viewWhole is view for a value that is all of src, whose end need not be sought.
func viewWhole(src []byte, v *Value) {
	if count, n := plainLength(src, '*'); n > 0 {
		*v = Value{Kind: Array, count: count, encoded: src[n:]}
	} else if n := viewHead(src, v); v.count > 0 {
		v.encoded = src[n:]
	}
}

// view makes *v the checked value that starts src, and returns its size.
func view(src []byte, v *Value) int {
	n := viewHead(src, v)
	size := sizeOf(src[n:], v.count)
	v.encoded = src[n : n+size]
	return n + size
}

// viewHead is view, but stops before an aggregate's elements.
func viewHead(src []byte, v *Value) (n int) {
	if length, n := plainLength(src, '$'); n > 0 {
		*v = Value{Kind: BulkString, Bytes: src[n : n+length : n+length]}
		return n + length + len(crlf)
	}
	var h header
	for {
		_ = h.read(src[n:], 0) // Decode has checked it
		if !h.attribute {
			break
		}
		n += h.size + sizeOf(src[n+h.size:], h.count)
	}
	*v = Value{Kind: h.kind, Int: h.number, count: h.count, attributes: src[:n]}
	n += h.size
	switch h.kind {
	case SimpleString, SimpleError, Double, BigNumber:
		v.Bytes = h.text
	case BulkString, BulkError, VerbatimString:
		end := n + h.body - len(crlf)
		v.Bytes = src[n:end:end]
	}
	return n + h.body
}

// sizeOf returns the size of the count checked values that start src.
func sizeOf(src []byte, count int) (n int) {
	var h header
	for count > 0 {
		_ = h.read(src[n:], 0) // Decode has checked it
		n += h.size + h.body
		if count += h.count; !h.attribute {
			count--
		}
	}
	return n
}
