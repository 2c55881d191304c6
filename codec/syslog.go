package codec

import (
	"bytes"
	"fmt"
	"math"
	"strconv"

	"github.com/framewire-go/framewire/pool"
)

// Syslog frames syslog messages on a stream (RFC 6587), in whichever way each was sent.
//
// A message that starts with digits and a space is counted, as in [DecimalLength]. A line
// end behind it is dropped, whether or not the count includes it. Any other message ends
// at "\n", "\r\n", a zero byte or the orderly end of the stream. Empty lines are skipped.
//
// It writes counted messages, which may hold any bytes. One that ends in "\n" is followed
// by another, so that it arrives whole.
func Syslog() Protocol[Frame] {
	return Protocol[Frame]{NewCodec: func(env Env) Codec[Frame] {
		return &syslogCodec{counted: decimalCodec{separator: " ", limit: env.MaxMessageSize}}
	}}
}

// syslogEnds are the bytes that end a message which is not counted.
const syslogEnds = "\n\x00"

type syslogCodec struct {
	counted  decimalCodec
	scanned  int  // no line ends before this offset of the pending input
	skipping bool // skip has seen the start of the current message
	left     int  // bytes of it that skip has yet to see, if it is counted
}

// syslogCount returns how many digits src starts with, and whether they are a count. If
// that is all of src, it is too early to tell.
func syslogCount(src []byte) (digits int, isCount bool) {
	for digits < len(src) && digits < maxLengthDigits && isDigit(src[digits]) {
		digits++
	}
	return digits, digits > 0 && digits < len(src) && src[digits] == ' '
}

func (c *syslogCodec) Decode(src []byte, f *Frame) (n int, ok bool, err error) {
	if n = len(src) - len(bytes.TrimLeft(src, "\r"+syslogEnds)); n > 0 {
		return n, false, nil
	}
	switch digits, isCount := syslogCount(src); {
	case digits == len(src):
		return 0, false, nil
	case !isCount:
		return c.decodeLine(src, f)
	}
	if n, ok, err = c.counted.Decode(src, f); ok {
		if line, ended := bytes.CutSuffix(f.Payload, []byte("\n")); ended {
			f.Payload = withoutCR(line)
		}
	}
	return n, ok, err
}

func (c *syslogCodec) decodeLine(src []byte, f *Frame) (n int, ok bool, err error) {
	end := len(src)
	if i := bytes.IndexAny(src[c.scanned:], syslogEnds); i >= 0 {
		end = c.scanned + i
	}
	c.scanned = 0
	if ok, err = c.line(src[:end], f); err == nil && end == len(src) {
		c.scanned = end
		return 0, false, nil
	}
	return end + 1, ok, err
}

func (c *syslogCodec) line(src []byte, f *Frame) (ok bool, err error) {
	if f.Payload = withoutCR(src); len(f.Payload) > c.counted.limit {
		return false, fmt.Errorf("codec: %w: a line of more than %d bytes", ErrTooLarge, c.counted.limit)
	}
	return true, nil
}

func (c *syslogCodec) Finish(src []byte, f *Frame) (ok bool, err error) {
	if _, isCount := syslogCount(src); isCount {
		return false, nil
	}
	return c.line(src, f)
}

// withoutCR returns a line as a payload, which cannot be appended to in place.
func withoutCR(line []byte) []byte {
	line = bytes.TrimSuffix(line, []byte("\r"))
	return line[:len(line):len(line)]
}

func (c *syslogCodec) Encode(dst *pool.Buffer, f Frame) error {
	if bytes.HasSuffix(f.Payload, []byte("\n")) {
		var longer pool.Buffer
		defer longer.Release()
		longer.Append(f.Payload)
		longer.Extend(1)[0] = '\n'
		f.Payload = longer.Bytes()
	}
	return c.counted.Encode(dst, f)
}

func (*syslogCodec) Stateless() bool { return true }

func (c *syslogCodec) Restart() bool {
	*c = syslogCodec{counted: c.counted}
	return true
}

func (c *syslogCodec) skip(src []byte) (n int, ended bool) {
	if digits, isCount := syslogCount(src); isCount && !c.skipping {
		size, _ := strconv.Atoi(string(src[:digits])) // one that is out of range becomes the largest
		c.left = digits + 1 + min(size, math.MaxInt/2)
	}
	if c.left > 0 {
		n = min(len(src), c.left)
		c.left -= n
		ended = c.left == 0
	} else if n = bytes.IndexAny(src, syslogEnds) + 1; n > 0 {
		ended = true
	} else {
		n = len(src)
	}
	c.skipping = !ended
	return n, ended
}
