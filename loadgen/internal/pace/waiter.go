package pace

import (
	"context"
	"time"
)

const (
	// A waiter spins for at most maxSpin, and for at most one part in spinShare of
	// the time.
	maxSpin   = 2 * time.Millisecond
	spinShare = 3
)

// waiter waits until a moment to within a microsecond or so. A sleep overruns by
// more than a round trip on a fast network takes, so the waiter wakes early and
// spins for the rest.
//
// It also sets its next alarm before it spins. Setting one can take tens of
// microseconds in a virtual machine, and the event loop that is to write a request
// gets the pacer's processor only once the pacer sleeps.
type waiter struct {
	alarm  *alarm
	zero   time.Time
	margin time.Duration // nine times in ten, the waiter is ready this long after its alarm
	spun   time.Duration // since zero

	goal, ringAt time.Duration // the alarm is set for the goal, and rings earlier
}

func (w *waiter) set(goal, ringAt time.Duration) {
	w.goal, w.ringAt = goal, ringAt
	w.alarm.set(ringAt - time.Since(w.zero))
}

func (w *waiter) sleepUntil(t time.Duration) {
	w.set(Never, t)
	w.alarm.wait()
}

// prepare sets the alarm for a wait that lasts from one time until another.
func (w *waiter) prepare(from, until time.Duration) {
	w.set(until, until-min(w.margin, max(until-from, 0)/spinShare))
}

// waitExactly returns at t, unless ctx ends. The next wait is likely to end at
// following.
func (w *waiter) waitExactly(ctx context.Context, t, following time.Duration) {
	if w.goal != t {
		w.prepare(time.Since(w.zero), t)
	}
	w.alarm.wait()
	rang := w.ringAt
	if w.goal = Never; following >= t+minPause {
		w.prepare(t, following)
	}
	ready := time.Since(w.zero)
	// Steps up are nine times the steps down, which balances at the 90th percentile.
	if step := w.margin/100 + 100*time.Nanosecond; ready-rang > w.margin {
		w.margin = min(w.margin+9*step, maxSpin)
	} else {
		w.margin = max(w.margin-step, 0)
	}
	for now := ready; now < t && ctx.Err() == nil; {
		now = time.Since(w.zero)
	}
	if ready >= 0 && ctx.Err() == nil {
		w.spun += max(t-ready, 0)
	}
}

// Sleep waits for about d, and reports whether ctx outlasted it.
func Sleep(ctx context.Context, d time.Duration) bool {
	if d > 0 {
		select {
		case <-time.After(d):
		case <-ctx.Done():
		}
	}
	return ctx.Err() == nil
}
