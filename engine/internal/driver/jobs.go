package driver

import (
	"fmt"
	"runtime/debug"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine/internal/machine"
	"github.com/framewire-go/framewire/engine/internal/machine/callback"
)

// This file runs the application's callbacks, other than a message's on the loop.

// PanicError describes why the application's code did not return. Call it from the deferred
// function, with the result of recover, while the stack still shows the place.
func PanicError(recovered any) error {
	if recovered == nil {
		recovered = "runtime.Goexit was called"
	}
	return fmt.Errorf("%v\n%s", recovered, debug.Stack())
}

// panicked logs that a callback, Codec or Layer did not return, and gives the
// reason to close for. Call it as PanicError.
func (c *Conn) panicked(recovered any) *machine.Failure {
	why := &machine.Failure{Reason: codec.ReasonPanic, Cause: PanicError(recovered)}
	c.host.Log.panicked(c.Remote, why)
	return why
}

// call runs a job, and returns why it closes the connection, if it does.
func (c *Conn) call(job machine.Job) *machine.Failure {
	var err error
	switch {
	case job.Kind == callback.OnAlarm:
		err = job.Alarm.Run()
	case job.Spliced:
		err = c.passMessage(job)
	default:
		err = c.app.Run(job)
	}
	if err != nil {
		return &machine.Failure{Reason: codec.ReasonApplication, Cause: err}
	}
	return nil
}

// report is the action Report.
func (c *Conn) report() {
	h, opened, why := c.host, c.m.Is(machine.Opened), c.m.Over()
	h.markEnded(c, why.Reason)
	c.loop.acting = machine.Report
	c.publish()
	onClose := c.app.Closed(opened, why)
	level, kind, logged := h.Log.closeKind(why)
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
				h.Log.describe(level, kind, c.Remote, why)
			}
			if onClose != nil {
				c.runListed(onClose)
			}
			finished = true
		})
	}
	c.relock()
}
