//go:build linux

package servers

import (
	"context"
	"net"
	"sync"
	"time"

	"github.com/framewire-go/framewire/benchmarks/peers/internal/wire"
	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/codec/dtronix"
	"github.com/framewire-go/framewire/engine"
)

func serveFramewirePlain(ln *net.TCPListener, config Config) error {
	return serveFramewire(ln, config, dtronix.Plain())
}

func serveFramewireSecure(ln *net.TCPListener, config Config) error {
	return serveFramewire(ln, config, dtronix.Secure())
}

// serveFramewire keeps every limit and timeout on. Only the handshake's is longer
// than its default: a thousand of them can take one slow core over ten seconds.
func serveFramewire(ln net.Listener, config Config, protocol codec.Protocol[dtronix.Message]) error {
	server := engine.Server[dtronix.Message]{
		Protocol:  protocol,
		TLS:       config.TLS,
		Limits:    engine.Limits{HandshakeTimeout: 2 * time.Minute},
		OnMessage: func(c *engine.Conn[dtronix.Message], m *dtronix.Message) error { return c.Send(m) },
	}
	if config.Broadcast {
		server.OnMessage = new(framewireHub).deliver
	}
	return server.Serve(context.Background(), ln)
}

// framewireHub does for framewire what a [hub] does for a peer.
type framewireHub struct {
	mu      sync.Mutex
	members []*engine.Conn[dtronix.Message]
}

func (h *framewireHub) deliver(from *engine.Conn[dtronix.Message], m *dtronix.Message) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	if len(m.Frame(0)) < wire.BroadcastPayload {
		h.members = append(h.members, from)
		return from.Send(m)
	}
	return sendToAll(h.members, m)
}
