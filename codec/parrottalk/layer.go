package parrottalk

import (
	"context"
	"errors"
	"fmt"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/codec/parrottalk/internal/record"
	"github.com/framewire-go/framewire/codec/parrottalk/internal/wire"
	"github.com/framewire-go/framewire/pool"
)

// content is what passes between a layer and the Codec above it.
type content uint8

const (
	encodedFrames content = iota // one Encoded frame for each record
	byteStream                   // the payloads alone, with no boundaries
)

// streamChunk is the most bytes of a stream that go in one record.
const streamChunk = 16 << 10

// layer is one connection's session: the rendezvous, and then records.
type layer struct {
	rendezvous *rendezvous // nil once it has succeeded
	session    Session
	cipher     *record.Cipher
	content    content
	maxPayload int
	openErr    error // Open decrypts in place, so it cannot try again
}

func newLayer(v *vat, env codec.Env, c content) *layer {
	// A stream's peer may put a whole message, with its framing, in one record.
	room := streamChunk
	if c == encodedFrames {
		room = quoteSize
	}
	return &layer{rendezvous: newRendezvous(v, env.Client), content: c, maxPayload: messageLimit(env, room) + room}
}

// messageLimit returns the connection's limit, lowered if a record could not
// hold room bytes more.
func messageLimit(env codec.Env, room int) int {
	return min(env.MaxMessageSize, record.MaxPayload-room)
}

// Handshake implements codec.Layer.
func (l *layer) Handshake(dst *pool.Buffer, src []byte) (int, codec.Step, error) {
	n, next, err := l.rendezvous.advance(dst, src)
	if next == codec.Established {
		l.session, l.cipher, l.rendezvous = l.rendezvous.session, l.rendezvous.cipher, nil
	}
	return n, next, err
}

// Compute implements codec.Layer.
func (l *layer) Compute(ctx context.Context) error { return l.rendezvous.compute(ctx) }

// Open implements codec.Layer. The first record's content stays where it is, and
// that of later ones moves up behind it.
func (l *layer) Open(src []byte) (plain []byte, n int, err error) {
	for l.openErr == nil {
		var encoded []byte
		var size int
		if encoded, size, l.openErr = openRecord(l.cipher, src[n:], l.maxPayload); size == 0 {
			break
		}
		if l.content == byteStream {
			encoded = encoded[wire.EncodedOverhead:]
		}
		if n == 0 {
			plain = encoded
		} else {
			plain = append(plain, encoded...) // within src: records shrink as they open
		}
		n += size
	}
	return plain, n, l.openErr
}

// openRecord returns the Encoded frame in the first record of src, and that
// record's size, which is zero if it is incomplete or bad.
func openRecord(cipher *record.Cipher, src []byte, maxPayload int) (encoded []byte, size int, err error) {
	if len(src) < wire.SpecSize {
		return nil, 0, nil
	}
	spec, err := wire.ParseSpec(src)
	if err != nil {
		return nil, 0, err
	}
	if spec.Type != wire.MAC {
		return nil, 0, fmt.Errorf("parrottalk: got %v after the rendezvous, expected %v", spec.Type, wire.MAC)
	}
	if err := record.CheckSize(spec.Size, maxPayload); err != nil || len(src) < spec.Size {
		return nil, 0, err
	}
	if encoded, err = cipher.Open(src[:spec.Size]); err != nil {
		return nil, 0, err
	}
	return encoded, spec.Size, nil
}

// Seal implements codec.Layer. It makes all the room it needs at the front, and
// then moves each piece down into its record, which never reaches the next piece.
func (l *layer) Seal(buf *pool.Buffer) error {
	growth := 0
	for rest := buf.Bytes(); len(rest) > 0; {
		piece, payload := l.nextPiece(rest)
		if piece == 0 {
			return errors.New("parrottalk: the Layer of Config.Protocol is under another Codec; use Config.Layer")
		}
		growth += record.Size(payload) - piece
		rest = rest[piece:]
	}
	buf.Prepend(growth)
	out := buf.Bytes()
	for rest := out[growth:]; len(rest) > 0; {
		piece, payload := l.nextPiece(rest)
		end := record.EncodedAt + wire.EncodedOverhead + payload
		copy(out[end-piece:end], rest[:piece])
		if l.content == byteStream {
			wire.PutEncoded(out[record.EncodedAt:], wire.Bits{}, payload)
		}
		size := record.Size(payload)
		l.cipher.Seal(out[:size], payload)
		out, rest = out[size:], rest[piece:]
	}
	return nil
}

// ByteStream tells the engine whether Seal may be given part of a message.
func (l *layer) ByteStream() bool { return l.content == byteStream }

// nextPiece returns how many bytes of src go in the next record, and how many of
// them are its payload. Both are zero if src does not start with a whole frame.
func (l *layer) nextPiece(src []byte) (piece, payload int) {
	if l.content == byteStream {
		piece = min(len(src), streamChunk)
		return piece, piece
	}
	if len(src) < wire.EncodedOverhead {
		return 0, 0
	}
	piece = wire.ReadSpec(src).Size
	if piece > len(src) || !wire.IsEncoded(src[:piece]) {
		return 0, 0
	}
	return piece, piece - wire.EncodedOverhead
}
