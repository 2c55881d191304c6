// Package pair runs a protocol in memory, as the engine would over a socket, but
// on one goroutine and with the caller deciding how the bytes are cut. Once
// warm it allocates nothing.
//
//	Send → Output → (the other End) → Feed → Next
package pair

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/internal/poison"
	"github.com/framewire-go/framewire/internal/stack"
	"github.com/framewire-go/framewire/pool"
)

const (
	defaultMaxMessageSize = 16 << 20
	defaultMaxFrames      = 1 << 16
	maxFlights            = 100     // a handshake that takes more turns will never end
	maxMoved              = 4 << 10 // moving a longer tail on every Feed would be quadratic
)

// End is one side of a connection.
type End[M any] struct {
	Codec stack.Codec[M] // zero until the handshake is over
	Stack stack.Stack

	protocol codec.Protocol[M]
	env      codec.Env

	queued pool.Buffer   // encoded, not yet sealed
	wire   pool.Buffer   // ready for the peer
	read   []byte        // the layers' copy of the last Feed
	input  []byte        // what the layers opened; input[used:] is not yet decoded
	spare  []byte        // where input moves next
	built  []pool.Buffer // storage taken from an Expander, until the next Feed
	used   int
	wanted bool  // Decode asked for more, and none has come
	err    error // what ends the stream once input is decoded
}

type control struct{ queued *pool.Buffer }

func (c control) Write(p []byte) (int, error) {
	c.queued.Append(p)
	return len(p), nil
}

// NewEnd makes one side and starts its handshake. It sets env.Control, and puts
// generous limits in place of zeros.
func NewEnd[M any](p codec.Protocol[M], env codec.Env) (*End[M], error) {
	if p.Err != nil {
		return nil, p.Err
	}
	if p.NewCodec == nil {
		return nil, errors.New("the Protocol has no NewCodec")
	}
	if env.MaxMessageSize == 0 {
		env.MaxMessageSize = defaultMaxMessageSize
	}
	if env.MaxFrames == 0 {
		env.MaxFrames = defaultMaxFrames
	}
	e := &End[M]{protocol: p, env: env}
	e.env.Control = control{&e.queued}
	e.Stack = stack.New(e.env, p.Layers)
	e.Feed(nil)
	return e, e.err
}

// DropLayers goes on with a new Codec alone, which is told what the Layers have agreed.
func (e *End[M]) DropLayers() {
	e.Codec, e.Stack = stack.NewBareCodec(&e.protocol, e.env, e.Stack.Layers()), stack.Stack{}
}

// Send encodes m for the next Output. The handshake must be over.
func (e *End[M]) Send(m *M) error {
	before := e.queued.Len()
	err := e.Codec.Encode(&e.queued, *m)
	if err != nil {
		e.queued.Truncate(before)
	}
	return err
}

// Ping queues a keep-alive ping, if the Codec has them.
func (e *End[M]) Ping() { e.Codec.Ping(&e.queued) }

// Close queues the close frames of the Codec and the Layers.
func (e *End[M]) Close(reason codec.Reason, cause error) error {
	e.Codec.Close(&e.queued, reason, cause)
	err := e.seal()
	e.Stack.Close(&e.wire, reason, cause)
	return err
}

// Output seals what is queued, if the handshake is over, and takes all bytes
// that are due to the peer. They are borrowed until the next call on e.
func (e *End[M]) Output() ([]byte, error) {
	err := e.seal()
	out := e.wire.Bytes()
	e.wire.Reset()
	return out, err
}

func (e *End[M]) seal() error {
	if !e.Stack.Established() {
		return nil
	}
	defer e.queued.Reset()
	if err := e.Stack.Seal(&e.queued); err != nil {
		return err
	}
	e.wire.Append(e.queued.Bytes())
	return nil
}

