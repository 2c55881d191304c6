package codec

import (
	"bytes"
	"fmt"

	"github.com/framewire-go/framewire/pool"
)

// Markers frames messages that lie between start and end, neither of which may
// be empty. HL7's MLLP is Markers("\x0b", "\x1c\r").
//
// Line ends between frames are skipped, because many senders add them. Any other
// byte there is an error. So is a start marker inside a frame, which means that
// the frame before it lost its end. Nothing is escaped, so Encode refuses a
// payload that holds either marker, or that runs into the end marker.
func Markers(start, end string) Protocol[Frame] {
	if start == "" || end == "" {
		return unusable("a marker is empty")
	}
	startBytes, endBytes := []byte(start), []byte(end)
	return Protocol[Frame]{NewCodec: func(env Env) Codec[Frame] {
		return &markerCodec{start: startBytes, body: delimiterCodec{delim: endBytes, limit: env.MaxMessageSize}}
	}}
}

type markerCodec struct {
	start []byte
	body  delimiterCodec // frames what follows the start marker
}

func (c *markerCodec) Decode(src []byte, f *Frame) (n int, ok bool, err error) {
	for !mayStartWith(src[n:], c.start) && (src[n] == '\r' || src[n] == '\n') {
		n++
	}
	switch {
	case n > 0:
		return n, false, nil
	case !mayStartWith(src, c.start):
		return 0, false, fmt.Errorf("codec: a frame starts with %q, not with the marker %q", src[:min(len(src), len(c.start))], c.start)
	case len(src) <= len(c.start):
		return 0, false, nil
	}
	if n, ok, err = c.body.Decode(src[len(c.start):], f); !ok {
		return 0, false, err
	}
	if err := c.checkPayload(f.Payload); err != nil {
		return 0, false, err
	}
	return len(c.start) + n, true, nil
}

func (c *markerCodec) Encode(dst *pool.Buffer, f Frame) error {
	if err := c.checkPayload(f.Payload); err != nil {
		return err
	}
	dst.Append(c.start)
	return c.body.Encode(dst, f)
}

func (*markerCodec) Stateless() bool { return true }

func (c *markerCodec) Restart() bool { return c.body.Restart() }

func (c *markerCodec) checkPayload(payload []byte) error {
	if i := bytes.Index(payload, c.start); i >= 0 {
		return fmt.Errorf("codec: the start marker %q appears at byte %d of the payload", c.start, i)
	}
	return nil
}
