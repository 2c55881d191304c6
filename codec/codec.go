// Package codec defines how a protocol plugs into the engine, and provides
// framers for messages that are counted, delimited, marked or of a fixed size.
//
// A [Codec] turns bytes into typed messages and back. A [Layer] is a handshake
// followed by a transform of the stream, such as encryption. A [Protocol] puts
// one Codec over any number of Layers:
//
//	socket → Layer.Open → Codec.Decode → handler
//	socket ← Layer.Seal ← Codec.Encode ← Send
//
// Neither does any I/O: both take bytes and return bytes. [Map] and [Wrap] build one
// Protocol on another.
package codec

import (
	"io"

	"github.com/framewire-go/framewire/pool"
)

// Protocol makes the Codec and Layers of each connection. One value serves
// clients and servers, and any number of connections at once.
type Protocol[M any] struct {
	// NewCodec returns the Codec for one connection. It is required.
	NewCodec func(Env) Codec[M]

	// Layers lie under the Codec, the one nearest the socket first. Nil means
	// that messages travel in plaintext.
	Layers []NewLayer

	// Err is set by a constructor that was given unusable settings. Whatever
	// is asked to use such a Protocol returns Err instead.
	Err error
}

// Env describes the connection that a Codec or Layer is made for. Whoever makes
// one fills in every field.
type Env struct {
	// Client is true on the side that dialled.
	Client bool

	// MaxMessageSize is the most payload bytes that one message may hold, in
	// either direction.
	MaxMessageSize int

	// MaxFrames is the most frames that one message may be spread over. A Codec
	// need not count those that MaxMessageSize already bounds.
	MaxFrames int

	// Control lets Decode answer the peer without the handler, as for a ping.
	// Each Write takes whole encoded frames, copies them, and queues them
	// between messages. It fails, harmlessly, if the connection is closing or
	// its queue is full. Use it from Decode only.
	Control io.Writer
}

// Codec frames the messages of one connection.
//
// Calls to Decode never overlap each other, nor do calls to Encode, Ping and
// Close, but one of each may run at the same time. State that both directions
// use needs its own synchronisation.
//
// It may also be a [Pinger], a [Closer], a [FinalCloser], a [Binder], an [Expander], a
// [Finisher], a [Pusher] and a [Fragmenter], and may be faster as a [Stateless], a [Verbatim],
// a [Vectored] and a [Restarter]. A struct that embeds a Codec hides all those; see [Wrap].
type Codec[M any] interface {
	// Decode looks for one message at the start of src, which is never empty.
	// It has four outcomes:
	//
	//	n > 0, ok     the first n bytes were a message, now in *m
	//	n > 0, !ok    the first n bytes were housekeeping, with no message
	//	n == 0        more bytes are needed
	//	err != nil    the stream is over; see ErrTooLarge and ErrPeerClosed
	//
	// After n == 0 the next call gets the same bytes and more, perhaps at
	// another address. Remember how far you have scanned, as an offset, and a
	// large message costs linear time however it arrives.
	//
	// Decode may change src, and must set all of *m. The message should be a
	// view of src[:n]; it must not refer to memory that a later call reuses.
	// Check a length against Env.MaxMessageSize as soon as it is known.
	Decode(src []byte, m *M) (n int, ok bool, err error)

	// Encode appends m to dst and keeps no reference to either. On an error
	// the caller drops whatever was appended, and the connection carries on.
	Encode(dst *pool.Buffer, m M) error
}
