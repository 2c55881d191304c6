package driver

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net"
	"syscall"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine/internal/machine"
	"github.com/framewire-go/framewire/engine/internal/machine/input"
	"github.com/framewire-go/framewire/engine/internal/sock"
	"github.com/framewire-go/framewire/internal/mark"
	"github.com/framewire-go/framewire/internal/stack"
)

// Link is a socket on its way to a loop.
type Link struct {
	Socket sock.Socket

	// Local and Remote are the addresses. A sock.Wrapped is asked for Local, and for
	// Remote if that is nil.
	Local, Remote net.Addr

	// HasLayers means that there is a handshake to count.
	HasLayers bool

	// Read is input that was taken from the socket already.
	Read []byte

	// Values, if not nil, lends its values to the connection's context.
	Values context.Context

	// Loop, if it is one of the Host's, is the loop to put the connection on.
	Loop *Loop

	// Awaited means that the caller is going to call AwaitOpen.
	Awaited bool
}

// handshake is what a connection needs only until it is established.
type handshake struct {
	read    []byte
	watched bool // the socket has been opened

	ctx    context.Context // for work off the loop; nil until there is some
	cancel context.CancelFunc
}

// shakingKey is the key of a connection's App in the context of its handshake.
type shakingKey struct{}

// Shaking returns the App of the connection whose handshake ctx is for, or nil.
func Shaking(ctx context.Context) App {
	app, _ := ctx.Value(shakingKey{}).(App)
	return app
}

// handshakeContext has the same values as the connection's context. The caller holds the lock.
func (c *Conn) handshakeContext() context.Context {
	h := c.handshake
	if h.ctx == nil {
		parent := context.Background()
		if c.waiters != nil && c.waiters.parent != nil {
			parent = c.waiters.parent
		}
		h.ctx, h.cancel = context.WithCancel(context.WithValue(parent, shakingKey{}, c.app))
	}
	return h.ctx
}

// stop ends the work that may still be going on off the loop.
func (h *handshake) stop() {
	if h.cancel != nil {
		h.cancel()
	}
}

// Attach makes c a connection of h. It takes over the socket, which it closes on
// an error. opensItself is for AwaitOpen.
func (h *Host) Attach(c *Conn, app App, k Link) (opensItself bool, err error) {
	c.host, c.app, c.socket, c.Local, c.Remote = h, app, k.Socket, k.Local, k.Remote
	c.handshake, c.timer.Value = &handshake{read: k.Read}, c
	if k.Values != nil {
		c.waiting().parent = context.WithoutCancel(k.Values)
	}
	if h.Config.Destination == machine.ToReceiver {
		c.waiting().arrival = make(chan struct{}, 1)
	}
	if err := h.admit(c, &k); err != nil {
		k.Socket.Close(false)
		return false, err
	}
	// A worker that waits for another worker could wait for ever, so it runs the
	// new connection's OnOpen itself.
	opensItself = k.Awaited && h.handlers != nil && h.handlers.IsWorker()
	if opensItself {
		c.Change((*machine.Conn).HandleWorker)
	}
	c.Wake()
	return opensItself, nil
}

// watchSocket is the start of the first turn.
func (c *Conn) watchSocket() {
	c.handshake.watched = true
	if limit := c.host.MaxKernelOutput; limit != machine.Unlimited {
		c.socket.LimitUnsent(limit)
	}
	if err := c.socket.Open(c.loop.poller, c); err != nil {
		c.m.HandleFailure(err)
		c.m.HandleComputed(&machine.Failure{Reason: codec.ReasonNetwork, Cause: err})
	} else if wrapped, ok := c.socket.(sock.Wrapped); ok {
		ctx := c.handshakeContext()
		c.host.System.Go(func() { c.prepare(ctx, wrapped) })
	} else {
		c.m.HandleComputed(nil)
	}
}

var wrappedStart = mark.New("a wrapped connection is prepared")

