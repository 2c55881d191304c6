package machine

import "time"

// Alarm is a callback that the application wants after a delay, and perhaps
// again and again.
type Alarm struct {
	Run   func() error
	Every time.Duration // zero if it rings once

	entry   Entry[*Alarm]
	stopped bool
}

// alarms is the Alarms of one connection that are waiting to ring.
type alarms struct{ heap Heap[*Alarm] }

func (a *alarms) set(alarm *Alarm, at time.Duration) {
	alarm.entry.Value = alarm
	a.heap.Set(&alarm.entry, at)
}

func (a *alarms) stop(alarm *Alarm) {
	alarm.stopped = true
	a.heap.Remove(&alarm.entry)
}

// next returns when the first Alarm is due.
func (a *alarms) next() time.Duration {
	if first := a.heap.First(); first != nil {
		return first.At
	}
	return Never
}

// take removes the first Alarm and returns it.
func (a *alarms) take() *Alarm {
	first := a.heap.First()
	a.heap.Remove(first)
	return first.Value
}

// rung sets a repeating Alarm again once it has run. It keeps to its rhythm, and
// skips the beats that it was too late for.
func (a *alarms) rung(alarm *Alarm, now time.Duration) {
	if alarm.Every > 0 && !alarm.stopped {
		sinceBeat := (now - alarm.entry.At) % alarm.Every
		a.set(alarm, now-sinceBeat+alarm.Every)
	}
}
