package sim_test

// This file has long pipelines of requests, and checks what must hold while a worker takes
// them as one run, or while the connection reads ahead of its handler.

import (
	"cmp"
	"slices"
	"sort"
	"time"

	"github.com/framewire-go/framewire/engine/internal/machine"
)

// maxUntimed is the most messages that a worker handles between two looks at the clock.
const maxUntimed = 16

// pipelining is what this file remembers of a connection.
type pipelining struct {
	deliveredAt time.Duration

	timersDue    []time.Duration // of those that have yet to ring for the first time
	timerSkipped bool            // one was long due at the last delivery, and none has rung since

	queued   bool        // it waited for a worker at the last rest
	passedBy map[int]int // how many slow messages of each other connection have been handled meanwhile
}

// pipeline says many small requests at once. Most are just answered.
func (l *link) pipeline(s step) {
	large := s.reply
	s.size, s.reply, s.time = s.size%8, s.reply%24, min(s.time, time.Second)
	for i := range 8 + 4*s.count {
		next := s
		if i%s.stride != s.stride-1 {
			next.handler = send
		}
		if i%8 == s.other {
			next.reply = large // which no cork takes
		}
		l.request(next, false)
	}
}

// checkFairness is part of rule 3. It runs as a request is delivered.
func (l *link) checkFairness() {
	now, before := l.world.Now(), l.deliveredAt
	l.deliveredAt = now
	if l.mode != onWorkers {
		return
	}
	if l.timerSkipped && l.over() == nil {
		l.broke(3, "#%d: a timer that is due waits behind one message after another", l.id)
	}
	l.timerSkipped = slices.ContainsFunc(l.timersDue, func(due time.Duration) bool { return now > due+clockSlack })
	for other := range l.connected() {
		if !other.queued || now-before < tuning.TimeSlice {
			continue
		}
		workerShared.Reach()
		if other.passedBy[l.id]++; other.passedBy[l.id] > maxUntimed+1 {
			l.broke(3, "#%d keeps its worker beyond its time slice, while #%d waits", l.id, other.id)
		}
	}
}

// noteQueued runs at rest, when a callback that could run lacks only a worker.
func (l *link) noteQueued() {
	was := l.queued
	l.inspect(func(m *machine.Conn) { l.queued = m.HasJob() })
	if l.queued && !was {
		l.passedBy = map[int]int{}
	}
}

// checkNothingHidden is part of rule 2. At rest, what was accepted is queued or written,
// however long the handler that sent it goes on.
func (l *link) checkNothingHidden() {
	var corked, flowing bool
	l.inspect(func(m *machine.Conn) {
		corked, flowing = m.OffLoop != nil && m.OffLoop.Cork.Open(), m.Over() == nil
	})
	if corked {
		l.broke(2, "#%d: a message lies in the worker's cork", l.id)
	}
	if !flowing || l.atRest.Unsent > 0 || l.askedTLS {
		return
	}
	if o := l.owedBefore(l.moment()); o != nil {
		l.broke(2, "#%d: message %d is neither queued nor written", l.id, o.number)
	}
	if p := l.nextReply(); p != nil && p.filled && !l.shutWrite {
		l.broke(9, "#%d: reply %d has its turn, and is neither queued nor written", l.id, p.number)
	}
}

// checkReadAhead is part of rule 5. The requests that were whole before the last read had
// been decoded by then, so they must have left room in the mailbox.
func (l *link) checkReadAhead() {
	if !l.opened || l.closingSince != 0 || l.askedTLS || l.wasReset && l.mode == withReceive {
		return
	}
	limit := tuning.MailboxSize
	if len(l.questions) > 0 {
		limit = max(limit, cmp.Or(l.limits.InputBudget, 256<<20)/8)
	}
	var bytes int
	for i, n := l.delivered, sort.SearchInts(l.ends, l.pushed-l.unread()-tuning.ReadSize); i < n; i++ {
		bytes += l.requests[i].size
	}
	if bytes >= limit {
		l.broke(5, "#%d has read on with %d bytes of requests waiting", l.id, bytes)
	}
}
