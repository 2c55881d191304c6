//go:build linux && !without_websocket

package servers

import (
	"context"
	"net"
	"time"

	"github.com/framewire-go/framewire/benchmarks/peers/internal/wire"
	"github.com/framewire-go/framewire/codec/websocket"
	"github.com/framewire-go/framewire/engine"
)

func init() {
	All = append(All,
		Server{Framewire, wire.WebSocket, withHub, OnTCP(serveFramewireWebSocket)},
		Server{Framewire, wire.WebSocketTLS, withHub, OnTCP(serveFramewireWebSocket)})
}

func serveFramewireWebSocket(ln *net.TCPListener, config Config) error {
	server := newFramewireWebSocket(config)
	if config.Broadcast {
		h := framewireHub[websocket.Message]{payload: func(m *websocket.Message) []byte { return m.Data }}
		server.OnMessage = h.deliver
	}
	return server.Serve(context.Background(), ln)
}

func newFramewireWebSocket(config Config) *engine.Server[websocket.Message] {
	return &engine.Server[websocket.Message]{
		Protocol:  websocket.Config{}.Protocol(),
		TLS:       config.TLS,
		OnMessage: func(c *engine.Conn[websocket.Message], m *websocket.Message) error { return c.Send(m) },
		// The clients take nothing but echoes, so no ping may fall within a run.
		Limits: engine.Limits{KeepAlive: time.Hour},
	}
}
