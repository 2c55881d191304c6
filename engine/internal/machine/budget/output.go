package budget

import (
	"sync/atomic"

	"github.com/framewire-go/framewire/engine/internal/machine/heap"
	"github.com/framewire-go/framewire/internal/mark"
)

// Output bounds the memory held in unsent output, and keeps connections from
// suffering for what others hold. It is divided like this:
//
//	0                                        3/4         7/8        limit
//	├── shares ───────────────────────────────┼─ reserve ─┼─ replies ─┤
//
// A connection may grow while it holds less than its [Output.Share], which is a
// multiple of what is left of the first part. The shares shrink as that part fills,
// so the largest holders stop first and a newcomer finds room. Network switches share
// their buffers in this way (Choudhury and Hahne, "Dynamic queue length thresholds for
// shared-memory packet switches", 1998). If there are so many holders that nothing is
// left, senders who can wait take turns, in a line.
//
// The reserve is for senders who cannot wait, on connections that are not behind.
//
// Nobody knows how large a reply is before its handler has run, so replies can fill
// the whole budget. All handlers then wait, and once one is overdue the largest
// holders are evicted.
type Output struct {
	ledger
	typical int // what a connection that is woken is expected to add

	share    atomic.Int64
	full     atomic.Bool
	evicting atomic.Bool

	holders   heap.Heap[int64, *OutputAccount] // the largest first
	overShare heap.Heap[int64, *OutputAccount] // the smallest first
	stalled   line[*OutputAccount]
	senders   line[*OutputAccount]
	handlers  line[*OutputAccount]

	called  int // accounts that have been woken to use memory, and have not settled since
	overdue int
}

// shareFactor is the ratio of a share to the memory that is left. With 4, a
// connection that is alone may hold three fifths of the budget.
const shareFactor = 4

// OutputDemand is what a connection wants of the Output budget.
type OutputDemand struct {
	Own     int // the memory that it alone holds
	Holding int // the same, and all of the shared bytes in its queue
	Stalled bool

	OverShare bool // it waits until its share exceeds its holding
	Claim     int  // it holds nothing, and waits in line to send this much
	Handler   bool // its handler waits until the budget is not full
	Overdue   bool // and has waited for long enough
}

// OutputAccount is one connection's part in the Output budget.
type OutputAccount struct {
	owner   Waker
	demand  OutputDemand
	charged int
	granted bool // its claim has been reserved
	called  bool

	holder, overShare, stalled, sender, handler place[*OutputAccount]
}

// Verdict says whether a connection may keep its output.
type Verdict uint8

// The verdicts.
const (
	Keep         Verdict = iota
	EvictStalled         // its peer has stalled, and others need the memory
	EvictLargest         // others have waited too long, and it holds the most
)

var (
	senderServed  = mark.New("a sender that waited in line is served")
	handlerServed = mark.New("a handler that waited for the output budget is woken")
	shareGrew     = mark.New("a connection is woken because its share has grown")
)

// Init sets the limit, and how much a connection that is woken is expected to add.
func (b *Output) Init(limit, typical int) {
	b.limit, b.typical = limit, typical
	b.serve()
}

// Share returns the holding below which a connection may take another message.
func (b *Output) Share() int { return int(b.share.Load()) }

// HasReserve reports whether there is memory for a sender that cannot wait.
func (b *Output) HasReserve() bool { return b.Used() < b.limit-b.limit/8 }

// Full reports whether handlers must wait.
func (b *Output) Full() bool { return b.full.Load() }

// FullFlag returns what Full reads, for a loop that cannot afford the call.
func (b *Output) FullFlag() *atomic.Bool { return &b.full }

// Evicting reports whether a holder is wanted for eviction.
func (b *Output) Evicting() bool { return b.evicting.Load() }

// Charged returns what a pays, and how much of that is reserved and not in use yet.
func (b *Output) Charged(a *OutputAccount) (charged, reserved int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return a.charged, a.charged - a.demand.Own
}

// ChargeShared changes what is charged for bytes that several queues hold.
func (b *Output) ChargeShared(change int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.used.Add(int64(change))
	b.serve()
}

// Settle brings a up to date. It reports whether a's claim is granted, which holds
// until a stops making one.
func (b *Output) Settle(a *OutputAccount, owner Waker, d OutputDemand) (granted bool, v Verdict) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.called -= count(a.called)
	b.overdue += count(d.Overdue) - count(a.demand.Overdue)
	a.owner, a.demand, a.called, a.granted = owner, d, false, a.granted && d.Claim > 0
	b.chargeAccount(a)

	rank(&b.holders, &a.holder, a, -d.Holding, d.Holding > 0)
	rank(&b.overShare, &a.overShare, a, d.Holding, d.OverShare)
	b.stalled.set(&a.stalled, a, d.Stalled)
	b.senders.set(&a.sender, a, d.Claim > 0 && !a.granted)
	b.handlers.set(&a.handler, a, d.Handler)

	victim, v := b.serve()
	if victim != a {
		v = Keep
	}
	return a.granted, v
}

func count(b bool) int {
	if b {
		return 1
	}
	return 0
}

func rank(h *heap.Heap[int64, *OutputAccount], p *place[*OutputAccount], a *OutputAccount, key int, in bool) {
	if !in {
		h.Remove(p)
		return
	}
	p.Value = a
	h.Set(p, int64(key))
}

func (b *Output) chargeAccount(a *OutputAccount) {
	b.charge(&a.charged, a.demand.Own+count(a.granted)*a.demand.Claim)
}

// left returns what would remain for the shares if so much were used.
func (b *Output) left(used int) int { return max(b.limit-b.limit/4-used, 0) }

// expected returns what will be used once those that were called have had their turn.
func (b *Output) expected() int { return b.Used() + b.called*b.typical }

// serve acts on any change. It wakes those that there is room for, in order, and
// the one that is to be evicted.
func (b *Output) serve() (victim *OutputAccount, v Verdict) {
	for b.senders.Len() > 0 && b.left(b.Used()) > 0 {
		senderServed.Reach()
		a := b.senders.call()
		a.granted = true
		b.chargeAccount(a)
		a.owner.Wake()
	}
	b.share.Store(int64(shareFactor * b.left(b.Used())))

	// If there is no holder to evict, waiting would be of no use.
	b.full.Store(b.Used() >= b.limit && b.holders.Len() > 0)
	for b.handlers.Len() > 0 && !b.Full() && (b.called == 0 || b.expected() < b.limit) {
		handlerServed.Reach()
		b.wake(b.handlers.call())
	}
	for p := b.overShare.First(); p != nil && int(p.Key) < shareFactor*b.left(b.expected()); p = b.overShare.First() {
		shareGrew.Reach()
		b.overShare.Remove(p)
		b.wake(p.Value)
	}

	victim, v = b.victim()
	b.evicting.Store(victim != nil)
	if victim != nil {
		victim.owner.Wake()
	}
	return victim, v
}

func (b *Output) wake(a *OutputAccount) {
	b.called += count(!a.called)
	a.called = true
	a.owner.Wake()
}

// victim returns the next account to evict. They go one at a time, and only as many
// as it takes. One that is alone in the budget is in nobody's way.
func (b *Output) victim() (*OutputAccount, Verdict) {
	waiters := b.senders.Len() > 0 || b.handlers.Len() > 0 && b.Full()
	switch {
	case b.stalled.Len() > 0 && (waiters || !b.HasReserve() && b.holders.Len() > 1):
		return b.stalled.First().Value, EvictStalled
	case b.overdue > 0 && b.Full():
		return b.holders.First().Value, EvictLargest
	}
	return nil, Keep
}
