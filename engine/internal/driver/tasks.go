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
// shutdown therefore waits for.
type Task struct {
	// These are set by StartTask. Place is zero unless the task's reply is to be in order.
	Context context.Context
	Place   output.Place

	goroutine    atomic.Uintptr
	older, newer *Task
}

// StartTask records that t is about to work on a request. The caller then starts its
// goroutine, which calls RunTask.
func (c *Conn) StartTask(t *Task, ordered bool) error {
	c.mu.Lock()
	if c.m.Is(machine.Closing) {
		defer c.mu.Unlock()
		return c.host.Errors.Closed(c.m.Over())
	}
	var reconsider bool
	t.Place, reconsider = c.m.HandleTaskStarted(ordered)
	t.Context = c.context()
	c.enlist(t)
	c.unlockAfterStart(reconsider)
	return nil
}

// RunTask calls work, which sends the task's reply. If work does not return nil, the
// connection closes.
func (c *Conn) RunTask(t *Task, work func() error) {
	t.goroutine.Store(uintptr(goroutine.Current()))
	defer func() { // also if work ends the goroutine
		c.mu.Lock()
		c.delist(t)
		c.unlockAfterReply(0, c.m.HandleTaskEnded(t.Place != 0))
	}()
	c.guard(work)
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
