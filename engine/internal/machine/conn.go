package machine

import (
	"sync/atomic"
	"time"

	"github.com/framewire-go/framewire/engine/internal/machine/callback"
	"github.com/framewire-go/framewire/engine/internal/machine/clock"
	"github.com/framewire-go/framewire/engine/internal/machine/input"
	"github.com/framewire-go/framewire/engine/internal/machine/output"
	"github.com/framewire-go/framewire/internal/stack"
)

// Conn is the state of one connection. It must not be copied after Init.
type Conn struct {
	// The loop works on these during an action, without the lock.
	Layers stack.Stack
	In     input.Buffer
	Gate   input.Gate

	reachable atomic.Bool

	// OffLoop is nil if the destination is OnLoop.
	OffLoop *OffLoop

	holds   holds
	passed  holds // those that do not stop the input, because a reply is awaited
	pending pending
	turn    turn
	pings   bool // the Codec is to be asked for keep-alive pings
	counted bool // the current hold has been counted as a pause

	// overShare is what refresh last found. The share itself changes at any time, and
	// those who wait for it to grow must agree with what the budget was told.
	overShare bool

	encoding bool  // another goroutine is encoding a message that has been admitted
	yields   uint8 // how many such messages in a row have held the input back

	sent uint32 // messages queued since PollSent

	life   lifecycle
	calls  callback.Calls
	in     input.State
	out    output.Queue
	clocks clock.Clocks
	config *Config

	// threshold is the amount of unsent output below which another message changes
	// nothing but the queue.
	threshold int

	// Few connections need these, so the others do not pay for them.
	mail    *input.Mailbox // nil while messages go straight to a handler on the loop
	account *account
	extras  *extras
}

// extras is the state of features that most connections never use.
type extras struct {
	idleTimeout, readTimeout time.Duration // zero means that of the Config

	destinations int // of Forward, that the connection is held back for
	dropped      int // bytes sent into a broken link since a message was last delivered

	answers    answers
	questions  questions
	progressed bool // a request has been answered since the last refresh
	deserted   bool // see Conn.Deserted

	wrapper wrapper
	pushing *pushing // nil until it is needed
}

// Init prepares a new connection, which starts with [Conn.HandleComputed]. If refusal
// is not nil, the connection only tells its peer so and closes. A wrapped connection is
// one whose writes are made by a goroutine, and reported only when they are complete.
func (m *Conn) Init(config *Config, now time.Duration, refusal *Failure, wrapped bool) {
	m.config, m.clocks, m.holds = config, clock.New(now), holdComputing
	if config.Destination != OnLoop {
		m.OffLoop = new(OffLoop)
		m.mail = &m.OffLoop.Mail
	}
	if wrapped {
		m.extra().wrapper.present = true
	}
	if refusal != nil {
		m.life.close(refusal)
		m.clocks.Restart(clock.Closing)
	}
}

// Tick tells the connection the time, which is positive. Call it before any event
// whose comment does not say otherwise. An earlier time than the last is ignored.
func (m *Conn) Tick(now time.Duration) { m.clocks.Tick(now) }

// Now returns the time of the last Tick.
func (m *Conn) Now() time.Duration { return m.clocks.Now() }

func (m *Conn) extra() *extras {
	if m.extras == nil {
		m.extras = new(extras)
	}
	return m.extras
}

// refreshFully is refresh for a connection in any state.
func (m *Conn) refreshFully() {
	if m.extras != nil {
		m.resumeDrain()
	}
	if !m.life.steady() {
		m.advance()
	}
	if m.peerLeft() && m.clocks.At(clock.Served) == 0 {
		m.noteDelivery()
	}
	if m.pushes() {
		m.refreshPushing(m.extras.pushing)
	}
	share := m.config.Output.Share()
	m.overShare = m.holding() >= share
	if m.extras != nil {
		m.refreshAnswers()
	}
	m.setHolds(m.currentHolds())
	if m.account != nil {
		m.watchProgress()
	}
	if m.extras != nil {
		m.watchReplies()
	}
	if m.mail != nil && m.mail.InRun() && !m.mayRun() {
		m.mail.EndRun()
	}

	unsent, accepting := m.out.Unsent(), m.life.accepting()
	if accepting {
		m.threshold = m.nextThreshold(unsent, share, m.outputLimit())
	} else {
		m.threshold = 0
		m.out.Freeze()
	}
	m.Gate.Set(m.stops().has(stopDecoding) || m.life.closing() || m.turn.filled || m.pending.has(Reframe))
	m.out.ShutCork(m.out.Corked() && (unsent > 0 || !accepting || !m.life.sealable))
}

// nextThreshold returns the least amount of unsent output at which something happens:
// the input stops, the queue is full, or its newest chunk is.
func (m *Conn) nextThreshold(unsent, share, limit int) int {
	c := m.config
	return min(limit, max(share, c.Allowance+1), unsent-m.out.Newest()+c.cutAt())
}
