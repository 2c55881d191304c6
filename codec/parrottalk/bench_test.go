package parrottalk

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha1"
	"fmt"
	"testing"

	"github.com/framewire-go/framewire/aesblock"
	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/codec/parrottalk/internal/wire"
	"github.com/framewire-go/framewire/internal/testkit/pair"
	"github.com/framewire-go/framewire/pool"
)

// BenchmarkData encodes, seals, opens and decodes one batch. Beside it is the
// same cryptography from the standard library, with no framing.
func BenchmarkData(b *testing.B) {
	for _, load := range []struct{ size, batch int }{{40, 1}, {40, 128}, {2000, 8}, {60048, 1}} {
		data := bytes.Repeat([]byte("x"), load.size)
		name := fmt.Sprintf("size=%d/batch=%d/impl=", load.size, load.batch)
		b.Run(name+"framewire", func(b *testing.B) { benchmarkBatch(b, Message{Data: data}, load.size, load.batch) })
		b.Run(name+"stdlib", func(b *testing.B) { benchmarkStandardLibrary(b, load.size, load.batch) })
	}
}

func BenchmarkDeliver(b *testing.B) {
	s := layer6Samples[1]
	benchmarkBatch(b, s.message, len(unhex(s.frame)), 1)
}

func benchmarkBatch(b *testing.B, sent Message, size, batch int) {
	ends := connect(b, Config{}, Config{})
	sender, receiver := ends.Client.Stack.Layers()[0], ends.Server.Stack.Layers()[0]
	var buf pool.Buffer
	var got Message
	b.SetBytes(int64(size * batch))
	b.ReportAllocs()
	for b.Loop() {
		buf.Reset()
		for range batch {
			if err := ends.Client.Codec.Encode(&buf, sent); err != nil {
				b.Fatal(err)
			}
		}
		if err := sender.Seal(&buf); err != nil {
			b.Fatal(err)
		}
		plain, _, err := receiver.Open(buf.Bytes())
		for range batch {
			n, ok, _ := ends.Server.Codec.Decode(plain, &got)
			if !ok {
				b.Fatalf("a message is missing: %v", err)
			}
			plain = plain[n:]
		}
	}
}

func benchmarkStandardLibrary(b *testing.B, size, batch int) {
	block := must(aes.NewCipher(randomBytes(32)))
	mac := hmac.New(sha1.New, randomBytes(48))
	iv, sum := make([]byte, aes.BlockSize), make([]byte, sha1.Size)
	blocks := make([]byte, aesblock.PaddedSize(wire.EncodedOverhead+size))
	authenticate := func() {
		mac.Reset()
		mac.Write(blocks[:size])
		mac.Sum(sum[:0])
	}
	b.SetBytes(int64(size * batch))
	b.ReportAllocs()
	for b.Loop() {
		for range batch {
			must(rand.Read(iv))
			authenticate()
			cipher.NewCBCEncrypter(block, iv).CryptBlocks(blocks, blocks)
			cipher.NewCBCDecrypter(block, iv).CryptBlocks(blocks, blocks)
			authenticate()
		}
	}
}

// BenchmarkRendezvous is the work of both sides.
func BenchmarkRendezvous(b *testing.B) {
	for _, group := range []string{"prime", "legacy"} {
		config := Config{Legacy: group == "legacy", SkipVersionExchange: group == "legacy"}
		client, server := withKeys(config, config)
		b.Run("group="+group, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				if err := must(pair.New(client, server, codec.Env{})).Handshake(0); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
