package websocket

// This file sends for a protocol that WebSocket carries, and over_input.go receives for it.

import (
	"errors"
	"fmt"
	"unicode/utf8"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/pool"
)

// Over returns p as it is spoken over WebSocket, for servers and clients alike. Its
// handlers are those of p, which must have no Layers.
//
// What arrives is one stream to p's Codec, in text and binary messages alike: a WebSocket
// message may hold several of p's, or a part of one. Each message that is sent leaves
// in a WebSocket message of its own. Pings, close codes and compression work as they do
// for [Config.Protocol], and [HandshakeOf] finds the handshake.
func Over[M any](p codec.Protocol[M], c Config) codec.Protocol[M] {
	s, err := c.settings()
	switch {
	case p.Err != nil:
		return codec.Protocol[M]{Err: p.Err}
	case len(p.Layers) > 0:
		return codec.Protocol[M]{Err: errors.New("websocket: Over cannot carry a protocol that has a handshake of its own")}
	case err != nil:
		return codec.Protocol[M]{Err: fmt.Errorf("websocket: %w", err)}
	}
	return codec.Protocol[M]{NewCodec: p.NewCodec, Layers: []codec.NewLayer{s.newCarrier}}
}

// carrier is the Layer of Over. It is a stack.Carrier, which says when its methods run.
type carrier struct {
	layer
	frames compressingFramer // for its settings, its compression and its control frames
	in     incoming
	text   bool
}

func (s *settings) newCarrier(env codec.Env) codec.Layer {
	return &carrier{layer: s.newLayer(env), frames: compressingFramer{framer: newFramer(env)}, text: s.text}
}

// Handshake implements [codec.Layer].
func (c *carrier) Handshake(dst *pool.Buffer, src []byte) (n int, next codec.Step, err error) {
	n, next, err = c.layer.Handshake(dst, src)
	c.frames.agree(c.terms)
	return n, next, err
}

func (c *carrier) Carry(buf *pool.Buffer, start int) {
	if message := buf.Bytes()[start:]; c.frames.compresses(len(message)) {
		if packed, ok := c.frames.deflate(message); ok {
			first := c.opcode(message) | bitCompressed
			buf.Truncate(start)
			appendFrame(buf, first, packed.Bytes(), c.client)
			packed.Release()
			return
		}
	}
	c.CarryPlain(buf, start)
}

func (c *carrier) CarryPlain(buf *pool.Buffer, start int) {
	if message := buf.Bytes()[start:]; len(message) > 0 {
		frameInPlace(buf, start, c.opcode(message)|bitFinal, c.client)
	}
}

func (c *carrier) opcode(message []byte) byte {
	if c.text && utf8.Valid(message) {
		return opText
	}
	return opBinary
}

// Variant has the window's size in its low four bits, and tells text from binary above them.
func (c *carrier) Variant() (variant uint8, stateless bool) {
	variant, stateless = c.frames.Variant()
	if c.text {
		variant |= 1 << 4
	}
	return variant, stateless
}

func (c *carrier) Ping(dst *pool.Buffer) { c.frames.Ping(dst) }

// Close implements [codec.Closer].
func (c *carrier) Close(dst *pool.Buffer, reason codec.Reason, cause error) {
	if c.pending != nil {
		c.layer.Close(dst, reason, cause)
	} else {
		c.frames.Close(dst, reason, cause)
	}
}

// ByteStream is true, since Seal does nothing.
func (*carrier) ByteStream() bool { return true }
