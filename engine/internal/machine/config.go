package machine

import (
	"math"
	"time"

	"github.com/framewire-go/framewire/engine/internal/machine/budget"
	"github.com/framewire-go/framewire/engine/internal/machine/clock"
	"github.com/framewire-go/framewire/engine/internal/machine/input"
	"github.com/framewire-go/framewire/engine/internal/machine/output"
)

// Values that stand for "no limit". They are small enough to add to without
// overflow.
const (
	Unlimited = math.MaxInt / 4
	Never     = clock.Never
)

// Destination is where a connection's messages go once they are decoded.
type Destination uint8

// The three destinations.
const (
	OnLoop     Destination = iota // a handler on the event loop
	OnWorkers                     // a handler on a pool of goroutines
	ToReceiver                    // calls to Receive
)

// Config is what all the connections of one server or client share. Every limit
// in it is positive. The engine's Limits type documents those of the same name.
type Config struct {
	Client      bool
	Destination Destination
	HalfOpen    bool // the application wants to hear of the end of the input
	Lockstep    bool // a message is decoded only when the one before is handled
	ReplyIDs    bool // a reply names its request, and need not come in order

	MaxMessageSize  int
	MaxFrames       int
	MaxUnfinished   int // the most bytes of one message, with its framing
	MaxQueuedOutput int
	OutputHighWater int
	MaxInFlight     int
	MaxCalls        int

	HandshakeTimeout time.Duration
	IdleTimeout      time.Duration
	ReadTimeout      time.Duration
	MessageTimeout   time.Duration
	WriteTimeout     time.Duration
	CloseTimeout     time.Duration
	KeepAlive        time.Duration

	Tuning

	Input  budget.Input
	Output budget.Output

	// readAhead takes the place of MailboxSize while a request waits for its reply.
	readAhead int
}

// SetBudgets sets the limits of Input and Output, once the Tuning is in place.
func (c *Config) SetBudgets(input, output int) {
	c.readAhead = max(input/8, c.MailboxSize)
	c.Input.Init(input, 2*c.ReadSize)
	c.Output.Init(output, c.ChunkSize)
}

// Burst returns how much unsent output a connection may be given by another connection's
// handler, before that handler has to wait for it.
func (c *Config) Burst() int { return min(c.ChunkSize, (c.MaxQueuedOutput+1)/2) }

// Tuning holds the sizes and times that users cannot set. The simulation makes
// them tiny, so that a few bytes reach every state.
type Tuning struct {
	// ReadSize is the most bytes in one read.
	ReadSize int

	// Allowance is how much unfinished input, and how much unsent output, a
	// connection may hold without asking a budget. So small messages are read
	// and sent however full the budgets are.
	Allowance int

	// MailboxSize is how many bytes may wait for a worker or for Receive
	// before reading stops.
	MailboxSize int

	// ChunkSize is the size of the buffers that a long output queue is kept
	// in. A turn stops handling messages once it has filled one, and Forward
	// holds its source back while the destination has that much unsent.
	ChunkSize int

	// TransferSize is the most bytes of a file or a pipe that the kernel moves in one turn.
	TransferSize int

	// MaxStreams is how many files and readers may wait in one queue. A server stops
	// reading from a connection that has StreamsHighWater of them.
	MaxStreams, StreamsHighWater int

	// DirectWrite is the size from which a message is worth writing without a copy.
	DirectWrite int

	// SealBatchMin is the output size from which encrypting several connections side
	// by side saves more than the extra wake-up costs. Smaller replies leave at once.
	SealBatchMin int

	// A peer that moves fewer than MinProgress bytes in StallTime has stalled,
	// and loses its connection if it holds memory that others need.
	MinProgress int
	StallTime   time.Duration

	// Patience is how long a handler waits for a full output budget before the
	// connections that hold the most of it are closed, and how long a request waits
	// for a reply that is out of reach.
	Patience time.Duration

	// Grace is how long the application may work on without finishing anything, once
	// the peer has left, before it is told to give up.
	Grace time.Duration

	// TimeSlice is how long a worker stays with one connection while others wait.
	TimeSlice time.Duration

	// QuietTime is how long a peer must be silent before it is taken to have
	// nothing more to say, in a drain and in a close.
	QuietTime time.Duration
}

// DefaultTuning is the Tuning of every real connection.
var DefaultTuning = Tuning{
	ReadSize:         128 << 10,
	Allowance:        32 << 10,
	MailboxSize:      256 << 10,
	ChunkSize:        256 << 10,
	TransferSize:     1 << 20,
	MaxStreams:       256,
	StreamsHighWater: 16,
	DirectWrite:      16 << 10,
	SealBatchMin:     1 << 10,
	MinProgress:      16 << 10,
	StallTime:        700 * time.Millisecond,
	Patience:         time.Second,
	Grace:            500 * time.Millisecond,
	TimeSlice:        200 * time.Microsecond,
	QuietTime:        200 * time.Millisecond,
}

// cutAt returns the length at which a queue begins a new chunk.
func (t *Tuning) cutAt() int { return t.ChunkSize - t.ChunkSize/4 }

// piece returns how many bytes leave room for the headers of a Layer, in a buffer of the
// given size.
func (*Tuning) piece(storage int) int { return storage - storage/128 }

// smallRead returns the size of a read while the output budget has no shares left. An
// echo of it, or a relay to a destination that has caught up, then fits the Allowance.
func (t *Tuning) smallRead() int { return t.Allowance / 2 }

// Scratch is the memory that one loop lends to each connection for its turn, so
// that an idle connection holds none.
type Scratch struct {
	In  input.Scratch
	Out output.Scratch
}

// NewScratch returns the Scratch of one loop.
func NewScratch(t Tuning) Scratch {
	sizes := output.Sizes{Chunk: t.ChunkSize, Piece: t.piece(t.Allowance)}
	return Scratch{In: input.NewScratch(t.ReadSize, t.Allowance), Out: output.NewScratch(sizes)}
}
