package dmtp

// Every packet starts with eight bytes:
//
//	PING     "DMTP" | 0 (2) | 0 ping, 1 pong (2) | id (4)
//	MESSAGE  "DMTP" | 1 (2) | name length (2)    | name, padded to 4 | data length (4) | data

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"math/bits"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/pool"
)

const (
	signature  = "DMTP"
	typeAt     = 4
	detailAt   = 6 // the ping type or the name's length
	headerSize = 8
	wordSize   = 4
	pingSize   = headerSize + wordSize

	typePing, typeMessage = 0, 1
	pingAsks, pingAnswers = 0, 1
)

// byteOrder is true for little-endian. It is not a binary.ByteOrder, so that its
// methods are inlined.
type byteOrder bool

func (little byteOrder) uint16(b []byte) uint16 {
	if little {
		return binary.LittleEndian.Uint16(b)
	}
	return binary.BigEndian.Uint16(b)
}

func (little byteOrder) uint32(b []byte) uint32 {
	if little {
		return binary.LittleEndian.Uint32(b)
	}
	return binary.BigEndian.Uint32(b)
}

func (little byteOrder) putUint32(b []byte, v uint32) {
	if little {
		v = bits.ReverseBytes32(v)
	}
	binary.BigEndian.PutUint32(b, v)
}

func (little byteOrder) putHeader(b []byte, packetType, detail uint16) {
	if little {
		packetType, detail = bits.ReverseBytes16(packetType), bits.ReverseBytes16(detail)
	}
	copy(b[:headerSize], signature)
	binary.BigEndian.PutUint16(b[typeAt:], packetType)
	binary.BigEndian.PutUint16(b[detailAt:], detail)
}

func (little byteOrder) String() string {
	if little {
		return "little-endian"
	}
	return "big-endian"
}

func padded(nameLength int) int { return (nameLength + wordSize - 1) &^ (wordSize - 1) }

type packetCodec struct {
	order        byteOrder
	deliverPings bool
	limit        int
	control      io.Writer
	pong         [pingSize]byte // here, since a local would escape through control
	pings        pingLog
	pushed       bool // the last message was delivered only for deliverPings
}

// Pushed implements [codec.Pusher].
func (c *packetCodec) Pushed() bool { return c.pushed }

func (c *packetCodec) Decode(src []byte, m *Message) (n int, ok bool, err error) {
	if len(src) < headerSize || string(src[:typeAt]) != signature {
		if start := src[:min(len(src), typeAt)]; string(start) != signature[:len(start)] {
			return 0, false, fmt.Errorf("dmtp: bad signature %q, want %q", start, signature)
		}
		return 0, false, nil
	}
	switch packetType := c.order.uint16(src[typeAt:]); packetType {
	case typeMessage:
		return c.decodeEvent(src, m)
	case typePing:
		return c.decodePing(src, m)
	default:
		return 0, false, c.unknown("packet type", packetType)
	}
}

// unknown explains a field that may only be 0 or 1.
func (c *packetCodec) unknown(field string, value uint16) error {
	if bits.ReverseBytes16(value) == 1 {
		return fmt.Errorf("%w: it is %v and this side is %v", ErrByteOrder, !c.order, c.order)
	}
	return fmt.Errorf("dmtp: unknown %s %d", field, value)
}

func (c *packetCodec) decodeEvent(src []byte, m *Message) (n int, ok bool, err error) {
	nameLength := int(c.order.uint16(src[detailAt:]))
	dataAt := headerSize + padded(nameLength) + wordSize
	if len(src) < dataAt {
		return 0, false, nil
	}
	size := uint64(c.order.uint32(src[dataAt-wordSize:]))
	if size > uint64(c.limit) {
		return 0, false, c.tooLarge(size)
	}
	if int(size) > len(src)-dataAt {
		return 0, false, nil
	}
	nameEnd, n := headerSize+nameLength, dataAt+int(size)
	m.Kind, m.PingID, m.RoundTrip, c.pushed = KindEvent, 0, 0, false
	m.Event, m.Data = src[headerSize:nameEnd:nameEnd], src[dataAt:n:n]
	return n, true, nil
}

func (c *packetCodec) decodePing(src []byte, m *Message) (n int, ok bool, err error) {
	pingType := c.order.uint16(src[detailAt:])
	if pingType > pingAnswers {
		return 0, false, c.unknown("ping type", pingType)
	}
	if len(src) < pingSize {
		return 0, false, nil
	}
	id := c.order.uint32(src[headerSize:])
	if pingType == pingAsks {
		c.putPing(c.pong[:], pingAnswers, id)
		_, _ = c.control.Write(c.pong[:]) // a peer that reads nothing loses its pong
		*m, c.pushed = Message{Kind: KindPing, PingID: id}, true
		return pingSize, c.deliverPings, nil
	}
	roundTrip, awaited := c.pings.answer(id)
	*m, c.pushed = Message{Kind: KindPong, PingID: id, RoundTrip: roundTrip}, !awaited
	return pingSize, awaited || c.deliverPings, nil
}

func (c *packetCodec) Encode(dst *pool.Buffer, m Message) error {
	switch {
	case m.Kind == KindEvent:
		return c.encodeEvent(dst, m.Event, m.Data)
	case m.Kind > KindPong:
		return fmt.Errorf("dmtp: unknown Kind %d", m.Kind)
	case len(m.Event) > 0 || len(m.Data) > 0:
		return errors.New("dmtp: a ping or pong cannot carry an Event or Data")
	case m.Kind == KindPing:
		c.pings.add(m.PingID, true)
		c.putPing(dst.Extend(pingSize), pingAsks, m.PingID)
	default:
		c.putPing(dst.Extend(pingSize), pingAnswers, m.PingID)
	}
	return nil
}

func (c *packetCodec) encodeEvent(dst *pool.Buffer, name, data []byte) error {
	if len(name) > math.MaxUint16 {
		return fmt.Errorf("dmtp: %w: event name of %d bytes, limit %d", codec.ErrTooLarge, len(name), math.MaxUint16)
	}
	if len(data) > c.limit || uint64(len(data)) > math.MaxUint32 {
		return c.tooLarge(uint64(len(data)))
	}
	sizeAt := headerSize + padded(len(name))
	out := dst.Extend(sizeAt + wordSize + len(data))
	c.order.putUint32(out[sizeAt-wordSize:], 0) // the padding; the name or header covers the rest
	c.order.putHeader(out, typeMessage, uint16(len(name)))
	copy(out[headerSize:], name)
	c.order.putUint32(out[sizeAt:], uint32(len(data)))
	copy(out[sizeAt+wordSize:], data)
	return nil
}

// Ping makes packetCodec a codec.Pinger.
func (c *packetCodec) Ping(dst *pool.Buffer) {
	id := c.pings.nextKeepAlive()
	c.pings.add(id, false)
	c.putPing(dst.Extend(pingSize), pingAsks, id)
}

func (c *packetCodec) putPing(b []byte, pingType uint16, id uint32) {
	c.order.putHeader(b, typePing, pingType)
	c.order.putUint32(b[headerSize:], id)
}

func (c *packetCodec) tooLarge(size uint64) error {
	return fmt.Errorf("dmtp: %w: %d bytes of data, limit %d", codec.ErrTooLarge, size, min(uint64(c.limit), math.MaxUint32))
}
