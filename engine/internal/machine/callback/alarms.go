package callback

import (
	"time"

	"github.com/framewire-go/framewire/engine/internal/machine/clock"
	"github.com/framewire-go/framewire/engine/internal/machine/heap"
)

// Alarm is a callback that the application wants after a delay, and perhaps
// again and again.
type Alarm struct {
	Run   func() error
	Every time.Duration // zero if it rings once

	entry   heap.Entry[time.Duration, *Alarm]
	stopped bool
}

// alarms is the Alarms of one connection.
type alarms struct {
	waiting heap.Heap[time.Duration, *Alarm]
	ringing *Alarm
}

// SetAlarm has a ring at the given time.
func (c *Calls) SetAlarm(a *Alarm, at time.Duration) {
	if c.alarms == nil {
		c.alarms = new(alarms)
	}
	c.alarms.set(a, at)
}

// StopAlarm keeps a from ringing any more.
func (c *Calls) StopAlarm(a *Alarm) {
	a.stopped = true
	if c.alarms != nil {
		c.alarms.waiting.Remove(&a.entry)
	}
}

func (a *alarms) set(alarm *Alarm, at time.Duration) {
	alarm.entry.Value = alarm
	a.waiting.Set(&alarm.entry, at)
}

func (a *alarms) next() time.Duration {
	if first := a.waiting.First(); first != nil {
		return first.Key
	}
	return clock.Never
}

// take removes the first Alarm and returns it.
func (a *alarms) take() *Alarm {
	a.ringing = a.waiting.First().Value
	a.waiting.Remove(&a.ringing.entry)
	return a.ringing
}

// rung sets a repeating Alarm again once it has run. It keeps to its rhythm, and
// skips the beats that it was too late for.
func (a *alarms) rung(now time.Duration) {
	alarm := a.ringing
	a.ringing = nil
	if alarm.Every > 0 && !alarm.stopped {
		sinceBeat := (now - alarm.entry.Key) % alarm.Every
		a.set(alarm, now-sinceBeat+alarm.Every)
	}
}
