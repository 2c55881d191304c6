package driver

import (
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine/internal/goroutine"
	"github.com/framewire-go/framewire/engine/internal/machine"
	"github.com/framewire-go/framewire/engine/internal/sock"
	"github.com/framewire-go/framewire/pool"
)

// App is the half of a connection that knows the type of its messages, and the
// application's callbacks. Only Run and Closed are called off the loop.
type App interface {
	machine.Decoder

	// Layers returns what to make the connection's Layers with, at its start
	// or for the action StartTLS.
	Layers() []codec.NewLayer

	// Establish makes the Codec, once the first handshake is over.
	Establish() machine.Agreed

	// Reframe takes up the Codec that the application has chosen for the input.
	Reframe()

	// Run calls the callback of a job that is not an alarm. An error closes the
	// connection.
	Run(job machine.Job) error

	Ping(dst *pool.Buffer)
	LastWords(dst *pool.Buffer, why *machine.Failure)

	// Closed returns the callback for the end of the connection, or nil.
	Closed(opened bool, why *machine.Failure) func()
}

// Conn is one connection: its machine, and what the machine is driven with.
type Conn struct {
	// Local and Remote are fixed by the time the application sees them.
	Local, Remote net.Addr

	host   *Host
	loop   *Loop
	app    App
	socket sock.Socket
	entry  entry

	inInbox  atomic.Bool
	news     atomic.Uint32 // events from Notify
	readTime atomic.Int64
	parts    atomic.Int32 // of the socket and the last callback, how many are over
	turns    uint16       // guarded by mu

	// Only the loop uses these two.
	inSealBatch bool
	timer       machine.Entry[*Conn]

	mu        sync.Mutex
	m         machine.Conn
	handshake *handshake // nil while there is none
	audience  *audience  // nil until another goroutine wants to hear of changes
}

// Host returns the server or client that the connection belongs to.
func (c *Conn) Host() *Host { return c.host }

// App returns the other half of the connection.
func (c *Conn) App() App { return c.app }

// Socket returns the connection's transport, to read facts from.
func (c *Conn) Socket() sock.Socket { return c.socket }

// LoopIndex returns the number of the connection's loop, from zero.
func (c *Conn) LoopIndex() int { return c.loop.index }

// Inbound returns the incoming stream, for the App while it is on the loop.
func (c *Conn) Inbound() *machine.Inbound { return &c.m.In }

// Gate returns what stops the decoding loop.
func (c *Conn) Gate() *machine.Gate { return &c.m.Gate }

// ReadTime returns when bytes last arrived.
func (c *Conn) ReadTime() time.Time { return Epoch.Add(time.Duration(c.readTime.Load())) }

// Wake asks for a turn. Any goroutine may call it, under any lock.
func (c *Conn) Wake() { c.loop.inbox.post(c, &c.inInbox) }

// Notify implements sock.Handler.
func (c *Conn) Notify(e sock.Event) {
	c.news.Or(uint32(e))
	c.Wake()
}

func (c *Conn) takeNews() sock.Event {
	if c.news.Load() == 0 {
		return 0
	}
	return sock.Event(c.news.Swap(0))
}

// OnReleased implements sock.Handler.
func (c *Conn) OnReleased() { c.partOver() }

// partOver is called when the socket is released and when the last callback has
// returned. The second call frees the connection's place.
func (c *Conn) partOver() {
	if c.parts.Add(1) == 2 {
		c.host.forget(c)
	}
}

// ownsLane reports whether the caller is a handler of this connection on its
// loop, and the loop's lane is open. The first test comes first because only the
// loop's goroutine may look at the lane.
func (c *Conn) ownsLane() bool {
	return goroutine.HasCurrent && c.loop.isCaller() && c.loop.scratch.Lane.Owner == &c.m
}

// Usable reports whether OnOpen has succeeded and the peer can still be reached.
func (c *Conn) Usable() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.m.Usable() && c.m.Over() == nil
}

// Turns returns how many turns the connection has had, modulo 65,536.
func (c *Conn) Turns() uint32 {
	c.mu.Lock()
	defer c.mu.Unlock()
	return uint32(c.turns)
}

// ReframeNow is for the App, when its decoding loop has been stopped. If that was
// for a new Codec, it calls App.Reframe and reports true.
func (c *Conn) ReframeNow() (asked bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if asked = c.m.TakeReframe(); asked {
		c.app.Reframe()
	}
	return asked
}

// Inspect calls look under the connection's lock. It must change nothing.
func (c *Conn) Inspect(look func(*machine.Conn)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	look(&c.m)
}

// Change reports events to the machine, from any goroutine, and acts on them.
func (c *Conn) Change(events func(*machine.Conn)) {
	c.enter()
	defer c.leave()
	events(&c.m)
}

// enter takes the lock for an event.
func (c *Conn) enter() {
	now := c.loop.system.Now()
	c.mu.Lock()
	c.m.Tick(now)
	if c.ownsLane() {
		c.m.CloseLane(&c.loop.scratch)
	}
}

// leave gives the lock up after an event, and wakes whoever the event concerns.
func (c *Conn) leave() {
	if c.m.Due() {
		c.Wake()
	}
	c.publish()
}
