package dtronix

// The handshake is one key record each way. Steps in brackets run in Compute.
//
//	client                     server
//	[make a key]
//	key record         →       check it
//	                           [make a key, agree]
//	check it           ←       key record
//	[agree]
//
// Everything after a side's key record is encrypted.

import (
	"cmp"
	"context"
	"crypto/ecdh"
	"crypto/rand"
	"fmt"
	"io"
	"time"

	"github.com/framewire-go/framewire/aesblock"
	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/pool"
)

// transport is the Layer of one connection.
type transport struct {
	recordReader
	out       *aesblock.Encrypter // nil until the secret is agreed
	handshake *handshake          // nil once established
	hold      time.Duration
	client    bool
	keySent   bool
}

// handshake is what only the key exchange needs.
type handshake struct {
	own    *ecdh.PrivateKey
	peer   *ecdh.PublicKey
	keyLog io.Writer
}

func (c Config) newTransport(client bool) *transport {
	t := &transport{handshake: &handshake{keyLog: c.KeyLogWriter}, client: client}
	if !client {
		t.hold = max(0, cmp.Or(c.FirstSendDelay, defaultFirstSendDelay))
	}
	return t
}

// Handshake implements [codec.Layer].
func (t *transport) Handshake(dst *pool.Buffer, src []byte) (n int, next codec.Step, err error) {
	h := t.handshake
	agreed := t.out != nil
	if !t.keySent && (t.client || agreed) {
		if h.own == nil {
			return 0, codec.NeedCompute, nil
		}
		appendKeyRecord(dst, h.own.PublicKey())
		t.keySent = true
	}
	if agreed {
		t.handshake = nil
		return 0, codec.Established, nil
	}
	if h.peer, n, err = parseKeyRecord(src); h.peer == nil {
		return n, codec.NeedInput, err
	}
	return n, codec.NeedCompute, nil
}

// Compute implements [codec.Layer].
func (t *transport) Compute(ctx context.Context) (err error) {
	h := t.handshake
	if h.own == nil && ctx.Err() == nil {
		if h.own, err = ecdh.P521().GenerateKey(rand.Reader); err != nil {
			return fmt.Errorf("dtronix: making a key: %w", err)
		}
	}
	if err := ctx.Err(); err != nil || h.peer == nil {
		return err
	}
	return t.agree(h)
}

func (t *transport) agree(h *handshake) error {
	secret, err := h.own.ECDH(h.peer)
	if err != nil {
		return fmt.Errorf("dtronix: key agreement: %w", err)
	}
	defer clear(secret)
	if h.keyLog != nil {
		clientKey := h.peer
		if t.client {
			clientKey = h.own.PublicKey()
		}
		if err := logSecret(h.keyLog, clientKey, secret); err != nil {
			return err
		}
	}
	t.out, t.chain, err = newChains(secret)
	return err
}

// Hold implements [codec.Holder].
func (t *transport) Hold() time.Duration { return t.hold }

// Prepare implements [codec.BatchSealer].
func (t *transport) Prepare(buf *pool.Buffer) *aesblock.Encrypter {
	// An empty body would stall the C# receiver for good.
	if buf.Len() > 0 {
		wrapBodies(buf)
	}
	return t.out
}

// Seal implements [codec.Layer].
func (t *transport) Seal(buf *pool.Buffer) error {
	t.Prepare(buf).Encrypt(buf.Bytes())
	return nil
}

// ByteStream tells the engine that Seal may be given part of a message.
func (*transport) ByteStream() bool { return true }

// Close implements [codec.Closer]. A client that has sent its key but has no
// secret says nothing: the server would decrypt a clear record into noise, and
// an unknown record type ends a C# server's process.
func (t *transport) Close(dst *pool.Buffer, reason codec.Reason, cause error) {
	switch code := closeCode(t.client, reason, cause); {
	case !t.keySent:
		appendClose(dst, code)
	case t.out != nil:
		t.out.Encrypt(appendClose(dst, code))
	}
}
