package codec

import (
	"bytes"
	"fmt"
	"strconv"

	"github.com/framewire-go/framewire/pool"
)

// maxLengthDigits keeps a decimal length within 63 bits, and stops a peer from
// sending leading zeros without end.
const maxLengthDigits = 18

// DecimalLength frames messages that state their length in decimal digits:
//
//	| length | separator | length bytes | terminator |
//
// Netstrings are DecimalLength(":", ","), and syslog's octet counting is
// DecimalLength(" ", ""), though [Syslog] reads more senders. The separator must not
// be empty or start with a digit. A length has at most 18 digits; leading zeros are
// read but not written. Line ends between frames are skipped, because many senders
// add them.
func DecimalLength(separator, terminator string) Protocol[Frame] {
	if separator == "" || isDigit(separator[0]) {
		return unusable("the separator %q is empty or starts with a digit", separator)
	}
	return Protocol[Frame]{NewCodec: func(env Env) Codec[Frame] {
		return &decimalCodec{separator: separator, terminator: terminator, limit: env.MaxMessageSize}
	}}
}

func isDigit(b byte) bool { return '0' <= b && b <= '9' }

type decimalCodec struct {
	separator, terminator string
	limit                 int
}

func (c *decimalCodec) Decode(src []byte, f *Frame) (n int, ok bool, err error) {
	if n = len(src) - len(bytes.TrimLeft(src, "\r\n")); n > 0 {
		return n, false, nil
	}
	var size uint64
	for ; n < len(src) && isDigit(src[n]); n++ {
		if n == maxLengthDigits {
			return 0, false, fmt.Errorf("codec: a length of more than %d digits", maxLengthDigits)
		}
		size = size*10 + uint64(src[n]-'0')
		if size > uint64(c.limit) {
			return 0, false, fmt.Errorf("codec: %w: a length of at least %d bytes, limit %d", ErrTooLarge, size, c.limit)
		}
	}
	if n == 0 {
		return 0, false, fmt.Errorf("codec: a frame starts with %q, not with a decimal length", src[:1])
	}
	if !mayStartWith(src[n:], c.separator) {
		return 0, false, fmt.Errorf("codec: the length %d is not followed by %q", size, c.separator)
	}
	start := n + len(c.separator)
	if len(src)-start < int(size) {
		return 0, false, nil
	}
	end := start + int(size)
	if !mayStartWith(src[end:], c.terminator) {
		return 0, false, fmt.Errorf("codec: a payload of %d bytes is not followed by %q", size, c.terminator)
	}
	if n = end + len(c.terminator); len(src) < n {
		return 0, false, nil
	}
	f.Payload = src[start:end:end]
	return n, true, nil
}

func (c *decimalCodec) Encode(dst *pool.Buffer, f Frame) error {
	if len(f.Payload) > c.limit {
		return tooLarge(len(f.Payload), c.limit)
	}
	var scratch [20]byte
	length := strconv.AppendInt(scratch[:0], int64(len(f.Payload)), 10)
	out := dst.Extend(len(length) + len(c.separator) + len(f.Payload) + len(c.terminator))
	n := copy(out, length)
	n += copy(out[n:], c.separator)
	n += copy(out[n:], f.Payload)
	copy(out[n:], c.terminator)
	return nil
}

func (*decimalCodec) Stateless() bool { return true }

func (*decimalCodec) Restart() bool { return true }
