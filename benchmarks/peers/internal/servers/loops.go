//go:build linux

package servers

import (
	"context"
	"errors"
	"net"
	"runtime"
	"sync"

	"github.com/cloudwego/netpoll"
	"github.com/lesismal/nbio"
	nbiolog "github.com/lesismal/nbio/logging"
	nbiows "github.com/lesismal/nbio/nbhttp/websocket"
	"github.com/panjf2000/ants/v2"
	"github.com/panjf2000/gnet/v2"
	gnetlog "github.com/panjf2000/gnet/v2/pkg/logging"
	"github.com/panjf2000/gnet/v2/pkg/pool/goroutine"

	"github.com/framewire-go/framewire/benchmarks/peers/internal/wire"
)

// loopStream is a connection's stream and the batch of its loop. Like framewire,
// gnet and nbio are given one loop for each of GOMAXPROCS.
type loopStream struct {
	stream
	batch *batch
}

type gnetEcho struct {
	gnet.BuiltinEventEngine
	hub *hub

	mu      sync.Mutex
	batches map[gnet.EventLoop]*batch
}

func serveGnet(ln *net.TCPListener, config Config) error {
	// gnet can only bind for itself. The driver waits for the port to reopen.
	if err := ln.Close(); err != nil {
		return err
	}
	return gnet.Run(&gnetEcho{hub: newHub(config), batches: map[gnet.EventLoop]*batch{}}, "tcp://"+ln.Addr().String(),
		gnet.WithNumEventLoop(runtime.GOMAXPROCS(0)), gnet.WithReuseAddr(true), gnet.WithLogger(quietLogger{gnetlog.GetDefaultLogger()}))
}

// StopIdlePools ends the pools of goroutines that importing gnet and nbio starts, which no
// server uses. The clocks of gnet's allocate twice a second. The queues of nbio's are a
// megabyte of pointers, which every server's garbage collector would have to scan.
func StopIdlePools() error {
	ants.Release()
	goroutine.DefaultWorkerPool.Release()

	// Only an engine that has started can be stopped. It starts with no table of
	// connections, and with no poller, since Stop hangs if it overtakes one.
	nbiolog.SetLevel(nbiolog.LevelNone)
	defer func(files int) { nbio.MaxOpenFiles = files }(nbio.MaxOpenFiles)
	idle := nbiows.DefaultEngine
	nbiows.DefaultEngine, idle.Engine.NPoller, nbio.MaxOpenFiles = nil, 0, 0
	if err := idle.Start(); err != nil {
		return err
	}
	idle.Stop()
	return nil
}

// quietLogger drops the lines that gnet prints as it starts.
type quietLogger struct{ gnetlog.Logger }

func (quietLogger) Infof(string, ...any) {}

func (g *gnetEcho) OnOpen(c gnet.Conn) ([]byte, gnet.Action) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.batches[c.EventLoop()] == nil {
		g.batches[c.EventLoop()] = new(batch)
	}
	c.SetContext(&loopStream{batch: g.batches[c.EventLoop()]})
	return nil, gnet.None
}

// OnTraffic leaves nothing in gnet's inbound buffer, which copies on each look.
func (g *gnetEcho) OnTraffic(c gnet.Conn) gnet.Action {
	data, err := c.Next(-1)
	s := c.Context().(*loopStream)
	if out := s.feed(s.batch, data); len(out) > 0 {
		err = g.hub.reply(c, out)
	}
	if err != nil {
		return gnet.Close
	}
	return gnet.None
}

func serveNbio(ln *net.TCPListener, config Config) error {
	h, batches := newHub(config), make([]batch, runtime.GOMAXPROCS(0))
	loop := nbio.NewEngine(nbio.Config{
		Network: "tcp",
		Addrs:   []string{ln.Addr().String()},
		NPoller: len(batches),
		Listen:  func(string, string) (net.Listener, error) { return ln, nil },
	})
	// nbio chooses a connection's loop by the same remainder.
	loop.OnOpen(func(c *nbio.Conn) { c.SetSession(&loopStream{batch: &batches[c.Hash()%len(batches)]}) })
	loop.OnData(func(c *nbio.Conn, data []byte) {
		s := c.Session().(*loopStream)
		if out := s.feed(s.batch, data); len(out) > 0 {
			_ = h.reply(c, out) // nbio closes the connection on a failure
		}
	})
	if err := loop.Start(); err != nil {
		return err
	}
	select {}
}

func serveNetpoll(ln *net.TCPListener, config Config) error {
	if err := netpoll.Configure(netpoll.Config{PollerNum: 1}); err != nil {
		return err
	}
	h := newHub(config)
	loop, err := netpoll.NewEventLoop(func(_ context.Context, c netpoll.Connection) error {
		if err := echoNetpoll(c, h); err != nil {
			return c.Close()
		}
		return nil
	})
	if err != nil {
		return err
	}
	return loop.Serve(ln)
}

// echoNetpoll works in netpoll's own buffers, and waits in Peek for the rest of
// a message.
func echoNetpoll(c netpoll.Connection, h *hub) error {
	const window = 256 << 10
	r, w := c.Reader(), c.Writer()
	src, err := r.Peek(min(r.Len(), window))
	for err == nil && wire.MessageSize(src) == 0 {
		if _, err = r.Peek(len(src) + 1); err == nil {
			src, err = r.Peek(min(r.Len(), window))
		}
	}
	if err != nil {
		return err
	}
	n := wire.MessageSize(src)
	if h != nil {
		return errors.Join(h.deliver(c, src[:n]), r.Skip(n), r.Release())
	}
	if n == len(src) {
		_, err = w.WriteBinary(src)
	} else if out, mallocErr := w.Malloc(len(src)); mallocErr != nil {
		return mallocErr
	} else {
		n = len(appendReplies(out[:0], src))
		err = w.MallocAck(n)
	}
	return errors.Join(err, w.Flush(), r.Skip(n), r.Release())
}
