package sim

import (
	"time"

	"github.com/framewire-go/framewire/engine/internal/driver"
	"github.com/framewire-go/framewire/engine/internal/machine"
)

// runner is the poller of one simulated loop.
type runner struct {
	world  *World
	loop   *driver.Loop
	thread *thread

	eventful []*Socket // those with events to report
	woken    bool
	stopped  bool
	alarmAt  time.Duration
}

func (r *runner) Wake() { r.woken = true }

func (r *runner) SetAlarm(at time.Duration) { r.alarmAt = at }

func (r *runner) GiveWay() { r.world.Yield() }

func (*runner) Readied() {}

func (r *runner) Stop() { r.stopped = true }

func (r *runner) run() {
	hasWork := func() bool { return r.woken || r.stopped || len(r.eventful) > 0 || r.world.now >= r.alarmAt }
	var polled []*Socket
	for !r.stopped {
		polled, r.eventful = r.eventful, polled[:0]
		for _, s := range polled {
			s.report()
		}
		if r.world.now >= r.alarmAt {
			r.alarmAt = machine.Never
			r.loop.Ring()
		}
		if r.woken {
			r.woken = false
			r.loop.OnWake()
		}
		r.thread.wakeAt = r.alarmAt
		r.world.block(hasWork)
	}
}
