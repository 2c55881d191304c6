package parrottalk

import (
	"errors"
	"fmt"
	"slices"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/codec/parrottalk/internal/wire"
	"github.com/framewire-go/framewire/pool"
)

// messageCodec turns each Message into one Encoded frame, and back.
type messageCodec struct {
	limit    int // on plain data, and on the whole of a layer-6 frame
	dataOnly bool
}

func newMessageCodec(env codec.Env, dataOnly bool) *messageCodec {
	return &messageCodec{limit: messageLimit(env, quoteSize), dataOnly: dataOnly}
}

// Decode implements codec.Codec.
func (c *messageCodec) Decode(src []byte, m *Message) (n int, ok bool, err error) {
	if len(src) < wire.SpecSize {
		return 0, false, nil
	}
	spec := wire.ReadSpec(src)
	if size := spec.Size - wire.EncodedOverhead; size > c.limit+quoteSize {
		return 0, false, c.tooLarge(size)
	}
	if len(src) < spec.Size {
		return 0, false, nil
	}
	frame := src[:spec.Size]
	if !wire.IsEncoded(frame) {
		return 0, false, errors.New("parrottalk: malformed Encoded frame")
	}
	payload := slices.Clip(frame[wire.EncodedOverhead:])
	*m = Message{Spec: Spec(spec.Bits), Data: payload}
	if !c.dataOnly {
		m.interpret()
	}
	size := len(payload)
	if m.Type == TypeData {
		size = len(m.Data)
	}
	if size > c.limit {
		return 0, false, c.tooLarge(size)
	}
	return len(frame), true, nil
}

// Encode implements codec.Codec.
func (c *messageCodec) Encode(dst *pool.Buffer, m Message) error {
	switch {
	case !wire.Bits(m.Spec).Fit():
		return fmt.Errorf("parrottalk: a field of Spec%+v is too large for its bits", m.Spec)
	case !m.isCall() && len(m.Selector)+len(m.Arguments) > 0:
		return fmt.Errorf("parrottalk: %v has no Selector or Arguments", m.Type)
	case m.Type == TypeData:
		return c.encodeData(dst, &m)
	}
	return c.encodeLayer6(dst, &m)
}

// Stateless implements codec.Stateless. Encryption is the Layer's work.
func (*messageCodec) Stateless() bool { return true }

func (c *messageCodec) encodeData(dst *pool.Buffer, m *Message) error {
	if len(m.Data) > c.limit {
		return c.tooLarge(len(m.Data))
	}
	quote := 0
	if !c.dataOnly && needsQuote(m.Data) {
		quote = quoteSize
	}
	payload := appendEncoded(dst, wire.Bits(m.Spec), quote+len(m.Data))
	if quote > 0 {
		wire.PutEncoded(payload, wire.Bits{}, len(m.Data))
	}
	copy(payload[quote:], m.Data)
	return nil
}

func (c *messageCodec) encodeLayer6(dst *pool.Buffer, m *Message) error {
	if err := m.checkLayer6(); err != nil {
		return err
	}
	size, fields := m.layer6Size()
	switch {
	case c.dataOnly:
		return fmt.Errorf("parrottalk: cannot send %v with Config.DataOnly", m.Type)
	case size > c.limit:
		return c.tooLarge(size)
	}
	m.putLayer6(appendEncoded(dst, wire.Bits{}, size), fields)
	return nil
}

// appendEncoded adds an Encoded frame and returns its payload, to be filled in.
func appendEncoded(dst *pool.Buffer, bits wire.Bits, size int) []byte {
	frame := dst.Extend(wire.EncodedOverhead + size)
	wire.PutEncoded(frame, bits, size)
	return frame[wire.EncodedOverhead:]
}

func (c *messageCodec) tooLarge(size int) error {
	return fmt.Errorf("parrottalk: %w: %d bytes, limit %d", codec.ErrTooLarge, size, c.limit)
}
