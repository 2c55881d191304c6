package codec

import (
	"context"
	"time"

	"github.com/framewire-go/framewire/aesblock"
	"github.com/framewire-go/framewire/pool"
)

// NewLayer returns the Layer for one connection. It must be cheap: key
// generation belongs in [Layer.Compute].
type NewLayer func(Env) Layer

// Layer is a handshake followed by a transform of the byte stream, for one
// connection. No two of its methods run at the same time. It may also be a
// [Closer], a [FinalCloser], a [Holder] and a [BatchSealer]. A struct that embeds a
// Layer hides those; see [WrapLayer].
type Layer interface {
	// Handshake runs on the event loop and does only cheap work: parsing,
	// checks, and copying what Compute will need. It consumes n bytes of src,
	// appends to dst what is to be sent, even on an error, and says what must
	// happen next. Bytes that it leaves come back in the next call, or go to
	// Open. It is called at the start, when bytes arrive and after Compute, so
	// src may be empty. It must bound how many bytes it waits for.
	Handshake(dst *pool.Buffer, src []byte) (n int, next Step, err error)

	// Compute does the costly work that Handshake asked for, on a worker. An
	// error ends the connection. The context ends when the connection does, and
	// engine.PeerOf finds in it who the peer is.
	Compute(ctx context.Context) error

	// Open transforms, in place, everything in src that is complete. It
	// consumes n bytes and returns their content as one slice of src[:n]; the
	// rest comes back with more. With an error, plain holds the good content
	// that came before it.
	Open(src []byte) (plain []byte, n int, err error)

	// Seal transforms, in place, all of buf: one or more whole messages, or the
	// output of the Layer above. Each piece of a file, of a reader or of spliced
	// input counts as a message. It is not called with an empty buffer.
	Seal(buf *pool.Buffer) error
}

// Step is what a handshake needs next.
type Step uint8

// The results of [Layer.Handshake].
const (
	NeedInput   Step = iota // call Handshake again when more bytes have come
	NeedCompute             // call Compute, then Handshake again
	Established             // the handshake is over; Open and Seal may be used
)

// Holder is a Layer whose peer may lose data that comes right behind the
// handshake.
type Holder interface {
	// Hold returns how long messages must wait after the handshake, unless the
	// peer sends something first. Zero means that they need not wait.
	Hold() time.Duration
}

// BatchSealer is a Layer whose output is one AES-CBC chain. A single chain is
// serial, so the engine encrypts several connections' output side by side.
type BatchSealer interface {
	// Prepare does all of Seal but the encryption, leaving whole blocks in buf.
	// The caller runs the returned Encrypter over them before it next calls
	// Seal, Prepare or Close.
	Prepare(buf *pool.Buffer) *aesblock.Encrypter
}