// Feed takes a copy of bytes from the peer and passes it through the Layers,
// running Compute as they ask. Next reports any error. Earlier messages expire:
// their bytes are overwritten, and undecoded input moves to another address.
func (e *End[M]) Feed(src []byte) {
	if e.used > 0 || len(e.input) <= maxMoved {
		e.input, e.spare = append(e.spare[:0], e.input[e.used:]...), e.input
		e.used = 0
		overwrite(e.spare)
	}
	for i := range e.built {
		overwrite(e.built[i].Bytes())
		e.built[i].Release()
	}
	e.built = e.built[:0]
	if e.err != nil {
		return
	}
	e.read = append(e.read[:0], src...)
	e.err = e.Stack.Drive(context.Background(), &e.wire, slices.Clip(e.read), func(plain []byte) {
		e.input = append(e.input, plain...)
		e.wanted = e.wanted && len(plain) == 0
		overwrite(e.read)
	})
	if e.Codec.Codec == nil && e.Stack.Established() {
		e.Codec = stack.NewCodec(&e.protocol, e.env, e.Stack.Layers())
	}
}

// takeExpansion takes over the storage of a message that an Expander has built.
func (e *End[M]) takeExpansion() {
	if built := e.Codec.Expansion(); built != nil && built.Cap() > 0 {
		e.built = append(e.built, *built)
		*built = pool.Buffer{}
	}
}

var expired = bytes.Repeat([]byte{poison.Byte}, 4<<10)

func overwrite(b []byte) {
	for len(b) > 0 {
		b = b[copy(b, expired):]
	}
}

// Next decodes a message into m, borrowed until the next Feed. It returns false
// when more input is needed or, with an error, when the stream is over.
func (e *End[M]) Next(m *M) (bool, error) {
	for e.used < len(e.input) && !e.wanted {
		src := e.input[e.used:len(e.input):len(e.input)]
		n, ok, err := e.Codec.Decode(src, m)
		if err == nil && (n < 0 || n > len(src) || ok && n == 0) {
			err = fmt.Errorf("%w: n = %d, ok = %t for %d bytes", ErrContract, n, ok, len(src))
		}
		if err != nil {
			e.err, e.used = err, len(e.input)
			break
		}
		e.used += n
		e.wanted = n == 0
		if ok {
			e.takeExpansion()
			return true, nil
		}
	}
	return false, e.err
}

// ErrContract reports a result that Decode may never give.
var ErrContract = errors.New("impossible result from Decode")

// Pending returns how many bytes were fed and not yet consumed. If the stream
// ends with any, it was cut inside a message.
func (e *End[M]) Pending() int {
	held, _ := e.Stack.Held()
	return held + len(e.input) - e.used
}

// Pair is both sides of a connection.
type Pair[M any] struct{ Client, Server *End[M] }

// New makes both sides as NewEnd does. Call Handshake next if there are Layers.
func New[M any](client, server codec.Protocol[M], env codec.Env) (p Pair[M], err error) {
	env.Client = true
	if p.Client, err = NewEnd(client, env); err != nil {
		return p, fmt.Errorf("client: %w", err)
	}
	env.Client = false
	if p.Server, err = NewEnd(server, env); err != nil {
		return p, fmt.Errorf("server: %w", err)
	}
	return p, nil
}

// Handshake carries bytes both ways, at most piece at a time, until both sides
// are established. A piece of zero carries each flight whole.
func (p Pair[M]) Handshake(piece int) error {
	for range maxFlights {
		if p.Client.Stack.Established() && p.Server.Stack.Established() {
			return nil
		}
		if err := carry(p.Client, p.Server, piece); err != nil {
			return fmt.Errorf("client to server: %w", err)
		}
		if err := carry(p.Server, p.Client, piece); err != nil {
			return fmt.Errorf("server to client: %w", err)
		}
	}
	return errors.New("the handshake never ends")
}

func carry[M any](from, to *End[M], piece int) error {
	out, err := from.Output()
	if err != nil {
		return err
	}
	if piece == 0 {
		piece = len(out)
	}
	for len(out) > 0 && to.err == nil {
		n := min(piece, len(out))
		to.Feed(out[:n])
		out = out[n:]
	}
	return to.err
}
