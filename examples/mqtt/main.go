// Mqtt is a small MQTT 3.1.1 broker, with QoS 0 and exact topics. One port takes
// clients over TCP and over WebSocket, and one handler serves both.
package main

import (
	"context"
	"crypto/tls"
	"flag"
	"log"
	"log/slog"
	"os"
	"os/signal"
	"strings"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/codec/websocket"
	"github.com/framewire-go/framewire/engine"
)

// maxPacket is the most bytes in a packet, not counting its length field.
const maxPacket = 1 << 20

func newServer(origins []string) (*engine.Server[packet], error) {
	overWebSocket := websocket.Over(overTCP, websocket.Config{
		Subprotocols: []string{"mqtt"}, Origins: origins, Compression: websocket.CompressEach,
	})
	b := newBroker()
	return &engine.Server[packet]{
		Select: func(first []byte) (codec.Protocol[packet], *tls.Config, bool) {
			if first[0] == 'G' { // as in GET, which no MQTT client begins with
				return overWebSocket, nil, true
			}
			return overTCP, nil, true
		},
		OnMessage: b.handle,
		OnClose:   b.closed,
		Limits: engine.Limits{
			MaxMessageSize: maxPacket,
			ReadTimeout:    10 * time.Second, // until CONNECT gives the client's own
			IdleTimeout:    -1,
			KeepAlive:      -1, // a browser's pongs would hide that its page has stopped
		},
	}, overWebSocket.Err
}

func main() {
	listen := flag.String("listen", "127.0.0.1:1883", "the address to listen on")
	origins := flag.String("origins", "", "the origins of the pages that may connect, with spaces between them")
	flag.Parse()
	srv, err := newServer(strings.Fields(*origins))
	if err != nil {
		log.Fatal(err)
	}
	listener, err := engine.Listen(*listen)
	if err != nil {
		log.Fatal(err)
	}
	log.Print("listening on ", listener.Addr())

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	srv.Logger = slog.Default()
	if err := srv.Serve(ctx, listener); err != nil {
		log.Print(err)
	}
}
