package driver

import (
	"context"
	"sync/atomic"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine/internal/goroutine"
	"github.com/framewire-go/framewire/engine/internal/machine"
	"github.com/framewire-go/framewire/engine/internal/machine/output"
)

// Task is a goroutine that the engine has started for the application, and that a
// shutdown therefore waits for. One may be used again and again.
type Task struct {
	// App is the half that knows the type of the messages.
	App interface {
		// Work runs on the task's goroutine.
		Work(ctx context.Context)

		// Reply sends the result of Work, in place p unless that is zero. An error closes
		// the connection.
		Reply(p output.Place) error

		// Recycle is called when the Task is over.
		Recycle()
	}

	conn  *Conn
	ctx   context.Context
	place output.Place
	run   func() // work, made once

	goroutine    atomic.Uintptr // zero unless it is running
	older, newer *Task
}

// StartTask starts t, which works on a request. If ordered is true, its reply gets a place.
func (c *Conn) StartTask(t *Task, ordered bool) error {
	c.mu.Lock()
	if c.m.Is(machine.Closing) {
		defer c.mu.Unlock()
		return c.host.Errors.Closed(c.m.Over())
	}
	var reconsider bool
	t.place, reconsider = c.m.HandleTaskStarted(ordered)
	t.conn, t.ctx = c, c.context()
	c.enlist(t)
	c.unlockAfterStart(reconsider)

	if t.run == nil {
		t.run = t.work
	}
	c.host.System.Go(t.run)
	if c.loop.isCaller() {
		c.loop.runner.Readied()
	}
	return nil
}

// work leaves the reply to a pool. Sending needs more stack than a new goroutine has, and
// growing that would cost more than all the rest. A worker grows its stack once, for all
// the replies that are ready.
func (t *Task) work() {
	t.goroutine.Store(uintptr(goroutine.Current()))
	defer func() { // also if Work ends the goroutine
		t.goroutine.Store(0)
		t.conn.loop.repliers.Submit(t)
	}()
	t.conn.guard(func() error {
		t.App.Work(t.ctx)
		return nil
	})
}

func (t *Task) reply() {
	c := t.conn
	defer func() { // also if a Codec ends the goroutine
		c.mu.Lock()
		c.delist(t)
		c.unlockAfterReply(0, c.m.HandleTaskEnded(t.place != 0))
		t.conn, t.ctx = nil, nil
		t.App.Recycle()
	}()
	c.guard(func() error { return t.App.Reply(t.place) })
}

// runListed calls f on a goroutine of the engine's, which is a Task to Shutdown alone.
func (c *Conn) runListed(f func()) {
	var t Task
	t.goroutine.Store(uintptr(goroutine.Current()))
	c.Inspect(func(*machine.Conn) { c.enlist(&t) })
	defer c.Inspect(func(*machine.Conn) { c.delist(&t) })
	f()
}

func (c *Conn) enlist(t *Task) {
	w := c.waiting()
	if t.older = w.tasks; t.older != nil {
		t.older.newer = t
	}
	w.tasks = t
}

func (c *Conn) delist(t *Task) {
	if t.older != nil {
		t.older.newer = t.newer
	}
	if t.newer != nil {
		t.newer.older = t.older
	} else {
		c.waiters.tasks = t.older
	}
	t.older, t.newer = nil, nil
}

// runsOn reports whether the given goroutine is one of the connection's tasks.
func (c *Conn) runsOn(id goroutine.ID) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.waiters == nil {
		return false
	}
	for t := c.waiters.tasks; t != nil; t = t.older {
		if t.goroutine.Load() == uintptr(id) {
			return true
		}
	}
	return false
}

// guard calls the application's code, and closes the connection unless it returns nil.
func (c *Conn) guard(f func() error) {
	var failure *machine.Failure
	returned := false
	defer func() {
		if !returned {
			failure = c.panicked(recover())
		}
		if failure != nil {
			c.Change(func(m *machine.Conn) { m.HandleClose(failure) })
		}
	}()
	if err := f(); err != nil {
		failure = &machine.Failure{Reason: codec.ReasonApplication, Cause: err}
	}
	returned = true
}
