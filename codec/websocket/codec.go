package websocket

import (
	"errors"
	"io"
	"unicode/utf8"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/pool"
)

var errSendNotUTF8 = errors.New("websocket: a text message must be UTF-8; send other bytes as a binary message")

// framer is the Codec of a connection without compression.
type framer struct {
	control            io.Writer
	maxSize, maxFrames int
	progress           progress
	client             bool
	compression        bool // the handshake agreed on it, so frames may set RSV1
}

func newFramer(env codec.Env) framer {
	return framer{control: env.Control, maxSize: env.MaxMessageSize, maxFrames: env.MaxFrames, client: env.Client}
}

// Encode implements [codec.Codec]. Every message leaves as one frame.
func (c *framer) Encode(dst *pool.Buffer, m Message) error {
	if err := c.checkOutgoing(&m); err != nil {
		return err
	}
	appendFrame(dst, m.opcode(), m.Data, c.client)
	return nil
}

// EncodeHead implements [codec.Vectored]. A client's payload is masked, so only a
// server can leave it out.
func (c *framer) EncodeHead(dst *pool.Buffer, m Message) (rest []byte, err error) {
	if c.client {
		return nil, c.Encode(dst, m)
	}
	if err := c.checkOutgoing(&m); err != nil {
		return nil, err
	}
	putHeader(dst.Extend(headerSize(len(m.Data))), m.opcode()|bitFinal, len(m.Data))
	return m.Data, nil
}

// Fragment implements [codec.Fragmenter]. The message is binary, and is not compressed.
func (c *framer) Fragment(piece *pool.Buffer, first, last bool) {
	opcode := byte(opContinuation)
	if first {
		opcode = opBinary
	}
	if last {
		opcode |= bitFinal
	}
	frameInPlace(piece, 0, opcode, c.client)
}

// Stateless implements [codec.Stateless]. A client masks each frame with a new key.
func (c *framer) Stateless() bool { return !c.client }

func (c *framer) checkOutgoing(m *Message) error {
	if len(m.Data) > c.maxSize {
		return tooLarge(len(m.Data), c.maxSize)
	}
	if m.Text && !utf8.Valid(m.Data) {
		return errSendNotUTF8
	}
	return nil
}

// Ping implements [codec.Pinger].
func (c *framer) Ping(dst *pool.Buffer) { appendFrame(dst, opPing, nil, c.client) }

// Close implements [codec.Closer].
func (c *framer) Close(dst *pool.Buffer, reason codec.Reason, cause error) {
	appendClose(dst, closeFor(reason, cause), c.client)
}
