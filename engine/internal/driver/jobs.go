package driver

import (
	"fmt"
	"runtime/debug"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine/internal/goroutine"
	"github.com/framewire-go/framewire/engine/internal/machine"
	"github.com/framewire-go/framewire/engine/internal/machine/callback"
	"github.com/framewire-go/framewire/internal/poison"
)

// This file runs the application's callbacks, other than a message's on the loop.

// panicked logs that a callback, Codec or Layer did not return, and gives the
// reason to close for. Call it from the deferred function, with the result of
// recover, while the stack still shows the place.
func (c *Conn) panicked(recovered any) *machine.Failure {
	if recovered == nil {
		recovered = "runtime.Goexit was called"
	}
	why := &machine.Failure{Reason: codec.ReasonPanic, Cause: fmt.Errorf("%v\n%s", recovered, debug.Stack())}
	c.host.log.panicked(c.Remote, why)
	return why
}

// call runs a job, and returns why it closes the connection, if it does.
func (c *Conn) call(job machine.Job) *machine.Failure {
	var err error
	if job.Kind == callback.OnAlarm {
		err = job.Alarm.Run()
	} else {
		err = c.app.Run(job)
	}
	if err != nil {
		return &machine.Failure{Reason: codec.ReasonApplication, Cause: err}
	}
	return nil
}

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
			c.host.handlers.submit(c)
		}
	})
	if due {
		c.runJobs(func() bool { return false })
	}
}

// runJobs does one job, and more while goOn allows.
func (c *Conn) runJobs(goOn func() bool) {
	running, plain := false, false
	defer func() {
		if running {
			failure := c.panicked(recover())
			c.enter()
			c.m.HandleJobDone(failure)
			plain = false
		}
		c.m.OffLoop.Goroutine.Store(0)
		if c.m.PollWorker() {
			c.host.handlers.submit(c)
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
			job = c.m.PollJob()
		}
		if plain = quick && (plain || first); job.Kind == callback.None {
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

// report is the action Report.
func (c *Conn) report() {
	h, opened, why := c.host, c.m.Is(machine.Opened), c.m.Over()
	h.markEnded(c, why.Reason)
	c.loop.acting = machine.Report
	c.publish()
	onClose := c.app.Closed(opened, why)
	level, kind, logged := h.log.closeKind(why)
	if onClose == nil && !logged {
		c.partOver()
	} else {
		h.System.Go(func() {
			defer c.partOver()
			finished := false
			defer func() {
				if !finished {
					c.panicked(recover())
				}
			}()
			if logged {
				h.log.describe(level, kind, c.Remote, why)
			}
			if onClose != nil {
				c.runListed(onClose)
			}
			finished = true
		})
	}
	c.relock()
}
