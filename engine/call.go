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
		c.core.Change(func(m *machine.Conn) { m.AwaitReplies(1) })
		defer c.core.Change(func(m *machine.Conn) { m.AwaitReplies(-1) })
	}
	for {
		err := table.send(c, k, request)
		if err == nil {
			break
		}
		if errors.Is(err, ErrQueueFull) {
			err = c.core.Await(ctx, (*machine.Conn).MayRetry)
		}
		if err != nil {
			return err
		}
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

	mu             sync.Mutex // taken before the connection's lock
	byID           map[uint64]*call[M]
	oldest, newest *call[M]
	over           error // why no reply will come any more
}

func (c *Conn[M]) callTable() *calls[M] {
	t := &c.extra().calls
	t.watch.Do(func() {
		t.used.Store(true)
		var why *machine.Failure
		ended := func(m *machine.Conn) bool {
			why = m.InputEnd()
			return why != nil
		}
		// The notice may come inside a Send, which holds the table's lock.
		c.core.When(ended, func() { c.endpoint.host.System.Go(func() { t.fail(closeError(why)) }) })
	})
	return t
}

// send queues the request and adds k in one step, which keeps both in order.
func (t *calls[M]) send(c *Conn[M], k *call[M], request *M) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	switch {
	case t.over != nil:
		return t.over
	case t.byID[k.id] != nil:
		return fmt.Errorf("engine: another Call is waiting with id %d", k.id)
	}
	if err := c.Send(request); err != nil {
		return err
	}
	switch {
	case c.endpoint.replyID != nil && t.byID == nil:
		t.byID = map[uint64]*call[M]{k.id: k}
	case c.endpoint.replyID != nil:
		t.byID[k.id] = k
	case t.newest == nil:
		t.oldest, t.newest = k, k
	default:
		t.newest.next, t.newest = k, k
	}
	return nil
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
	} else if k = t.oldest; k == nil {
		return nil
	} else if t.oldest = k.next; t.oldest == nil {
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
