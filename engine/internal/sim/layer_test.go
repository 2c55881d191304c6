package sim_test

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"crypto/tls"
	"crypto/x509"
	"slices"
	"sync"
	"time"

	"github.com/framewire-go/framewire/aesblock"
	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/pool"
)

// This file has the Layers of the simulation.

// cipher is how the outermost Layer transforms the stream.
type cipher uint8

const (
	plaintext cipher = iota // there is no such Layer
	records
	cbc
)

func (c cipher) String() string { return [...]string{"plaintext", "records", "CBC"}[c] }

// newLayers returns the Layers of the engine's side, or else those of a peer.
func (r *run) newLayers(wide, forEngine bool) (layers []codec.NewLayer) {
	if r.cipher != plaintext {
		layers = append(layers, func(env codec.Env) codec.Layer {
			k := keyExchange{client: env.Client, wide: wide}
			if forEngine {
				k.link = r.linkOfControl(env.Control)
				k.cost = k.link.compute
			}
			return r.newCipherLayer(k)
		})
	}
	if r.greets {
		layers = append(layers, func(env codec.Env) codec.Layer {
			g := greeting{run: r, client: env.Client, wide: wide}
			if r.carries && forEngine {
				return &carrier{greeting: g}
			}
			return &retiring{g}
		})
	}
	return layers
}

func (r *run) newCipherLayer(k keyExchange) codec.Layer {
	switch {
	case r.cipher == records && r.byteStream:
		return recordStream{&recordLayer{k}}
	case r.cipher == records:
		return &recordLayer{k}
	case r.byteStream:
		return cbcStream{newCBCLayer(k)}
	}
	return newCBCLayer(k)
}

// These two let the engine seal any piece of the stream.
type (
	recordStream struct{ *recordLayer }
	cbcStream    struct{ *cbcLayer }
)

func (recordStream) ByteStream() bool { return true }
func (cbcStream) ByteStream() bool    { return true }

// keyExchange is a handshake of one byte each way, with a computation on each side.
type keyExchange struct {
	link         *link // nil on a peer's side, which is neither slow nor checked
	cost         time.Duration
	client, wide bool

	spoke, heard, computed bool
}

func (k *keyExchange) Handshake(dst *pool.Buffer, src []byte) (n int, next codec.Step, err error) {
	if !k.spoke && (k.client || k.computed) {
		k.spoke = true
		dst.Append(pingFrame.framed(k.wide)[:1]) // from which Select tells the protocol
	}
	switch {
	case k.computed:
		return 0, codec.Established, nil
	case len(src) == 0 || k.heard:
		return 0, codec.NeedInput, nil
	}
	k.heard = true
	return 1, codec.NeedCompute, nil
}

func (k *keyExchange) Compute(ctx context.Context) error {
	if l := k.link; l != nil {
		if l.world.SleepUnless(k.cost, func() bool { return ctx.Err() != nil }); ctx.Err() != nil {
			l.checkComputeEnded()
			return ctx.Err()
		}
	}
	k.computed = true
	return nil
}

func (k *keyExchange) CloseIsFinal() bool { return k.link != nil && k.link.final == finalLayer }

func (k *keyExchange) Hold() time.Duration { return k.cost / 16 }

// interrupt lets other goroutines run in the middle of Open or Seal.
func (k *keyExchange) interrupt() {
	if k.link != nil {
		k.link.world.Yield()
	}
}

// beginSeal checks what a Layer is given, and moves it out of buf.
func (k *keyExchange) beginSeal(buf *pool.Buffer) (plain []byte) {
	k.interrupt()
	plain = bytes.Clone(buf.Bytes())
	buf.Reset()
	if l := k.link; l != nil && (len(plain) == 0 || !l.byteStream && !l.streamed && !wholeMessages(plain)) {
		l.broke(2, "a Layer was given %d bytes to seal, which are not whole messages", len(plain))
	}
	return plain
}

// recordLayer cuts the stream into records: a length byte, and that many bytes
// inverted. An empty record ends the stream.
type recordLayer struct{ keyExchange }

const maxRecord = 100

func invert(p []byte) {
	for i := range p {
		p[i] = ^p[i]
	}
}

func (l *recordLayer) Open(src []byte) (plain []byte, n int, err error) {
	l.interrupt()
	for plain = src[:0]; n < len(src) && err == nil; {
		if size := int(src[n]); size == 0 {
			n, err = len(src), codec.ErrPeerClosed
		} else if size > maxRecord {
			n, err = len(src), errInvalid
		} else if n+1+size <= len(src) {
			plain, n = append(plain, src[n+1:][:size]...), n+1+size
		} else {
			break
		}
	}
	invert(plain)
	return plain, n, err
}

