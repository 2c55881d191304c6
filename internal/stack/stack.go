// Package stack drives the Layers and the Codec of one connection, without I/O. The
// engine, the codec checks and the stream decoder all use it, and reach the optional
// interfaces through it.
package stack

import (
	"context"
	"slices"

	"github.com/framewire-go/framewire/aesblock"
	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/internal/mark"
	"github.com/framewire-go/framewire/pool"
)

type stage struct {
	layer codec.Layer
	held  pool.Buffer // input that the layer has not consumed

	// postponed is the error of an outer Layer, while this one has a backlog from before it.
	postponed error
}

// Stack is a connection's Layers, the one nearest the socket first. Each starts
// its handshake when the one below is established. The zero value has none.
type Stack struct {
	stages      []stage
	established uint8 // how many stages have finished their handshake
	needCompute bool
	retired     bool // a Transparent Layer lies just past the end of stages
	carried     bool // the last stage is a Carrier, and is established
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

// Drive is Feed for a caller that may wait, as the engine's loops may not. It does the
// costly work of a handshake on the spot, and leaves no backlog. It calls take with each
// result of Feed, which is borrowed until the next.
func (s *Stack) Drive(ctx context.Context, wire *pool.Buffer, src []byte, take func(plain []byte)) error {
	for ; ; src = nil {
		plain, err := s.Feed(wire, src)
		take(plain)
		if err != nil || !s.needCompute && !s.Backlog() {
			return err
		}
		if s.needCompute {
			if err := s.Compute(ctx); err != nil {
				return err
			}
		}
	}
}

// Feed passes bytes from the socket up through the Layers, changing them in
// place and keeping a copy of any unfinished tail. Handshake output is appended
// to wire. Call it once with no bytes to start the handshake.
//
// The result is for the Codec, even beside an error. It is borrowed from src or
// from the stack, until the next Feed or Trim.
func (s *Stack) Feed(wire *pool.Buffer, src []byte) (plain []byte, err error) {
	first := 0
	if s.Backlog() {
		first = len(s.stages) - 1 // the others may have failed
	}
	for i := first; i < len(s.stages); i++ {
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
	if s.carried {
		err = s.behindBacklog(err)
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
	if n == len(src) && (i < len(s.stages)-1 || !s.Backlog()) {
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
	if next != codec.Established {
		return n, nil
	}
	carries := carrierOf(s.stages[s.established].layer) != nil
	if carries && int(s.established) < len(s.stages)-1 {
		return n, errAboveCarrier
	}
	s.established, s.carried = s.established+1, carries
	return n, nil
}

// Seal passes encoded messages down through the Layers, in place.
func (s *Stack) Seal(buf *pool.Buffer) error {
	return s.sealFrom(len(s.stages)-1, 0, buf)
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

// Close appends each started Layer's close frame to wire, innermost first. Call
// it once.
func (s *Stack) Close(wire *pool.Buffer, reason codec.Reason, cause error) {
	for i := min(int(s.established), len(s.stages)-1); i >= 0; i-- {
		var out pool.Buffer
		for _, closer := range slices.Backward(slices.Collect(partsOf[codec.Closer](s.stages[i].layer))) {
			closer.Close(&out, reason, cause)
		}
		if s.sealFrom(i-1, 0, &out) == nil {
			wire.Append(out.Bytes())
		}
		out.Release()
	}
}

// Held returns how many bytes of unfinished input the stack keeps, and the size
// of the storage they lie in.
func (s *Stack) Held() (length, storage int) {
	if s.carried {
		length, storage = s.carrier().Held()
	}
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
	if s.carried {
		s.carrier().Trim()
	}
	for i := range s.stages {
		s.stages[i].held.Trim()
	}
}

// Release drops all held input.
func (s *Stack) Release() {
	if s.carried {
		s.carrier().Release()
	}
	for i := range s.stages {
		s.stages[i].held.Reset()
	}
	s.Trim()
}
