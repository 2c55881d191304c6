package callback

import (
	"testing"

	"github.com/framewire-go/framewire/internal/testkit/expect"
)

func TestWhichCallbackIsDue(t *testing.T) {
	var c Calls
	run := func(kind Kind) func() {
		return func() {
			c.Begin(kind)
			expect.Equal(t, "due during a callback", c.Due(10, true, false), None)
			expect.Equal(t, "Idle during a callback", c.Running() == None, false)
			expect.Equal(t, "the callback that has returned", c.End(true, 0), kind)
		}
	}
	for _, step := range []struct {
		name                    string
		event                   func()
		stage                   Stage
		quiet, message, closing Kind
	}{
		{"at first", func() {}, Handshake, None, None, None},
		{"opened", func() { c.Open(true) }, OpenDue, OnOpen, OnOpen, OnOpen},
		{"after OnOpen", run(OnOpen), Messages, None, OnMessage, None},
		{"an alarm to come", func() { c.SetAlarm(new(Alarm), 11) }, Messages, None, OnMessage, None},
		{"two that are due", func() { c.SetAlarm(new(Alarm), 10); c.SetAlarm(new(Alarm), 10) }, Messages, OnAlarm, OnAlarm, None},
		{"after one of them", run(OnAlarm), Messages, OnAlarm, OnMessage, None},
		{"after a message", run(OnMessage), Messages, OnAlarm, OnAlarm, None},
		{"the end of the input", c.EndInput, EndDue, OnEnd, OnEnd, None},
		{"after OnEnd", run(OnEnd), Ended, OnAlarm, OnAlarm, None},
	} {
		step.event()
		expect.Equal(t, step.name+": the stage", c.Stage(), step.stage)
		expect.Equal(t, step.name+": due", [3]Kind{c.Due(10, false, false), c.Due(10, true, false), c.Due(10, true, true)}, [3]Kind{step.quiet, step.message, step.closing})
	}
}
