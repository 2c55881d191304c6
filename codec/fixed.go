package codec

import (
	"fmt"

	"github.com/framewire-go/framewire/pool"
)

// FixedSize frames messages of exactly size bytes, which must be positive.
// Encode refuses a payload of any other length.
func FixedSize(size int) Protocol[Frame] {
	if size <= 0 {
		return unusable("a fixed size of %d bytes is not positive", size)
	}
	return Protocol[Frame]{NewCodec: func(env Env) Codec[Frame] {
		return &fixedCodec{size: size, limit: env.MaxMessageSize}
	}}
}

type fixedCodec struct{ size, limit int }

func (c *fixedCodec) Decode(src []byte, f *Frame) (n int, ok bool, err error) {
	if c.size > c.limit {
		return 0, false, tooLarge(c.size, c.limit)
	}
	if len(src) < c.size {
		return 0, false, nil
	}
	f.Payload = src[:c.size:c.size]
	return c.size, true, nil
}

func (c *fixedCodec) Encode(dst *pool.Buffer, f Frame) error {
	switch size := len(f.Payload); {
	case size > c.limit:
		return tooLarge(size, c.limit)
	case size != c.size:
		return fmt.Errorf("codec: payload of %d bytes, but every frame has %d", size, c.size)
	}
	dst.Append(f.Payload)
	return nil
}

func (*fixedCodec) Stateless() bool { return true }

func (c *fixedCodec) Encoded(f Frame) []byte {
	if len(f.Payload) != c.size || c.size > c.limit {
		return nil
	}
	return f.Payload
}
