package sim_test

import (
	"encoding/binary"
	"io"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/pool"
)

// This file has the codecs of the simulation.

// codecKind is one of the four ways through Send.
type codecKind uint8

const (
	stateful codecKind = iota
	stateless
	verbatim
	vectored
	codecKinds
)

func (k codecKind) String() string {
	return [...]string{"stateful", "stateless", "verbatim", "vectored"}[k]
}

// shares reports whether a broadcast is stored once for all codecs of this kind.
func (k codecKind) shares() bool { return k == stateless || k == vectored }

// newProtocol returns a Protocol without Layers.
func (r *run) newProtocol(kind codecKind, wide bool) codec.Protocol[message] {
	return codec.Protocol[message]{NewCodec: func(env codec.Env) codec.Codec[message] {
		c := &framer{run: r, link: r.linkOfControl(env.Control), control: env.Control, wide: wide}
		if r.expands {
			return newExpandingCodec(kind, c)
		}
		return [...]codec.Codec[message]{statefulCodec{c}, statelessCodec{c}, verbatimCodec{c}, vectoredCodec{statelessCodec{c}}}[kind]
	}}
}

// framer is what all the codecs have in common.
type framer struct {
	run       *run
	link      *link
	control   io.Writer
	wide      bool
	expansion pool.Buffer
}

func (c *framer) Decode(src []byte, m *message) (n int, ok bool, err error) {
	if n, err = parse(src, c.wide, m); n == 0 {
		return 0, false, err
	}
	c.link.noteActivity()
	switch m.stream() {
	case streamPing:
		_, _ = c.control.Write(m.wire)
		return n, false, nil
	case streamClose:
		c.link.decodedEnd = true
		return 0, false, codec.ErrPeerClosed
	case streamCompressed:
		c.inflate(m)
	}
	return n, true, nil
}

func (c *framer) inflate(m *message) {
	requestInflated.Reach()
	_, request := m.inflated()
	c.expansion = pool.Buffer{} // the last message may still be in use
	c.expansion.Append(request.wire)
	*m = message{c.expansion.Bytes(), c.expansion.Bytes()[lengthSize:]}
}

func (c *framer) Encode(dst *pool.Buffer, m message) error {
	c.appendMark(dst)
	dst.Append(m.wire)
	return nil
}

func (c *framer) appendMark(dst *pool.Buffer) {
	if c.wide {
		dst.Extend(1)[0] = wideMark
	}
}

func (c *framer) CloseIsFinal() bool { return c.run.final == finalCodec }

var pingFrame, closeFrame = newMessage(streamPing, 0, 0), newMessage(streamClose, 0, 0)

func (*framer) Ping(dst *pool.Buffer) { dst.Append(pingFrame.wire) }

func (*framer) Close(dst *pool.Buffer, _ codec.Reason, _ error) { dst.Append(closeFrame.wire) }

type (
	statefulCodec  struct{ *framer }
	statelessCodec struct{ *framer }
	verbatimCodec  struct{ *framer }
	vectoredCodec  struct{ statelessCodec }
)

// Encode lets other goroutines run in the middle of a message, as a compressor would.
func (c statefulCodec) Encode(dst *pool.Buffer, m message) error {
	c.run.encoding++
	c.run.world.Yield()
	if m.stream() == streamCall {
		for range 16 { // long enough for the call to be cancelled
			c.run.world.Yield()
		}
	}
	c.run.encoding--
	return c.framer.Encode(dst, m)
}

func (statelessCodec) Stateless() bool { return true }

func (c verbatimCodec) Encoded(m message) []byte {
	if c.wide {
		return nil
	}
	return m.wire
}

func (c vectoredCodec) EncodeHead(dst *pool.Buffer, m message) ([]byte, error) {
	head := len(m.wire) / 4 // long enough for many writes to end inside it
	c.appendMark(dst)
	dst.Append(m.wire[:head])
	return m.wire[head:], nil
}

// expander makes a codec a codec.Expander and a codec.Finisher.
type expander struct{ of *framer }

func newExpandingCodec(kind codecKind, c *framer) codec.Codec[message] {
	switch e := (expander{c}); kind {
	case stateful:
		return struct {
			statefulCodec
			expander
		}{statefulCodec{c}, e}
	case stateless:
		return struct {
			statelessCodec
			expander
		}{statelessCodec{c}, e}
	case verbatim:
		return struct {
			verbatimCodec
			expander
		}{verbatimCodec{c}, e}
	default:
		return struct {
			vectoredCodec
			expander
		}{vectoredCodec{statelessCodec{c}}, e}
	}
}

func (e expander) Expansion() *pool.Buffer { return &e.of.expansion }

func (e expander) Finish(src []byte, m *message) (ok bool, err error) {
	if e.of.wide {
		src = src[1:]
	}
	if len(src) < lengthSize+bodyHeader {
		return false, nil
	}
	*m = message{src, src[lengthSize:]}
	if m.stream() != streamUnfinished || int(binary.BigEndian.Uint16(src)) != len(m.body)+1 {
		return false, nil
	}
	requestFinished.Reach()
	m.body[0] = streamRequest
	return true, nil
}
