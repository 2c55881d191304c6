package callback

import (
	"testing"
	"time"
)

func TestAlarmsAreTakenInOrder(t *testing.T) {
	var a alarms
	early, stopped, late := new(Alarm), new(Alarm), new(Alarm)
	a.set(late, 30)
	a.set(early, 10)
	a.set(stopped, 20)
	a.stop(stopped)
	a.stop(stopped)
	equal(t, "next", a.next(), 10)
	equal(t, "taken", a.take(), early)
	equal(t, "next", a.next(), 30)
	equal(t, "taken", a.take(), late)
	equal(t, "next", a.next(), Never)
}

func TestAnAlarmKeepsItsRhythm(t *testing.T) {
	for name, test := range map[string]struct {
		every, returned, next time.Duration
		stopped               bool
	}{
		"once":                  {0, 103, Never, false},
		"on time":               {10, 103, 113, false},
		"late":                  {10, 112, 113, false},
		"a whole beat late":     {10, 113, 123, false},
		"several beats late":    {10, 135, 143, false},
		"stopped while it rang": {10, 103, Never, true},
	} {
		var a alarms
		alarm := &Alarm{Every: test.every}
		a.set(alarm, 103)
		if a.take(); test.stopped {
			a.stop(alarm)
		}
		a.rung(alarm, test.returned)
		equal(t, name, a.next(), test.next)
	}
}
