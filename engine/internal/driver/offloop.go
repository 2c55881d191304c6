package driver

import (
	"context"

	"github.com/framewire-go/framewire/engine/internal/goroutine"
	"github.com/framewire-go/framewire/engine/internal/machine"
	"github.com/framewire-go/framewire/engine/internal/machine/callback"
	"github.com/framewire-go/framewire/engine/internal/machine/input"
	"github.com/framewire-go/framewire/internal/poison"
)

// This file has the two ways of taking messages out of a connection's mailbox: a worker,
// and Receive.

// work runs on a worker. It does the connection's jobs until there are none, or until
// it has had its time slice and other connections are waiting for a worker.
func (c *Conn) work() { c.runJobs(c.mayStay) }

func (c *Conn) mayStay() bool {
	return !c.host.handlers.backlog.Load() || c.loop.system.Now()-c.m.OffLoop.Began < c.host.Config.TimeSlice
}

// maxUntimed is the most messages that a worker handles between two looks at the clock,
// while other connections wait for it.
const maxUntimed = 16

// Deliver is for App.Run. It gives handle the message at index, and then those of the
// worker's run. It has Mailbox.Next written out, for the reason that input.Decode gives.
func Deliver[C, M any](c *Conn, messages []M, index int, to C, handle func(C, *M) error) error {
	if c.m.OffLoop == nil {
		return handle(to, &messages[index])
	}
	run, crowded, full := &c.m.OffLoop.Mail.Run, &c.host.handlers.backlog, c.host.Config.Output.FullFlag()
	for n := 1; ; n++ {
		if err := handle(to, &messages[run.Index]); err != nil {
			return err
		}
		timed := n&(n-1) == 0 || n%maxUntimed == 0
		if run.Index+1 >= run.End.Load() || full.Load() || crowded.Load() && timed && !c.mayStay() {
			return nil
		}
		if poison.Enabled {
			run.Batch.Messages.Expire(int(run.Index))
		}
		run.Index++
	}
}

// noteBorrower records the caller as the goroutine that takes the messages off the loop.
// Only a cork or Lockstep has a use for that.
func (c *Conn) noteBorrower() {
	if goroutine.Cheap || c.host.Config.Lockstep {
		c.m.OffLoop.Goroutine.Store(uintptr(goroutine.Current()))
	}
}

func (c *Conn) isBorrower() bool {
	return c.m.OffLoop != nil && c.m.OffLoop.Goroutine.Load() == uintptr(goroutine.Current())
}

// openHere runs OnOpen, if that is due, on the worker that has claimed the
// connection, and then leaves the connection to the pool.
func (c *Conn) openHere() {
	var due bool
	c.Change(func(m *machine.Conn) {
		due = m.Is(machine.Opened) && m.Is(machine.Opening)
		if !due && m.PollWorker() {
			c.host.handlers.Submit(c)
		}
	})
	if due {
		c.runJobs(func() bool { return false })
	}
}

// runJobs does one job, and more while goOn allows.
func (c *Conn) runJobs(goOn func() bool) {
	running := false
	plain := true // only plain events have been reported since the lock was taken
	defer func() {
		if running {
			failure := c.panicked(recover())
			c.enter()
			c.m.HandleJobDone(failure)
			plain = false
		}
		c.m.OffLoop.Goroutine.Store(0)
		if c.m.PollWorker() {
			c.host.handlers.Submit(c)
		}
		c.leaveUnless(plain)
	}()
	c.mu.Lock()
	c.noteBorrower()
	if c.host.handlers.backlog.Load() {
		c.tick()
	}
	c.m.OffLoop.Began = c.m.Now()
	for first := true; first || c.m.HasJob() && goOn(); first = false {
		job, quick := c.m.PollPlainJob()
		if !quick {
			c.tick()
			job, plain = c.m.PollJob(), false
		}
		if job.Kind == callback.None {
			return
		}
		c.leaveUnless(plain)
		running = true
		failure := c.call(job)
		running = false
		c.mu.Lock()
		if plain = failure == nil && c.m.HandlePlainJobDone(); !plain {
			c.tick()
			c.m.HandleJobDone(failure)
		}
	}
}

// NextInRun is Receive for a message that needs no lock. It returns nil if there is none.
func (c *Conn) NextInRun() (b *input.Batch, index int) { return c.m.OffLoop.Mail.Next() }

// Receive waits for the next message, and returns where it lies.
func (c *Conn) Receive(ctx context.Context) (b *input.Batch, index int, err error) {
	for {
		var over *machine.Failure
		var plain bool
		c.mu.Lock()
		if c.host.Config.Lockstep {
			c.noteBorrower()
		}
		if b, index, plain = c.m.PollPlainMessage(); !plain {
			c.tick()
			b, index, over = c.m.PollMessage()
		}
		arrival := c.waiters.arrival
		c.leaveUnless(plain)
		if b != nil {
			return b, index, nil
		}
		if over != nil {
			nudge(arrival) // another goroutine may be receiving too
			return nil, 0, c.host.Errors.Closed(over)
		}
		if err := c.wait(ctx, arrival); err != nil {
			c.Change((*machine.Conn).HandleReceiverGone)
			return nil, 0, err
		}
	}
}
