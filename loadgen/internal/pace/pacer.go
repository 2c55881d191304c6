// Package pace times the requests of an open loop. A [Schedule] says when each is
// due, and is pure arithmetic. A [Pacer] watches the clock, and tells the connections.
package pace

import (
	"context"
	"time"
)

// minPause keeps the pacer from spinning at high rates. Requests that fall due within
// it leave together.
const minPause = 100 * time.Microsecond

// Lane is one connection, as a Pacer sees it.
type Lane interface {
	// Release makes the lane's first due requests due.
	Release(due int64, now time.Duration)

	// Idle reports whether none of its requests is due or under way.
	Idle() bool
}

// Pacer runs one shard's part of a Schedule. The requests are dealt to the
// connections in turn, and the connections to the shards.
type Pacer struct {
	Schedule    *Schedule
	Zero        time.Time // from which the Schedule's times count
	Connections int       // of all shards
	Shard       int
	Shards      int    // at least one
	Lanes       []Lane // this shard's connections

	// Late is told how long after they were due n measured requests were released.
	Late func(lag time.Duration, n int64)
}

// Share returns how many of total things, dealt out in turn, fall to number i of n.
func Share(total int64, i, n int) int64 {
	return (total + int64(n-1-i)) / int64(n)
}

// Run tells the lanes what has fallen due, until all of it has or ctx ends. It
// returns for how long it spun.
func (p *Pacer) Run(ctx context.Context) (spun time.Duration) {
	w := waiter{alarm: newAlarm(ctx), zero: p.Zero, margin: minPause, goal: Never}
	defer w.alarm.close()
	replies := newLingerer()
	defer replies.close()
	lanes := int64(len(p.Lanes))

	for told, total := int64(0), p.ours(p.Schedule.Total); told < total && ctx.Err() == nil; {
		woke := time.Since(p.Zero)
		due := p.ours(p.Schedule.DueBy(woke))
		for q := told; q < min(due, told+lanes); q++ {
			now, n := time.Since(p.Zero), (due-q+lanes-1)/lanes
			p.Lanes[q%lanes].Release(q/lanes+n, now)
			if middle := p.dueAt(q + n/2*lanes); middle >= 0 {
				p.Late(now-middle, n)
			}
		}
		if told = due; told == total {
			break
		}
		if next := p.dueAt(told); next >= woke+minPause {
			if told > 0 {
				if spent := replies.linger(p.Lanes[(told-1)%lanes].Idle, (next-woke)/spinShare); woke >= 0 {
					w.spun += spent
				}
			}
			w.waitExactly(ctx, next, p.dueAt(min(told+1, total-1)))
		} else {
			w.sleepUntil(woke + minPause)
		}
	}
	return w.spun
}

// dueAt returns when this shard's request q is due. That is request q/len(Lanes) of
// lane q%len(Lanes).
func (p *Pacer) dueAt(q int64) time.Duration {
	lanes := int64(len(p.Lanes))
	return p.Schedule.At(q/lanes*int64(p.Connections) + q%lanes*int64(p.Shards) + int64(p.Shard))
}

// ours returns how many of the schedule's first n requests are this shard's.
func (p *Pacer) ours(n int64) int64 {
	all := int64(p.Connections)
	return n/all*int64(len(p.Lanes)) + Share(n%all, p.Shard, p.Shards)
}
