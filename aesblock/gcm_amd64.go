//go:build !purego

// This file is AES-GCM (NIST SP 800-38D) on the CPU's vector instructions.
//
// GCM encrypts by XOR with the AES encryption of a counter, and authenticates
// with GHASH, a polynomial in the hash key H whose coefficients are the blocks
// of the message. The assembly has a routine for each, one that does both at
// once to the body of a long message, and one that ends the hash and makes the tag.
//
// Branches and addresses depend only on lengths, on where the slices lie, and
// on whether the tag was right.

package aesblock

import (
	"crypto/cipher"
	"crypto/subtle"
	"errors"
	"slices"
)

const (
	// A stride is what the assembly hashes for one reduction.
	strideBlocks = 16
	stride       = strideBlocks * BlockSize

	// maxMessage is the longest plaintext, beyond which the counter would come
	// round again (section 5.2.1.1).
	maxMessage = (1<<32 - 2) * BlockSize
)

var errForged = errors.New("aesblock: message authentication failed")

// vectorGCM is one key. It does not change once it is made.
type vectorGCM struct {
	hashKey
	keys   roundKeys
	rounds int
	kernel kernel
}

func newVectorGCM(k kernel, key []byte) cipher.AEAD {
	g := &vectorGCM{kernel: k}
	g.rounds = g.keys.expand(key)
	g.expandHashKey()
	return g
}

func (*vectorGCM) NonceSize() int { return nonceSize }
func (*vectorGCM) Overhead() int  { return tagSize }

// Seal implements cipher.AEAD (section 7.1).
func (g *vectorGCM) Seal(dst, nonce, plaintext, additional []byte) []byte {
	size := len(plaintext)
	if size > maxMessage {
		panic("aesblock: the message is too long for GCM")
	}
	m := g.begin(nonce)
	whole, out := extend(dst, size+tagSize, plaintext, additional)
	m.hash(additional)

	// Only ciphertext is hashed, so the hashing runs one stride behind.
	var sealed, hashed int
	if size >= 2*stride {
		sealed = size / stride * stride
		hashed = sealed - stride
		m.crypt(out[:stride], plaintext[:stride])
		m.cryptAndHash(out[stride:sealed], plaintext[stride:sealed], out[:hashed])
	}
	m.crypt(out[sealed:size], plaintext[sealed:])
	m.finish((*block)(out[size:]), out[hashed:size], len(additional), size)
	return whole
}

// Open implements cipher.AEAD (section 7.2).
func (g *vectorGCM) Open(dst, nonce, sealed, additional []byte) ([]byte, error) {
	m := g.begin(nonce)
	size := len(sealed) - tagSize
	if size < 0 || size > maxMessage {
		return nil, errForged
	}
	whole, out := extend(dst, size, sealed, additional)
	m.hash(additional)

	body := size / stride * stride
	m.cryptAndHash(out[:body], sealed[:body], sealed[:body])
	var tag block
	m.finish(&tag, sealed[body:size], len(additional), size)
	m.crypt(out[body:], sealed[body:size])
	if !equal(&tag, (*block)(sealed[size:])) {
		clear(out)
		return nil, errForged
	}
	return whole, nil
}

// equal compares two tags in constant time.
func equal(a, b *block) bool {
	aLow, aHigh := halves(a)
	bLow, bHigh := halves(b)
	difference := (aLow ^ bLow) | (aHigh ^ bHigh)
	return subtle.ConstantTimeEq(int32(difference|difference>>32), 0) == 1
}

// extend lengthens dst by n bytes, and returns all of it and the new part. As
// cipher.AEAD demands, that part may be the input itself, but may not otherwise
// overlap it or the additional data.
func extend(dst []byte, n int, input, additional []byte) (whole, out []byte) {
	whole = slices.Grow(dst, n)[:len(dst)+n]
	out = whole[len(dst):]
	inPlace := n == 0 || len(input) == 0 || &out[0] == &input[0]
	if !inPlace && overlap(out, input) || overlap(out, additional) {
		panic("aesblock: the output overlaps an input")
	}
	return whole, out
}

// message is the state of one Seal or Open.
type message struct {
	key     *vectorGCM
	nonce   [nonceSize]byte // a copy, since the output may overwrite the caller's
	counter uint32          // of the next block to encrypt
	sum     block           // GHASH's value so far, with its bytes reversed
}

func (g *vectorGCM) begin(nonce []byte) message {
	if len(nonce) != nonceSize {
		panic("aesblock: the nonce is not 12 bytes")
	}
	return message{key: g, nonce: [nonceSize]byte(nonce), counter: 2} // counter 1 is for the tag
}

// crypt encrypts or decrypts. Only a message's last piece may end within a block.
func (m *message) crypt(dst, src []byte) {
	if len(src) > 0 {
		xorKeystream(m, dst[:len(src)], src)
		m.counter += uint32(len(src) / BlockSize)
	}
}

// hash adds data to the hash, with zeros up to the end of a block.
func (m *message) hash(data []byte) {
	for len(data) > 0 {
		n := min(len(data), stride)
		hashStride(m, data[:n])
		data = data[n:]
	}
}

// cryptAndHash turns whole strides of src into dst, and hashes as many of
// ciphertext. Each stride of that is read before the same one of dst is written.
func (m *message) cryptAndHash(dst, src, ciphertext []byte) {
	for len(src) > 0 {
		n := min(len(src), maxRun)
		if m.key.kernel == kernelVAES512 {
			cryptAndHashVAES512(m, dst[:n], src[:n], ciphertext[:n])
		} else {
			cryptAndHashVAES(m, dst[:n], src[:n], ciphertext[:n])
		}
		m.counter += uint32(n / BlockSize)
		dst, src, ciphertext = dst[n:], src[n:], ciphertext[n:]
	}
}

// finish hashes the rest of the ciphertext and the two lengths, and sets tag.
func (m *message) finish(tag *block, rest []byte, additional, size int) {
	for len(rest) > stride-BlockSize {
		n := min(len(rest), stride)
		hashStride(m, rest[:n])
		rest = rest[n:]
	}
	makeTag(m, tag, rest, additional, size)
}

// xorKeystream sets dst to src XOR the encryption of the counter blocks from
// m.counter on. The two have the same length, which may be any.
//
//go:noescape
func xorKeystream(m *message, dst, src []byte)

// hashStride adds from one byte up to a stride to m.sum.
//
//go:noescape
func hashStride(m *message, data []byte)

// makeTag needs rest to leave room in a stride for the block of the lengths.
//
//go:noescape
func makeTag(m *message, tag *block, rest []byte, additional, size int)

// cryptAndHashVAES needs the same positive multiple of stride in each slice. It
// updates m.sum, and leaves m.counter to the caller.
//
//go:noescape
func cryptAndHashVAES(m *message, dst, src, ciphertext []byte)

// cryptAndHashVAES512 is cryptAndHashVAES on registers of twice the width.
//
//go:noescape
func cryptAndHashVAES512(m *message, dst, src, ciphertext []byte)

// overlap reports whether two slices share a byte.
//
//go:noescape
func overlap(a, b []byte) bool
