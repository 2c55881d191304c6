package engine

// A connection does all its work in turns on its loop. A turn never waits:
//
//	begin     take the signals that other goroutines have left
//	input     one read; Layers open it, the Codec decodes, handlers run   input.go
//	advance   timeouts, and the start of a close                          deadline.go, closing.go
//	output    seal what was sent; one write                               output.go
//	end       finish a close, arm the timer, ask for another turn if there is more
//
// Sockets are edge-triggered, so backpressure is no more than not reading. Each
// step looks at the connection's state, not at what caused the turn, and so a
// spare turn is harmless.

import (
	"net"
	"sync"
	"sync/atomic"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine/internal/sock"
	"github.com/framewire-go/framewire/internal/stack"
	"github.com/framewire-go/framewire/pool"
)

// phase is how far a connection has got. It only moves forward.
type phase uint8

const (
	phaseNew       phase = iota // not yet on its loop
	phaseHandshake              // its Layers are not all established
	phaseOpen                   // messages flow
	phaseClosing                // flushing; input is thrown away
	phaseLingering              // flushed; waiting for the peer to stop sending
	phaseGone                   // the socket is closed
)

// signal is a set of requests to a connection's loop.
type signal uint8

const (
	sigLook     signal = 1 << iota // something under conn.mu has changed
	sigTimer                       // a deadline may have passed
	sigComputed                    // a worker has finished Layer.Compute
	sigBudget                      // the input budget may have room
	sigDrain                       // close gracefully
	sigAbort                       // close now
	sigReset                       // close now, for Conn.Abort
)

// typed is the half of a connection that knows the message type.
type typed interface {
	makeCodec(codec.Env)
	bind()
	open()
	handle(src []byte) (consumed int)
	endOfInput()
	mail()
	work()
	dropMail()
	ping(dst *pool.Buffer)
	lastWords(dst *pool.Buffer, reason codec.Reason, cause error)
	notifier(opened bool, e *CloseError) func()
}

// conn is the half of a connection that does not depend on the message type.
type conn struct {
	// Fixed by the time the application sees the connection.
	host          *host
	loop          *loop
	typed         typed
	traffic       *traffic
	local, remote net.Addr
	arrival       chan struct{} // wakes Receive; nil with a handler
	mailed        bool          // messages go through the mailbox, for Workers or Receive
	refused       bool

	halted   atomic.Bool  // no more messages may be handled for now
	lastRead atomic.Int64 // on the engine's clock
	state    atomic.Pointer[stateEntry]
	nextJob  *conn // belongs to the workerPool

	mu sync.Mutex
	shared

	// Only the loop uses the rest.
	fd        sock.FD
	watch     sock.Watch
	phase     phase
	layers    stack.Stack
	handshake handshake
	inputState
	outputState
	clocks
	closingState
}

// shared is the state that conn.mu guards.
type shared struct {
	queue     pool.Buffer // encoded messages, not yet sealed
	sent      int         // messages accepted since the loop last counted
	inFlight  int         // bytes taken from the queue and not yet written
	fullAt    int         // queue length at which Send fails
	haltAt    int         // queue length at which handling stops
	direct    int         // if not zero, Send may write a message of at least this size itself
	directed  int         // bytes that Send wrote itself
	mailBytes int         // weight of the messages in the mailbox

	sendErr  error       // why nothing more may be sent
	closeErr *CloseError // the first reason to close
	changed  chan struct{}
	done     chan struct{}
	life     *lifeContext

	turns      uint32 // lets a test see that a blocked connection costs no CPU
	signals    signal
	scheduled  bool // in the inbox, or in a turn: the loop will look without being asked
	endNotice  endNotice
	paused     bool // for either of the next two
	userPaused bool
	forwarding bool // waiting for a destination of Forward
	dropInput  bool // messages not yet handled never will be
	working    bool // queued for a handler's worker, or running on one
	watchMail  bool // the loop wants to hear when the mailbox drains
	announced  bool // OnOpen has been called
	usable     bool // OnOpen has succeeded
	lostOutput bool // messages were dropped unwritten
	ended      bool // done is closed
	holders    int8 // of the socket and the close callback, how many are not over
}

// signal leaves a request for the loop. Any goroutine may call it.
func (c *conn) signal(sig signal) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.signalLocked(sig)
}

