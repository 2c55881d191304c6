package main

import (
	"cmp"
	"context"
	"net"
	"runtime"
	"sync"
	"time"

	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/internal/localcert"
	"github.com/framewire-go/framewire/loadgen"
)

// localLimits leave it to the generator's settings how much a server is given.
var localLimits = engine.Limits{MaxMessageSize: -1, MaxConnections: -1, MaxHandshakes: -1, IdleTimeout: -1, CloseTimeout: time.Second}

// localServers are the servers of --local. They outlive an interruption, so that
// the requests under way are still answered.
type localServers struct {
	ctx     context.Context
	cancel  context.CancelFunc
	running sync.WaitGroup
	loops   int
}

// newLocalServers also shares the cores out between servers and generator.
func newLocalServers(ctx context.Context, c *loadgen.Config) *localServers {
	s := &localServers{loops: max(runtime.GOMAXPROCS(0)/2, 1)}
	s.ctx, s.cancel = context.WithCancel(context.WithoutCancel(ctx))
	c.Loops = cmp.Or(c.Loops, s.loops)
	return s
}

// start serves on a free loopback port, and returns its address.
func (s *localServers) start(serve func(context.Context, net.Listener) error) (string, error) {
	listener, err := engine.Listen("127.0.0.1:0")
	if err != nil {
		return "", err
	}
	s.running.Go(func() {
		_ = serve(s.ctx, listener) // a server that fails is reported as out of reach
		_ = listener.Close()
	})
	return listener.Addr().String(), nil
}

func (s *localServers) stop() {
	s.cancel()
	s.running.Wait()
}

func (w wire[M]) serveLocally(servers *localServers, c *loadgen.Config) (err error) {
	server := &engine.Server[M]{Protocol: w.protocol, OnMessage: (*engine.Conn[M]).Send, Loops: servers.loops, Limits: localLimits}
	if c.Replies == loadgen.NoReplies {
		server.OnMessage = func(*engine.Conn[M], *M) error { return nil }
	}
	if c.TLS != nil {
		server.TLS, c.TLS = localcert.Loopback()
	}
	c.Addr, err = servers.start(server.Serve)
	return err
}
