package loadgen

import (
	"context"
	"time"
)

const (
	// minPause keeps the pacer from spinning at high rates. Requests that fall due
	// within it leave together.
	minPause = 100 * time.Microsecond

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
	w.set(never, t)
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
	if w.goal = never; following >= t+minPause {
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

// pace tells the lanes of an open loop what has fallen due, until all of it has
// or ctx ends. It returns how late it was, and for how long it spun.
//
// This shard's requests are dealt to its lanes in turn, so its request q is
// number q/len(lanes) of lane q%len(lanes).
func (r *run) pace(ctx context.Context) (Histogram, time.Duration) {
	lag := newSampler()
	w := waiter{alarm: newAlarm(ctx), zero: r.zero, margin: minPause, goal: never}
	defer w.alarm.close()
	replies := newLingerer()
	defer replies.close()
	lanes := int64(len(r.lanes))
	dueAt := func(q int64) time.Duration { return r.lanes[q%lanes].dueAt(q / lanes) }

	for told, total := int64(0), r.ours(r.schedule.total); told < total && ctx.Err() == nil; {
		woke := time.Since(r.zero)
		due := r.ours(r.schedule.dueBy(woke))
		for q := told; q < min(due, told+lanes); q++ {
			now, n := time.Since(r.zero), (due-q+lanes-1)/lanes
			r.lanes[q%lanes].release(q/lanes+n, now)
			if middle := dueAt(q + n/2*lanes); middle >= 0 {
				lag.record(now-middle, n)
			}
		}
		if told = due; told == total {
			break
		}
		if next := dueAt(told); next >= woke+minPause {
			if told > 0 {
				if spent := replies.linger(r.lanes[(told-1)%lanes].idle, (next-woke)/spinShare); woke >= 0 {
					w.spun += spent
				}
			}
			w.waitExactly(ctx, next, dueAt(min(told+1, total-1)))
		} else {
			w.sleepUntil(woke + minPause)
		}
	}
	return lag.histogram(totalDigits), w.spun
}

// ours returns how many of the schedule's first n requests are this shard's.
func (r *run) ours(n int64) int64 {
	c := &r.config
	all := int64(c.Connections)
	return n/all*int64(len(r.lanes)) + share(n%all, c.Shard, max(c.Shards, 1))
}

// release makes the lane's first due requests due.
func (l *lane) release(due int64, now time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.due = due
	l.carrier.send(now)
}
