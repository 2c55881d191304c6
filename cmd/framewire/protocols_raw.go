package main

import (
	"errors"
	"sync"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/loadgen"
	"github.com/framewire-go/framewire/pool"
)

// rawDriver gives load a client that cuts the server's bytes into replies, since
// the stream itself does not say where one ends.
func rawDriver(f *protocolFlags) (driver, error) {
	raw := codec.Raw()
	w := frameWire(raw, describeFrame)
	w.resume = func([]byte) int { return 0 }
	if f.use != forLoad || f.valueOf("replies") == string(loadgen.NoReplies) {
		return w, nil
	}
	replySize := f.replySize
	if replySize == 0 {
		replySize = len(f.valueOf("expect"))
	}
	w.protocol.NewCodec = func(env codec.Env) codec.Codec[codec.Frame] {
		switch {
		case !env.Client: // the server of --local
			return raw.NewCodec(env)
		case replySize > 0:
			return &sizedReplies{Codec: codec.FixedSize(replySize).NewCodec(env), sender: raw.NewCodec(env)}
		}
		return &echoedReplies{Codec: raw.NewCodec(env)}
	}
	return w, nil
}

// sizedReplies sends raw bytes, and receives replies of one size.
type sizedReplies struct {
	codec.Codec[codec.Frame]
	sender codec.Codec[codec.Frame]
}

func (c *sizedReplies) Encode(dst *pool.Buffer, f codec.Frame) error { return c.sender.Encode(dst, f) }

// echoedReplies sends raw bytes, and takes each reply to be as long as its request.
type echoedReplies struct {
	codec.Codec[codec.Frame]

	mu    sync.Mutex
	sizes []int // of the requests; those before next have been answered
	next  int
}

func (c *echoedReplies) Encode(dst *pool.Buffer, f codec.Frame) error {
	if len(f.Payload) == 0 {
		return errors.New("an empty request would send nothing over --proto raw")
	}
	if err := c.Codec.Encode(dst, f); err != nil {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.next > len(c.sizes)/2 {
		c.sizes, c.next = append(c.sizes[:0], c.sizes[c.next:]...), 0
	}
	c.sizes = append(c.sizes, len(f.Payload))
	return nil
}

// Decode passes on bytes that nobody asked for as a reply of their own, so that
// they are counted as wrong.
func (c *echoedReplies) Decode(src []byte, f *codec.Frame) (n int, ok bool, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.next < len(c.sizes) {
		if len(src) < c.sizes[c.next] {
			return 0, false, nil
		}
		src = src[:c.sizes[c.next]]
		c.next++
	}
	return c.Codec.Decode(src, f)
}
