// Package stack drives the Layers of one connection, without I/O. The engine,
// the codec checks and the stream decoder all use it.
package stack

import (
	"context"
	"slices"
	"time"

	"github.com/framewire-go/framewire/aesblock"
	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/internal/mark"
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

// Varied is a Codec whose encoding needs no state, but depends on what the handshake
// agreed. Unlike a codec.Stateless one, it does not promise the same bytes as every
// connection of its Protocol, but only as those with the same variant.
type Varied interface {
	// Variant is asked once, after Bind. If stateless is false, nothing is promised.
	Variant() (variant uint8, stateless bool)
}

// Unframed is a Codec whose messages are exactly the bytes that they were decoded from.
type Unframed interface{ Unframed() }

type stage struct {
	layer codec.Layer
	held  pool.Buffer // input that the layer has not consumed
}

// Stack is a connection's Layers, the one nearest the socket first. Each starts
// its handshake when the one below is established. The zero value has none.
type Stack struct {
	stages      []stage
	established uint8 // how many stages have finished their handshake
	needCompute bool
	retired     bool // a Transparent Layer lies just past the end of stages
}

// New makes one connection's Layers.
func New(env codec.Env, layers []codec.NewLayer) Stack {
	stages := make([]stage, len(layers))
	for i, newLayer := range layers {
		stages[i].layer = newLayer(env)
	}
	return Stack{stages: stages}
}

// Empty reports whether bytes pass through unchanged.
func (s *Stack) Empty() bool { return len(s.stages) == 0 }

// Len returns how many Layers the bytes pass through.
func (s *Stack) Len() int { return len(s.stages) }

// Established reports whether every handshake is over.
func (s *Stack) Established() bool { return int(s.established) == len(s.stages) }

// NeedCompute reports whether Compute must be called before the next Feed.
func (s *Stack) NeedCompute() bool { return s.needCompute }

// Compute does the costly work that a handshake is waiting for. Follow it with
// a Feed, if only of nothing.
func (s *Stack) Compute(ctx context.Context) error {
	s.needCompute = false
	return s.stages[s.established].layer.Compute(ctx)
}

// all returns the stages, with the one that has retired.
func (s *Stack) all() []stage {
	if s.retired {
		return s.stages[:len(s.stages)+1]
	}
	return s.stages
}

// CloseIsFinal reports whether any Layer is a [codec.FinalCloser] that says so.
func (s *Stack) CloseIsFinal() bool {
	return slices.ContainsFunc(s.all(), func(st stage) bool {
		closer, ok := st.layer.(codec.FinalCloser)
		return ok && closer.CloseIsFinal()
	})
}

// Layers returns the Layers in a new slice.
func (s *Stack) Layers() []codec.Layer {
	stages := s.all()
	layers := make([]codec.Layer, len(stages))
	for i := range stages {
		layers[i] = stages[i].layer
	}
	return layers
}

// Feed passes bytes from the socket up through the Layers, changing them in
// place and keeping a copy of any unfinished tail. Handshake output is appended
// to wire. Call it once with no bytes to start the handshake.
//
// The result is for the Codec, even beside an error. It is borrowed from src or
// from the stack, until the next Feed or Trim.
func (s *Stack) Feed(wire *pool.Buffer, src []byte) (plain []byte, err error) {
	for i := 0; i < len(s.stages); i++ {
		st := &s.stages[i]
		shaking := i == int(s.established)
		owned := st.held.Len() > 0
		if owned {
			st.held.Append(src)
			src = st.held.Bytes()
		}
		plain, n, stageErr := s.step(i, wire, src)
		if stageErr != nil {
			err = stageErr // an inner failure lies earlier in the stream
		}
		if shaking && i < int(s.established) && s.leaves(i) {
			src = src[n:]
			s.remove(i, len(src) > 0)
			i--
			continue
		}
		if owned {
			st.held.Discard(n)
		} else if n < len(src) {
			st.held.Append(src[n:])
		}
		if i >= int(s.established) {
			return nil, err
		}
		src = plain
	}
	return src, err
}

// leaves reports whether stage i has no work after its handshake.
func (s *Stack) leaves(i int) bool {
	switch s.stages[i].layer.(type) {
	case Preamble:
		return true
	case Transparent:
		return i == len(s.stages)-1
	}
	return false
}

var (
	layersChosen = mark.New("a Layer chooses those that follow it")
	layerRetired = mark.New("a Layer is retired after its handshake")
)

// remove takes out stage i, whose handshake has just ended. If bytes followed the
// handshake they may lie in the stage's storage, which is then left to the
// collector.
func (s *Stack) remove(i int, bytesFollow bool) {
	st := &s.stages[i]
	if !bytesFollow {
		st.held.Reset()
		st.held.Trim()
	}
	s.established--
	if layer, ok := st.layer.(Preamble); ok {
		s.stages = slices.Delete(s.stages, i, i+1)
		if chooser, ok := layer.(Chooser); ok {
			layersChosen.Reach()
			for _, chosen := range chooser.Chosen() {
				s.stages = append(s.stages, stage{layer: chosen})
			}
		}
		return
	}
	layerRetired.Reach()
	st.held = pool.Buffer{}
	s.stages, s.retired = s.stages[:i], true
}

// step gives src to stage i, whether or not it is established.
func (s *Stack) step(i int, wire *pool.Buffer, src []byte) (plain []byte, n int, err error) {
	layer := s.stages[i].layer
	if i == int(s.established) {
		if n, err = s.handshake(wire, src); err != nil || i == int(s.established) {
			return nil, n, err
		}
		if s.leaves(i) {
			return nil, n, nil
		}
	}
	if n == len(src) {
		return nil, n, nil
	}
	plain, opened, err := layer.Open(src[n:])
	return plain, n + opened, err
}

func (s *Stack) handshake(wire *pool.Buffer, src []byte) (int, error) {
	var out pool.Buffer
	defer out.Release()
	n, next, err := s.stages[s.established].layer.Handshake(&out, src)
	if sealErr := s.sealFrom(int(s.established)-1, 0, &out); sealErr != nil {
		return n, sealErr
	}
	wire.Append(out.Bytes())
	if err != nil {
		return n, err
	}
	s.needCompute = next == codec.NeedCompute
	if next == codec.Established {
		s.established++
	}
	return n, nil
}

// Seal passes encoded messages down through the Layers, in place.
func (s *Stack) Seal(buf *pool.Buffer) error {
	return s.sealFrom(len(s.stages)-1, 0, buf)
}

// SealsAnyPiece reports whether Seal may be given part of a message.
func (s *Stack) SealsAnyPiece() bool {
	for i := range s.stages {
		if layer, ok := s.stages[i].layer.(ByteStream); !ok || !layer.ByteStream() {
			return false
		}
	}
	return true
}

// Prepare is Seal, except that it may leave the last step to the caller: a
// returned Encrypter must be run over buf before anything else is sealed.
func (s *Stack) Prepare(buf *pool.Buffer) (*aesblock.Encrypter, error) {
	if s.Empty() {
		return nil, nil
	}
	outer, ok := s.stages[0].layer.(codec.BatchSealer)
	if !ok {
		return nil, s.Seal(buf)
	}
	if err := s.sealFrom(len(s.stages)-1, 1, buf); err != nil {
		return nil, err
	}
	return outer.Prepare(buf), nil
}

func (s *Stack) sealFrom(inner, outer int, buf *pool.Buffer) error {
	for i := inner; i >= outer && buf.Len() > 0; i-- {
		if err := s.stages[i].layer.Seal(buf); err != nil {
			return err
		}
	}
	return nil
}

// Hold returns how long messages must wait after the handshake.
func (s *Stack) Hold() (longest time.Duration) {
	for i := range s.stages {
		if h, ok := s.stages[i].layer.(codec.Holder); ok {
			longest = max(longest, h.Hold())
		}
	}
	return longest
}

// Close appends each started Layer's close frame to wire, innermost first. Call
// it once.
func (s *Stack) Close(wire *pool.Buffer, reason codec.Reason, cause error) {
	for i := min(int(s.established), len(s.stages)-1); i >= 0; i-- {
		closer, ok := s.stages[i].layer.(codec.Closer)
		if !ok {
			continue
		}
		var out pool.Buffer
		closer.Close(&out, reason, cause)
		if s.sealFrom(i-1, 0, &out) == nil {
			wire.Append(out.Bytes())
		}
		out.Release()
	}
}

// Held returns how many bytes of unfinished input the stack keeps, and the size
// of the storage they lie in.
func (s *Stack) Held() (length, storage int) {
	for i := range s.stages {
		length += s.stages[i].held.Len()
		storage += s.stages[i].held.Cap()
	}
	return length, storage
}

// Outermost returns the unfinished input of the Layer nearest the socket. The
// caller may add to it in place of passing bytes to Feed, or take it over to
// pass it in again.
func (s *Stack) Outermost() *pool.Buffer { return &s.stages[0].held }

// Trim gives up storage that held input no longer needs.
func (s *Stack) Trim() {
	for i := range s.stages {
		s.stages[i].held.Trim()
	}
}

// Release drops all held input.
func (s *Stack) Release() {
	for i := range s.stages {
		s.stages[i].held.Reset()
	}
	s.Trim()
}
