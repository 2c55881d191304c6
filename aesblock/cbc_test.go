package aesblock

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"encoding/hex"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
)

var keySizes = []int{16, 24, 32}

// runner is *testing.T or *testing.B.
type runner[T any] interface {
	Run(name string, f func(T)) bool
}

// eachKernel runs f under every kernel that this CPU has.
func eachKernel[T runner[T]](t T, f func(T)) {
	defer func(best kernel) { active = best }(active)
	for _, active = range supportedKernels() {
		t.Run("kernel="+Kernel(), f)
	}
}

func randomBytes(rng *rand.ChaCha8, n int) []byte {
	b := make([]byte, n)
	_, _ = rng.Read(b) // never fails
	return b
}

func newRNG() *rand.ChaCha8 { return rand.NewChaCha8([32]byte{}) }

// pair is both directions under one key and IV, ours and crypto/cipher's.
type pair struct {
	enc            *Encrypter
	dec            *Decrypter
	stdEnc, stdDec cipher.BlockMode
}

func newPair(tb testing.TB, rng *rand.ChaCha8, keySize int) pair {
	tb.Helper()
	return pairFor(tb, randomBytes(rng, keySize), block(randomBytes(rng, BlockSize)))
}

func pairFor(tb testing.TB, key []byte, iv block) pair {
	tb.Helper()
	enc, err := NewEncrypter(key, iv)
	if err != nil {
		tb.Fatal(err)
	}
	dec, err := NewDecrypter(key, iv)
	if err != nil {
		tb.Fatal(err)
	}
	std, err := aes.NewCipher(key)
	if err != nil {
		tb.Fatal(err)
	}
	return pair{enc, dec, cipher.NewCBCEncrypter(std, iv[:]), cipher.NewCBCDecrypter(std, iv[:])}
}

// check runs both directions over buf[from:to], and compares all of buf with
// what crypto/cipher leaves.
func (p pair) check(tb testing.TB, buf []byte, from, to int) {
	tb.Helper()
	want := bytes.Clone(buf)
	p.stdDec.CryptBlocks(want[from:to], want[from:to])
	if p.dec.Decrypt(buf[from:to]); !bytes.Equal(buf, want) {
		tb.Fatalf("Decrypt of %d bytes at offset %d differs from crypto/cipher", to-from, from)
	}
	p.stdEnc.CryptBlocks(want[from:to], want[from:to])
	if p.enc.Encrypt(buf[from:to]); !bytes.Equal(buf, want) {
		tb.Fatalf("Encrypt of %d bytes at offset %d differs from crypto/cipher", to-from, from)
	}
}

func unhex(tb testing.TB, s string) []byte {
	tb.Helper()
	b, err := hex.DecodeString(s)
	if err != nil {
		tb.Fatal(err)
	}
	return b
}

// The vectors are those of NIST SP 800-38A, appendix F.2.
func TestNISTVectors(t *testing.T) {
	iv := block(unhex(t, "000102030405060708090a0b0c0d0e0f"))
	plaintext := unhex(t, "6bc1bee22e409f96e93d7e117393172aae2d8a571e03ac9c9eb76fac45af8e51"+
		"30c81c46a35ce411e5fbc1191a0a52eff69f2445df4f9b17ad2b417be66c3710")
	vectors := []struct{ key, ciphertext string }{{
		"2b7e151628aed2a6abf7158809cf4f3c",
		"7649abac8119b246cee98e9b12e9197d5086cb9b507219ee95db113a917678b2" +
			"73bed6b8e3c1743b7116e69e222295163ff1caa1681fac09120eca307586e1a7",
	}, {
		"8e73b0f7da0e6452c810f32b809079e562f8ead2522c6b7b",
		"4f021db243bc633d7178183a9fa071e8b4d9ada9ad7dedf4e5e738763f69145a" +
			"571b242012fb7ae07fa9baac3df102e008b0e27988598881d920a9e64f5615cd",
	}, {
		"603deb1015ca71be2b73aef0857d77811f352c073b6108d72d9810a30914dff4",
		"f58c4c04d6e5f1ba779eabfb5f7bfbd69cfc4e967edb808d679f777bc6702c7d" +
			"39f23369a9d9bacfa530e26304231461b2eb05e2c39be9fcda6c19078c6a9d1b",
	}}
	eachKernel(t, func(t *testing.T) {
		for _, v := range vectors {
			p := pairFor(t, unhex(t, v.key), iv)
			for pass := range 2 { // the second starts from SetIV
				buf := bytes.Clone(plaintext)
				if p.enc.Encrypt(buf); hex.EncodeToString(buf) != v.ciphertext {
					t.Errorf("key %s, pass %d: ciphertext %x, want %s", v.key, pass, buf, v.ciphertext)
				}
				if p.dec.Decrypt(buf); !bytes.Equal(buf, plaintext) {
					t.Errorf("key %s, pass %d: plaintext %x, want %x", v.key, pass, buf, plaintext)
				}
				p.enc.SetIV(iv)
				p.dec.SetIV(iv)
			}
		}
	})
}

// One chain runs through all the calls, so each also checks the IV that the last left.
func TestEveryLengthAndAlignment(t *testing.T) {
	const margin = 32
	eachKernel(t, func(t *testing.T) {
		rng := newRNG()
		for _, keySize := range keySizes {
			p := newPair(t, rng, keySize)
			for size := 0; size <= 100*BlockSize; size += BlockSize {
				for offset := margin; offset < 2*margin; offset++ {
					p.check(t, randomBytes(rng, offset+size+margin), offset, offset+size)
				}
			}
		}
	})
}

func TestInputsLongerThanOneRun(t *testing.T) {
	eachKernel(t, func(t *testing.T) {
		rng := newRNG()
		p := newPair(t, rng, 32)
		for _, size := range []int{maxRun - BlockSize, maxRun, maxRun + BlockSize, 2 * maxRun, 2*maxRun + 31*BlockSize} {
			p.check(t, randomBytes(rng, size), 0, size)
		}
	})
}

func TestBadKeySize(t *testing.T) {
	for _, size := range []int{0, 8, 15, 20, 33, 64} {
		_, encErr := NewEncrypter(make([]byte, size), block{})
		_, decErr := NewDecrypter(make([]byte, size), block{})
		for _, err := range []error{encErr, decErr} {
			if err == nil || !strings.Contains(err.Error(), fmt.Sprintf("key is %d bytes", size)) {
				t.Errorf("key of %d bytes: error %v does not name the size", size, err)
			}
		}
	}
}

func TestPartialBlockPanicsAndChangesNothing(t *testing.T) {
	eachKernel(t, func(t *testing.T) {
		rng := newRNG()
		p := newPair(t, rng, 16)
		buf := make([]byte, 3*BlockSize+1)
		for name, call := range map[string]func(){
			"Encrypt": func() { p.enc.Encrypt(buf) },
			"Decrypt": func() { p.dec.Decrypt(buf) },
			"EncryptStreams": func() {
				EncryptStreams([]Stream{{p.enc, buf[:BlockSize]}, {p.enc, buf[BlockSize:]}})
			},
		} {
			if got := fmt.Sprint(panicOf(call)); !strings.Contains(got, "whole number of blocks") {
				t.Errorf("%s panicked with %s", name, got)
			}
			if !bytes.Equal(buf, make([]byte, len(buf))) {
				t.Fatalf("%s changed its input", name)
			}
		}
		p.check(t, buf, 0, BlockSize)
	})
}

func panicOf(f func()) (value any) {
	defer func() { value = recover() }()
	f()
	return nil
}
