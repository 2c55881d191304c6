package loadgen

// This file has the end of a run, in which it sends nothing more and only listens.

import (
	"context"
	"time"

	"github.com/framewire-go/framewire/loadgen/internal/pace"
)

const (
	// quietTime is how long a run listens before its first request, for a
	// greeting. After the last reply it listens for this long plus the slowest
	// reply's time, up to maxListen, for replies beyond those that it asked for.
	// After a loss it listens for all of maxListen, since the reply may only be late.
	quietTime = 50 * time.Millisecond
	maxListen = time.Second

	// pushQuiet is the shortest silence after which pushes are taken to have stopped.
	pushQuiet = time.Second
)

// arrivals is what is known about when pushes come.
type arrivals struct {
	count    int64
	latest   time.Duration
	patience time.Duration // the longest that one has taken, or that none came for
}

func (a *arrivals) add(s sample) {
	a.count += s.count
	a.patience, a.latest = max(a.patience, s.latency, s.start-a.latest), max(a.latest, s.start)
}

// listen follows the last reply. A server that has sent more replies than it got requests still
// has the true replies to the last ones on their way, and pushes trail the requests that
// cause them. It waits for those for at most the timeout.
func (r *run) listen(ctx, alive context.Context) {
	c, began := &r.config, time.Since(r.zero)
	expectsPushes := len(c.Scenario.pushes()) > 0 && !c.Scenario.onlyListens() && r.result.StoppedEarly == ""
	for now := began; expectsPushes && now-began < c.Timeout && alive.Err() == nil; {
		if !pace.Sleep(ctx, min(sweepInterval, began+c.Timeout-now)) {
			r.result.Interrupted = true
			return
		}
		now = time.Since(r.zero)
		handOver(r.lanes)
		handOver(r.idle)
		r.closeSeconds(now, false)
		if r.recorder.pushesStopped(began, now) {
			break
		}
	}
	if r.medium.listens && !c.Scenario.onlyListens() {
		pace.Sleep(ctx, began+r.recorder.listenTime()-time.Since(r.zero))
	}
}

func handOver(lanes []*lane) {
	for _, l := range lanes {
		l.mu.Lock()
		l.handOver()
		l.mu.Unlock()
	}
}

// listenTime returns how long to wait for further replies.
func (r *recorder) listenTime() time.Duration {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.result.Errors[CauseLost] > 0 {
		return maxListen
	}
	return min(quietTime+r.slowest, maxListen)
}

// pushesStopped reports whether a run that began to listen at the given time can expect no more.
func (r *recorder) pushesStopped(began, now time.Duration) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	soFar := Result{Config: r.result.Config}
	r.writeNamed(&soFar, false)
	quiet := quietTime // in case there are more than there should be
	for _, p := range soFar.Received {
		switch expected, known := soFar.expectedOf(p); {
		case known && p.Count < expected, !known && r.arrivals.count == 0:
			return false
		case !known:
			quiet = pushQuiet + r.arrivals.patience
		}
	}
	return now-max(began, r.arrivals.latest) >= quiet
}
