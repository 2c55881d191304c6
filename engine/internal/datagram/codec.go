package datagram

import (
	"errors"
	"fmt"
	"io"
	"sync"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine/internal/machine/input"
	"github.com/framewire-go/framewire/internal/poison"
	"github.com/framewire-go/framewire/internal/stack"
	"github.com/framewire-go/framewire/pool"
)

const (
	maxFrames     = 1 << 16  // more than a datagram has bytes for
	maxKeptOutput = 64 << 10 // bytes of storage in an idle Coder
)

// CheckProtocol returns an error if datagrams cannot carry p.
func CheckProtocol[M any](p *codec.Protocol[M]) error {
	if len(p.Layers) > 0 {
		return fmt.Errorf("engine: %w: the Protocol has a handshake, which needs a connection, so datagrams cannot carry it", errors.ErrUnsupported)
	}
	return nil
}

// Coders lends Codecs to whoever has a datagram to decode or encode. No sender has one of its
// own, and no two goroutines use one at the same time.
type Coders[M any] struct {
	Protocol       codec.Protocol[M]
	Client         bool
	MaxMessageSize int

	idle sync.Pool // of *Coder[M]
}

// Coder is a Codec at work on one datagram. One that has panicked is not given back.
type Coder[M any] struct {
	// Output is what has been encoded, or what Decode has answered by itself, as to a ping.
	Output pool.Buffer

	from      *Coders[M]
	codec     stack.Codec[M]
	expansion *pool.Buffer

	rest    []byte // of the datagram
	used    []byte // by the last message
	message *M

	// atBoundary is true if the Codec has decoded nothing since its last message. It then
	// remembers nothing of how far it has looked.
	atBoundary bool
}

// Get returns a Coder, which Release gives back.
func (cs *Coders[M]) Get() *Coder[M] {
	if c, ok := cs.idle.Get().(*Coder[M]); ok {
		return c
	}
	c := &Coder[M]{from: cs, message: new(M), atBoundary: true}
	env := codec.Env{Client: cs.Client, MaxMessageSize: cs.MaxMessageSize, MaxFrames: maxFrames, Control: &c.Output}
	c.codec = stack.NewCodec(&cs.Protocol, env, nil)
	c.expansion = c.codec.Expansion()
	return c
}

// Release keeps c for another datagram, unless this one could leave a trace in that.
func (c *Coder[M]) Release() {
	c.expire()
	c.rest, c.atBoundary = nil, c.atBoundary || c.codec.Restart()
	if c.Output.Reset(); !c.atBoundary || c.Output.Cap() > maxKeptOutput {
		c.Output.Trim()
	}
	if c.atBoundary {
		c.from.idle.Put(c)
	}
}

// Encode returns a datagram that holds the messages, borrowed until Release.
func (c *Coder[M]) Encode(messages []*M) ([]byte, error) {
	for _, m := range messages {
		if err := c.codec.Encode(&c.Output, *m); err != nil {
			return nil, err
		}
	}
	return c.Output.Bytes(), nil
}

// Begin gives c the datagram to decode, which it may change.
func (c *Coder[M]) Begin(data []byte) { c.rest = data[:len(data):len(data)] }

// Next returns the next message, which is borrowed until the next call, or nil at the end of
// the datagram. That end counts as the orderly end of a stream.
func (c *Coder[M]) Next() (*M, error) {
	for c.expire(); len(c.rest) > 0; {
		src := c.rest
		c.rest, c.atBoundary = nil, false
		n, ok, err := c.codec.Decode(src, c.message)
		switch {
		case err != nil:
			return nil, err
		case n <= 0 || n > len(src):
			input.CheckDecoded(c.codec.Codec, n, ok, len(src))
			return c.finish(src)
		}
		if c.rest = src[n:]; ok {
			c.used, c.atBoundary = src[:n], true
			return c.message, nil
		}
	}
	if !c.atBoundary && c.codec.Unfinished() {
		return nil, fmt.Errorf("the datagram ends inside a message: %w", io.ErrUnexpectedEOF)
	}
	return nil, nil
}

func (c *Coder[M]) finish(src []byte) (*M, error) {
	if finisher := c.codec.Finisher(); finisher != nil {
		if ok, err := finisher.Finish(src, c.message); err != nil {
			return nil, err
		} else if ok {
			c.used = src
			return c.message, nil
		}
	}
	return nil, fmt.Errorf("the datagram ends %d bytes into a message: %w", len(src), io.ErrUnexpectedEOF)
}

// expire ends the life of the last message.
func (c *Coder[M]) expire() {
	if c.expansion != nil {
		c.expansion.Reset()
		c.expansion.Trim()
	}
	if c.used == nil {
		return
	}
	if poison.Enabled {
		poison.Fill(c.used)
		c.message = new(M) // so that a kept pointer shows poison, and not the next message
	}
	var none M
	c.used, *c.message = nil, none
}
