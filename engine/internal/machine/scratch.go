package machine

import "github.com/framewire-go/framewire/pool"

const (
	// sealHeadroom is the free bytes before the output, for a Layer's first header.
	// It is a cache line, because the kernel copies aligned output a little faster.
	sealHeadroom = 64

	// maxSpares is enough for every connection of a batch that is sealed together.
	maxSpares = 9
)

// Scratch is the memory that one loop lends to each connection for its turn, so
// that an idle connection holds none.
type Scratch struct {
	// Size is how many bytes the action Read or Discard may read.
	Size int

	// Lane collects what a handler on the loop sends to its own connection.
	Lane Lane

	read     []byte // headroom bytes for a connection's tail, then room for a read
	headroom int
	kept     int  // the length of the tail that the current read follows
	handOver bool // decoded messages will outlive the turn

	spares    []pool.Buffer
	spareSize int
}

// Lane is a way round the connection's lock. While a handler runs on the loop
// and nothing is queued, the loop's own goroutine may append messages here, and
// they leave ahead of whatever is queued later. As soon as another goroutine
// queues something, the [Gate] blocks the lane, so order is kept.
type Lane struct {
	pool.Buffer

	// Owner is the connection that the lane is open for, or nil.
	Owner *Conn

	// Limit is the length at which the lane must be closed.
	Limit int

	// DirectWrite is that of the Tuning.
	DirectWrite int

	// Messages counts those that were sent, and Written the bytes of them that
	// went straight to the socket.
	Messages, Written int
}

// NewScratch returns the Scratch of one loop.
func NewScratch(t Tuning) Scratch {
	return Scratch{Lane: Lane{DirectWrite: t.DirectWrite}, read: make([]byte, t.Allowance+t.ReadSize), headroom: t.Allowance, spareSize: t.ChunkSize}
}

// Trash returns a buffer to read unwanted input into.
func (s *Scratch) Trash() []byte { return s.read }

// lend gives b, which has no storage, enough for the output of most turns.
func (s *Scratch) lend(b *pool.Buffer) {
	if last := len(s.spares) - 1; last >= 0 {
		*b, s.spares[last] = s.spares[last], *b
		s.spares = s.spares[:last]
	} else {
		b.Grow(s.spareSize)
	}
	b.Extend(sealHeadroom)
	b.Discard(sealHeadroom)
}

// reclaim empties b and takes its storage.
func (s *Scratch) reclaim(b *pool.Buffer) {
	b.Reset()
	if b.Cap() == s.spareSize && len(s.spares) < maxSpares {
		s.spares = append(s.spares, *b)
		*b = pool.Buffer{}
	} else {
		b.Trim()
	}
}
