package aesblock_test

import (
	"crypto/rand"
	"fmt"
	"log"

	"github.com/framewire-go/framewire/aesblock"
)

func Example() {
	key := make([]byte, 32)
	var iv [aesblock.BlockSize]byte
	rand.Read(key)
	rand.Read(iv[:])

	enc, err := aesblock.NewEncrypter(key, iv)
	if err != nil {
		log.Fatal(err)
	}
	buf := []byte("longer than one block")
	buf = aesblock.AppendPadding(buf, len(buf))
	enc.Encrypt(buf)

	dec, err := aesblock.NewDecrypter(key, iv)
	if err != nil {
		log.Fatal(err)
	}
	dec.Decrypt(buf[:16]) // the chain carries over, so blocks can be taken as they arrive
	dec.Decrypt(buf[16:])
	message, ok := aesblock.Unpad(buf)
	fmt.Printf("%d bytes: %q %v\n", len(buf), message, ok)
	// Output: 32 bytes: "longer than one block" true
}

func ExampleEncryptStreams() {
	// The pending output of two connections, each with its own key.
	var streams []aesblock.Stream
	for i, key := range []string{"first secret key", "other secret key"} {
		enc, err := aesblock.NewEncrypter([]byte(key), [aesblock.BlockSize]byte{})
		if err != nil {
			log.Fatal(err)
		}
		streams = append(streams, aesblock.Stream{Encrypter: enc, Blocks: make([]byte, (i+1)*aesblock.BlockSize)})
	}
	aesblock.EncryptStreams(streams)
	for _, s := range streams {
		fmt.Printf("%x\n", s.Blocks)
	}
	// Output:
	// b236e4b683d671ebe9ff5b16bcb69764
	// d5b44d525bfcb0478eaa369935a359c659eaf7c4e7fc8308d786fdfdbfc49604
}

func ExampleNewGCM() {
	key := make([]byte, 16)
	rand.Read(key)
	aead, err := aesblock.NewGCM(key)
	if err != nil {
		log.Fatal(err)
	}
	nonce := make([]byte, aead.NonceSize()) // each message under this key needs another

	buf := append(make([]byte, 0, 64), "sealed where it lies"...)
	buf = aead.Seal(buf[:0], nonce, buf, nil)
	buf, err = aead.Open(buf[:0], nonce, buf, nil)
	fmt.Println(string(buf), err)
	// Output: sealed where it lies <nil>
}
