package aesblock

import (
	"bytes"
	"crypto/cipher"
	"fmt"
)

// selfTest compares an implementation of AES-GCM with crypto/cipher. It is there
// for a CPU, an emulator or a hypervisor that gets an instruction wrong, so its
// lengths reach every routine of the assembly and every lane of its registers.
func selfTest(newAEAD func(key []byte) cipher.AEAD) error {
	data := make([]byte, 1500)
	for i := range data {
		data[i] = byte(i*i>>3 + i)
	}
	nonce, additional := data[100:][:nonceSize], data[200:][:13]
	for _, keySize := range []int{16, 24, 32} {
		ours := newAEAD(data[:keySize])
		theirs, err := newStdlibGCM(data[:keySize])
		if err != nil {
			return err
		}
		for _, size := range []int{0, 41, len(data)} {
			if wrong := disagreement(ours, theirs, nonce, data[:size], additional); wrong != "" {
				return fmt.Errorf("with a key of %d bytes and a message of %d, it %s", keySize, size, wrong)
			}
		}
	}
	return nil
}

// disagreement says what ours does wrong with one message, if anything.
func disagreement(ours, theirs cipher.AEAD, nonce, plaintext, additional []byte) string {
	sealed := theirs.Seal(nil, nonce, plaintext, additional)
	if !bytes.Equal(ours.Seal(nil, nonce, plaintext, additional), sealed) {
		return "seals other bytes than crypto/cipher"
	}
	if opened, err := ours.Open(nil, nonce, sealed, additional); err != nil || !bytes.Equal(opened, plaintext) {
		return "does not open what crypto/cipher sealed"
	}
	sealed[len(sealed)/2] ^= 1
	if _, err := ours.Open(nil, nonce, sealed, additional); err == nil {
		return "opens an altered message"
	}
	return ""
}
