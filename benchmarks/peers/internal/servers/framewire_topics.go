//go:build linux && !without_topics

package servers

import (
	"context"
	"net"

	"github.com/framewire-go/framewire/benchmarks/peers/internal/wire"
	"github.com/framewire-go/framewire/codec/websocket"
	"github.com/framewire-go/framewire/engine"
)

func init() {
	All = append(All,
		Server{Topics, wire.WebSocket, withHub, OnTCP(serveFramewireTopics)},
		Server{Topics, wire.WebSocketTLS, withHub, OnTCP(serveFramewireTopics)})
}

// serveFramewireTopics is a [hub] with one topic. It closes a subscriber that falls
// behind, which the driver then notices.
func serveFramewireTopics(ln *net.TCPListener, config Config) error {
	const topic = "all"
	var topics engine.Topics[websocket.Message]
	server := newFramewireWebSocket(config)
	server.OnMessage = func(c *engine.Conn[websocket.Message], m *websocket.Message) error {
		if len(m.Data) >= wire.BroadcastPayload {
			_, err := topics.Publish(topic, m)
			return err
		}
		if err := topics.Join(c, topic); err != nil {
			return err
		}
		return c.Send(m)
	}
	return server.Serve(context.Background(), ln)
}
