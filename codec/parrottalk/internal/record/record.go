// Package record seals and opens ParrotTalk's data frames in place. A record is
// three nested frames around one payload M:
//
//	MAC{HMAC-SHA1(M)} ‖ Encrypted{IV} ‖ AES-256-CBC(Encoded{} ‖ M ‖ padding)
//
// In DER with AES every part before the ciphertext has a fixed size.
package record

import (
	"crypto/sha1"
	"crypto/subtle"
	"errors"
	"fmt"
	"hash"

	"github.com/framewire-go/framewire/aesblock"
	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/codec/parrottalk/internal/wire"
)

// The DER that precedes the MAC and the IV.
const (
	macHead = "\xa7\x16\x04\x14"
	ivHead  = "\xa6\x12\x04\x10"
)

// Offsets in a record.
const (
	macAt       = wire.SpecSize + len(macHead)
	encryptedAt = macAt + sha1.Size
	ivAt        = encryptedAt + wire.SpecSize + len(ivHead)

	// EncodedAt is where the Encoded frame starts, in plaintext or encrypted.
	EncodedAt = ivAt + aesblock.BlockSize
)

// MaxPayload is the largest M whose record has a size below wire.MaxFrameSize.
const MaxPayload = wire.MaxFrameSize - 1 - EncodedAt - wire.EncodedOverhead - aesblock.BlockSize

// ErrCorrupt is the one result of bad padding, a bad Encoded frame and a bad MAC.
var ErrCorrupt = errors.New("parrottalk: data frame is corrupt or was sealed with another secret")

// Cipher holds a session's keys. It is not safe for concurrent use.
type Cipher struct {
	encrypter *aesblock.Encrypter
	decrypter *aesblock.Decrypter
	mac       hash.Hash
	nextIV    func(iv []byte)
	sum       [sha1.Size]byte // on the stack it would escape through mac
}

// Size returns the size of the record for a payload of n bytes.
func Size(n int) int { return EncodedAt + aesblock.PaddedSize(wire.EncodedOverhead+n) }

// CheckSize returns an error unless a record can have this size and a payload
// of at most maxPayload bytes.
func CheckSize(size, maxPayload int) error {
	switch {
	case size > Size(maxPayload):
		return fmt.Errorf("parrottalk: %w: data frame of %d bytes, limit %d", codec.ErrTooLarge, size, Size(maxPayload))
	case size < Size(0) || (size-EncodedAt)%aesblock.BlockSize != 0:
		return fmt.Errorf("parrottalk: a data frame of %d bytes does not hold whole AES blocks", size)
	}
	return nil
}

// Seal completes a record that has an Encoded frame with a payload of n bytes
// at EncodedAt, and is Size(n) bytes long.
func (c *Cipher) Seal(record []byte, n int) {
	encoded := record[EncodedAt : EncodedAt+wire.EncodedOverhead+n]

	wire.Spec{Type: wire.MAC, Size: len(record)}.Put(record)
	copy(record[wire.SpecSize:], macHead)
	copy(record[macAt:], c.authenticate(encoded[wire.EncodedOverhead:]))

	wire.Spec{Type: wire.Encrypted, Size: len(record) - encryptedAt}.Put(record[encryptedAt:])
	copy(record[encryptedAt+wire.SpecSize:], ivHead)
	c.nextIV(record[ivAt:EncodedAt])

	c.encrypter.SetIV([aesblock.BlockSize]byte(record[ivAt:]))
	c.encrypter.Encrypt(aesblock.AppendPadding(encoded, len(encoded)))
}

// Open decrypts a record whose size has passed CheckSize, and returns the
// Encoded frame inside it.
func (c *Cipher) Open(record []byte) (encoded []byte, err error) {
	switch {
	case string(record[wire.SpecSize:macAt]) != macHead:
		return nil, errors.New("parrottalk: MAC header does not hold a 20-byte mac in DER")
	case !wire.Is(record[encryptedAt:], wire.Encrypted):
		return nil, errors.New("parrottalk: MAC frame does not hold exactly one Encrypted frame")
	case string(record[encryptedAt+wire.SpecSize:ivAt]) != ivHead:
		return nil, errors.New("parrottalk: Encrypted header does not hold a 16-byte ivSequence in DER")
	}
	blocks := record[EncodedAt:]
	c.decrypter.SetIV([aesblock.BlockSize]byte(record[ivAt:]))
	c.decrypter.Decrypt(blocks)

	// The MAC covers the plaintext, so nothing may be decided before it is known.
	encoded, padded := aesblock.Unpad(blocks)
	payload := blocks[wire.EncodedOverhead:max(len(encoded), wire.EncodedOverhead)]
	authentic := subtle.ConstantTimeCompare(c.authenticate(payload), record[macAt:encryptedAt]) == 1
	if authentic && padded && wire.IsEncoded(encoded) {
		return encoded, nil
	}
	// Less padding can mean one more SHA-1 block. Make up the difference, so
	// that every failure hashes as much as one with no padding at all.
	c.mac.Reset()
	c.mac.Write(filler[:hashedSize(len(blocks)-wire.EncodedOverhead)-hashedSize(len(payload))])
	return nil, ErrCorrupt
}

var filler [sha1.BlockSize]byte

// hashedSize returns n with SHA-1's own padding, which is at least 9 bytes.
func hashedSize(n int) int { return (n + 9 + sha1.BlockSize - 1) &^ (sha1.BlockSize - 1) }

// authenticate returns the MAC of payload, valid until the next call.
func (c *Cipher) authenticate(payload []byte) []byte {
	c.mac.Reset()
	c.mac.Write(payload)
	return c.mac.Sum(c.sum[:0])
}
