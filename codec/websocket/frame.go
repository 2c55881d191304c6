package websocket

import (
	"encoding/binary"
	"math"

	"github.com/framewire-go/framewire/codec/websocket/internal/mask"
	"github.com/framewire-go/framewire/pool"
)

// The first byte of a frame (RFC 6455, section 5.2).
const (
	bitFinal      = 0x80
	bitCompressed = 0x40 // RSV1, as RFC 7692 uses it
	bitsReserved  = 0x30 // RSV2 and RSV3
	bitsOpcode    = 0x0F
	bitControl    = 0x08

	opContinuation = 0x0
	opText         = 0x1
	opBinary       = 0x2
	opClose        = 0x8
	opPing         = 0x9
	opPong         = 0xA
)

// The second byte of a frame.
const (
	bitMasked  = 0x80
	bitsLength = 0x7F

	maxShortLength = 125 // also the most that a control frame may carry
	length16       = 126 // the length follows in two bytes
	length64       = 127 // the length follows in eight bytes
)

const keySize = 4

// frameHeader is what precedes a frame's payload.
type frameHeader struct {
	length uint64 // of the payload
	key    mask.Key
	first  byte // the flags and the opcode
	masked bool
}

func (h frameHeader) opcode() byte     { return h.first & bitsOpcode }
func (h frameHeader) final() bool      { return h.first&bitFinal != 0 }
func (h frameHeader) compressed() bool { return h.first&bitCompressed != 0 }
func (h frameHeader) control() bool    { return h.first&bitControl != 0 }

// parseFrameHeader reads the header at the start of src and checks all that can be
// checked without knowing the connection. It returns n == 0 if more is needed.
func parseFrameHeader(src []byte) (h frameHeader, n int, err error) {
	if len(src) < 2 {
		return h, 0, nil
	}
	h = frameHeader{first: src[0], masked: src[1]&bitMasked != 0, length: uint64(src[1] & bitsLength)}
	if h.first&bitsReserved != 0 || h.opcode() > opBinary {
		if err := h.checkUnusual(); err != nil {
			return h, 0, err
		}
	}
	n = 2
	switch h.length {
	case length16:
		if n += 2; len(src) < n {
			return h, 0, nil
		}
		if h.length = uint64(binary.BigEndian.Uint16(src[2:])); h.length <= maxShortLength {
			return h, 0, malformed("a length of %d is not in its shortest form", h.length)
		}
	case length64:
		if n += 8; len(src) < n {
			return h, 0, nil
		}
		if h.length = binary.BigEndian.Uint64(src[2:]); h.length <= math.MaxUint16 {
			return h, 0, malformed("a length of %d is not in its shortest form", h.length)
		} else if h.length > math.MaxInt64 {
			return h, 0, malformed("a length has its highest bit set")
		}
	}
	if h.masked {
		if len(src) < n+keySize {
			return h, 0, nil
		}
		h.key = mask.Key(binary.LittleEndian.Uint32(src[n:]))
		n += keySize
	}
	return h, n, nil
}

// checkUnusual checks the first two bytes of anything but a plain data frame.
func (h frameHeader) checkUnusual() error {
	switch op := h.opcode(); {
	case h.first&bitsReserved != 0:
		return malformed("a frame sets RSV2 or RSV3, which no agreed extension uses")
	case op != opClose && op != opPing && op != opPong:
		return malformed("opcode %#x is reserved", op)
	case !h.final():
		return malformed("a control frame is fragmented")
	case h.compressed():
		return malformed("a control frame sets RSV1")
	case h.length > maxShortLength:
		return malformed("a control frame carries more than %d bytes", maxShortLength)
	}
	return nil
}

// headerSize returns the size of an unmasked frame's header.
func headerSize(length int) int {
	switch {
	case length <= maxShortLength:
		return 2
	case length <= math.MaxUint16:
		return 2 + 2
	}
	return 2 + 8
}

// putHeader fills dst, which is headerSize(length) long.
func putHeader(dst []byte, first byte, length int) {
	dst[0] = first
	switch len(dst) {
	case 2:
		dst[1] = byte(length)
	case 2 + 2:
		dst[1] = length16
		binary.BigEndian.PutUint16(dst[2:], uint16(length))
	default:
		dst[1] = length64
		binary.BigEndian.PutUint64(dst[2:], uint64(length))
	}
}

// frameInPlace turns the bytes of buf from start on into a frame, masked with a new key if
// a client sends it.
func frameInPlace(buf *pool.Buffer, start int, first byte, client bool) {
	length := buf.Len() - start
	n := headerSize(length)
	room := n
	if client {
		room += keySize
	}
	if start == 0 {
		buf.Prepend(room)
	} else {
		buf.Extend(room)
		copy(buf.Bytes()[start+room:], buf.Bytes()[start:])
	}
	frame := buf.Bytes()[start:]
	putHeader(frame[:n], first, length)
	if client {
		key := mask.NewKey()
		frame[1] |= bitMasked
		binary.LittleEndian.PutUint32(frame[n:], uint32(key))
		mask.Copy(frame[room:], frame[room:], key)
	}
}

// appendFrame appends a final frame, masked with a new key if a client sends it.
func appendFrame(dst *pool.Buffer, first byte, payload []byte, client bool) {
	n := headerSize(len(payload))
	if !client {
		frame := dst.Extend(n + len(payload))
		putHeader(frame[:n], first|bitFinal, len(payload))
		copy(frame[n:], payload)
		return
	}
	frame, key := dst.Extend(n+keySize+len(payload)), mask.NewKey()
	putHeader(frame[:n], first|bitFinal, len(payload))
	frame[1] |= bitMasked
	binary.LittleEndian.PutUint32(frame[n:], uint32(key))
	mask.Copy(frame[n+keySize:], payload, key)
}
