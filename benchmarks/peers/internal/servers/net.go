//go:build linux

package servers

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/ecdh"
	"crypto/rand"
	"crypto/tls"
	"net"

	"github.com/framewire-go/framewire/benchmarks/peers/internal/wire"
)

// acceptEach serves each connection on its own goroutine.
func acceptEach(echo func(net.Conn, *tls.Config, *hub) error) func(*net.TCPListener, Config) error {
	return func(ln *net.TCPListener, config Config) error {
		h := newHub(config)
		for {
			c, err := ln.Accept()
			if err != nil {
				return err
			}
			go func() {
				_ = echo(c, config.TLS, h) // the driver notices a failure
				_ = c.Close()
			}()
		}
	}
}

// pump reads into one buffer and writes what answer makes of it. The buffer
// starts small, to keep idle connections cheap, and grows when a read fills it.
func pump(c net.Conn, h *hub, answer func(src []byte) (out []byte, used int, err error)) error {
	const firstBuffer, largestBuffer = 1 << 10, 128 << 10
	buf, have := make([]byte, firstBuffer), 0
	for {
		n, err := c.Read(buf[have:])
		if err != nil {
			return err
		}
		src := buf[:have+n]
		out, used, err := answer(src)
		if len(out) > 0 && err == nil {
			err = h.reply(c, out)
		}
		if err != nil {
			return err
		}
		if len(src) == len(buf) && len(buf) < largestBuffer {
			buf = make([]byte, 2*len(buf))
		} else if used == 0 {
			have = len(src)
			continue
		}
		have = copy(buf, src[used:])
	}
}

func echoPlain(c net.Conn, _ *tls.Config, h *hub) error {
	var b batch
	return pump(c, h, func(src []byte) ([]byte, int, error) {
		out := b.replies(src)
		return out, len(out), nil
	})
}

func echoTLS(c net.Conn, config *tls.Config, h *hub) error {
	return echoPlain(tls.Server(&corked{Conn: c}, config), nil, h)
}

// corked holds output until the next read. Without it crypto/tls makes one
// system call for each record.
type corked struct {
	net.Conn
	pending []byte
}

func (c *corked) Write(p []byte) (int, error) {
	c.pending = append(c.pending, p...)
	return len(p), nil
}

func (c *corked) Read(p []byte) (int, error) {
	if len(c.pending) > 0 {
		if _, err := c.Conn.Write(c.pending); err != nil {
			return 0, err
		}
		c.pending = c.pending[:0]
	}
	return c.Conn.Read(p)
}

func echoSecure(c net.Conn, _ *tls.Config, h *hub) error {
	decrypter, encrypter, err := exchangeKeys(c)
	if err != nil {
		return err
	}
	var (
		records wire.Records
		s       stream
		b       batch
		out     []byte
	)
	return pump(c, h, func(src []byte) (_ []byte, used int, err error) {
		used = len(src) &^ (wire.BlockSize - 1)
		src, out = src[:used], out[:0]
		decrypter.CryptBlocks(src, src)
		for len(src) > 0 && err == nil {
			var body []byte
			if body, src, err = records.Next(src); len(body) > 0 {
				out = wire.AppendRecords(out, s.feed(&b, body))
			}
		}
		encrypter.CryptBlocks(out, out)
		return out, used, err
	})
}

func exchangeKeys(c net.Conn) (decrypter, encrypter cipher.BlockMode, err error) {
	peer, err := wire.ReadKey(c)
	if err != nil {
		return nil, nil, err
	}
	own, err := ecdh.P521().GenerateKey(rand.Reader)
	if err != nil {
		return nil, nil, err
	}
	key, iv, err := wire.Agree(own, peer)
	if err != nil {
		return nil, nil, err
	}
	block, err := aes.NewCipher(key)
	if err != nil {
		return nil, nil, err
	}
	_, err = c.Write(wire.KeyRecord(own))
	return cipher.NewCBCDecrypter(block, iv), cipher.NewCBCEncrypter(block, iv), err
}
