package callback

import (
	"testing"
	"time"

	"github.com/framewire-go/framewire/engine/internal/machine/clock"
	"github.com/framewire-go/framewire/internal/testkit/expect"
)

func TestAlarmsAreTakenInOrder(t *testing.T) {
	var c Calls
	expect.Equal(t, "the next of none", c.NextAlarm(), clock.Never)
	early, stopped, late := new(Alarm), new(Alarm), new(Alarm)
	c.SetAlarm(late, 30)
	c.SetAlarm(early, 10)
	c.SetAlarm(stopped, 20)
	c.StopAlarm(stopped)
	c.StopAlarm(stopped)
	expect.Equal(t, "next", c.NextAlarm(), 10)
	expect.Equal(t, "taken", c.Begin(OnAlarm), early)
	c.End(true, 10)
	expect.Equal(t, "next", c.NextAlarm(), 30)
	expect.Equal(t, "taken", c.Begin(OnAlarm), late)
	c.End(true, 30)
	expect.Equal(t, "next", c.NextAlarm(), clock.Never)
	expect.Equal(t, "an Alarm that is kept alive", c.alarms.ringing, nil)
}

func TestAnAlarmKeepsItsRhythm(t *testing.T) {
	for name, test := range map[string]struct {
		every, returned, next time.Duration
		stopped               bool
	}{
		"once":                  {0, 103, clock.Never, false},
		"on time":               {10, 103, 113, false},
		"late":                  {10, 112, 113, false},
		"a whole beat late":     {10, 113, 123, false},
		"several beats late":    {10, 135, 143, false},
		"stopped while it rang": {10, 103, clock.Never, true},
	} {
		var c Calls
		alarm := &Alarm{Every: test.every}
		c.SetAlarm(alarm, 103)
		c.Begin(OnAlarm)
		if test.stopped {
			c.StopAlarm(alarm)
		}
		c.End(true, test.returned)
		expect.Equal(t, name, c.NextAlarm(), test.next)
	}
}