func (l *recordLayer) Seal(buf *pool.Buffer) error {
	plain := l.beginSeal(buf)
	invert(plain)
	for record := range slices.Chunk(plain, maxRecord) {
		buf.Extend(1)[0] = byte(len(record))
		buf.Append(record)
	}
	return nil
}

// cbcLayer is a codec.BatchSealer. Each block of its chain begins with the number
// of bytes that it carries.
type cbcLayer struct {
	keyExchange
	encrypter *aesblock.Encrypter
	decrypter *aesblock.Decrypter
}

func newCBCLayer(k keyExchange) *cbcLayer {
	var zero [aesblock.BlockSize]byte
	return &cbcLayer{k, must(aesblock.NewEncrypter(zero[:], zero)), must(aesblock.NewDecrypter(zero[:], zero))}
}

func (l *cbcLayer) Open(src []byte) (plain []byte, n int, err error) {
	l.interrupt()
	plain, n = src[:0], aesblock.AlignDown(len(src))
	l.decrypter.Decrypt(src[:n])
	for block := range slices.Chunk(src[:n], aesblock.BlockSize) {
		if block[0] >= aesblock.BlockSize {
			return plain, n, errInvalid
		}
		plain = append(plain, block[1:][:block[0]]...)
	}
	return plain, n, nil
}

func (l *cbcLayer) Prepare(buf *pool.Buffer) *aesblock.Encrypter {
	for content := range slices.Chunk(l.beginSeal(buf), aesblock.BlockSize-1) {
		block := [aesblock.BlockSize]byte{byte(len(content))}
		copy(block[1:], content)
		buf.Append(block[:])
	}
	return l.encrypter
}

func (l *cbcLayer) Seal(buf *pool.Buffer) error {
	l.Prepare(buf).Encrypt(buf.Bytes())
	return nil
}

// greeting is a handshake like the HTTP upgrade of a WebSocket. The client sends a
// ping, and the server answers with one.
type greeting struct {
	run                 *run
	client, wide, spoke bool
}

func (g *greeting) Handshake(dst *pool.Buffer, src []byte) (n int, next codec.Step, err error) {
	hello := pingFrame.framed(g.wide)
	heard := len(src) >= len(hello)
	if !g.spoke && (g.client || heard) {
		g.spoke = true
		dst.Append(hello)
	}
	if !heard {
		return 0, codec.NeedInput, nil
	}
	return len(hello), codec.Established, nil
}

func (*greeting) Compute(context.Context) error { return nil }

func (g *greeting) CloseIsFinal() bool { return g.run.final == finalLayer }

// retiring is a stack.Transparent.
type retiring struct{ greeting }

func (*retiring) Transparent() {}

func (g *retiring) Open(src []byte) ([]byte, int, error) {
	g.run.broke(1, "input went through a retired Layer")
	return src, len(src), nil
}

func (g *retiring) Seal(*pool.Buffer) error {
	g.run.broke(2, "output went through a retired Layer")
	return nil
}

// carrier is a stack.Carrier that changes no byte. Like one that inflates, it gives out
// its input in steps.
type carrier struct {
	greeting
	backlog bool
}

func (c *carrier) Open(src []byte) (plain []byte, n int, err error) {
	n = min(len(src), tuning.Allowance*3/4)
	c.backlog = n < len(src)
	return src[:n], n, nil
}

func (c *carrier) Backlog() bool              { return c.backlog }
func (c *carrier) Release()                   { c.backlog = false }
func (*carrier) Trim()                        {}
func (*carrier) Held() (length, storage int)  { return 0, 0 }
func (*carrier) Seal(*pool.Buffer) error      { return nil }
func (*carrier) ByteStream() bool             { return true }
func (*carrier) Carry(*pool.Buffer, int)      {}
func (*carrier) CarryPlain(*pool.Buffer, int) {}
func (*carrier) Variant() (uint8, bool)       { return 0, true }
func (*carrier) Ping(*pool.Buffer)            {}

// tlsConfig serves both roles. Its handshakes always have the same size, so that a
// seed gives the same run every time.
var tlsConfig = sync.OnceValue(func() *tls.Config {
	key := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	template := &x509.Certificate{}
	der := must(x509.CreateCertificate(bytes.NewReader(make([]byte, 64)), template, template, key.Public(), key))
	return &tls.Config{
		Certificates:     []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: key}},
		CurvePreferences: []tls.CurveID{tls.X25519}, InsecureSkipVerify: true, SessionTicketsDisabled: true,
	}
})

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}
