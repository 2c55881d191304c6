package engine

import (
	"context"
	"crypto/tls"
	"iter"
	"net"
	"sync/atomic"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine/internal/driver"
	"github.com/framewire-go/framewire/engine/internal/machine"
	"github.com/framewire-go/framewire/engine/internal/proxyproto"
	"github.com/framewire-go/framewire/engine/internal/sock"
	"github.com/framewire-go/framewire/engine/internal/tlslayer"
	"github.com/framewire-go/framewire/internal/stack"
)

// Conn is one connection. Every method is safe from any goroutine, from any
// callback, and after the connection has closed.
type Conn[M any] struct {
	core     driver.Conn
	extras   atomic.Pointer[extras[M]]
	first    encoding[M] // the Codec that the connection opened with
	endpoint *endpoint[M]
	state    states
	opening  *opening[M] // dropped by a server once it has opened
}

// extras is the state of features that most connections never use.
type extras[M any] struct {
	tlvs    []byte
	calling atomic.Bool // a call has been made, so a message may be its reply

	encoding atomic.Pointer[encoding[M]] // from SetEncoder
	decoder  stack.Codec[M]              // from SetDecoder; only the loop uses it

	upgrade     atomic.Pointer[tls.Config] // from StartTLS
	nextDecoder stack.Codec[M]             // set under the connection's lock, for the loop to take up
}

func (c *Conn[M]) extra() *extras[M] {
	if c.extras.Load() == nil {
		c.extras.CompareAndSwap(nil, new(extras[M]))
	}
	return c.extras.Load()
}

func (c *Conn[M]) encoding() *encoding[M] {
	if x := c.extras.Load(); x != nil {
		if e := x.encoding.Load(); e != nil {
			return e
		}
	}
	return &c.first
}

// LocalAddr returns this side's address.
func (c *Conn[M]) LocalAddr() net.Addr { return c.core.Local }

// RemoteAddr returns the peer's address or, behind a trusted proxy, that of the
// proxy's client.
func (c *Conn[M]) RemoteAddr() net.Addr { return c.core.Remote }

// ProxyTLVs yields the type and the value of each extension in the connection's
// PROXY header, in the order sent. Only version 2 has them. The values last as
// long as the connection, and must not be changed.
func (c *Conn[M]) ProxyTLVs() iter.Seq2[byte, []byte] {
	var tlvs []byte
	if x := c.extras.Load(); x != nil {
		tlvs = x.tlvs
	}
	return proxyproto.All(tlvs)
}

// Layers returns the connection's Layers, the one nearest the socket first, and a wrapper
// from [codec.WrapLayer] behind the Layer that it wraps. They are for a protocol's package
// to read facts from, such as who the peer is. Do not call their methods.
func (c *Conn[M]) Layers() (layers []codec.Layer) {
	c.core.Inspect(func(m *machine.Conn) {
		if m.Is(machine.Sealable) {
			layers = m.Layers.Layers()
		}
	})
	return layers
}

// TLS returns the state of the connection's TLS, and whether it has any. That
// includes TLS from a wrapper, such as [tls.NewListener]. After StartTLS it
// reports true once the handshake is over.
func (c *Conn[M]) TLS() (tls.ConnectionState, bool) { return c.tlsOf(c.Layers()) }

func (c *Conn[M]) tlsOf(layers []codec.Layer) (tls.ConnectionState, bool) {
	for _, layer := range layers {
		if t, ok := layer.(*tlslayer.Layer); ok {
			return t.ConnectionState(), true
		}
	}
	if stream, ok := c.core.Socket().(*sock.Stream); ok {
		return stream.TLS()
	}
	return tls.ConnectionState{}, false
}

// ReadTime returns when bytes last arrived, without reading the clock. For a
// handler on the loop, that is when its message was complete.
func (c *Conn[M]) ReadTime() time.Time { return c.core.ReadTime() }

// Close stops handling messages, flushes what was sent, within
// Limits.CloseTimeout, and closes the connection. Further calls do nothing.
//
// On a connection with neither OnOpen nor OnMessage, such as one from [Dial],
// Close waits for the flush and returns an error if it fails. Otherwise, and on
// an event loop, it returns nil at once, and OnClose or Done tell when it is over.
func (c *Conn[M]) Close() error {
	waits := c.endpoint.onOpen == nil && c.endpoint.onMessage == nil
	c.core.Change(func(m *machine.Conn) {
		waits = waits && m.Is(machine.Usable) && !m.Is(machine.Closing)
		m.HandleClose(&machine.Failure{Reason: codec.ReasonClosed})
	})
	if !waits || driver.OnLoop() {
		return nil
	}
	return c.core.AwaitOutput(context.Background(), machine.Finished)
}

// CloseWithError is like Close, with [codec.ReasonApplication] and the given
// cause, which a protocol may pass on to the peer. It never waits.
func (c *Conn[M]) CloseWithError(cause error) {
	c.core.Change(func(m *machine.Conn) { m.HandleClose(&machine.Failure{Reason: codec.ReasonApplication, Cause: cause}) })
}

// Abort is CloseWithError without the flush: it drops unsent output and resets
// the connection, so the peer cannot take it for an orderly end. Use it to evict
// a peer that does not read, or to pass on a failure. It never waits.
//
// A Unix socket has no reset, and neither has a wrapper that hides its socket.
// There the peer sees the stream end.
func (c *Conn[M]) Abort(cause error) {
	c.core.Change(func(m *machine.Conn) { m.HandleAbort(&machine.Failure{Reason: codec.ReasonApplication, Cause: cause}) })
}

// CloseWrite flushes what was sent and ends the outgoing stream. Messages are
// still received, until the peer closes. It does not wait, and returns an error
// only if the connection is already closing.
func (c *Conn[M]) CloseWrite() (err error) {
	c.core.Change(func(m *machine.Conn) {
		if m.Is(machine.Closing) {
			err = closeError(m.Over())
		} else {
			m.HandleCloseWrite()
		}
	})
	return err
}

// Context returns a context that ends when the connection starts to close or its
// link breaks, with a [*CloseError] as its cause. Give it to slow calls made for
// this connection.
//
// A half-close or a drain does not end it while a reply can still be sent. Where the
// protocol has no half-close, as WebSocket has none, it ends after the peer's close, once
// the work for the peer's last messages has made no progress for half a second.
func (c *Conn[M]) Context() context.Context { return c.core.Context() }

// Done returns a channel that is closed when the connection has ended, just
// before OnClose is called.
func (c *Conn[M]) Done() <-chan struct{} { return c.core.Done() }

// Err returns nil until Done is closed, and then the [*CloseError] that OnClose
// is given.
func (c *Conn[M]) Err() error { return closeError(c.ended()) }

func (c *Conn[M]) ended() (why *machine.Failure) {
	c.core.Inspect(func(m *machine.Conn) {
		if m.Is(machine.Ended) {
			why = m.Over()
		}
	})
	return why
}
