//go:build linux

package driver

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/ecdh"
	"crypto/subtle"
	"io"
	"net"

	"github.com/framewire-go/framewire/aesblock"
	"github.com/framewire-go/framewire/benchmarks/peers/internal/wire"
)

// secure is the Dtronix transport. It only ever decrypts: see sealCycle.
type secure struct {
	sealed    []byte
	decrypter *aesblock.Decrypter
	records   wire.Records
	partial   []byte // less than a block
}

// exchangeKeys shakes hands, and returns the connection's cipher, key and IV.
func exchangeKeys(c net.Conn, own *ecdh.PrivateKey) (block cipher.Block, key, iv []byte, err error) {
	if _, err := c.Write(wire.KeyRecord(own)); err != nil {
		return nil, nil, nil, err
	}
	peer, err := wire.ReadKey(c)
	if err != nil {
		return nil, nil, nil, err
	}
	if key, iv, err = wire.Agree(own, peer); err != nil {
		return nil, nil, nil, err
	}
	block, err = aes.NewCipher(key)
	return block, key, iv, err
}

// startSecure shakes hands, and changes 16 bytes of the request's payload.
func startSecure(at *site, c net.Conn, request []byte) (transport, error) {
	block, key, iv, err := exchangeKeys(c, at.key)
	if err != nil {
		return nil, err
	}
	s := &secure{sealed: sealCycle(block, iv, request)}
	s.decrypter, err = aesblock.NewDecrypter(key, [wire.BlockSize]byte(iv))
	return s, err
}

// sealCycle encrypts request so that its last block equals iv. The chain then
// ends where it began, and the same ciphertext can be sent again and again.
//
// The first block is encrypted forwards and the others are solved backwards from
// the end. They meet in the second block, which lies in the first payload; that
// part of request becomes whatever joins them.
func sealCycle(block cipher.Block, iv, request []byte) []byte {
	const size, recordHeader = wire.BlockSize, 3
	plain := wire.AppendRecords(nil, request)
	sealed := bytes.Clone(plain)
	cipher.NewCBCEncrypter(block, iv).CryptBlocks(sealed[:size], plain[:size])
	copy(sealed[len(sealed)-size:], iv)
	for i := len(sealed) - size; i > size; i -= size {
		previous := sealed[i-size : i]
		block.Decrypt(previous, sealed[i:])
		subtle.XORBytes(previous, previous, plain[i:])
	}
	joint := request[size-recordHeader:][:size]
	block.Decrypt(joint, sealed[size:])
	subtle.XORBytes(joint, joint, sealed[:size])
	return sealed
}

func (s *secure) seal([]byte) ([]byte, error) { return s.sealed, nil }

func (s *secure) open(src []byte, c *conn) (err error) {
	if len(s.partial) > 0 {
		src = append(bytes.Clone(s.partial), src...)
	}
	whole := len(src) &^ (wire.BlockSize - 1)
	src, s.partial = src[:whole], append(s.partial[:0], src[whole:]...)
	s.decrypter.Decrypt(src)
	for len(src) > 0 && err == nil {
		var body []byte
		if body, src, err = s.records.Next(src); err == nil {
			err = c.check(body)
		}
	}
	return err
}

// ordinarySecure is the Dtronix transport as a stream, on crypto/cipher.
type ordinarySecure struct {
	socket               net.Conn
	encrypter, decrypter cipher.BlockMode
	records              wire.Records
	out, in              []byte
	plain, partial       []byte // the parts of in that are decrypted and unread, and less than a block
	body                 []byte // the rest of the record being read
}

func startOrdinarySecure(at *site, c net.Conn) (io.ReadWriter, error) {
	block, _, iv, err := exchangeKeys(c, at.key)
	if err != nil {
		return nil, err
	}
	return &ordinarySecure{
		socket: c, in: make([]byte, 64<<10),
		encrypter: cipher.NewCBCEncrypter(block, iv), decrypter: cipher.NewCBCDecrypter(block, iv),
	}, nil
}

func (s *ordinarySecure) Write(p []byte) (int, error) {
	s.out = wire.AppendRecords(s.out[:0], p)
	s.encrypter.CryptBlocks(s.out, s.out)
	if _, err := s.socket.Write(s.out); err != nil {
		return 0, err
	}
	return len(p), nil
}

func (s *ordinarySecure) Read(p []byte) (n int, err error) {
	for len(s.body) == 0 && err == nil {
		if len(s.plain) == 0 {
			err = s.fill()
		} else {
			s.body, s.plain, err = s.records.Next(s.plain)
		}
	}
	n = copy(p, s.body)
	s.body = s.body[n:]
	return n, err
}

func (s *ordinarySecure) fill() error {
	have := copy(s.in, s.partial)
	n, err := s.socket.Read(s.in[have:])
	whole := (have + n) &^ (wire.BlockSize - 1)
	s.plain, s.partial = s.in[:whole], s.in[whole:have+n]
	s.decrypter.CryptBlocks(s.plain, s.plain)
	return err
}
