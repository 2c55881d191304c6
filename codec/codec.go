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
// Neither does any I/O: both take bytes and return bytes.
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

	// MaxFrames is the most frames that one message may be spread over.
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

// Pinger is a Codec whose protocol has keep-alive pings.
type Pinger interface {
	// Ping appends a ping to dst, or nothing if this side does not send them.
	Ping(dst *pool.Buffer)
}

// Closer is a Codec or Layer that sends a close frame, or has something to release.
type Closer interface {
	// Close is called once when this side stops sending, after all other
	// output and perhaps in the middle of the handshake. It appends to dst
	// what should still be sent, such as a close record; that is dropped if the
	// link is broken. The cause may be nil. Input may still follow.
	Close(dst *pool.Buffer, reason Reason, cause error)
}

// FinalCloser is a Codec or Layer whose protocol has no half-close: a peer that sends
// its close frame, or ends its stream, has left. The engine then ends the contexts that it
// has given out for the connection, if work for it goes on.
type FinalCloser interface {
	// CloseIsFinal must always give the same answer.
	CloseIsFinal() bool
}

// Verbatim is a Codec whose messages may already lie in memory as they go on
// the wire. The engine then sends them sooner, and a large one without a copy.
type Verbatim[M any] interface {
	// Encoded returns exactly what a successful Encode would append, borrowed
	// from m, or nil if m has no such form or Encode would fail. The engine then
	// skips Encode. Unlike the other methods it may run at any time, on several
	// goroutines, so it must not use state that changes.
	Encoded(m M) []byte
}

// Stateless is a Codec whose encoding needs no state. Senders then do not wait for
// each other's Encode, and a broadcast is encoded and stored only once.
type Stateless interface {
	// Stateless is asked once, after Bind. True promises two things: Encode may
	// run at any time, on several goroutines, and it appends the same bytes as it
	// would on any other connection of the same Protocol and Env that says true.
	Stateless() bool
}

// Vectored is a [Stateless] Codec whose messages end in a payload that goes on the
// wire unchanged. A handler's large reply can then leave from where it lies, in one
// system call with its header.
type Vectored[M any] interface {
	// EncodeHead is Encode, except that it may leave out the last bytes and
	// return them, borrowed from m. The engine may call it in place of Encode.
	EncodeHead(dst *pool.Buffer, m M) (rest []byte, err error)
}

// Fragmenter is a Codec that can send one message in fragments, without knowing its size.
// A file or a reader then reaches the peer as one message. Pings, and what Decode writes
// to Env.Control, may go between the fragments.
type Fragmenter interface {
	// Fragment turns piece, in place, into one fragment. Only the last piece may be empty.
	// Unlike the other methods it may run at any time, so it must not use state that changes.
	Fragment(piece *pool.Buffer, first, last bool)
}

// Binder is a Codec that depends on what a Layer's handshake agrees, such as
// whether messages are compressed.
type Binder interface {
	// Bind is called once, when every handshake is over and before any other
	// method. It is given the connection's Layers, the one nearest the socket
	// first, to read facts from.
	Bind(layers []Layer)
}

// Expander is a Codec that may build a message outside the bytes that it
// decodes, as it must to decompress one.
type Expander interface {
	// Expansion returns the buffer that the Codec builds such messages in. It
	// is the same pointer every time. The engine counts the buffer's storage
	// toward its input budget, and empties the buffer when the input ends.
	//
	// After Decode has returned a message, the caller may take the storage
	// away and leave the zero Buffer. If it has not, Decode must start the next
	// message in new storage, because the last one may still be in use.
	Expansion() *pool.Buffer
}

// Finisher is a Codec whose last message may be ended by the end of the stream,
// like a last line without its newline.
type Finisher[M any] interface {
	// Finish is called once, if the peer ends its stream in good order after
	// bytes for which Decode wanted more. It reports whether all of src, which
	// is never empty, was a message, now in *m. If not, the stream was cut short.
	Finish(src []byte, m *M) (ok bool, err error)
}
