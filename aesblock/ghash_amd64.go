//go:build !purego

// GHASH numbers the bits of a block in the opposite order to the CPU's carry-less
// multiplication. RFC 8452, appendix A, shows the way round that: reverse the
// bytes of each block, multiply the reversed key by x once, and work in POLYVAL's
// field, where
//
//	a • b = a × b × x^-128  modulo  x^128 + x^127 + x^126 + x^121 + 1.
//
// Hashing one block is sum = (sum + block) • H. For n blocks that unrolls to
//
//	(sum + block 1) • H^n + block 2 • H^(n-1) + ... + block n • H,
//
// whose products do not wait for one another, and are added before they are
// reduced.

package aesblock

import "encoding/binary"

// hashKey is H, prepared for hashing up to a stride at a time.
type hashKey struct {
	// powers runs from H^16 down to H, so that n blocks line up with the last n.
	powers [strideBlocks]block

	// Karatsuba's method needs the XOR of the two halves of each power. Entry i
	// has that of powers[i], and that of the power half a stride further on.
	folded [strideBlocks / 2][2]uint64
}

// expandHashKey fills in the hashKey, once g has its round keys.
func (g *vectorGCM) expandHashKey() {
	// H is the encryption of a block of zeros.
	var h, zeros block
	m := message{key: g}
	m.crypt(h[:], zeros[:])

	// Times x: shift, and add the modulus if a bit fell off, without a branch.
	high, low := binary.BigEndian.Uint64(h[:]), binary.BigEndian.Uint64(h[8:])
	carry := -(high >> 63)
	binary.LittleEndian.PutUint64(m.sum[:], low<<1^carry&1)
	binary.LittleEndian.PutUint64(m.sum[8:], (high<<1|low>>63)^carry&(0xc2<<56))

	for i := strideBlocks - 1; i >= 0; i-- {
		g.powers[i] = m.sum
		low, high = halves(&m.sum)
		g.folded[i%len(g.folded)][i/len(g.folded)] = low ^ high
		m.hash(zeros[:]) // multiplies m.sum by H
	}
}

// halves returns an element of the field as the assembly stores it.
func halves(b *block) (low, high uint64) {
	return binary.LittleEndian.Uint64(b[:]), binary.LittleEndian.Uint64(b[8:])
}
