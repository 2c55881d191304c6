// Package websocket implements the WebSocket protocol (RFC 6455) and its
// compression extension (RFC 7692), for servers and clients.
//
// The HTTP upgrade is a [codec.Layer], and the frames are a [codec.Codec]. A
// [Config] makes both:
//
//	srv := &engine.Server[websocket.Message]{
//		Protocol: websocket.Config{}.Protocol(),
//		OnMessage: func(c *engine.Conn[websocket.Message], m *websocket.Message) error {
//			return c.Send(m)
//		},
//	}
//
// Handlers see whole messages. The package joins fragments, answers pings, checks
// text, and turns the reason for each close into a close frame. The size limits,
// the timeouts and the time between pings are the engine's.
//
// [Over] carries another protocol, such as MQTT, as a stream of bytes in WebSocket
// messages. For one that puts each of its messages in one of WebSocket's, use [codec.Map].
package websocket
