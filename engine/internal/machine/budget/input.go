package budget

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/framewire-go/framewire/internal/mark"
)

// Input bounds the memory held in large unfinished messages, and in messages that
// wait for the application.
//
// A connection reserves memory before each read of a large message, and waits if
// there is none. If all of them waited, nothing would ever be freed. So one at a
// time has an exemption from the limit: it reads on until its message is complete.
//
// Nothing can be reserved for a compressed message, whose size shows only as it is
// inflated. So while the budget is full, and inflated messages that nobody has taken
// up make a quarter of it, connections that could add to them wait.
type Input struct {
	ledger
	margin int

	tight      atomic.Bool
	noInflates atomic.Bool

	readers    []*InputAccount // those that wait for memory, the longest wait first
	exempt     *InputAccount
	oldestNext bool // the exemption goes to the newest and the oldest by turns

	inflated  int
	inflaters line[*InputAccount]
	called    *InputAccount // an inflater that has been woken, and has not settled since

	stalled line[*InputAccount]
}

// InputDemand is what a connection wants of the Input budget.
type InputDemand struct {
	Held     int // the memory that it holds
	Inflated int // the part of that which is inflated messages that nobody has taken up

	Claim       int  // what its next read may add; zero if it needs nothing
	MayBeExempt bool // its message will be handled as soon as it is complete
	Inflates    bool // it waits until it may inflate
	Stalled     bool
}

// InputAccount is one connection's part in the Input budget.
type InputAccount struct {
	owner   Waker
	demand  InputDemand
	charged int

	since             time.Duration // when its message began
	reading           bool          // it is in Input.readers
	inflater, stalled place[*InputAccount]
}

// Grant is what the Input budget allows a connection.
type Grant uint8

// The grants.
const (
	NoGrant   Grant = iota
	Reserved        // the memory for one read
	Exemption       // to read until the message is complete
)

var inflaterWoken = mark.New("a connection that waited to inflate is woken")

// Init sets the limit, and the free memory below which the budget is tight.
func (b *Input) Init(limit, margin int) { b.limit, b.margin = limit, margin }

// Tight reports whether connections should keep their buffers short.
func (b *Input) Tight() bool { return b.tight.Load() }

// MayInflate reports whether messages that will wait in a mailbox may be inflated.
func (b *Input) MayInflate() bool { return !b.noInflates.Load() }

// Charged returns what a pays.
func (b *Input) Charged(a *InputAccount) int {
	b.mu.Lock()
	defer b.mu.Unlock()
	return a.charged
}

// Settle brings a up to date. Its unfinished message began at since. If evicted is
// true, its peer has stalled and others need its memory.
func (b *Input) Settle(a *InputAccount, owner Waker, d InputDemand, since time.Duration) (g Grant, evicted bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	before := b.Used()
	b.charge(&a.charged, d.Held)
	b.inflated += d.Inflated - a.demand.Inflated
	a.owner, a.demand, a.since = owner, d, since

	g = b.grant(a)
	b.setReading(a, d.Claim > 0 && g == NoGrant)
	b.inflaters.set(&a.inflater, a, d.Inflates)
	b.stalled.set(&a.stalled, a, d.Stalled)

	if b.Used() < before {
		b.serveReaders()
	}
	if b.exempt == nil {
		b.passExemption()
	}
	b.serveInflaters(a)
	b.tight.Store(len(b.readers) > 0 || !b.fits(b.margin))
	return g, b.evict(a)
}

func (b *Input) fits(bytes int) bool { return b.Used()+bytes <= b.limit }

func (b *Input) grant(a *InputAccount) Grant {
	d := &a.demand
	if b.exempt == a && !d.MayBeExempt {
		b.exempt = nil
	} else if b.exempt == nil && d.MayBeExempt && d.Claim > 0 && !b.fits(d.Claim) {
		b.exempt = a
	}
	switch {
	case b.exempt == a:
		return Exemption
	case d.Claim > 0 && b.reserve(a):
		return Reserved
	}
	return NoGrant
}

// reserve sets a's claim aside for it, if it fits.
func (b *Input) reserve(a *InputAccount) bool {
	fits := b.fits(a.demand.Claim)
	if fits {
		b.charge(&a.charged, a.charged+a.demand.Claim)
	}
	return fits
}

func (b *Input) setReading(a *InputAccount, waits bool) {
	if waits && !a.reading {
		at := len(b.readers)
		for at > 0 && b.readers[at-1].since > a.since {
			at--
		}
		b.readers = slices.Insert(b.readers, at, a)
	} else if !waits && a.reading {
		at := slices.Index(b.readers, a)
		b.readers = slices.Delete(b.readers, at, at+1)
	}
	a.reading = waits
}

// serveReaders offers memory to those that wait, and wakes the ones that it fits. It
// goes to the newest and the oldest by turns. The oldest alone would make a
// newcomer wait behind every stalled peer that came before it, and the newest alone
// could leave the oldest waiting for ever.
func (b *Input) serveReaders() {
	for i, n := 0, len(b.readers); i < n; i++ {
		a := b.readers[i/2]
		if i%2 == 0 {
			a = b.readers[n-1-i/2]
		}
		if b.reserve(a) {
			a.reading = false
			a.owner.Wake()
		}
	}
	b.readers = slices.DeleteFunc(b.readers, func(a *InputAccount) bool { return !a.reading })
}

func (b *Input) passExemption() {
	for _, a := range b.readers {
		if a.demand.MayBeExempt && (b.exempt == nil || !b.oldestNext) {
			b.exempt = a
		}
	}
	if a := b.exempt; a != nil {
		b.oldestNext = !b.oldestNext
		b.setReading(a, false)
		a.owner.Wake()
	}
}

// serveInflaters wakes one at a time, since a single message may fill the budget again.
func (b *Input) serveInflaters(settling *InputAccount) {
	if b.called == settling {
		b.called = nil
	}
	b.noInflates.Store(b.Used() >= b.limit && b.inflated >= b.limit/4)
	if b.MayInflate() && b.called == nil && b.inflaters.Len() > 0 {
		inflaterWoken.Reach()
		b.called = b.inflaters.call()
		b.called.owner.Wake()
	}
}

// evict reports whether the settling account must give its memory up. If another has
// stalled for longer, that one is woken to find out. So they go one at a time, and
// only as many as it takes.
func (b *Input) evict(settling *InputAccount) bool {
	first := b.stalled.First()
	switch {
	case first == nil || len(b.readers) == 0 && (b.inflaters.Len() == 0 || b.MayInflate()):
		return false
	case first.Value != settling:
		first.Value.owner.Wake()
	}
	return first.Value == settling
}
