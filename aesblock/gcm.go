package aesblock

import (
	"crypto/aes"
	"crypto/cipher"
	"fmt"
)

// The sizes that NewGCM takes, which are those of cipher.NewGCM.
const (
	nonceSize = 12
	tagSize   = 16
)

// NewGCM returns AES-GCM under a key of 16, 24 or 32 bytes, which it copies.
//
// The result takes the place of cipher.NewGCM's: it has nonces of 12 bytes and
// tags of 16, gives the same bytes, works in place, and may be used by several
// goroutines at once. A nonce must never be used twice with one key. An Open
// that fails leaves zeros where the plaintext would have been.
//
// Where GCMKernel is "stdlib", the result is cipher.NewGCM's own.
func NewGCM(key []byte) (cipher.AEAD, error) {
	if err := checkKeySize(key); err != nil {
		return nil, err
	}
	if k := activeGCM(); k != kernelStdlib {
		return newVectorGCM(k, key), nil
	}
	return newStdlibGCM(key)
}

func newStdlibGCM(key []byte) (cipher.AEAD, error) {
	b, err := aes.NewCipher(key)
	if err != nil {
		return nil, fmt.Errorf("aesblock: %w", err)
	}
	aead, err := cipher.NewGCM(b)
	if err != nil {
		return nil, fmt.Errorf("aesblock: %w", err) // as under GODEBUG=fips140=only
	}
	return aead, nil
}
