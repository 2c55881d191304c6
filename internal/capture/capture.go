// Package capture prints one direction of a recorded connection as JSON lines.
//
// Bytes take the path they take in the engine: up through the protocol's Layers,
// if it has any, and into its Codec. Only the unfinished message is held.
package capture

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/internal/stack"
	"github.com/framewire-go/framewire/pool"
)

const (
	readSize     = 64 << 10
	maxHandshake = 64 << 10
	defaultLimit = 16 << 20
	noLimit      = math.MaxInt / 4 // leaves a Codec room to add its overhead
)

// Printer says how to read and show a protocol.
type Printer[M any] struct {
	// Protocol must need no bytes from the other direction.
	Protocol codec.Protocol[M]

	// MaxMessageSize bounds a message's payload, and its number of frames. Zero
	// means 16 MiB, and a negative value turns the limit off.
	MaxMessageSize int

	// Describe adds a message's fields to its line.
	Describe func(*Line, *M) error

	// DescribeClose adds the details of a Layer's error that matches
	// codec.ErrPeerClosed. Nil adds none.
	DescribeClose func(*Line, error)
}

// Print writes a line to w for everything in r, as soon as it has been read. If
// the stream is malformed or truncated, the error gives the offset and the cause.
func (p Printer[M]) Print(ctx context.Context, w io.Writer, r io.Reader) error {
	if p.Protocol.Err != nil {
		return p.Protocol.Err
	}
	limit := cmp.Or(p.MaxMessageSize, defaultLimit)
	if limit < 0 || limit > noLimit {
		limit = noLimit
	}
	env := codec.Env{MaxMessageSize: limit, MaxFrames: limit, Control: io.Discard}
	s := &stream[M]{
		Printer: p,
		codec:   p.Protocol.NewCodec(env),
		layers:  stack.New(env, p.Protocol.Layers),
		out:     bufio.NewWriterSize(w, readSize),
	}
	defer s.layers.Release()
	defer s.pending.Release()

	for chunk := make([]byte, readSize); ; {
		n, readErr := r.Read(chunk)
		err := s.feed(ctx, chunk[:n])
		switch {
		case err != nil || readErr == nil:
		case readErr == io.EOF:
			err = s.finish()
		default:
			err = position{wire: s.fed}.wrap(readErr)
		}
		if flushErr := s.out.Flush(); flushErr != nil {
			return flushErr
		}
		if err != nil || readErr != nil {
			return err
		}
	}
}

// position is a place in the capture. Under a Layer, wire is the start of the
// smallest piece that the Layer opens, and plain counts what it has yielded.
type position struct {
	wire, plain int64
	layered     bool
}

func (p position) wrap(cause error) error {
	if p.layered {
		return fmt.Errorf("offset %d (decrypted offset %d): %w", p.wire, p.plain, cause)
	}
	return fmt.Errorf("offset %d: %w", p.wire, cause)
}

// stream is the state of one Print.
type stream[M any] struct {
	Printer[M]
	codec  codec.Codec[M]
	layers stack.Stack
	out    *bufio.Writer
	line   Line

	fed       int64       // bytes of the capture so far
	decoded   int64       // bytes that the Codec has consumed
	pending   pool.Buffer // bytes that it has not
	origins   []position  // under a Layer, where each piece of pending came from
	handshake []byte
	message   M
	closedAt  int64 // the end of a Layer's close record, or zero
}

func (s *stream[M]) feed(ctx context.Context, chunk []byte) error {
	if s.layers.Empty() {
		s.fed += int64(len(chunk))
		return s.decode(chunk)
	}
	// A Layer joins all that it can open. Only by giving it single bytes do we
	// learn where each piece of its output came from.
	for i := range chunk {
		if s.closedAt > 0 {
			s.fed += int64(len(chunk) - i)
			break
		}
		if err := s.feedLayers(ctx, chunk[i:i+1]); err != nil {
			return err
		}
	}
	return nil
}

func (s *stream[M]) feedLayers(ctx context.Context, oneByte []byte) error {
	start, shaking := s.opened(), !s.layers.Established()
	if shaking {
		if len(s.handshake) == maxHandshake {
			return position{}.wrap(fmt.Errorf("the handshake is longer than %d bytes", maxHandshake))
		}
		s.handshake = append(s.handshake, oneByte...)
	}
	s.fed++
	plain, layerErr := s.open(ctx, oneByte)
	if shaking && s.layers.Established() && layerErr == nil {
		s.begin(position{})
		s.line.Int("size", int64(len(s.handshake)))
		s.line.Text("type", "handshake")
		s.line.Hex("bytes", s.handshake)
		s.end()
	}
	if len(plain) > 0 {
		s.origins = append(s.origins, position{start.wire, s.decoded + int64(s.pending.Len()), true})
		if err := s.decode(plain); err != nil {
			return err
		}
	}
	if layerErr != nil {
		return s.stop(start, layerErr)
	}
	return nil
}

