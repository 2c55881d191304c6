package stack

// This file has what can be asked about all of a connection's Layers together.

import (
	"cmp"
	"iter"
	"slices"
	"time"

	"github.com/framewire-go/framewire/codec"
)

// all returns the stages, with the one that has retired.
func (s *Stack) all() []stage {
	if s.retired {
		return s.stages[:len(s.stages)+1]
	}
	return s.stages
}

// each yields the parts of all the Layers that are a T.
func each[T any](s *Stack) iter.Seq[T] {
	return func(yield func(T) bool) {
		stages := s.all()
		for i := range stages { // no stage is copied, since the loop may be changing its input
			if !yieldParts(stages[i].layer, yield) {
				return
			}
		}
	}
}

// Layers returns the Layers in a new slice. A wrapper follows the Layer that it wraps.
func (s *Stack) Layers() []codec.Layer { return slices.Collect(each[codec.Layer](s)) }

// CloseIsFinal reports whether any Layer is a [codec.FinalCloser] that says so.
func (s *Stack) CloseIsFinal() (final bool) {
	for closer := range each[codec.FinalCloser](s) {
		final = final || closer.CloseIsFinal()
	}
	return final
}

// Unfinished reports whether any Layer is an [Unfinished] that says so.
func (s *Stack) Unfinished() (unfinished bool) {
	for layer := range each[Unfinished](s) {
		unfinished = unfinished || layer.Unfinished()
	}
	return unfinished
}

// Refusal returns the error of a [Refusable] Layer. It takes the place of whatever ends
// the handshake while that Layer reads on.
func (s *Stack) Refusal() (err error) {
	for layer := range each[Refusable](s) {
		err = cmp.Or(err, layer.Refusal())
	}
	return err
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

// Hold returns how long messages must wait after the handshake.
func (s *Stack) Hold() (longest time.Duration) {
	for holder := range each[codec.Holder](s) {
		longest = max(longest, holder.Hold())
	}
	return longest
}

// partsOf yields the parts of a Layer that are a T, each wrapper behind what it wraps.
// A Layer that wraps nothing is its own only part. The interfaces that let bytes bypass
// Open or Seal are not looked for in this way, since a wrapper must see every byte.
func partsOf[T any](layer codec.Layer) iter.Seq[T] {
	return func(yield func(T) bool) { yieldParts(layer, yield) }
}

func yieldParts[T any](layer codec.Layer, yield func(T) bool) (more bool) {
	if w, ok := layer.(wrapper); ok {
		inner, outer := w.Parts()
		return yieldParts(inner, yield) && yieldParts(outer, yield)
	}
	part, ok := layer.(T)
	return !ok || yield(part)
}
