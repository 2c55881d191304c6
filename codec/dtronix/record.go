package dtronix

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/framewire-go/framewire/aesblock"
	"github.com/framewire-go/framewire/pool"
)

// Record types of the transport.
const (
	recordBody    = 1 // a little-endian uint16, then that many bytes of frames
	recordPadding = 2 // nothing
	recordClose   = 3 // a close code
	recordKey     = 4 // a public key
)

const (
	blockSize = aesblock.BlockSize

	// A full body record is whole blocks, so every header that we send starts a
	// block. The C# parser can misread one that does not.
	fullRecord = 1 << 16
	fullBody   = fullRecord - headerSize

	paddingBlock = "\x02\x02\x02\x02\x02\x02\x02\x02\x02\x02\x02\x02\x02\x02\x02\x02"
)

// recordReader is the receiving direction. Records need not line up with blocks
// or reads, and a block can be decrypted only once, so it keeps its place.
type recordReader struct {
	chain    *aesblock.Decrypter
	bodyLeft int
	header   [headerSize]byte
	have     uint8 // bytes of header
	started  bool
}

// Open implements [codec.Layer].
func (r *recordReader) Open(src []byte) (plain []byte, n int, err error) {
	blocks := src[:len(src)&^(blockSize-1)]
	if len(blocks) == 0 {
		return nil, 0, nil
	}
	if !r.started {
		r.started = true
		// A C# client that gives up before it has the server's key closes in plaintext.
		if blocks[0] == recordClose && string(blocks[2:blockSize]) == paddingBlock[2:] {
			return nil, len(blocks), &PeerCloseError{Code: CloseCode(blocks[1])}
		}
	}
	r.chain.Decrypt(blocks)
	plain, err = r.unwrap(blocks)
	return plain, len(blocks), err
}

// unwrap joins the bodies in src. The first stays where it is, and the others
// move up to it.
func (r *recordReader) unwrap(src []byte) (plain []byte, err error) {
	for len(src) > 0 {
		switch {
		case r.bodyLeft > 0:
			n := min(r.bodyLeft, len(src))
			if plain == nil {
				plain = src[:n]
			} else {
				plain = append(plain, src[:n]...)
			}
			r.bodyLeft -= n
			src = src[n:]
		case r.have == 0 && len(src) <= blockSize && string(src) == paddingBlock[:len(src)]:
			return plain, nil
		case r.have == 0 && src[0] == recordBody && len(src) >= headerSize:
			r.bodyLeft = int(binary.LittleEndian.Uint16(src[1:]))
			src = src[headerSize:]
		default:
			if err := r.headerByte(src[0]); err != nil {
				return plain, err
			}
			src = src[1:]
		}
	}
	return plain, nil
}

func (r *recordReader) headerByte(b byte) error {
	r.header[r.have] = b
	r.have++
	switch r.header[0] {
	case recordBody:
		if r.have == headerSize {
			r.bodyLeft, r.have = int(binary.LittleEndian.Uint16(r.header[1:])), 0
		}
	case recordPadding:
		r.have = 0
	case recordClose:
		if r.have == 2 {
			r.have = 0
			return &PeerCloseError{Code: CloseCode(b)}
		}
	case recordKey:
		r.have = 0
		return errors.New("dtronix: key record after the handshake")
	default:
		r.have = 0
		return fmt.Errorf("dtronix: unknown record type %d: damaged stream or wrong secret", b)
	}
	return nil
}

// wrapBodies turns the content of buf, which is not empty, into body records
// padded to whole blocks. Given headroom, the first body does not move.
func wrapBodies(buf *pool.Buffer) {
	size := buf.Len()
	buf.Prepend(headerSize)
	if size <= fullBody {
		putHeader(buf.Bytes(), recordBody, size)
		pad(buf)
		return
	}
	last := (size - 1) / fullBody
	buf.Extend(last * headerSize)
	b := buf.Bytes()
	for i := last; i > 0; i-- {
		body := b[headerSize+i*fullBody : headerSize+min(size, (i+1)*fullBody)]
		copy(b[i*fullRecord+headerSize:], body)
		putHeader(b[i*fullRecord:], recordBody, len(body))
	}
	putHeader(b, recordBody, fullBody)
	pad(buf)
}

func pad(buf *pool.Buffer) {
	copy(buf.Extend(-buf.Len()&(blockSize-1)), paddingBlock)
}

// appendClose appends a close record of one block, and returns it.
func appendClose(dst *pool.Buffer, code CloseCode) []byte {
	block := dst.Extend(blockSize)
	copy(block, paddingBlock)
	block[0], block[1] = recordClose, byte(code)
	return block
}
