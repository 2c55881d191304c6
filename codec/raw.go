package codec

import "github.com/framewire-go/framewire/pool"

// Raw does no framing. Each received Frame is the bytes that have arrived, up to
// the size limit, and each sent Frame goes out as it is. The peer's writes may be
// split or joined, so use it where boundaries do not matter: in a proxy, or for
// a stream that is too long to hold.
func Raw() Protocol[Frame] {
	return Protocol[Frame]{NewCodec: func(env Env) Codec[Frame] { return &rawCodec{limit: env.MaxMessageSize} }}
}

type rawCodec struct{ limit int }

func (c *rawCodec) Decode(src []byte, f *Frame) (n int, ok bool, err error) {
	n = min(len(src), c.limit)
	f.Payload = src[:n:n]
	return n, true, nil
}

func (c *rawCodec) Encode(dst *pool.Buffer, f Frame) error {
	if len(f.Payload) > c.limit {
		return tooLarge(len(f.Payload), c.limit)
	}
	dst.Append(f.Payload)
	return nil
}

// Unframed lets the engine pass on, as bytes, messages that it has decoded already.
func (*rawCodec) Unframed() {}

func (*rawCodec) Stateless() bool { return true }

func (c *rawCodec) Encoded(f Frame) []byte {
	if len(f.Payload) > c.limit {
		return nil
	}
	return f.Payload
}
