package driver

import (
	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine/internal/machine"
	"github.com/framewire-go/framewire/engine/internal/machine/callback"
)

// Go runs work on a goroutine of its own, as a callback.Task. It is to return the task's
// Reply and Size.
func (c *Conn) Go(ordered bool, work func() (reply func() error, size int)) (err error) {
	task := &callback.Task{Ordered: ordered}
	c.Change(func(m *machine.Conn) {
		if m.Is(machine.Closing) {
			err = c.host.Errors.Closed(m.Over())
		} else {
			m.HandleTaskStarted(task)
		}
	})
	if err != nil {
		return err
	}
	c.host.System.Go(func() {
		defer c.finish(task) // also if work ends the goroutine
		c.guard(func() error {
			task.Reply, task.Size = work()
			return nil
		})
	})
	return nil
}

func (c *Conn) finish(task *callback.Task) {
	c.enter()
	task = c.m.HandleTaskFinished(task)
	c.m.Reconsider(c)
	c.leave()
	c.reply(task)
}

// reply sends the reply of task, if that is not nil, and those that waited for it.
func (c *Conn) reply(task *callback.Task) {
	replied := func() { c.Change(func(m *machine.Conn) { task = m.HandleReplied(task) }) }
	defer func() {
		if task != nil { // a Codec has ended the goroutine
			replied()
			c.reply(task)
		}
	}()
	for ; task != nil; replied() {
		if task.Reply != nil {
			c.guard(task.Reply)
		}
	}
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
