package driver

import (
	"context"
	"errors"
	"fmt"

	"github.com/framewire-go/framewire/engine/internal/machine"
	"github.com/framewire-go/framewire/engine/internal/machine/callback"
)

// This file follows a request from when it has been sent, as part of a Sender, until its
// caller has the reply or knows that none will come.

var errInLockstep = errors.New("engine: under Lockstep no reply is decoded while a message is being handled, " +
	"so this Call on the handler's own connection could never return: use Go, or leave Lockstep off")

// IsOwnCall reports whether a Call from this goroutine is a callback.Request that is Own.
// Only Lockstep needs to know.
func (c *Conn) IsOwnCall() bool { return c.host.Config.Lockstep && c.isBorrower() }

func (c *Conn) requestError(k *callback.Request, refusal machine.Refusal) error {
	switch errs := &c.host.Errors; refusal {
	case machine.Cancelled:
		return k.Err
	case machine.SameID:
		return fmt.Errorf("engine: another Call is waiting with id %d", k.ID)
	case machine.Draining:
		return errs.Shutdown
	case machine.TooManyCalls:
		return fmt.Errorf("engine: the peer has yet to answer %d calls, which is Limits.MaxCalls", c.host.Config.MaxCalls)
	case machine.InLockstep:
		return errInLockstep
	default:
		return errs.Closed(c.m.InputEnd())
	}
}

// TakeRequest is machine.Conn.PollRequest, for the App while it decodes.
func (c *Conn) TakeRequest(id uint64) (k *callback.Request, found bool) {
	c.mu.Lock()
	k, found = c.m.PollRequest(id)
	c.mu.Unlock()
	if k != nil && !k.Async {
		c.loop.runner.Readied()
	}
	return k, found
}

// AwaitReply waits until k's Caller has sent on done. If ctx ends first, it gives k up.
func (c *Conn) AwaitReply(ctx context.Context, k *callback.Request, done <-chan struct{}) error {
	err := c.host.System.Wait(ctx, done)
	if err == nil {
		return nil
	}
	var gaveUp bool
	if c.Change(func(m *machine.Conn) { gaveUp = m.HandleAbandon(k) }); gaveUp {
		return err
	}
	return c.host.System.Wait(context.Background(), done) // the loop is about to send
}

// CancelWith makes k, which is Async, fail when ctx ends.
func (c *Conn) CancelWith(ctx context.Context, k *callback.Request) (stop func() bool) {
	return c.host.System.AfterFunc(ctx, func() {
		why := ctx.Err()
		c.Change(func(m *machine.Conn) { m.HandleCancel(k, why) })
	})
}

// failRequest is the action Fail.
func (c *Conn) failRequest() {
	end := c.m.InputEnd() // a shutdown may begin once the request is taken
	k := c.m.PollFailedRequest()
	why := k.Err
	if why == nil {
		why = c.host.Errors.Closed(end)
	}
	c.unlock(machine.Fail)
	k.Caller.Fail(why)
	c.relockLater()
}
