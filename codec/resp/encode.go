package resp

import (
	"fmt"
	"strconv"

	"github.com/framewire-go/framewire/pool"
)

func (c *valueCodec) Encode(dst *pool.Buffer, v Value) error {
	return c.encode(dst, &v, dst.Len(), 0)
}

// Stateless implements [codec.Stateless].
func (*valueCodec) Stateless() bool { return true }

// encode appends v to the message that begins at offset start of dst.
func (c *valueCodec) encode(dst *pool.Buffer, v *Value, start, depth int) (err error) {
	if len(v.Bytes) > c.limit {
		return c.tooLarge()
	}
	if len(v.attributes) > 0 {
		dst.Append(v.attributes)
	}
	switch v.Kind {
	case SimpleString, SimpleError, Double, BigNumber:
		err = checkText(v.Kind, v.Bytes)
		appendLine(dst, v.Kind, v.Bytes)
	case BulkString, BulkError, VerbatimString:
		err = checkText(v.Kind, v.Bytes)
		copy(appendBulk(dst, v.Kind, len(v.Bytes)), v.Bytes)
	case Integer:
		appendNumber(dst, v.Kind, v.Int)
	case NullString, NullArray:
		appendNumber(dst, v.Kind, -1)
	case Null:
		appendLine(dst, v.Kind, nil)
	case Boolean:
		letter := byte('t')
		if v.Int == 0 {
			letter = 'f'
		}
		appendLine(dst, v.Kind, []byte{letter})
	case Array, Map, Set, Push:
		err = c.encodeAggregate(dst, v, start, depth)
	default:
		err = fmt.Errorf("resp: a Value with the unknown Kind %d", v.Kind)
	}
	if err == nil && dst.Len()-start > c.limit {
		return c.tooLarge()
	}
	return err
}

func (c *valueCodec) encodeAggregate(dst *pool.Buffer, v *Value, start, depth int) error {
	stated := v.count
	if v.Kind == Map {
		if stated%2 != 0 {
			return fmt.Errorf("resp: a map of %d elements has a key without a value", v.count)
		}
		stated /= 2
	}
	if v.count > 0 && depth == maxDepth {
		return errTooDeep
	}
	appendNumber(dst, v.Kind, int64(stated))
	if v.words != nil {
		return encodeWords(dst, v.words)
	}
	dst.Append(v.encoded)
	for i := range v.built {
		if err := c.encode(dst, &v.built[i], start, depth+1); err != nil {
			return err
		}
	}
	return nil
}

func encodeWords(dst *pool.Buffer, line []byte) error {
	var w word
	line, err := w.cut(line)
	if err == nil && !w.found() {
		return errNoWords
	}
	for ; err == nil && w.found(); line, err = w.cut(line) {
		w.appendTo(appendBulk(dst, BulkString, w.size)[:0])
	}
	return err
}

func appendLine(dst *pool.Buffer, kind Kind, text []byte) {
	out := dst.Extend(1 + len(text) + len(crlf))
	out[0] = kinds[kind].marker
	copy(out[1+copy(out[1:], text):], crlf)
}

func appendNumber(dst *pool.Buffer, kind Kind, number int64) {
	var digits [maxNumberLine]byte
	appendLine(dst, kind, strconv.AppendInt(digits[:0], number, 10))
}

// appendBulk appends a string of the given size, and returns the room for its
// bytes, which the caller must fill.
func appendBulk(dst *pool.Buffer, kind Kind, size int) []byte {
	appendNumber(dst, kind, int64(size))
	out := dst.Extend(size + len(crlf))
	copy(out[size:], crlf)
	return out[:size:size]
}
