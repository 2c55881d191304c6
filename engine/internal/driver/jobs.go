package driver

import (
	"fmt"
	"runtime/debug"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine/internal/machine"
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
	if job.Kind == machine.AlarmJob {
		err = job.Alarm.Run()
	} else {
		err = c.app.Run(job)
	}
	if err != nil {
		return &machine.Failure{Reason: codec.ReasonApplication, Cause: err}
	}
	return nil
}

func (c *Conn) jobDone(job machine.Job, failure *machine.Failure) {
	if failure != nil {
		c.m.Close(failure)
	}
	c.m.JobDone(job, failure == nil)
}

// work runs on a worker. It does the connection's jobs until there are none, or
// until other connections are waiting for a worker.
func (c *Conn) work() {
	pool := c.host.handlers
	c.runJobs(func() bool { return !pool.backlog.Load() })
}

// openHere runs OnOpen, if that is due, on the worker that has claimed the
// connection, and then leaves the connection to the pool.
func (c *Conn) openHere() {
	var due bool
	c.Change(func(m *machine.Conn) {
		if due = m.Opened() && m.Opening(); !due && m.KeepWorker() {
			c.host.handlers.submit(c)
		}
	})
	if due {
		c.runJobs(func() bool { return false })
	}
}

// runJobs does one job, and more while goOn allows.
func (c *Conn) runJobs(goOn func() bool) {
	var job machine.Job
	var failure *machine.Failure
	running := false
	defer func() {
		if running {
			failure = c.panicked(recover())
			c.enter()
			c.jobDone(job, failure)
		}
		if c.m.KeepWorker() {
			c.host.handlers.submit(c)
		}
		c.leave()
	}()
	c.enter()
	for first := true; first || goOn(); first = false {
		if job = c.m.TakeJob(); job.Kind == machine.NoJob {
			return
		}
		c.leave()
		running = true
		failure = c.call(job)
		running = false
		c.enter()
		c.jobDone(job, failure)
	}
}

// Go runs work on a goroutine of its own, as a machine.Task. The function that
// work returns is called on the loop, to send the reply.
func (c *Conn) Go(ordered bool, work func() (reply func() error)) (err error) {
	task := &machine.Task{Ordered: ordered, Reply: func() error { return nil }}
	c.Change(func(m *machine.Conn) {
		if !m.StartTask(task) {
			err = c.host.Errors.Closed(m.Over())
		}
	})
	if err != nil {
		return err
	}
	c.host.System.Go(func() {
		finished := false
		defer func() {
			var failure *machine.Failure
			if !finished {
				failure = c.panicked(recover())
			}
			c.Change(func(m *machine.Conn) {
				if failure != nil {
					m.Close(failure)
				}
				m.FinishTask(task)
			})
		}()
		task.Reply = work()
		finished = true
	})
	return nil
}

// report is the action Report.
func (c *Conn) report() {
	h, opened, why := c.host, c.m.Opened(), c.m.Over()
	h.markEnded(c, why.Reason)
	c.loop.acting = machine.Report
	c.publish()
	callback := c.app.Closed(opened, why)
	level, kind, logged := h.log.closeKind(why)
	if callback == nil && !logged {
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
			if callback != nil {
				callback()
			}
			finished = true
		})
	}
	c.relock()
}