// open drops whatever the Layers would have sent.
func (s *stream[M]) open(ctx context.Context, src []byte) ([]byte, error) {
	var unsent pool.Buffer
	defer unsent.Release()
	plain, err := s.layers.Feed(&unsent, src)
	for err == nil && s.layers.NeedCompute() {
		if err = s.layers.Compute(ctx); err == nil {
			plain, err = s.layers.Feed(&unsent, nil)
		}
	}
	return plain, err
}

// opened returns where the bytes that the Layers still hold begin.
func (s *stream[M]) opened() position {
	held, _ := s.layers.Held()
	return position{wire: s.fed - int64(held)}
}

// next returns where the pending bytes begin.
func (s *stream[M]) next() position {
	if s.layers.Empty() {
		return position{wire: s.decoded}
	}
	for len(s.origins) > 1 && s.origins[1].plain <= s.decoded {
		s.origins = s.origins[1:]
	}
	return position{s.origins[0].wire, s.decoded, true}
}

func (s *stream[M]) decode(plain []byte) error {
	s.pending.Append(plain)
	for len(plain) > 0 && s.pending.Len() > 0 {
		at := s.next()
		n, ok, err := s.codec.Decode(s.pending.Bytes(), &s.message)
		if err != nil {
			return at.wrap(err)
		}
		if n == 0 {
			return nil
		}
		if err := s.consume(n, ok); err != nil {
			return err
		}
	}
	return nil
}

// consume prints the first n pending bytes, which are s.message if ok.
func (s *stream[M]) consume(n int, ok bool) error {
	at := s.next()
	s.begin(at)
	s.line.Int("size", int64(n))
	if !ok {
		s.line.Text("type", "skipped")
	} else if err := s.Describe(&s.line, &s.message); err != nil {
		return at.wrap(err)
	}
	s.end()
	s.pending.Discard(n)
	s.decoded += int64(n)
	return nil
}

// stop handles a Layer's error. An orderly close is only a line.
func (s *stream[M]) stop(at position, err error) error {
	if !errors.Is(err, codec.ErrPeerClosed) {
		return at.wrap(err)
	}
	s.closedAt = s.fed
	s.begin(at)
	s.line.Text("type", "close")
	if s.DescribeClose != nil {
		s.DescribeClose(&s.line, err)
	}
	s.end()
	return nil
}

// finish judges the end of the capture.
func (s *stream[M]) finish() error {
	if s.closedAt > 0 && s.fed > s.closedAt {
		s.begin(position{wire: s.closedAt})
		s.line.Int("size", s.fed-s.closedAt)
		s.line.Text("type", "skipped")
		s.end()
	}
	held, _ := s.layers.Held()
	if finisher, ok := s.codec.(codec.Finisher[M]); ok && s.pending.Len() > 0 && held == 0 {
		ok, err := finisher.Finish(s.pending.Bytes(), &s.message)
		if err != nil {
			return s.next().wrap(err)
		}
		if ok {
			return s.consume(s.pending.Len(), true)
		}
	}
	switch {
	case s.pending.Len() > 0:
		return s.next().wrap(s.truncated("a message"))
	case s.closedAt > 0 || s.fed == 0:
		return nil
	case !s.layers.Established():
		return position{}.wrap(s.truncated("the handshake"))
	case held > 0 || slices.ContainsFunc(s.layers.Layers(), isUnfinished):
		return s.opened().wrap(s.truncated("an encrypted record"))
	}
	return nil
}

func (s *stream[M]) truncated(what string) error {
	return fmt.Errorf("truncated: the stream ends inside %s, at offset %d", what, s.fed)
}

// isUnfinished asks a Layer whether it has consumed a part of a record. A capture
// that ends there, between two messages, would otherwise look complete.
func isUnfinished(layer codec.Layer) bool {
	l, ok := layer.(interface{ Unfinished() bool })
	return ok && l.Unfinished()
}

func (s *stream[M]) begin(at position) {
	s.line.json = append(s.line.json[:0], '{')
	s.line.Int("offset", at.wire)
	if at.layered {
		s.line.Int("decrypted_offset", at.plain)
	}
}

func (s *stream[M]) end() {
	s.line.json = append(s.line.json, '}', '\n')
	_, _ = s.out.Write(s.line.json) // Flush reports the error
}
