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
	return newFramewire(config, dtronix.Plain()).Serve(context.Background(), ln)
}

func serveFramewireSecure(ln *net.TCPListener, config Config) error {
	return newFramewire(config, dtronix.Secure()).Serve(context.Background(), ln)
}

func serveFramewireWorkers(ln *net.TCPListener, config Config) error {
	server := newFramewire(config, dtronix.Plain())
	server.Workers = workers
	return server.Serve(context.Background(), ln)
}

func serveFramewireInOrder(ln *net.TCPListener, config Config) error {
	server := newFramewire(config, dtronix.Plain())
	server.OnMessage = func(c *engine.Conn[dtronix.Message], m *dtronix.Message) error {
		request := m.Clone()
		return c.GoInOrder(func(context.Context) (*dtronix.Message, error) { return request, nil })
	}
	return server.Serve(context.Background(), ln)
}

// newFramewire keeps every limit and timeout on. Only the handshake's is longer
// than its default: a thousand of them can take one slow core over ten seconds.
func newFramewire(config Config, protocol codec.Protocol[dtronix.Message]) *engine.Server[dtronix.Message] {
	server := &engine.Server[dtronix.Message]{
		Protocol:  protocol,
		TLS:       config.TLS,
		Limits:    engine.Limits{HandshakeTimeout: 2 * time.Minute},
		OnMessage: func(c *engine.Conn[dtronix.Message], m *dtronix.Message) error { return c.Send(m) },
	}
	if config.Broadcast {
		h := framewireHub[dtronix.Message]{payload: func(m *dtronix.Message) []byte { return m.Frame(0) }}
		server.OnMessage = h.deliver
	}
	return server
}

// framewireHub does for framewire what a [hub] does for a peer.
type framewireHub[M any] struct {
	payload func(*M) []byte

	mu      sync.Mutex
	members []*engine.Conn[M]
}

func (h *framewireHub[M]) deliver(from *engine.Conn[M], m *M) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	if len(h.payload(m)) < wire.BroadcastPayload {
		h.members = append(h.members, from)
		return from.Send(m)
	}
	sendToAll(h.members, m)
	return nil
}

// drop closes a member that has missed a message, which the driver then notices.
func drop[M any](c *engine.Conn[M], err error) { c.Abort(err) }
