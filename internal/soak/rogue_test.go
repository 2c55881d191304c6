//go:build unix

package soak

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/internal/stack"
	"github.com/framewire-go/framewire/pool"
)

// handshake opens a protocol on c, and returns what turns a payload into the
// next bytes of a valid stream.
type handshake func(ctx context.Context, c net.Conn) (encode func([]byte) []byte, err error)

func (w wire[M]) handshake(ctx context.Context, c net.Conn) (func([]byte) []byte, error) {
	env := codec.Env{Client: true, MaxMessageSize: 1 << 30, MaxFrames: 1 << 20, Control: io.Discard}
	layers, encoder := stack.New(env, w.protocol.Layers), w.protocol.NewCodec(env)
	var out pool.Buffer
	for in, n := make([]byte, 4096), 0; ; {
		if _, err := layers.Feed(&out, in[:n]); err != nil {
			return nil, err
		}
		_, err := c.Write(out.Bytes())
		out.Reset()
		if n = 0; err == nil && layers.NeedCompute() {
			err = layers.Compute(ctx)
		} else if err == nil && layers.Established() {
			break
		} else if err == nil {
			n, err = c.Read(in)
		}
		if err != nil {
			return nil, err
		}
	}
	if b, ok := encoder.(codec.Binder); ok {
		b.Bind(layers.Layers())
	}
	return func(payload []byte) []byte {
		out.Reset()
		if err := errors.Join(encoder.Encode(&out, *w.put(payload)), layers.Seal(&out)); err != nil {
			panic(err)
		}
		return out.Bytes()
	}, nil
}

// rogue is a client that does one thing wrong on one connection.
type rogue struct {
	ctx       context.Context
	rng       *rand.Rand
	addr      string
	prelude   func(net.Conn) error // if not nil, it comes ahead of TLS
	tls       *tls.Config
	handshake handshake

	socket *net.TCPConn
	stream net.Conn // the socket, or TLS on it
	encode func([]byte) []byte
}

// fault returns an error only where the server let a client down.
type fault func(*rogue) error

var faults = []fault{
	connected(func(*rogue) error { return nil }),
	connected((*rogue).sendNoise),
	connected((*rogue).abandonHandshake),
	connected((*rogue).sendAheadOfTLS),
	opened((*rogue).sendNoise),
	opened((*rogue).resetMidMessage),
	opened((*rogue).halfCloseMidMessage),
	opened((*rogue).stall),
	opened((*rogue).drip),
	opened((*rogue).claimAHugeLength),
	opened((*rogue).hoardOutput),
	opened((*rogue).hoardInput),
}

// nthFault returns each fault once, and then any. The last two come less often,
// because a full budget holds up the good clients too.
func nthFault(n int64, rng *rand.Rand) fault {
	switch {
	case n < int64(len(faults)):
		return faults[n]
	case rng.IntN(6) == 0:
		return faults[rng.IntN(len(faults))]
	}
	return faults[rng.IntN(len(faults)-2)]
}

// connected runs f on a new socket, which it then closes or resets.
func connected(f fault) fault {
	return func(r *rogue) error {
		c, err := new(net.Dialer).DialContext(r.ctx, "tcp", r.addr)
		if err != nil {
			return err
		}
		r.socket, r.stream = c.(*net.TCPConn), c
		deadline, _ := r.ctx.Deadline()
		return errors.Join(c.SetDeadline(deadline), r.socket.SetLinger(r.rng.IntN(2)-1), f(r), c.Close())
	}
}

// opened runs f once the handshakes are over.
func opened(f fault) fault {
	return connected(func(r *rogue) error {
		if err := r.open(); err != nil {
			return err
		}
		return f(r)
	})
}

func (r *rogue) open() (err error) {
	if r.prelude != nil {
		if err := r.prelude(r.stream); err != nil {
			return err
		}
	}
	if r.tls != nil {
		secure := tls.Client(r.stream, r.tls)
		if r.stream, err = secure, secure.Handshake(); err != nil {
			return err
		}
	}
	r.encode, err = r.handshake(r.ctx, r.stream)
	return err
}

