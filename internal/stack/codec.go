package stack

import (
	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/pool"
)

// Codec is the Codec of one connection. Whoever drives a connection reaches the optional
// interfaces through its methods, and in no other way. Where the Codec lacks one, the
// method does nothing, or returns the zero value.
type Codec[M any] struct{ codec.Codec[M] }

// NewCodec makes the Codec of a connection whose Layers are established.
func NewCodec[M any](p *codec.Protocol[M], env codec.Env, layers []codec.Layer) Codec[M] {
	for _, layer := range layers {
		if carrier, ok := layer.(Carrier); ok {
			env.Control = carriedControl{env.Control, carrier}
			return Codec[M]{&carried[M]{NewBareCodec(p, env, layers), carrier}}
		}
	}
	return NewBareCodec(p, env, layers)
}

// NewBareCodec is NewCodec for bytes that will not pass through the Layers.
func NewBareCodec[M any](p *codec.Protocol[M], env codec.Env, layers []codec.Layer) Codec[M] {
	made := p.NewCodec(env)
	if made == nil {
		panic("engine: Protocol.NewCodec returned nil")
	}
	if b, ok := made.(codec.Binder); ok {
		b.Bind(layers)
	}
	return Codec[M]{made}
}

// Own returns the Protocol's own Codec, without the framing of a Carrier.
func (c Codec[M]) Own() codec.Codec[M] {
	if k, ok := c.Codec.(*carried[M]); ok {
		return k.own.Codec
	}
	return c.Codec
}

// Carrier returns what frames the Codec's output. Bytes that are sent without the Codec
// must be framed by it too.
func (c Codec[M]) Carrier() Carrier {
	if k, ok := c.Codec.(*carried[M]); ok {
		return k.carrier
	}
	return nil
}

// Pings reports whether the Codec is a [codec.Pinger].
func (c Codec[M]) Pings() bool {
	_, ok := c.Codec.(codec.Pinger)
	return ok
}

// Ping is that of a [codec.Pinger].
func (c Codec[M]) Ping(dst *pool.Buffer) {
	if p, ok := c.Codec.(codec.Pinger); ok {
		p.Ping(dst)
	}
}

// Close is that of a [codec.Closer].
func (c Codec[M]) Close(dst *pool.Buffer, reason codec.Reason, cause error) {
	if closer, ok := c.Codec.(codec.Closer); ok {
		closer.Close(dst, reason, cause)
	}
}

// CloseIsFinal is that of a [codec.FinalCloser].
func (c Codec[M]) CloseIsFinal() bool {
	closer, ok := c.Own().(codec.FinalCloser)
	return ok && closer.CloseIsFinal()
}

// Variant is that of a [Varied] or a [codec.Stateless], with room for a Carrier's.
func (c Codec[M]) Variant() (variant uint32, stateless bool) {
	switch made := c.Codec.(type) {
	case *carried[M]:
		own, stateless := made.own.Variant()
		framing, plain := made.carrier.Variant()
		return own | uint32(framing)<<8 | 1<<16, stateless && plain
	case Varied:
		own, stateless := made.Variant()
		return uint32(own), stateless
	case codec.Stateless:
		return 0, made.Stateless()
	}
	return 0, false
}

// Verbatim returns the Codec if it is one.
func (c Codec[M]) Verbatim() codec.Verbatim[M] {
	v, _ := c.Codec.(codec.Verbatim[M])
	return v
}

// Vectored returns the Codec if it is one. It may be used only if the Codec is stateless.
func (c Codec[M]) Vectored() codec.Vectored[M] {
	v, _ := c.Codec.(codec.Vectored[M])
	return v
}

// Fragmenter returns the Codec if it is one. Its fragments have yet to be given to the Carrier.
func (c Codec[M]) Fragmenter() codec.Fragmenter {
	f, _ := c.Own().(codec.Fragmenter)
	return f
}

// Finisher returns the Codec if it is one.
func (c Codec[M]) Finisher() codec.Finisher[M] {
	f, _ := c.Own().(codec.Finisher[M])
	return f
}

// Expansion is that of a [codec.Expander].
func (c Codec[M]) Expansion() *pool.Buffer {
	if e, ok := c.Own().(codec.Expander); ok {
		return e.Expansion()
	}
	return nil
}

// Pushed is that of a [codec.Pusher].
func (c Codec[M]) Pushed() bool {
	p, ok := c.Own().(codec.Pusher)
	return ok && p.Pushed()
}

// Restart is that of a [codec.Restarter].
func (c Codec[M]) Restart() bool {
	r, ok := c.Own().(codec.Restarter)
	return ok && r.Restart()
}

// Unframed reports whether the Codec is [Unframed].
func (c Codec[M]) Unframed() bool {
	_, ok := c.Own().(Unframed)
	return ok
}

// Unfinished is that of an [Unfinished].
func (c Codec[M]) Unfinished() bool {
	u, ok := c.Own().(Unfinished)
	return ok && u.Unfinished()
}
