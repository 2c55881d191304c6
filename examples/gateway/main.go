// Gateway gives each client a connection of its own to an upstream, and relays
// lines both ways. Memory is bounded however slow either side is. A half-close is
// passed on as a half-close, and a failure as a reset.
package main

import (
	"context"
	"errors"
	"flag"
	"io"
	"log"
	"log/slog"
	"net"
	"os"
	"os/signal"
	"sync/atomic"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
)

type conn = engine.Conn[codec.Frame]

// link is the state of a connection on either side. The other side sets it.
type link struct{ other atomic.Pointer[conn] }

func other(c *conn) *conn { return engine.State[link](c).other.Load() }

func onMessage(c *conn, m *codec.Frame) error { return engine.Forward(other(c), c, m) }

func onEnd(c *conn) error { return other(c).CloseWrite() }

func onClose(c *conn, e *engine.CloseError) {
	switch o := other(c); {
	case o == nil: // the upstream was never reached
	case errors.Is(e, io.EOF) || e.Reason == codec.ReasonShutdown:
		_ = o.Close() // it flushes, and does not wait
	default:
		o.Abort(e)
	}
}

type gateway struct {
	upstream string
	server   engine.Server[codec.Frame]
	client   engine.Client[codec.Frame]
}

func newGateway(upstream string) *gateway {
	g := &gateway{upstream: upstream}
	limits := engine.Limits{MaxMessageSize: 64 << 10}
	g.client = engine.Client[codec.Frame]{
		Protocol: codec.Line(), Limits: limits, LoopsOf: &g.server,
		OnMessage: onMessage, OnEnd: onEnd, OnClose: onClose,
	}
	g.server = engine.Server[codec.Frame]{
		Protocol: codec.Line(), Limits: limits, Logger: slog.Default(),
		OnMessage: onMessage, OnEnd: onEnd, OnClose: onClose,
		OnOpen: func(c *conn) error {
			c.Pause() // until the upstream is dialled, which a loop must not wait for
			go g.connect(c)
			return nil
		},
	}
	return g
}

func (g *gateway) connect(c *conn) {
	ctx, cancel := context.WithTimeout(c.Context(), 5*time.Second) // which also puts both on one loop
	defer cancel()
	_, err := g.client.DialWith(ctx, g.upstream, func(up *conn) error {
		engine.State[link](up).other.Store(c)
		engine.State[link](c).other.Store(up)
		return c.Context().Err() // in case onClose came first, and found no link
	})
	if err != nil {
		c.Abort(err)
	}
	c.Resume()
}

// serve runs until ctx ends. The client outlives the server, whose drain still
// needs the upstream.
func (g *gateway) serve(ctx context.Context, l net.Listener) error {
	err := g.server.Serve(ctx, l)
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 5*time.Second)
	defer cancel()
	return errors.Join(err, g.client.Shutdown(ctx))
}

func main() {
	addr := flag.String("listen", "127.0.0.1:9001", "address to listen on")
	upstream := flag.String("upstream", "127.0.0.1:9000", "address to forward to")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	l, err := engine.Listen(*addr)
	if err != nil {
		log.Fatal(err)
	}
	if err := newGateway(*upstream).serve(ctx, l); err != nil {
		log.Fatal(err)
	}
}
