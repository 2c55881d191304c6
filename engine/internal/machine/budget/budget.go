// Package budget bounds the memory of all the connections of a server or client
// together: [Input] for what peers send, and [Output] for what they have yet to take.
//
// A connection that holds little is unknown here. Any other has an account with each
// budget. To settle is to tell a budget what the connection holds and needs, which is
// its demand, and to take the answer. A budget wakes a connection when it may have a
// new answer, and the connection then settles again. Every method is safe from any
// goroutine.
package budget

import (
	"sync"
	"sync/atomic"

	"github.com/framewire-go/framewire/engine/internal/machine/heap"
)

// Waker is a connection as a budget sees it.
type Waker interface {
	// Wake asks for a turn. It is called under the budget's lock.
	Wake()
}

// ledger is what the two budgets have in common.
type ledger struct {
	mu    sync.Mutex
	limit int
	used  atomic.Int64 // changed under mu
}

// Used returns the bytes that are charged to the budget.
func (l *ledger) Used() int { return int(l.used.Load()) }

// charge changes what one account pays.
func (l *ledger) charge(charged *int, bytes int) {
	l.used.Add(int64(bytes - *charged))
	*charged = bytes
}

// line is accounts in the order in which they joined it.
type line[A any] struct {
	heap.Heap[int64, A]
	tickets int64
}

// place is where an account stands in a line.
type place[A any] = heap.Entry[int64, A]

// set puts an account in the line or takes it out. One that was called, and comes
// back because its turn was of no use, keeps its place.
func (l *line[A]) set(p *place[A], account A, waits bool) {
	if !waits {
		l.Remove(p)
		p.Key = 0
		return
	}
	if p.Key == 0 {
		l.tickets++
		p.Key, p.Value = l.tickets, account
	}
	l.Set(p, p.Key)
}

// call takes the first account out of the line.
func (l *line[A]) call() A {
	first := l.First()
	l.Remove(first)
	return first.Value
}
