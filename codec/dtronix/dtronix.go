// Package dtronix speaks the protocol of DtronixMessageQueue 1.2.1, a C#
// library by Dtronix, as client and as server.
//
// A [Message] is a list of frames. [Plain] sends messages in plaintext or over TLS.
// [Secure] sends them over the library's own transport: a P-521 key exchange,
// then AES-256-CBC. That transport hides content from a passive listener only.
// It authenticates nobody and does not detect tampering.
//
// Pings are answered and close codes exchanged without the handler. [Writer]
// and [Reader] handle the library's typed values.
package dtronix

import (
	"cmp"
	"fmt"
	"io"
	"math"
	"time"

	"github.com/framewire-go/framewire/codec"
)

// DefaultFrameSize is the most data that the C# library sends or accepts in one
// frame, unless its FrameBufferSize has been changed.
const DefaultFrameSize = 16378

const defaultFirstSendDelay = 100 * time.Millisecond

// Config holds the protocol's settings. The zero value suits a C# peer with
// its default settings.
type Config struct {
	// FrameSize is the most data in one frame, up to 65,535. It is not
	// negotiated and must equal the peer's FrameBufferSize. A longer frame is
	// refused when received and split when sent. Zero means DefaultFrameSize.
	FrameSize int

	// Commands hands Command frames, other than the one that disconnects, to
	// the handler as messages of KindCommand. One that comes between the frames
	// of a message is delivered just before that message. When false they close
	// the connection with CodeProtocolError, as in the C# library.
	Commands bool

	// FirstSendDelay is how long a Secure server holds its messages after the
	// handshake, unless the client sends first. The C# client loses whatever
	// arrives in the same read as the server's key. Zero means 100 ms. A
	// negative value turns the delay off.
	FirstSendDelay time.Duration

	// KeyLogWriter receives one line for each Secure connection, in hex:
	//
	//	DTRONIX_SECRET <X of the client's public key> <shared secret>
	//
	// Whoever has the secret can read the connection, as [Observe] does, so use
	// it only for debugging. A failed write fails the handshake. Nil logs
	// nothing.
	KeyLogWriter io.Writer
}

// Plain is Config{}.Plain().
func Plain() codec.Protocol[Message] { return Config{}.Plain() }

// Secure is Config{}.Secure().
func Secure() codec.Protocol[Message] { return Config{}.Secure() }

// Observe is Config{}.Observe(secret).
func Observe(secret []byte) codec.Protocol[Message] { return Config{}.Observe(secret) }

// Plain returns the protocol of messages with no transport under them.
func (c Config) Plain() codec.Protocol[Message] { return c.protocol(modePlain) }

// Secure returns the protocol of messages over the encrypted transport. Its
// Layers can carry any other Codec too.
func (c Config) Secure() codec.Protocol[Message] {
	p := c.protocol(modeSecure)
	p.Layers = []codec.NewLayer{func(env codec.Env) codec.Layer { return c.newTransport(env.Client) }}
	return p
}

// ObservePlain returns a protocol for reading one direction of a captured Plain
// connection. It acts on nothing: pings and commands come out as messages.
func (c Config) ObservePlain() codec.Protocol[Message] { return c.protocol(modeObserve) }

// Observe is ObservePlain for a Secure connection, given its 66-byte shared
// secret, which it copies. A close record ends the stream with a
// [PeerCloseError]. With no secret it reads only what is sent in plaintext.
func (c Config) Observe(secret []byte) codec.Protocol[Message] {
	p := c.ObservePlain()
	if len(secret) != 0 && len(secret) != coordinateSize {
		p.Err = fmt.Errorf("dtronix: the secret has %d bytes, want %d with any leading zeros", len(secret), coordinateSize)
	}
	secret = append([]byte(nil), secret...)
	p.Layers = []codec.NewLayer{func(codec.Env) codec.Layer { return &observer{secret: secret} }}
	return p
}

func (c Config) protocol(mode mode) codec.Protocol[Message] {
	p := codec.Protocol[Message]{NewCodec: func(env codec.Env) codec.Codec[Message] {
		return newFramer(env, mode, cmp.Or(c.FrameSize, DefaultFrameSize), c.Commands)
	}}
	if c.FrameSize < 0 || c.FrameSize > math.MaxUint16 {
		p.Err = fmt.Errorf("dtronix: FrameSize is %d, want 0 to %d", c.FrameSize, math.MaxUint16)
	}
	return p
}
