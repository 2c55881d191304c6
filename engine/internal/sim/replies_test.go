package sim_test

// This file answers requests after their handler has returned, with Go, GoInOrder and
// Reserve, and checks rule 9.

import (
	"cmp"
	"context"
	"errors"
	"net"
	"slices"
	"time"

	"github.com/framewire-go/framewire/engine"
)

// filling is what becomes of a place that Reserve has given.
type filling string

const (
	atOnce    filling = "at once"
	later     filling = "later"
	withNil   filling = "with nil"
	twice     filling = "twice"
	forgotten filling = "never"
)

// place is one call of GoInOrder or Reserve.
type place struct {
	number int
	filled bool // its work has returned, or its Send has begun
	empty  bool // it has no message
	failed bool // its work has, so nothing may be written from here on
	kept   int  // the size of a reply that the engine keeps unencoded
}

// answering is what the application remembers of the requests that it answers later.
type answering struct {
	places   []*place
	released int // how many places have no vacant one among them or before them

	working    int // tasks whose work has not returned
	unordered  int // those of them that a handler has started with Go
	otherTasks int // all calls of Go
}

func (l *link) hasVacancy() bool { return l.released < len(l.places) }

func (l *link) answersLater() bool { return l.working > 0 || l.hasVacancy() }

func (l *link) newPlace() *place {
	p := &place{number: len(l.places)}
	l.places = append(l.places, p)
	return p
}

// noteReply comes just before the engine is given m, which may be nil. So may p.
func (l *link) noteReply(p *place, m *message) {
	l.idleFor, l.grew, l.sentAfterReset = 0, true, l.sentAfterReset || l.wasReset
	if m != nil {
		l.promise(m.size())
	}
	if l.noteActivity(); p == nil || p.number == l.released && !p.failed {
		l.progressAt = l.world.Now()
	}
	if p == nil {
		return
	}
	l.logf("#%d fills place %d, with a message: %t", l.id, p.number, m != nil)
	p.filled, p.empty = true, m == nil && !p.failed
	if m != nil && !l.encoder.shares() && !l.settingEncoder {
		p.kept = len(m.wire)
	}
	for l.hasVacancy() && l.places[l.released].filled {
		l.released++
	}
}

// keptReplies returns the size of the replies that wait for an earlier one, and for a Codec
// with state. They lie in closures, where no walk finds them.
func (l *link) keptReplies() (bytes int) {
	if l.closingSince != 0 {
		return 0
	}
	for _, p := range l.places[l.released:] {
		bytes += p.kept
	}
	return bytes
}

// delay lets later requests often finish first.
func (l *link) delay(s step) time.Duration { return s.time / time.Duration(1+len(l.places)%3) }

func (l *link) startTask(ordered bool, s step, inHandler bool) {
	start, reply, delay := l.conn.Go, newMessage(streamUnordered, 0, s.reply), l.delay(s)
	if ordered {
		start, reply = l.conn.GoInOrder, newMessage(streamOrdered, len(l.places), s.reply)
	}
	var p *place
	if start(func(ctx context.Context) (_ *message, err error) {
		l.ctx = ctx
		l.world.Sleep(delay)
		defer func() { // also if the work panics
			if l.working--; inHandler && !ordered {
				l.unordered--
			}
			if err == nil && s.work != crash {
				l.noteReply(p, reply)
			} else if l.noteActivity(); ordered {
				p.failed = true
				l.noteReply(p, nil)
			}
		}()
		reachIf(taskClosed, s.work == closeBoth && l.bare && l.over() == nil)
		reachIf(taskCalled, s.work == call && l.mayCall())
		return reply, l.appDoes(s.work, s, false)
	}) != nil {
		return
	}
	l.everPaused = l.everPaused || !inHandler
	if l.working++; ordered {
		p = l.newPlace()
	} else if l.otherTasks++; inHandler {
		l.unordered++
	}
}

func (l *link) reserve(s step) {
	delay := l.delay(s)
	reply, p := l.conn.Reserve(), l.newPlace()
	switch s.filling {
	case atOnce:
		l.fill(reply, p, s)
	case forgotten:
	default:
		l.world.Go(func() {
			l.world.Sleep(delay)
			l.fill(reply, p, s)
		})
	}
}

// proxy passes a request on to another connection, whose answer fills its place.
func (l *link) proxy(s step) {
	reply, p := l.conn.Reserve(), l.newPlace()
	done := func(answered bool) {
		reachIf(proxyAnswered, answered)
		reachIf(proxiedBeside, answered && l.partner != nil)
		l.fill(reply, p, s)
	}
	if to := l.backendFor(s); to == nil || to.conn == nil || !to.callAsync(s, done) {
		done(false)
	}
}

// backendFor prefers a connection of the other endpoint, if there are two.
func (l *link) backendFor(s step) *link {
	if l.partner != nil {
		return l.partner.links[s.other%len(l.partner.links)]
	}
	return l.links[s.other]
}

func (l *link) fill(reply engine.Reply[message], p *place, s step) {
	var m *message
	if s.filling != withNil {
		m = newMessage(streamOrdered, p.number, s.reply)
		defer scribble(m)
	}
	l.noteReply(p, m)
	if err := reply.Send(m); err != nil && (!errors.Is(err, net.ErrClosed) || l.over() == nil && !l.shutWrite) {
		l.broke(9, "#%d: reply %d was refused: %v", l.id, p.number, err)
	}
	if l.grew = true; s.filling == twice && reply.Send(m) == nil {
		l.broke(9, "#%d: place %d took a second reply", l.id, p.number)
	}
}

// checkInFlight runs as a request is delivered.
func (l *link) checkInFlight() {
	n := len(l.places) - l.released + l.unordered
	if n >= cmp.Or(l.limits.MaxInFlight, 128) && l.over() == nil {
		l.broke(9, "#%d: a request was delivered while %d were in flight", l.id, n)
	}
}

// nextReply returns the first place whose reply the peer has yet to hear, or nil.
func (l *link) nextReply() *place {
	rest := l.places[l.heardOrdered:]
	if i := slices.IndexFunc(rest, func(p *place) bool { return !p.empty }); i >= 0 {
		return rest[i]
	}
	return nil
}

func (l *link) checkOrdered(m *message) {
	if p := l.nextReply(); p == nil || p.number != m.number() || !p.filled || p.failed {
		l.broke(9, "#%d: reply %d was written out of its turn, which was that of %+v", l.id, m.number(), p)
		return
	}
	l.heardOrdered = m.number() + 1
}