// part returns the start of a valid message.
func (r *rogue) part() []byte {
	message := r.encode(letters[:1+r.rng.IntN(200<<10)])
	return message[:r.rng.IntN(len(message))]
}

// awaitClose reads until the server ends the connection, as it must.
func (r *rogue) awaitClose() error {
	if _, err := io.Copy(io.Discard, r.socket); errors.Is(err, os.ErrDeadlineExceeded) {
		return errors.New("the server kept a connection that it should have closed")
	}
	return nil
}

func (r *rogue) sendNoise() error {
	noise := make([]byte, 1+r.rng.IntN(4096))
	for i := range noise {
		noise[i] = byte(r.rng.Uint32() >> r.rng.IntN(32))
	}
	_, _ = r.socket.Write(noise)
	_ = r.socket.CloseWrite()
	return r.awaitClose()
}

// cutConn lets a few bytes through, and then fails.
type cutConn struct {
	net.Conn
	left int
}

func (c *cutConn) Write(p []byte) (int, error) {
	n, _ := c.Conn.Write(p[:min(len(p), c.left)])
	if c.left -= n; n < len(p) {
		return n, io.ErrShortWrite
	}
	return n, nil
}

func (c *cutConn) Read(p []byte) (int, error) {
	if c.left < 100 {
		return 0, io.ErrClosedPipe // leave while the server is computing
	}
	return c.Conn.Read(p)
}

func (r *rogue) abandonHandshake() error {
	r.stream = &cutConn{r.socket, r.rng.IntN(200 << r.rng.IntN(5))}
	_ = r.open()
	return nil
}

func (r *rogue) resetMidMessage() error {
	_, _ = r.stream.Write(r.part())
	return r.socket.SetLinger(0)
}

func (r *rogue) halfCloseMidMessage() error {
	_, _ = r.stream.Write(r.part())
	_ = r.socket.CloseWrite()
	return r.awaitClose()
}

// stall sends without reading, until the server pushes back.
func (r *rogue) stall() error {
	_ = errors.Join(r.socket.SetReadBuffer(4096), r.socket.SetWriteBuffer(4096))
	for range 1024 {
		_ = r.socket.SetWriteDeadline(time.Now().Add(100 * time.Millisecond))
		if _, err := r.stream.Write(r.encode(letters[:60_000])); err != nil {
			return r.socket.SetLinger(0)
		}
	}
	return nil // possible only where a request is a few bytes
}

// hoardTime is a little longer than the engine bears with a stalled peer when a
// budget is full.
const hoardTime = 900 * time.Millisecond

// hoardOutput asks for more than the kernel can hold, and takes none of it.
func (r *rogue) hoardOutput() error {
	_ = errors.Join(r.socket.SetReadBuffer(4096), r.socket.SetLinger(0))
	for range 16 {
		_ = r.socket.SetWriteDeadline(time.Now().Add(hoardTime))
		if _, err := r.stream.Write(r.encode(letters[:500<<10])); err != nil {
			return nil
		}
	}
	time.Sleep(hoardTime)
	return nil
}

func (r *rogue) hoardInput() error {
	message := r.encode(letters[:500<<10])
	_, _ = r.stream.Write(message[:len(message)-1])
	time.Sleep(hoardTime)
	return nil
}

// sendAheadOfTLS is noise to a server that has no such command.
func (r *rogue) sendAheadOfTLS() error {
	_, _ = r.socket.Write([]byte("STARTTLS\nforged\n"))
	_ = r.socket.CloseWrite()
	return r.awaitClose()
}

func (r *rogue) drip() error {
	message := r.encode(letters[:r.rng.IntN(40)])
	for i := range r.rng.IntN(len(message) + 1) {
		_, _ = r.stream.Write(message[i : i+1])
		time.Sleep(time.Millisecond)
	}
	return nil
}

// claimAHugeLength sends a message over the limit, or bytes that read as an
// enormous length in any framing that has one.
func (r *rogue) claimAHugeLength() error {
	message := r.encode(letters[:2<<20])
	if r.rng.IntN(2) == 0 {
		message = bytes.Repeat([]byte{0xff}, 2<<20)
	}
	_, _ = r.stream.Write(message)
	_ = r.socket.CloseWrite()
	return r.awaitClose()
}
