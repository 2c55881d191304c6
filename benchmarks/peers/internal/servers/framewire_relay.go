//go:build linux

package servers

import (
	"context"
	"net"
	"sync/atomic"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
)

type frameConn = engine.Conn[codec.Frame]

// newRelay returns the two sides of a relay, on one set of loops. Each accepted connection
// is paused, and given to connect on a goroutine of its own.
func newRelay(connect func(down *frameConn, client *engine.Client[codec.Frame]) error) (*engine.Server[codec.Frame], *engine.Client[codec.Frame]) {
	client := &engine.Client[codec.Frame]{Protocol: codec.Raw()}
	server := &engine.Server[codec.Frame]{
		Protocol: codec.Raw(),
		OnOpen: func(down *frameConn) error {
			down.Pause()
			go func() {
				if err := connect(down, client); err != nil {
					down.Abort(err)
				}
			}()
			return nil
		},
	}
	shareLoops(client, server)
	return server, client
}

// partner is the state of a connection whose messages are forwarded.
type partner struct{ atomic.Pointer[frameConn] }

func serveFramewireForward(ln *net.TCPListener, config Config) error {
	server, client := newRelay(func(down *frameConn, client *engine.Client[codec.Frame]) error {
		_, err := client.DialWith(down.Context(), config.Upstream, func(up *frameConn) error {
			engine.State[partner](up).Store(down)
			engine.State[partner](down).Store(up)
			down.Resume()
			return nil
		})
		return err
	})
	server.OnMessage, server.OnClose = forward, closePartner
	client.OnMessage, client.OnClose = forward, closePartner
	return server.Serve(context.Background(), ln)
}

func forward(c *frameConn, m *codec.Frame) error {
	return engine.Forward(engine.State[partner](c).Load(), c, m)
}

func closePartner(c *frameConn, _ *engine.CloseError) {
	if other := engine.State[partner](c).Load(); other != nil {
		_ = other.Close() // it may have closed first
	}
}
