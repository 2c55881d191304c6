package aesblock

import (
	"crypto/aes"
	"crypto/cipher"
	"fmt"
)

// chain is the state of one direction. Its field order keeps the round keys
// aligned, so that no load of one straddles a cache line.
type chain struct {
	stdlib stdlibMode // set only if no assembly kernel is in use
	iv     block
	keys   roundKeys
	rounds int // zero if stdlib does the work
}

// stdlibMode is what crypto/cipher's CBC modes are; crypto/tls relies on the same.
type stdlibMode interface {
	cipher.BlockMode
	SetIV(iv []byte)
}

// Encrypter is one CBC chain, kept between calls. It is made by NewEncrypter,
// and is for one goroutine at a time.
type Encrypter struct{ chain chain }

// Decrypter is one CBC chain, kept between calls. It is made by NewDecrypter,
// and is for one goroutine at a time.
type Decrypter struct{ chain chain }

// NewEncrypter starts a chain at iv under a key of 16, 24 or 32 bytes, which it copies.
func NewEncrypter(key []byte, iv [BlockSize]byte) (*Encrypter, error) {
	e := &Encrypter{chain{iv: iv}}
	if err := e.chain.setKey(key, cipher.NewCBCEncrypter); err != nil {
		return nil, err
	}
	return e, nil
}

// NewDecrypter starts a chain at iv under a key of 16, 24 or 32 bytes, which it copies.
func NewDecrypter(key []byte, iv [BlockSize]byte) (*Decrypter, error) {
	d := &Decrypter{chain{iv: iv}}
	if err := d.chain.setKey(key, cipher.NewCBCDecrypter); err != nil {
		return nil, err
	}
	d.chain.invertKeys()
	return d, nil
}

// Encrypt encrypts blocks in place and continues the chain from the last one.
// It panics if len(blocks) is not a multiple of BlockSize.
func (e *Encrypter) Encrypt(blocks []byte) {
	mustBeWhole(blocks)
	for ; len(blocks) > maxRun; blocks = blocks[maxRun:] {
		e.Encrypt(blocks[:maxRun])
	}
	if c := &e.chain; c.rounds == 0 {
		c.stdlib.CryptBlocks(blocks, blocks)
	} else if len(blocks) > 0 {
		encryptBlocks(c, blocks)
	}
}

// Decrypt decrypts blocks in place and continues the chain from the last one.
// It panics if len(blocks) is not a multiple of BlockSize.
func (d *Decrypter) Decrypt(blocks []byte) {
	mustBeWhole(blocks)
	for ; len(blocks) > maxRun; blocks = blocks[maxRun:] {
		d.Decrypt(blocks[:maxRun])
	}
	if c := &d.chain; c.rounds == 0 {
		c.stdlib.CryptBlocks(blocks, blocks)
	} else {
		decryptBlocks(c, blocks)
	}
}

// SetIV restarts the chain at iv.
func (e *Encrypter) SetIV(iv [BlockSize]byte) { e.chain.setIV(iv) }

// SetIV restarts the chain at iv.
func (d *Decrypter) SetIV(iv [BlockSize]byte) { d.chain.setIV(iv) }

func (c *chain) setKey(key []byte, newMode func(cipher.Block, []byte) cipher.BlockMode) error {
	if err := checkKeySize(key); err != nil {
		return err
	}
	if active != kernelStdlib {
		c.rounds = c.keys.expand(key)
		return nil
	}
	b, err := aes.NewCipher(key)
	if err != nil {
		return fmt.Errorf("aesblock: %w", err)
	}
	mode, ok := newMode(b, c.iv[:]).(stdlibMode)
	if !ok {
		panic("aesblock: crypto/cipher's CBC mode has no SetIV")
	}
	c.stdlib = mode
	return nil
}

func (c *chain) setIV(iv block) {
	c.iv = iv
	if c.rounds == 0 {
		c.stdlib.SetIV(c.iv[:]) // a slice of the argument would move it to the heap
	}
}

func mustBeWhole(blocks []byte) {
	if len(blocks)%BlockSize != 0 {
		panic("aesblock: input is not a whole number of blocks")
	}
}
