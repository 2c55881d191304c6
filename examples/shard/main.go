// Shard is a proxy that spreads keys over several Redis servers. All clients share one
// connection to each server, and no goroutine waits for a request. While a server is
// down its keys get errors, and a command that was under way may or may not have run.
package main

import (
	"context"
	"errors"
	"flag"
	"log"
	"log/slog"
	"net"
	"os"
	"os/signal"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/framewire-go/framewire/codec/resp"
	"github.com/framewire-go/framewire/engine"
)

const heartbeat = 100 * time.Millisecond // between pings, and between attempts to connect

var ping = resp.Command("PING")

type conn = engine.Conn[resp.Value]

type backend struct {
	addr string
	conn atomic.Pointer[conn] // the latest one, which may have closed; nil before the first
}

type proxy struct {
	backends []*backend
	server   engine.Server[resp.Value]
	client   engine.Client[resp.Value]
}

// newProxy returns a proxy that takes a backend for hung once it is silent for timeout.
func newProxy(addrs []string, timeout time.Duration) *proxy {
	p := new(proxy)
	for _, addr := range addrs {
		p.backends = append(p.backends, &backend{addr: addr})
	}
	p.server = engine.Server[resp.Value]{
		Protocol: resp.Protocol(), Logger: slog.Default(), OnMessage: p.onCommand,
		Limits: engine.Limits{MaxMessageSize: 256 << 10, IdleTimeout: -1},
	}
	p.client = engine.Client[resp.Value]{
		Protocol: resp.Protocol(), Logger: slog.Default(), LoopsOf: &p.server,
		// A reply that is too large for its client must not close the connection of all.
		Limits:    engine.Limits{MaxMessageSize: -1, ReadTimeout: timeout},
		OnMessage: func(*conn, *resp.Value) error { return errors.New("a reply to no command") },
		OnOpen: func(c *conn) error {
			c.Every(heartbeat, func(c *conn) error {
				_ = c.CallAsync(context.Background(), 0, &ping, nil) // a full queue needs no ping
				return nil
			})
			return nil
		},
	}
	return p
}

// connect gives b a connection unless it has an open one. A hung server's kernel still
// accepts connections, so a new one has to answer a ping first.
func (p *proxy) connect(ctx context.Context, b *backend) {
	if c := b.conn.Load(); c != nil && c.Err() == nil {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, p.client.Limits.ReadTimeout/3)
	defer cancel()
	c, err := p.client.Dial(ctx, b.addr)
	if err != nil {
		return
	}
	if err := c.Call(ctx, 0, &ping, nil); err != nil {
		c.Abort(err)
		return
	}
	b.conn.Store(c)
	slog.Info("connected", "backend", b.addr)
}

// serve runs until ctx ends. The client outlives the server, whose drain still needs
// the backends.
func (p *proxy) serve(ctx context.Context, l net.Listener) error {
	dialling, stopDialling := context.WithCancel(context.WithoutCancel(ctx))
	var tried, dialers sync.WaitGroup
	tried.Add(len(p.backends))
	for _, b := range p.backends {
		dialers.Go(func() {
			p.connect(dialling, b)
			tried.Done()
			for ; dialling.Err() == nil; time.Sleep(heartbeat) {
				p.connect(dialling, b)
			}
		})
	}
	tried.Wait() // so that the first commands find the backends that are up
	err := p.server.Serve(ctx, l)
	stopDialling()
	dialers.Wait()
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 5*time.Second)
	defer cancel()
	return errors.Join(err, p.client.Shutdown(ctx))
}

func main() {
	addr := flag.String("listen", "127.0.0.1:6390", "address to listen on")
	backends := flag.String("backends", "127.0.0.1:6391,127.0.0.1:6392", "the Redis servers; their number and order decide where a key lives")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	l, err := engine.Listen(*addr)
	if err != nil {
		log.Fatal(err)
	}
	if err := newProxy(strings.Split(*backends, ","), 3*time.Second).serve(ctx, l); err != nil {
		log.Fatal(err)
	}
}
