package engine

import (
	"context"
	"errors"

	"github.com/framewire-go/framewire/engine/internal/driver"
	"github.com/framewire-go/framewire/engine/internal/machine"
	"github.com/framewire-go/framewire/engine/internal/machine/callback"
)

var errReplyPanicked = errors.New("engine: the reply function of Call did not return")

// Call sends request, and waits until its reply has been passed to the function
// reply, whose error it returns. Any number of goroutines may call at once.
//
// If the Server or Client has a ReplyID, the reply is the message for which that
// returns id, and no two calls may wait with the same id. If not, id is ignored
// and replies must come in the order of the requests. A message that its protocol marks
// as a push, as RESP3 does, is then no reply.
//
// The function reply, which may be nil, runs on the event loop and borrows its
// message, so it should only copy what is needed. It is not running, and never
// will, once Call has returned. If ctx ends first, a reply that comes later is
// dropped.
//
// Other messages go to OnMessage or Receive. To reach the reply, the connection reads
// past those that cannot be handled yet, so a worker or the work of Go may call on its
// own connection. If they come to an eighth of Limits.InputBudget, and none is handled
// for a second, Call fails. Under Lockstep it reads past no message, so there Call
// fails in a handler. On an event loop it only returns an error; see [Conn.CallAsync].
func (c *Conn[M]) Call(ctx context.Context, id uint64, request *M, reply func(*M) error) error {
	if driver.OnLoop() {
		return driver.ErrOnLoop
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	k := c.newCall(id)
	k.Own, k.reply = c.core.IsOwnCall(), reply
	err := c.core.Pace(ctx, func(by machine.Sender) error { return c.send(request, driver.Sender{Kind: by, Request: &k.Request}) })
	if err == nil {
		if err = c.core.AwaitReply(ctx, &k.Request, k.answered); err != nil {
			return err
		}
		err = k.result
	}
	k.recycle()
	return err
}

// CallAsync is [Conn.Call] without the wait, so a handler on an event loop may use it.
// Requests from one goroutine leave in order. It keeps nothing of request.
//
// If it returns nil, done is called exactly once, before OnClose: with the reply, which it
// borrows, or with the reason why none will come, such as the end of ctx. That happens on
// the connection's event loop, so done must not block. It may run before CallAsync has
// returned, and at the same time as a worker's OnMessage. It may be nil.
//
// Called from another connection's OnMessage on an event loop, CallAsync holds that
// connection back while this one is behind, as [Forward] does. From anywhere else it fails
// as [Conn.Send] does. It also fails while Limits.MaxCalls requests are unanswered.
// A shutdown waits for the replies, and meanwhile further calls return [ErrShutdown].
// A ctx that can end costs a few allocations.
func (c *Conn[M]) CallAsync(ctx context.Context, id uint64, request *M, done func(reply *M, err error)) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	k := c.newCall(id)
	k.Async, k.done = true, done
	if ctx.Done() != nil {
		k.stopWatching = c.core.CancelWith(ctx, &k.Request)
	}
	var err error
	if src := driver.Delivering(); src != nil && src != &c.core {
		err = c.forward(src, request, &k.Request)
	} else {
		err = c.send(request, driver.Sender{Request: &k.Request})
	}
	if err != nil {
		k.recycle()
	}
	return err
}

// call is one Call or CallAsync, until its caller has the result.
type call[M any] struct {
	callback.Request
	endpoint *endpoint[M]

	// For Call.
	reply    func(*M) error
	result   error
	answered chan struct{}

	// For CallAsync.
	done         func(*M, error)
	stopWatching func() bool
}

func (c *Conn[M]) newCall(id uint64) *call[M] {
	if calling := &c.extra().calling; !calling.Load() {
		calling.Store(true)
	}
	k, ok := c.endpoint.calls.Get().(*call[M])
	if !ok {
		k = &call[M]{endpoint: c.endpoint, answered: make(chan struct{}, 1)}
	}
	k.ID, k.Caller = id, k
	return k
}

// recycle is for a call that the connection no longer knows of.
func (k *call[M]) recycle() {
	if k.stopWatching == nil || k.stopWatching() { // or else its cancellation is under way
		*k = call[M]{endpoint: k.endpoint, answered: k.answered}
		k.endpoint.calls.Put(k)
	}
}

// Fail implements part of callback.Request.
func (k *call[M]) Fail(why error) {
	if !k.Async {
		k.result = why
		k.answered <- struct{}{}
		return
	}
	if k.stopWatching != nil {
		k.stopWatching()
	}
	if k.done != nil {
		k.done(nil, why)
	}
}

func (k *call[M]) answer(m *M) {
	if k.Async {
		done := k.done
		if k.recycle(); done != nil {
			done(m, nil)
		}
		return
	}
	defer func() { k.answered <- struct{}{} }()
	if k.reply != nil {
		k.result = errReplyPanicked
		k.result = k.reply(m)
	}
}

func (c *Conn[M]) calling() bool {
	x := c.extras.Load()
	return x != nil && x.calling.Load()
}

// answersCall gives m to the call that waits for it, and reports whether m was a reply.
func (c *Conn[M]) answersCall(m *M) (isReply bool) {
	if !c.calling() {
		return false
	}
	var id uint64
	if replyID := c.endpoint.replyID; replyID != nil {
		if id, isReply = replyID(m); !isReply {
			return false
		}
	} else if c.decoder(c.extras.Load()).Pushed() {
		return false
	}
	request, found := c.core.TakeRequest(id)
	if request != nil {
		k, _ := request.Caller.(*call[M])
		k.answer(m)
	}
	return isReply || found
}
