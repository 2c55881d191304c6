package engine

import (
	"context"
	"crypto/tls"
	"iter"
	"net"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine/internal/driver"
	"github.com/framewire-go/framewire/engine/internal/machine"
	"github.com/framewire-go/framewire/engine/internal/proxyproto"
)

// This file lets the callbacks of a handshake know their connection, which has no Conn for
// them yet: nothing can be sent on it, and it may never open.

// Peer is what is known of a connection during its handshake. The fields are what the
// methods of [Conn] will return.
type Peer struct {
	RemoteAddr, LocalAddr net.Addr

	// TLS is nil in plaintext.
	TLS *tls.ConnectionState

	// ProxyTLVs is never nil.
	ProxyTLVs iter.Seq2[byte, []byte]
}

// opener is an app, whatever the type of its messages.
type opener interface {
	peer() Peer
	states() *states
}

// PeerOf returns who is at the other end of a handshake, given the context of WebSocket's
// Accept or of a Layer's Compute. Call it before that function returns. For any other
// context it reports false, and the Peer has no addresses.
func PeerOf(ctx context.Context) (Peer, bool) {
	if o, ok := driver.Shaking(ctx).(opener); ok {
		return o.peer(), true
	}
	return Peer{ProxyTLVs: proxyproto.All(nil)}, false
}

// StateOf is [State] for the connection of a handshake, given the same context as
// [PeerOf]. So Accept can leave a value, such as the user, for the handlers:
//
//	engine.StateOf[session](ctx).user = user
//
// For any other context it returns a new value, which belongs to no connection.
func StateOf[T any](ctx context.Context) *T {
	if o, ok := driver.Shaking(ctx).(opener); ok {
		return stateIn[T](o.states())
	}
	return new(T)
}

func (a *app[M]) peer() Peer {
	c := (*Conn[M])(a)
	p := Peer{RemoteAddr: c.RemoteAddr(), LocalAddr: c.LocalAddr(), ProxyTLVs: c.ProxyTLVs()}
	var established []codec.Layer
	c.core.Inspect(func(m *machine.Conn) {
		if m.Is(machine.Computing) || m.Is(machine.Sealable) { // at other times the loop may be changing them
			established = m.Layers.Layers()
		}
	})
	if state, ok := c.tlsOf(established); ok && state.HandshakeComplete {
		p.TLS = &state
	}
	return p
}

func (a *app[M]) states() *states { return &a.state }
