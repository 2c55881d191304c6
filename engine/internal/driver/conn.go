package driver

import (
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine/internal/machine"
	"github.com/framewire-go/framewire/engine/internal/machine/heap"
	"github.com/framewire-go/framewire/engine/internal/machine/input"
	"github.com/framewire-go/framewire/engine/internal/sock"
	"github.com/framewire-go/framewire/internal/stack"
	"github.com/framewire-go/framewire/pool"
)

// App is the half of a connection that knows the type of its messages, and the
// application's callbacks. Only Run, Undecoded, Carrier and Closed are called off the loop.
type App interface {
	input.Decoder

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

	// Undecoded returns the bytes that the message of a job was decoded from, if it can.
	Undecoded(job machine.Job) (bytes []byte, ok bool)

	Ping(dst *pool.Buffer)
	CloseFrame(dst *pool.Buffer, why *machine.Failure)

	// Refuse is CloseFrame for a connection that has been refused, and so has no Codec.
	Refuse(dst *pool.Buffer, why *machine.Failure)

	// Carrier returns what must frame the bytes that are sent without the Codec, or nil.
	Carrier() stack.Carrier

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
	slot     int32
	turns    uint16 // guarded by mu

	// Only the loop uses these two.
	parked bool // its turn has stopped midway, in a sealBatch or a writeBatch
	timer  heap.Entry[time.Duration, *Conn]

	// encoder is held while a Codec that has state is used for output.
	encoder sync.Mutex

	mu        sync.Mutex
	m         machine.Conn
	handshake *handshake // nil while there is none
	waiters   *waiters   // nil until another goroutine wants to hear of changes

	// ticket is its number in the last broadcast that it was given. It comes last, so
	// that it shares a cache line with what the engine reads for a broadcast.
	ticket atomic.Uint64
}

// Host returns the server or client that the connection belongs to.
func (c *Conn) Host() *Host { return c.host }

// App returns the other half of the connection.
func (c *Conn) App() App { return c.app }

// Socket returns the connection's transport, to read facts from.
func (c *Conn) Socket() sock.Socket { return c.socket }

// Slot returns a number below Host.Slots, which no two connections of the Host have
// during their turns at the same time.
func (c *Conn) Slot() int { return int(c.slot) }

// Input returns the unfinished input, for the App while it is on the loop.
func (c *Conn) Input() *input.Buffer { return &c.m.In }

// Layers returns the connection's Layers, for the App while it is on the loop.
func (c *Conn) Layers() *stack.Stack { return &c.m.Layers }

// HandsOver reports whether the messages that the App is decoding go to the mailbox.
func (c *Conn) HandsOver() bool { return c.loop.scratch.In.HandsOver() }

// Gate returns what stops the decoding loop.
func (c *Conn) Gate() *input.Gate { return &c.m.Gate }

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

// Reachable reports whether OnOpen has succeeded and the peer can still be reached.
func (c *Conn) Reachable() bool { return c.m.Reachable() }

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
	asked = c.m.PollReframe()
	if asked {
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
	if c.ownsCork() {
		c.m.HandleUncork(&c.loop.scratch)
		c.m.Reconsider(c)
	}
}

// tick is the rest of enter, for a goroutine off the loop that has the lock already.
func (c *Conn) tick() { c.m.Tick(c.loop.system.Now()) }

// leaveUnless is leave, unless the events were plain ones that concern nobody else.
func (c *Conn) leaveUnless(plain bool) {
	if plain {
		c.mu.Unlock()
	} else {
		c.leave()
	}
}

// leave gives the lock up after an event, and wakes whoever the event concerns.
func (c *Conn) leave() {
	if c.m.Is(machine.Due) {
		c.Wake()
	}
	c.publish()
}
