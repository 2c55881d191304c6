//go:build linux && !without_splice

package servers

import (
	"context"
	"errors"
	"net"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
)

func serveFramewireRelay(ln *net.TCPListener, config Config) error {
	server, _ := newRelay(func(down *frameConn, client *engine.Client[codec.Frame]) error {
		up, err := client.Dial(down.Context(), config.Upstream)
		if err != nil {
			return err
		}
		if err = engine.Splice(down, up); err != nil {
			up.Abort(err)
		}
		return err
	})
	server.OnMessage = func(*frameConn, *codec.Frame) error { return errors.New("a message came past the splice") }
	return server.Serve(context.Background(), ln)
}
