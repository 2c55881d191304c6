package codec

import (
	"bytes"
	"fmt"

	"github.com/framewire-go/framewire/pool"
)

// Delimiter frames messages that each end with delim, which must not be empty.
// Nothing is escaped, so Encode refuses a payload that the peer would cut short:
// one that holds delim, or whose end runs into delim to form an earlier one.
func Delimiter(delim string) Protocol[Frame] {
	if delim == "" {
		return unusable("the delimiter is empty")
	}
	return delimited([]byte(delim), false)
}

// Line frames lines of text. It reads lines that end in "\n" or "\r\n", and ends
// those it writes with "\n"; for a peer that insists on "\r\n", use [Delimiter].
// Encode refuses a payload that holds "\n". A payload that ends in "\r" is
// followed by "\r\n", so that it arrives whole.
func Line() Protocol[Frame] { return delimited([]byte("\n"), true) }

// LineOrEOF is [Line], except that the last line needs no newline if the peer
// then ends its stream in good order, as "printf hello | nc" does. Line reports
// such a stream as cut short, which is safer where half a line could do harm.
func LineOrEOF() Protocol[Frame] {
	newline := []byte("\n")
	return Protocol[Frame]{NewCodec: func(env Env) Codec[Frame] {
		return &lastLineCodec{delimiterCodec{delim: newline, optionalCR: true, limit: env.MaxMessageSize}}
	}}
}

type lastLineCodec struct{ delimiterCodec }

// Finish has no limit to check, because Decode has seen all of src.
func (c *lastLineCodec) Finish(src []byte, f *Frame) (ok bool, err error) {
	f.Payload = withoutCR(src)
	return true, nil
}

func delimited(delim []byte, optionalCR bool) Protocol[Frame] {
	return Protocol[Frame]{NewCodec: func(env Env) Codec[Frame] {
		return &delimiterCodec{delim: delim, optionalCR: optionalCR, limit: env.MaxMessageSize}
	}}
}

type delimiterCodec struct {
	delim      []byte
	optionalCR bool // a carriage return before delim is part of it
	limit      int
	scanned    int // no delimiter starts before this offset of the pending input
}

func (c *delimiterCodec) Decode(src []byte, f *Frame) (n int, ok bool, err error) {
	i := bytes.Index(src[c.scanned:], c.delim)
	if i < 0 {
		c.scanned = max(0, len(src)-len(c.delim)+1)
		if len(c.trimCR(src[:c.scanned])) > c.limit {
			return 0, false, fmt.Errorf("codec: %w: no %q within the limit of %d bytes", ErrTooLarge, c.delim, c.limit)
		}
		return 0, false, nil
	}
	end := c.scanned + i
	c.scanned = 0
	payload := c.trimCR(src[:end])
	if len(payload) > c.limit {
		return 0, false, tooLarge(len(payload), c.limit)
	}
	f.Payload = payload[:len(payload):len(payload)]
	return end + len(c.delim), true, nil
}

func (c *delimiterCodec) skip(src []byte) (n int, ended bool) {
	c.scanned = 0
	if i := bytes.Index(src, c.delim); i >= 0 {
		return i + len(c.delim), true
	}
	return max(0, len(src)-len(c.delim)+1), false
}

func (c *delimiterCodec) trimCR(p []byte) []byte {
	if c.optionalCR && len(p) > 0 && p[len(p)-1] == '\r' {
		return p[:len(p)-1]
	}
	return p
}

func (c *delimiterCodec) Encode(dst *pool.Buffer, f Frame) error {
	if len(f.Payload) > c.limit {
		return tooLarge(len(f.Payload), c.limit)
	}
	end := len(f.Payload)
	if len(c.trimCR(f.Payload)) < end {
		end++ // room for a second carriage return, which the peer will drop
	}
	out := dst.Extend(end + len(c.delim))
	if copy(out, f.Payload) < end {
		out[end-1] = '\r'
	}
	copy(out[end:], c.delim)
	// A longer delimiter can also begin in the payload and end in the one that follows. Otherwise
	// the payload is searched, since reading what has just been written is slow.
	searched := f.Payload
	if len(c.delim) > 1 {
		searched = out
	}
	if i := bytes.Index(searched, c.delim); i >= 0 && i < end {
		return fmt.Errorf("codec: the delimiter %q would appear at byte %d of the payload", c.delim, i)
	}
	return nil
}

func (*delimiterCodec) Stateless() bool { return true }

func (c *delimiterCodec) Restart() bool {
	c.scanned = 0
	return true
}