// prepare runs on a goroutine of its own, because a wrapper may wait.
func (c *Conn) prepare(ctx context.Context, wrapped sock.Wrapped) {
	wrappedStart.Reach()
	var failure *machine.Failure
	finished := false
	defer func() {
		if !finished {
			failure = c.panicked(recover())
		}
		c.Change(func(m *machine.Conn) { m.HandleComputed(failure) })
	}()
	local, remote, err := wrapped.Prepare(ctx)
	c.Local, c.Remote = local, cmp.Or(c.Remote, remote)
	if err != nil {
		if !c.host.Config.Client && (errors.Is(err, io.EOF) || errors.Is(err, syscall.ECONNRESET)) {
			err = machine.ErrNeverSpoke // as far as can be told from outside the wrapper
		}
		failure = &machine.Failure{Reason: codec.ReasonHandshakeFailed, Cause: err}
	}
	finished = true
}

// Env describes the connection to a Codec or Layer.
func (c *Conn) Env() codec.Env {
	config := c.host.Config
	return codec.Env{Client: config.Client, MaxMessageSize: config.MaxMessageSize, MaxFrames: config.MaxFrames, Control: (*controlWriter)(c)}
}

// start is the actions Start and StartTLS.
func (c *Conn) start(a machine.Action) {
	if a == machine.StartTLS {
		c.handshake = &handshake{watched: true}
	}
	c.unlock(a)
	var refusal *machine.Failure
	if a == machine.StartTLS {
		refusal = c.host.beginUpgrade(c)
	}
	layers := stack.New(c.Env(), c.app.Layers())
	c.relock()
	c.m.Layers = layers
	if refusal != nil {
		c.m.HandleClose(refusal)
	}
	c.feed(a)
}

// feed lets the handshake take its next step.
func (c *Conn) feed(a machine.Action) {
	l, closing, read := c.loop, c.m.Is(machine.Closing), c.handshake.read
	c.handshake.read, l.intake = nil, input.Intake{}
	c.unlock(a)
	if !closing {
		c.m.In.Feed(&l.scratch.In, &c.m.Layers, &l.intake, c.m.Wire(), nil, read)
	}
	c.relock()
	c.m.HandleInput(&l.scratch, &l.intake)
}

// compute runs on a worker.
func (c *Conn) compute() {
	var ctx context.Context
	c.Change(func(m *machine.Conn) {
		ctx = c.handshakeContext()
		m.HandleComputeBegan()
	})
	var failure *machine.Failure
	finished := false
	defer func() {
		if !finished {
			failure = c.panicked(recover())
		}
		c.Change(func(m *machine.Conn) { m.HandleComputed(failure) })
	}()
	if ctx.Err() == nil { // or else the connection closed while it waited
		if err := c.m.Layers.Compute(ctx); err != nil {
			failure = machine.ProtocolFailure(err, codec.ReasonHandshakeFailed)
		}
	}
	finished = true
}

func (c *Conn) establish() {
	first := !c.m.Is(machine.Opened)
	c.handshake.stop()
	c.handshake = nil
	c.unlock(machine.Establish)
	var agreed machine.Agreed
	if first {
		agreed = c.app.Establish()
		agreed.Hold = c.m.Layers.Hold()
		c.readTime.Store(int64(c.host.System.Now()))
	}
	c.host.markOpen(c)
	c.relock()
	c.m.HandleEstablished(agreed)
}

// AwaitOpen waits until OnOpen has succeeded or the connection has failed. If ctx
// ends first, it closes the connection.
func (c *Conn) AwaitOpen(ctx context.Context, opensItself bool) (err error) {
	if opensItself {
		err = c.Await(ctx, machine.HandshakeOver)
		c.openHere()
	}
	if err == nil {
		err = c.Await(ctx, machine.Decided)
	}
	c.Change(func(m *machine.Conn) {
		if err != nil {
			m.HandleClose(&machine.Failure{Reason: codec.ReasonClosed, Cause: err})
		} else if !m.Is(machine.Usable) {
			err = c.host.Errors.Closed(m.Over())
		}
	})
	return err
}
