package proto

import (
	"cmp"
	"context"
	"net"
	"runtime"
	"sync"
	"time"

	"github.com/framewire-go/framewire/cmd/framewire/internal/cli"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/internal/localcert"
	"github.com/framewire-go/framewire/loadgen"
)

// Load is a load test, as far as it concerns a protocol.
type Load struct {
	Config loadgen.Config
	Local  bool   // the server is to run in this process
	UDP    bool   // the addresses are udp: ones
	Expect []byte // every reply; nil means echoes
}

// NotWithScenario returns the usage error for a flag that says what a scenario says.
func NotWithScenario(flag string) error {
	return cli.Usagef("--%s does not apply with --scenario, which describes each message itself", flag)
}

func (w wire[M]) Load(ctx context.Context, l *Load) (*loadgen.Result, error) {
	if w.flow != nil {
		return w.flow(ctx, l)
	}
	workload := w.Workload
	if l.Expect != nil {
		carries, expected := w.Check, loadgen.Request{Payload: l.Expect}
		workload.Check = func(m *M, _ loadgen.Request) bool { return carries(m, expected) }
	}
	if l.Local {
		servers := newLocalServers(ctx, &l.Config)
		defer servers.stop()
		if err := w.serveLocally(servers, &l.Config); err != nil {
			return nil, err
		}
	}
	return loadgen.Run(ctx, l.Config, workload)
}

func (w wire[M]) serveLocally(servers *localServers, c *loadgen.Config) (err error) {
	server := &engine.Server[M]{Protocol: w.Protocol, OnMessage: (*engine.Conn[M]).Send, Loops: servers.loops, Limits: localLimits}
	if c.Replies == loadgen.NoReplies {
		server.OnMessage = func(*engine.Conn[M], *M) error { return nil }
	}
	if c.TLS != nil {
		server.TLS, c.TLS = localcert.Loopback()
	}
	c.Addr, err = servers.start(server.Serve)
	return err
}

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
