package stack

// This file has the optional interfaces that only this module's own protocols use, and so
// may change. They are matched by the names of their methods, which docs/codecs.md lists.

import (
	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/pool"
)

// Preamble is a Layer that only has a handshake. It leaves the stack once that
// is over, and costs nothing afterwards.
type Preamble interface{ Preamble() }

// Chooser is a Preamble that decides which Layers follow it. It is the last of
// the Layers that the stack is made with.
type Chooser interface {
	Preamble

	// Chosen is called when the handshake is over.
	Chosen() []codec.Layer
}

// Transparent is a Layer whose Open and Seal change nothing, and whose Close has
// nothing to say once it is established. If it is the innermost Layer, the stack
// retires it after its handshake: bytes no longer pass through it, but unlike a
// Preamble it stays in Layers, where the application reads what was agreed.
type Transparent interface{ Transparent() }

// ByteStream is a Layer whose Seal may be given any piece of the stream, and not only
// whole messages. Bytes that many connections share are then sealed a piece at a time.
type ByteStream interface {
	// ByteStream is asked once the Layer is established.
	ByteStream() bool
}

// Refusable is a Layer that, once it has been refused, goes on reading to learn why.
type Refusable interface {
	// Refusal returns the error that Handshake is going to, with as much of the
	// explanation as has come. It is nil unless the Layer has been refused.
	Refusal() error
}

// Carrier is a Layer that carries another protocol in messages of its own, as WebSocket
// does. It is the innermost Layer.
//
// Seal cannot see where a message begins, so a Carrier's Seal does nothing, and each
// message is framed as it is encoded. Its Open may inflate what it is given. The result
// then lies in the Carrier's own memory, and is bounded: the rest is its backlog.
type Carrier interface {
	// Carry turns the bytes of buf from start on, if there are any, into one message. It
	// is called as a Codec's Encode is, and Variant says whether it has state.
	Carry(buf *pool.Buffer, start int)

	// CarryPlain is Carry without compression, and may run at any time.
	CarryPlain(buf *pool.Buffer, start int)

	Varied
	codec.Pinger

	// Backlog reports whether Open has more to give without more input. It is then
	// called even with none.
	Backlog() bool

	// Held, Trim and Release are the Carrier's part of the Stack's methods.
	Held() (length, storage int)
	Trim()
	Release()
}

// Varied is a Codec whose encoding needs no state, but depends on what the handshake
// agreed. Unlike a codec.Stateless one, it does not promise the same bytes as every
// connection of its Protocol, but only as those with the same variant.
type Varied interface {
	// Variant is asked once, after Bind. If stateless is false, nothing is promised.
	Variant() (variant uint8, stateless bool)
}

// Unframed is a Codec whose messages are exactly the bytes that they were decoded from.
type Unframed interface{ Unframed() }

// Unfinished is a Codec or Layer that consumes a message or a record before all of it has
// come. A capture that ends there would otherwise look complete.
type Unfinished interface{ Unfinished() bool }

// wrapper is the Layer that codec.WrapLayer makes.
type wrapper interface {
	Parts() (inner, wrapper codec.Layer)
}
