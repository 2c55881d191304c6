package machine

import (
	"slices"
	"sync/atomic"
	"time"
)

// The two budgets bound the memory of all the connections of a server or client
// together. To settle is to tell the budgets what a connection holds and needs,
// which is its demand, and to take their answer, which is its grant. That happens
// only in [Conn.Settle], which the driver calls for one connection at a time. Used
// and level may be read at any time.

// Waker is a connection as a budget sees it.
type Waker interface {
	// Wake asks for a turn, in which the connection will settle again.
	Wake()
}

// share is one connection's part in one budget.
type share struct {
	owner   Waker
	charged int
	waiting bool // it is in fund.line
	stalled bool // it is in fund.stalled

	// What it waits for, and since when.
	claim       int
	mayBeExempt bool
	since       time.Duration
}

// fund is what the two budgets have in common.
type fund struct {
	Limit int

	used    atomic.Int64
	level   atomic.Int32
	line    []*share // those that wait for memory, the longest wait first
	stalled []*share // those that hold memory for a stalled peer, the longest stall first
}

// level is how full a budget is.
type level = int32

const (
	calm     level = iota // nobody holds back
	tight                 // connections keep their buffers short
	full                  // output only: handlers wait
	overfull              // output only: Send is refused
)

// Used returns the bytes that are charged to the budget.
func (f *fund) Used() int { return int(f.used.Load()) }

func (f *fund) charge(s *share, bytes int) {
	f.used.Add(int64(bytes - s.charged))
	s.charged = bytes
}

func (f *fund) setWaiting(s *share, waiting bool) {
	if waiting && !s.waiting {
		at := len(f.line)
		for at > 0 && f.line[at-1].since > s.since {
			at--
		}
		f.line = slices.Insert(f.line, at, s)
	} else if !waiting && s.waiting {
		f.line = without(f.line, s)
	}
	s.waiting = waiting
}

func (f *fund) setStalled(s *share, stalled bool) {
	if stalled && !s.stalled {
		f.stalled = append(f.stalled, s)
	} else if !stalled && s.stalled {
		f.stalled = without(f.stalled, s)
	}
	s.stalled = stalled
}

func without(list []*share, s *share) []*share {
	i := slices.Index(list, s)
	return slices.Delete(list, i, i+1)
}

// serveLine offers memory to those in line, and wakes the ones that take it. It
// goes to the newest and the oldest by turns. The oldest alone would make a
// newcomer wait behind every stalled peer that came before it, and the newest alone
// could leave the oldest waiting for ever.
func (f *fund) serveLine(takes func(*share) bool) {
	for i, n := 0, len(f.line); i < n; i++ {
		s := f.line[i/2]
		if i%2 == 0 {
			s = f.line[n-1-i/2]
		}
		if takes(s) {
			s.waiting = false
			s.owner.Wake()
		}
	}
	f.line = slices.DeleteFunc(f.line, func(s *share) bool { return !s.waiting })
}

// evictNext is for a budget that needs memory. It reports whether s must give
// its own up. If another has stalled for longer, that one is woken to find out.
// So they go one at a time, and only as many as it takes.
func (f *fund) evictNext(s *share) bool {
	if len(f.stalled) == 0 {
		return false
	}
	if first := f.stalled[0]; first != s {
		first.owner.Wake()
		return false
	}
	return true
}

// InputBudget bounds the memory held in large unfinished messages, and in
// messages that wait for the application.
//
// A connection reserves memory before each read of a large message, and waits if
// there is none. If all of them waited, nothing would ever be freed. So one at a
// time has an exemption from the limit: it reads on until its message is complete.
type InputBudget struct {
	fund
	exempt     *share
	oldestNext bool // the exemption goes to the newest and the oldest by turns
}

// inputDemand is what a connection wants of the InputBudget.
type inputDemand struct {
	held        int  // the memory that it holds
	claim       int  // what its next read may add to that; zero if it needs nothing
	mayBeExempt bool // its message will be handled as soon as it is complete
	stalled     bool
}

// grant is what the InputBudget allows a connection.
type grant uint8

const (
	noGrant grant = iota
	reserved
	exemption
)

// settle brings s up to date. margin is the free memory below which the budget
// is tight.
func (b *InputBudget) settle(s *share, d inputDemand, margin int) (g grant, evicted bool) {
	before := b.Used()
	b.charge(s, d.held)
	if b.exempt == s && !d.mayBeExempt {
		b.exempt = nil
	} else if b.exempt == nil && d.mayBeExempt && d.claim > 0 && !b.fits(d.claim) {
		b.exempt = s
	}
	s.claim, s.mayBeExempt = d.claim, d.mayBeExempt
	if b.exempt == s {
		g = exemption
	} else if d.claim > 0 && b.fits(d.claim) {
		b.charge(s, d.held+d.claim)
		g = reserved
	}
	b.setWaiting(s, d.claim > 0 && g == noGrant)
	b.setStalled(s, d.stalled)

	if b.Used() < before {
		b.serveLine(b.reserve)
	}
	if b.exempt == nil {
		b.passExemption()
	}
	if len(b.line) > 0 || !b.fits(margin) {
		b.level.Store(tight)
	} else {
		b.level.Store(calm)
	}
	return g, len(b.line) > 0 && b.evictNext(s)
}

func (b *InputBudget) fits(bytes int) bool { return b.Used()+bytes <= b.Limit }

// reserve sets a waiting connection's claim aside for it, if it fits.
func (b *InputBudget) reserve(s *share) bool {
	fits := b.fits(s.claim)
	if fits {
		b.charge(s, s.charged+s.claim)
	}
	return fits
}

func (b *InputBudget) passExemption() {
	for _, s := range b.line {
		if s.mayBeExempt && (b.exempt == nil || !b.oldestNext) {
			b.exempt = s
		}
	}
	if s := b.exempt; s != nil {
		b.oldestNext = !b.oldestNext
		b.setWaiting(s, false)
		s.owner.Wake()
	}
}

// OutputBudget bounds the memory held in unsent output. Nobody knows how large
// a reply is before its handler has run, so nothing can be reserved. Instead the
// budget has levels, at each of which connections hold back more.
type OutputBudget struct{ fund }

// outputDemand is what a connection wants of the OutputBudget.
type outputDemand struct {
	held    int   // the memory that it holds
	waitsAt level // it waits for the budget to fall below this level; calm if it does not wait
	stalled bool
}

func (b *OutputBudget) settle(s *share, d outputDemand) (evicted bool) {
	b.charge(s, d.held)
	now := calm
	switch used := b.Used(); {
	case used >= b.Limit+b.Limit/4:
		now = overfull
	case used >= b.Limit:
		now = full
	case used >= b.Limit-b.Limit/4:
		now = tight
	}
	b.setWaiting(s, d.waitsAt != calm && now >= d.waitsAt)
	b.setStalled(s, d.stalled)
	if now < b.level.Swap(now) {
		b.serveLine(func(*share) bool { return true })
	}
	if now < full || len(b.stalled) == 0 {
		return false
	}
	// A connection that is alone in the budget is in nobody's way.
	first := b.stalled[0]
	othersWait := len(b.line) > 1 || len(b.line) == 1 && b.line[0] != first
	return (othersWait || b.Used() > first.charged) && b.evictNext(s)
}
