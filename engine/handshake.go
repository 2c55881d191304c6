package engine

import (
	"context"
	"net"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine/internal/proxyproto"
	"github.com/framewire-go/framewire/internal/stack"
)

// handshake is a connection's way from its socket to OnOpen.
type handshake struct {
	pending   *pendingHandshake // nil once the connection has opened
	hasLayers bool
	computing bool // a worker has the Layers, and the loop must not touch them
}

type pendingHandshake struct {
	layers []codec.NewLayer
	proxy  *proxyproto.Layer
	ctx    context.Context // for Layer.Compute; ends with the connection
	cancel context.CancelFunc
	result *CloseError // of the last Compute
}

// start puts the connection on its loop and lets its Layers speak first.
func (c *conn) start() {
	c.phase, c.phaseStart = phaseHandshake, c.loop.clock()
	c.loop.conns[c.fd] = c
	if err := c.loop.poller.Add(&c.watch, c.fd); err != nil {
		c.abort(&CloseError{codec.ReasonNetwork, err})
		return
	}
	env := codec.Env{
		Client:         c.host.client,
		MaxMessageSize: c.host.limits.MaxMessageSize,
		MaxFrames:      c.host.limits.MaxFrames,
		Control:        (*controlWriter)(c),
	}
	p := c.handshake.pending
	c.layers = stack.New(env, p.layers)
	if layers := c.layers.Layers(); len(layers) > 0 {
		p.proxy, _ = layers[0].(*proxyproto.Layer)
	}
	c.typed.makeCodec(env)
	if !c.refused {
		c.feed(nil)
	}
}

// continueHandshake acts on what the Layers need after being fed.
func (c *conn) continueHandshake() {
	p := c.handshake.pending
	if p.proxy != nil {
		c.useProxyAddrs(p.proxy.Addrs())
	}
	switch {
	case c.layers.Established():
		c.establish()
	case c.layers.NeedCompute() && c.inputEnd == nil:
		if p.ctx == nil {
			p.ctx, p.cancel = context.WithCancel(context.Background())
		}
		c.handshake.computing = true
		c.host.crypto.submit(c)
	}
}

func (c *conn) useProxyAddrs(remote, local net.Addr) {
	if remote == nil {
		return
	}
	c.remote, c.local = remote, local
	if t := c.tlsLayer(); t != nil {
		t.SetAddrs(local, remote)
	}
}

// compute runs on a worker.
func (c *conn) compute() {
	p := c.handshake.pending
	defer func() {
		if recovered := recover(); recovered != nil {
			p.result = panicFailure(recovered)
		}
		c.signal(sigComputed)
	}()
	if p.ctx.Err() != nil {
		return // the connection closed while it waited
	}
	if err := c.layers.Compute(p.ctx); err != nil {
		p.result = protocolFailure(err, codec.ReasonHandshakeFailed)
	}
}

func (c *conn) computed() {
	c.handshake.computing = false
	switch result := c.handshake.pending.result; {
	case c.phase != phaseHandshake:
	case result != nil:
		c.close(result)
	default:
		c.feed(nil)
	}
}

func (c *conn) establish() {
	now := c.loop.clock()
	c.handshake.stop()
	c.handshake.pending = nil
	c.typed.bind()
	c.phase, c.lastActive, c.lastSent, c.lastPing = phaseOpen, now, now, now
	c.lastRead.Store(int64(now))
	if hold := c.layers.Hold(); hold > 0 {
		c.holdUntil = now + hold
	}
	c.mu.Lock()
	c.refreshLocked()
	c.mu.Unlock()
	c.host.markOpen(c)
	if c.host.handlers == nil {
		c.typed.open()
	}
}

// stop ends the context of a Compute that may still be running.
func (h *handshake) stop() {
	if h.pending != nil && h.pending.cancel != nil {
		h.pending.cancel()
	}
}

// awaitOpen waits until OnOpen has succeeded, or the connection has failed.
func (c *conn) awaitOpen(ctx context.Context) error {
	var failure *CloseError
	err := c.await(ctx, func() bool {
		if !c.usable && (c.dropInput || c.ended) {
			failure = c.closeErr
		}
		return c.usable || failure != nil
	})
	if err != nil {
		c.closeLocally(&CloseError{codec.ReasonClosed, err})
		return err
	}
	if failure != nil {
		return failure
	}
	return nil
}
