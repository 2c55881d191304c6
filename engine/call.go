package engine

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/framewire-go/framewire/engine/internal/driver"
	"github.com/framewire-go/framewire/engine/internal/machine"
)

var errReplyPanicked = errors.New("engine: the reply function of Call did not return")

// Call sends request, and waits until its reply has been passed to the function
// reply, whose error it returns. Any number of goroutines may call at once.
//
// If the Server or Client has a ReplyID, the reply is the message for which that
// returns id, and no two calls may wait with the same id. If not, id is ignored
// and replies must come in the order of the requests. Other messages go to
// OnMessage or Receive, which must keep up, or the replies behind them wait.
//
// The function reply, which may be nil, runs on the event loop and borrows its
// message, so it should only copy what is needed. It is not running, and never
// will, once Call has returned. If ctx ends first, a reply that comes later is
// dropped.
//
// On an event loop, Call only returns an error. Under Lockstep no reply is decoded
// while a message is being handled, so a handler must not call it there either.
func (c *Conn[M]) Call(ctx context.Context, id uint64, request *M, reply func(*M) error) error {
	if driver.OnLoop() {
		return driver.ErrOnLoop
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	if reply == nil {
		reply = func(*M) error { return nil }
	}
	k, ok := c.endpoint.calls.Get().(*call[M])
	if !ok {
		k = &call[M]{done: make(chan struct{}, 1)}
	}
	k.id, k.reply = id, reply
	table := c.callTable()
	if c.endpoint.onMessage == nil {
		c.core.Change(func(m *machine.Conn) { m.HandleCallers(1) })
		defer c.core.Change(func(m *machine.Conn) { m.HandleCallers(-1) })
	}
	if err := c.core.Pace(ctx, func(by machine.Sender) error { return table.send(c, k, request, by) }); err != nil {
		return err
	}
	if err := c.endpoint.host.System.Wait(ctx, k.done); err != nil {
		if table.abandon(k) {
			return err
		}
		<-k.done // the reply is being handed over right now
	}
	err := k.err
	*k = call[M]{done: k.done}
	c.endpoint.calls.Put(k)
	return err
}

// call is one Call that waits for its reply.
type call[M any] struct {
	id    uint64
	reply func(*M) error // nil once the caller has given up
	err   error
	done  chan struct{}
	taken bool     // it has left the table, and will be sent done
	next  *call[M] // in calls.oldest
}

// calls is the Calls of one connection. They are kept by their id if the endpoint
// has a ReplyID, and in a list if not.
type calls[M any] struct {
	watch sync.Once
	used  atomic.Bool

	sending sync.Mutex // keeps the list in the order of the requests

	mu             sync.Mutex
	byID           map[uint64]*call[M]
	oldest, newest *call[M]
	over           error // why no reply will come any more
}

func (c *Conn[M]) callTable() *calls[M] {
	t := &c.extra().calls
	t.watch.Do(func() {
		t.used.Store(true)
		c.core.OnInputEnd(t.fail)
	})
	return t
}

// send adds k to the table and queues its request. The table's lock is not held while the
// request is encoded, because the loop needs it for every reply.
func (t *calls[M]) send(c *Conn[M], k *call[M], request *M, by machine.Sender) error {
	hasID := c.endpoint.replyID != nil
	if !hasID {
		c.endpoint.host.System.Lock(&t.sending)
		defer t.sending.Unlock()
	}
	before, err := t.add(k, hasID)
	if err != nil {
		return err
	}
	sent := false
	defer func() {
		if !sent {
			t.withdraw(k, before)
		}
	}()
	err = c.send(request, by)
	sent = err == nil
	return err
}

// add returns the call that comes before k in the list.
func (t *calls[M]) add(k *call[M], hasID bool) (before *call[M], err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	before = t.newest
	switch {
	case t.over != nil:
		return nil, t.over
	case t.byID[k.id] != nil:
		return nil, fmt.Errorf("engine: another Call is waiting with id %d", k.id)
	case hasID && t.byID == nil:
		t.byID = map[uint64]*call[M]{k.id: k}
	case hasID:
		t.byID[k.id] = k
	case before == nil:
		t.oldest, t.newest = k, k
	default:
		before.next, t.newest = k, k
	}
	return before, nil
}

// withdraw undoes add, for a request that was not queued.
func (t *calls[M]) withdraw(k, before *call[M]) {
	t.mu.Lock()
	taken := k.taken
	switch {
	case taken:
	case t.oldest == k:
		t.oldest, t.newest = nil, nil
	case t.newest == k:
		before.next, t.newest = nil, before
	default:
		delete(t.byID, k.id)
	}
	t.mu.Unlock()
	if taken {
		<-k.done
		k.taken = false
	}
}

// abandon reports whether k was still waiting. In the list it keeps its place, to
// take the reply that would otherwise go to the next call.
func (t *calls[M]) abandon(k *call[M]) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if !k.taken {
		k.reply = nil
		delete(t.byID, k.id)
	}
	return !k.taken
}

// take removes the call with the given id, or else the oldest.
func (t *calls[M]) take(id uint64) *call[M] {
	t.mu.Lock()
	defer t.mu.Unlock()
	k := t.byID[id]
	if k != nil {
		delete(t.byID, id)
	} else if t.oldest != nil {
		k, t.oldest = t.oldest, t.oldest.next
	} else {
		return nil
	}
	if t.oldest == nil {
		t.newest = nil
	}
	k.taken = true
	return k
}

func (t *calls[M]) fail(why error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	end := func(k *call[M]) {
		k.taken, k.err = true, why
		k.done <- struct{}{}
	}
	for _, k := range t.byID {
		end(k)
	}
	for k := t.oldest; k != nil; {
		next := k.next // k is its caller's again once it has ended
		end(k)
		k = next
	}
	t.byID, t.oldest, t.newest, t.over = nil, nil, nil, why
}

// answersCall gives m to the Call that waits for it, and reports whether m was a
// reply.
func (c *Conn[M]) answersCall(m *M) (isReply bool) {
	x := c.extras.Load()
	if x == nil || !x.calls.used.Load() {
		return false
	}
	var id uint64
	if replyID := c.endpoint.replyID; replyID != nil {
		if id, isReply = replyID(m); !isReply {
			return false
		}
	}
	k := x.calls.take(id)
	if k != nil && k.reply != nil {
		defer func() { k.done <- struct{}{} }()
		k.err = errReplyPanicked
		k.err = k.reply(m)
	}
	return isReply || k != nil
}
