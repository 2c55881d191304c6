package codec

// This file has the interfaces that a Codec may add to Decode and Encode. A new one is
// also needed in wrap.go, which passes it on, and in internal/stack, which looks for it.

import "github.com/framewire-go/framewire/pool"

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
	//
	// A server that refuses a connection without Layers makes a Codec for this call alone.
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
	// is the same pointer every time, or always nil if the Codec builds none. The
	// engine counts the buffer's storage toward its input budget, and empties the
	// buffer when the input ends.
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

// Restarter is a Codec that can be used for another input after the end of one. Only datagrams
// need that. Without it a new Codec is made after each datagram that ends in Finish, in
// housekeeping or in an error, which allocates.
type Restarter interface {
	// Restart makes Decode forget all that it has seen, or reports false if it cannot.
	Restart() bool
}

// Pusher is a Codec whose protocol marks the messages that a peer sends unasked. Where
// calls are paired with their replies by order, such a message is never taken for one.
type Pusher interface {
	// Pushed reports whether the message that Decode has just returned is one of those.
	Pushed() bool
}