func (c *conn) signalLocked(sig signal) {
	c.signals |= sig
	if !c.scheduled {
		c.scheduled = true
		c.loop.post(c)
	}
}

// refreshLocked brings what Send and the handlers check up to date.
func (c *conn) refreshLocked() {
	c.fullAt, c.haltAt = c.host.limits.MaxQueuedOutput-c.inFlight, c.host.highWater-c.inFlight
	if c.sendErr != nil {
		c.fullAt = 0
	}
	if c.host.client {
		c.haltAt = unlimited
	}
	if halted := c.paused || c.dropInput || c.queue.Len() >= c.haltAt; halted != c.halted.Load() {
		c.halted.Store(halted)
	}
	if c.sendErr != nil || c.queue.Len() < c.fullAt {
		c.wakeWaitersLocked()
	}
}

// turn is everything that a connection does on its loop.
func (c *conn) turn(events sock.Event) {
	if c.inSealBatch {
		c.loop.sealing.finish()
	}
	defer c.recoverTurn()
	c.loop.now = 0
	signals := c.begin()
	c.readable = c.readable || events&sock.Readable != 0
	if events&sock.Writable != 0 {
		c.writeBlocked = false
	}
	if events&sock.HungUp != 0 {
		c.hangUp()
	}
	if signals != 0 {
		c.obey(signals)
	}
	c.input()
	if signals&sigTimer != 0 {
		c.expire()
	}
	if c.inputEnd != nil || c.broken != nil {
		c.considerClosing()
	}
	if c.output() {
		c.end()
	}
}

// resumeTurn is the rest of a turn whose output has been sealed in a batch.
func (c *conn) resumeTurn() {
	defer c.recoverTurn()
	c.write()
	c.end()
}

// recoverTurn closes the connection whose handler, Codec or Layer has panicked,
// and leaves the rest of the work to a new turn.
func (c *conn) recoverTurn() {
	if recovered := recover(); recovered != nil {
		failure := panicFailure(recovered)
		if c.sealing {
			c.sealing = false
			c.breakLink(failure.Cause) // what is half-sealed must not be sent
		}
		c.close(failure)
		c.loop.post(c)
	}
}

func (c *conn) begin() signal {
	c.mu.Lock()
	signals := c.signals
	c.signals, c.scheduled = 0, true
	c.turns++
	c.mailHeld = c.mailBytes
	if c.phase == phaseOpen && c.queue.Cap() == 0 && c.wire.Len() == 0 {
		c.queue = c.loop.lend()
	}
	closing := c.closeErr != nil
	c.mu.Unlock()
	if c.phase == phaseNew {
		c.start()
	}
	if closing {
		c.enterClosing()
	}
	return signals
}

func (c *conn) obey(signals signal) {
	if signals&sigTimer != 0 {
		// The kernel reports room only once there is plenty, so try a write
		// before calling a slow reader stalled.
		c.writeBlocked = false
		c.write()
	}
	if signals&sigBudget != 0 {
		c.retryBudget()
	}
	if signals&sigReset != 0 {
		c.reset()
	}
	if signals&sigAbort != 0 {
		c.abort(&CloseError{Reason: codec.ReasonShutdown})
	}
	if signals&sigDrain != 0 {
		c.drain()
	}
	if signals&sigComputed != 0 {
		c.computed()
	}
}

// end closes the turn, and asks for another if the connection could do more.
func (c *conn) end() {
	if c.phase >= phaseClosing || c.writeEnding {
		c.finishClosing()
	}
	c.settleInput()

	c.mu.Lock()
	if c.queue.Cap() > 0 && c.queue.Len() == 0 {
		c.loop.reclaim(&c.queue)
	}
	c.inFlight = c.wire.Len()
	c.refreshLocked()
	if c.mailed {
		c.dispatchMailLocked()
	}
	blocked := c.inputBlocked()
	again := c.signals != 0 ||
		c.queue.Len() > 0 && c.mayTake() ||
		!blocked && (c.backlog || c.readable && (c.inputEnd == nil || c.phase >= phaseClosing)) ||
		c.readyToCloseLocked() || c.readyToReportLocked()
	c.scheduled = again
	c.mu.Unlock()

	if again {
		c.loop.post(c)
	}
	c.noteBlocked(blocked)
	c.armTimer()
}
