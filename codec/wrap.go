package codec

import (
	"iter"
	"slices"

	"github.com/framewire-go/framewire/pool"
)

// Wrap returns a Protocol whose Codec is built on that of p, and has p's Layers. For
// each connection, wrap is given p's Codec and returns the one to use, which may have
// another type of message.
//
// Every message passes through the wrapper's Decode and Encode, and the inner Codec
// still pings, sends its close frame, compresses and so on. If the wrapper is itself a
// [Pinger] or a [Closer], what it appends goes before what the inner Codec does. It is
// never a [Verbatim] or a [Vectored], and is [Stateless] or a [Restarter] only if both Codecs say so.
func Wrap[A, B any](p Protocol[A], wrap func(inner Codec[A], env Env) Codec[B]) Protocol[B] {
	if p.Err != nil || p.NewCodec == nil {
		return Protocol[B]{Err: p.Err}
	}
	return Protocol[B]{Layers: p.Layers, NewCodec: func(env Env) Codec[B] { return wrapCodec(p.NewCodec(env), env, wrap) }}
}

func wrapCodec[A, B any](inner Codec[A], env Env, wrap func(Codec[A], Env) Codec[B]) Codec[B] {
	w := &wrapped[A, B]{inner: innerCodec[A]{Codec: inner}}
	w.Codec = wrap(&w.inner, env)
	for first := range parts[Fragmenter](w) {
		return fragmenting[A, B]{w, first}
	}
	return w
}

// WrapLayer is [Wrap] for a Layer. Every byte passes through the wrapper's Open and Seal.
// The inner Layer still sends its close frame, and functions such as websocket.HandshakeOf
// still find it. That close frame is not sealed by the wrapper, so to change the bytes, add
// a Layer of your own instead. Open must call the inner Open even with no bytes.
func WrapLayer(newLayer NewLayer, wrap func(inner Layer, env Env) Layer) NewLayer {
	return func(env Env) Layer {
		inner := newLayer(env)
		return &wrappedLayer{Layer: wrap(innerLayer{inner}, env), inner: inner}
	}
}

// innerCodec is what a wrapper is given. It has no optional methods, so none can be
// called twice.
type innerCodec[M any] struct {
	Codec[M]
	finisher Finisher[M] // takes the place of Decode once the stream has ended
}

func (c *innerCodec[M]) Decode(src []byte, m *M) (n int, ok bool, err error) {
	if c.finisher == nil {
		return c.Codec.Decode(src, m)
	}
	if ok, err = c.finisher.Finish(src, m); ok {
		n = len(src)
	}
	return n, ok, err
}

// wrapped has each optional method for which there is a way to do nothing.
type wrapped[A, B any] struct {
	Codec[B] // the wrapper
	inner    innerCodec[A]
}

// fragmenting is a type of its own, because a Fragmenter has no such way.
type fragmenting[A, B any] struct {
	*wrapped[A, B]
	Fragmenter
}

// parts yields those of the wrapper and the inner Codec that are a T, in that order.
func parts[T, A, B any](w *wrapped[A, B]) iter.Seq[T] {
	return func(yield func(T) bool) {
		if outer, ok := w.Codec.(T); ok && !yield(outer) {
			return
		}
		if inner, ok := w.inner.Codec.(T); ok {
			yield(inner)
		}
	}
}

// either reports whether a part is a T that says yes.
func either[T, A, B any](w *wrapped[A, B], ask func(T) bool) (yes bool) {
	for part := range parts[T](w) {
		yes = yes || ask(part)
	}
	return yes
}

func (w *wrapped[A, B]) CloseIsFinal() bool { return either(w, FinalCloser.CloseIsFinal) }
func (w *wrapped[A, B]) Pushed() bool       { return either(w, Pusher.Pushed) }
func (w *wrapped[A, B]) Unfinished() bool   { return either(w, unfinished.Unfinished) }

// varied and unfinished are interfaces of internal/stack, which imports this package.
type (
	varied     interface{ Variant() (uint8, bool) }
	unfinished interface{ Unfinished() bool }
)

func (w *wrapped[A, B]) Ping(dst *pool.Buffer) {
	for part := range parts[Pinger](w) {
		part.Ping(dst)
	}
}

func (w *wrapped[A, B]) Close(dst *pool.Buffer, reason Reason, cause error) {
	for part := range parts[Closer](w) {
		part.Close(dst, reason, cause)
	}
}

// Bind begins with the inner Codec, which the wrapper's Bind may use.
func (w *wrapped[A, B]) Bind(layers []Layer) {
	for _, part := range slices.Backward(slices.Collect(parts[Binder](w))) {
		part.Bind(layers)
	}
}

// Expansion prefers the wrapper's buffer. The inner Codec's storage is then left in
// place, which an Expander must allow for.
func (w *wrapped[A, B]) Expansion() *pool.Buffer {
	for part := range parts[Expander](w) {
		if buffer := part.Expansion(); buffer != nil {
			return buffer
		}
	}
	return nil
}

// Finish takes the inner Codec's last message through the wrapper's Decode.
func (w *wrapped[A, B]) Finish(src []byte, m *B) (ok bool, err error) {
	w.inner.finisher, _ = w.inner.Codec.(Finisher[A])
	if outer, is := w.Codec.(Finisher[B]); is {
		return outer.Finish(src, m)
	}
	if w.inner.finisher == nil {
		return false, nil
	}
	n, ok, err := w.Decode(src, m)
	return ok && n == len(src), err
}

func (w *wrapped[A, B]) Stateless() bool { return isStateless(w.Codec) && isStateless(w.inner.Codec) }

func (w *wrapped[A, B]) Variant() (variant uint8, stateless bool) {
	inner, ok := w.inner.Codec.(varied)
	if !ok {
		return 0, w.Stateless()
	}
	variant, stateless = inner.Variant()
	return variant, stateless && isStateless(w.Codec)
}

func (w *wrapped[A, B]) Restart() bool {
	w.inner.finisher = nil
	return restarts(w.Codec) && restarts(w.inner.Codec)
}

func restarts[M any](c Codec[M]) bool {
	r, ok := c.(Restarter)
	return ok && r.Restart()
}

func isStateless[M any](c Codec[M]) bool {
	s, ok := c.(Stateless)
	return ok && s.Stateless()
}

// innerLayer is to a Layer what innerCodec is to a Codec.
type innerLayer struct{ Layer }

// wrappedLayer needs no optional methods, because a connection lists its parts among
// its Layers, and asks each of those.
type wrappedLayer struct {
	Layer // the wrapper
	inner Layer
}

func (w *wrappedLayer) Parts() (inner, wrapper Layer) { return w.inner, w.Layer }
