package codec

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"

	"github.com/framewire-go/framewire/pool"
)

// Varint is the Size of a [LengthPrefix] that selects the unsigned base-128 length
// that Protocol Buffers streams and MQTT use.
const Varint = -1

// maxLengthSetting bounds Offset and Adjustment, so that no sum overflows.
const maxLengthSetting = 1 << 24

var errVarintOverflow = errors.New("codec: varint length does not fit in 64 bits")

// LengthPrefix frames messages that state their own length:
//
//	| Offset bytes | length field | length + Adjustment bytes |
//
// A [Frame]'s Payload is the first and last parts joined: decoding takes the
// length field out, and encoding puts it in. The zero value is a four-byte,
// big-endian count of the bytes that follow.
type LengthPrefix struct {
	// Size is the width of the length field: 1, 2, 3, 4 or 8 bytes, or
	// [Varint]. Zero means 4.
	Size int

	// LittleEndian puts the field's least significant byte first. False means
	// big-endian. It must be false with Varint.
	LittleEndian bool

	// Offset is how many bytes come before the length field, such as a type or
	// a magic number. Zero means that the field comes first.
	Offset int

	// Adjustment is added to the field's value to give the number of bytes
	// after the field. Zero means that the field counts exactly those. For a
	// field that counts the whole frame, use -(Offset + Size).
	Adjustment int
}

// Protocol returns the framer. Its Encode refuses a payload that is shorter
// than Offset, or whose length the field cannot express.
func (p LengthPrefix) Protocol() Protocol[Frame] {
	if p.Size == 0 {
		p.Size = 4
	}
	maxField := uint64(math.MaxUint64)
	switch p.Size {
	case 1, 2, 3, 4:
		maxField = 1<<(8*p.Size) - 1
	case 8:
	case Varint:
		if p.LittleEndian {
			return unusable("a varint length has no byte order: leave LittleEndian false")
		}
	default:
		return unusable("length field of %d bytes: Size must be 1, 2, 3, 4, 8 or Varint", p.Size)
	}
	if p.Offset < 0 || p.Offset > maxLengthSetting {
		return unusable("length Offset %d is not between 0 and %d", p.Offset, maxLengthSetting)
	}
	if p.Adjustment < -maxLengthSetting || p.Adjustment > maxLengthSetting {
		return unusable("length Adjustment %d is not within ±%d", p.Adjustment, maxLengthSetting)
	}
	if p.Adjustment < 0 && uint64(-p.Adjustment) > maxField {
		return unusable("length Adjustment %d makes every %d-byte length negative", p.Adjustment, p.Size)
	}
	return Protocol[Frame]{NewCodec: func(env Env) Codec[Frame] {
		return &lengthCodec{LengthPrefix: p, maxField: maxField, limit: env.MaxMessageSize}
	}}
}

type lengthCodec struct {
	LengthPrefix
	maxField uint64
	limit    int
}

func (c *lengthCodec) Decode(src []byte, f *Frame) (n int, ok bool, err error) {
	if len(src) <= c.Offset {
		return 0, false, nil
	}
	field, width, err := c.readField(src[c.Offset:])
	if width == 0 {
		return 0, false, err
	}
	if field > math.MaxInt64/2 { // beyond any memory, and too close to overflow
		return 0, false, tooLarge(field, c.limit)
	}
	rest := int64(field) + int64(c.Adjustment)
	if rest < 0 {
		return 0, false, fmt.Errorf("codec: length field holds %d, below the least possible, %d", field, -c.Adjustment)
	}
	size := uint64(rest) + uint64(c.Offset)
	if size > uint64(c.limit) {
		return 0, false, tooLarge(size, c.limit)
	}
	if int(size) > len(src)-width {
		return 0, false, nil
	}
	n = width + int(size)
	if c.Offset > 0 {
		copy(src[width:], src[:c.Offset]) // slide the leading bytes over the field
	}
	f.Payload = src[width:n:n]
	return n, true, nil
}

// readField returns a width of zero if the field is incomplete or malformed.
func (c *lengthCodec) readField(src []byte) (field uint64, width int, err error) {
	switch {
	case c.Size == Varint:
		field, width = binary.Uvarint(src)
		if width < 0 || width == 0 && len(src) >= binary.MaxVarintLen64 {
			return 0, 0, errVarintOverflow
		}
		return field, width, nil
	case len(src) < c.Size:
		return 0, 0, nil
	case c.LittleEndian:
		for i, b := range src[:c.Size] {
			field |= uint64(b) << (8 * i)
		}
	default:
		for _, b := range src[:c.Size] {
			field = field<<8 | uint64(b)
		}
	}
	return field, c.Size, nil
}

func (c *lengthCodec) Encode(dst *pool.Buffer, f Frame) error {
	rest, err := c.EncodeHead(dst, f)
	dst.Append(rest)
	return err
}

func (c *lengthCodec) EncodeHead(dst *pool.Buffer, f Frame) (rest []byte, err error) {
	size := len(f.Payload)
	if size > c.limit {
		return nil, tooLarge(size, c.limit)
	}
	uncounted := c.Offset + c.Adjustment
	if least := max(c.Offset, uncounted); size < least {
		return nil, fmt.Errorf("codec: payload of %d bytes, but Offset and Adjustment need at least %d", size, least)
	}
	field := uint64(int64(size) - int64(uncounted))
	if field > c.maxField {
		return nil, fmt.Errorf("codec: %w: a length of %d does not fit in a %d-byte field", ErrTooLarge, field, c.Size)
	}

	var scratch [binary.MaxVarintLen64]byte
	var encoded []byte
	switch {
	case c.Size == Varint:
		encoded = binary.AppendUvarint(scratch[:0], field)
	case c.LittleEndian:
		binary.LittleEndian.PutUint64(scratch[:], field)
		encoded = scratch[:c.Size]
	default:
		binary.BigEndian.PutUint64(scratch[:], field)
		encoded = scratch[8-c.Size : 8]
	}
	if c.Offset > 0 {
		dst.Append(f.Payload[:c.Offset])
	}
	dst.Append(encoded)
	return f.Payload[c.Offset:], nil
}

func (*lengthCodec) Stateless() bool { return true }
