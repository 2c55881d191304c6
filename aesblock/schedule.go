package aesblock

import (
	"encoding/binary"
	"fmt"
	"math/bits"
	"slices"
)

const (
	minRounds = 10 // AES-128
	maxRounds = 14 // AES-256
)

// roundKeys holds the keys of the rounds, in the order of their use.
type roundKeys [maxRounds + 1]block

func checkKeySize(key []byte) error {
	if n := len(key); n != 16 && n != 24 && n != 32 {
		return fmt.Errorf("aesblock: key is %d bytes, want 16, 24 or 32", n)
	}
	return nil
}

// expand is KeyExpansion of FIPS 197, section 5.2, on little-endian words.
// The S-box is the CPU's, so no memory access depends on the key.
func (k *roundKeys) expand(key []byte) (rounds int) {
	keyWords := len(key) / 4
	rounds = keyWords + 6

	var words [4 * (maxRounds + 1)]uint32
	for i := range keyWords {
		words[i] = binary.LittleEndian.Uint32(key[4*i:])
	}
	roundConstants := [...]uint32{0x01, 0x02, 0x04, 0x08, 0x10, 0x20, 0x40, 0x80, 0x1b, 0x36}
	for i := keyWords; i < 4*(rounds+1); i++ {
		word := words[i-1]
		switch {
		case i%keyWords == 0:
			word = subWord(bits.RotateLeft32(word, -8)) ^ roundConstants[i/keyWords-1]
		case keyWords == 8 && i%keyWords == 4:
			word = subWord(word)
		}
		words[i] = words[i-keyWords] ^ word
	}
	for i, word := range words {
		binary.LittleEndian.PutUint32(k[i/4][i%4*4:], word)
	}
	return rounds
}

// invertKeys turns the round keys into those of the equivalent inverse cipher
// (FIPS 197, section 5.3.5), which is the one that CPUs implement.
func (c *chain) invertKeys() {
	slices.Reverse(c.keys[:c.rounds+1])
	for round := 1; round < c.rounds; round++ {
		invMixColumns(&c.keys[round])
	}
}
