package loadgen

import (
	"context"
	"sync"
	"time"

	"github.com/framewire-go/framewire/loadgen/internal/pace"
)

const (
	minBackoff = 10 * time.Millisecond
	maxBackoff = 250 * time.Millisecond
)

// lane is one connection's part of the load: which requests it owes, and what
// became of them. It outlives the sockets that carry it.
//
// Its lock guards the lane and its carrier, and is taken before the recorder's.
// Apart from the sweep, and the pacer of an open loop, only one goroutine wants
// it.
type lane struct {
	mu      sync.Mutex
	run     *run
	carrier carrier
	id      int           // among the connections of all shards
	target  int           // the index of its server
	wake    chan struct{} // for the carrier's goroutine

	zero   time.Time     // the start of the measurement, from which times count
	stopAt time.Duration // a closed loop starts no request from then on
	left   int64         // measured requests that a closed loop may still start

	next, due int64 // an open loop's backlog, in the lane's own numbering

	ended    bool
	down     bool // the last attempt to reach the server failed
	answered bool // a request has succeeded, if only in the warm-up
	tally    tally
}

// carrier takes a lane's requests to the server.
type carrier interface {
	// open makes the first connection; keep then works until ctx ends.
	open(ctx context.Context) error
	keep(ctx context.Context)

	// The rest are called with the lane locked.

	send(now time.Duration)    // start the requests that there is room for
	expire(now time.Duration)  // fail those that have waited too long
	abandon(now time.Duration) // fail all that are left, as interrupted
	pending() int              // how many have been started and not ended
}

func (l *lane) init(r *run, c carrier, id int) {
	l.run, l.carrier, l.id = r, c, id
	l.target = id % len(r.config.targets())
	l.wake = make(chan struct{}, 1)
	l.zero, l.stopAt = time.Now().Add(2*maxRunTime), -never // until begin, all is "before the measurement"
}

func (l *lane) begin(zero time.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	c := &l.run.config
	l.zero = zero
	l.tally = tally{samples: make([]sample, 0, tallySize), until: -never, target: l.target}
	if c.openLoop() {
		return
	}
	l.stopAt, l.left = never, maxCount
	if c.Duration > 0 {
		l.stopAt = c.Duration
	}
	if c.Count > 0 {
		l.left = l.share(c.Count)
	}
	l.carrier.send(l.clock())
}

func (l *lane) clock() time.Duration { return time.Since(l.zero) }

func (l *lane) share(total int64) int64 { return pace.Share(total, l.id, l.run.config.Connections) }

func (l *lane) dueAt(n int64) time.Duration {
	return l.run.schedule.At(n*int64(l.run.config.Connections) + int64(l.id))
}

func (l *lane) signal() {
	select {
	case l.wake <- struct{}{}:
	default:
	}
}

// owes reports whether a request should be started now.
func (l *lane) owes(now time.Duration) bool {
	return now < l.stopAt && l.left > 0 || l.next < l.due
}

// take accounts for the request that is owed, and returns the time from which
// its latency counts.
func (l *lane) take(now time.Duration) time.Duration {
	if l.next < l.due {
		l.next++
		return l.dueAt(l.next - 1)
	}
	if now >= 0 {
		l.left--
	}
	return now
}

// exhausted reports whether the lane will never start another request.
func (l *lane) exhausted(now time.Duration) bool {
	if s := l.run.schedule; s != nil {
		return l.ended || l.next >= l.share(s.Total)
	}
	return l.stopAt != -never && !l.owes(now)
}

// succeed records a request that ended now.
func (l *lane) succeed(f flight, now time.Duration) {
	start := f.start
	now = max(now, start)
	l.answered = true
	if start < 0 && now >= 0 {
		return // the tail of the warm-up
	}
	t := &l.tally
	if now >= t.until || now < t.until-time.Second || len(t.samples) == tallySize {
		l.run.recorder.addSuccesses(t)
		t.until = time.Duration(secondOf(now)+1) * time.Second
	}
	t.latest = now
	t.bytes += int64(f.size)
	if n := len(t.samples); n > 0 && t.samples[n-1].latency == now-start && t.samples[n-1].kind == f.kind {
		t.samples[n-1].count++
	} else {
		t.samples = append(t.samples, sample{start: start, latency: now - start, count: 1, kind: f.kind})
	}
}

// fail records a request that failed now.
func (l *lane) fail(cause Cause, f flight, now time.Duration) {
	latency := now - f.start
	if cause.unanswered() || cause.shortage() {
		latency = max(latency, l.run.config.Timeout)
	}
	if f.start >= 0 {
		l.run.recorder.addFailures(now, cause, l.target, sample{latency: latency, count: 1, kind: f.kind})
	} else if cause.wrongReply() {
		l.run.recorder.addError(now, cause)
	}
}

// dropBacklog fails the due requests numbered below end. A backlog can be vast,
// so it is recorded in a bounded number of groups, each at its oldest's wait.
func (l *lane) dropBacklog(cause Cause, end int64, now time.Duration) {
	const groups = 64
	if l.next >= end {
		return
	}
	first := max(l.next, l.share(l.run.schedule.Warmup))
	for step := (end-first)/groups + 1; first < end; first += step {
		l.run.recorder.addFailures(now, cause, l.target, sample{latency: now - l.dueAt(first), count: min(step, end-first), kind: unchosen})
	}
	l.next = end
}

// sweep applies the timeouts, hands over the tally, and reports whether the
// lane has nothing more to do. Requests numbered below stale, over all lanes,
// have been due for too long.
func (l *lane) sweep(now time.Duration, stale int64) (done bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.carrier.expire(now)
	l.dropBacklog(CauseUnsent, min(l.share(stale), l.due), now)
	if l.owes(now) {
		l.carrier.send(l.clock()) // in case a full queue held requests back
	}
	l.run.recorder.addSuccesses(&l.tally)
	return l.exhausted(now) && l.carrier.pending() == 0
}

// Release implements [pace.Lane].
func (l *lane) Release(due int64, now time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.due = due
	l.carrier.send(now)
}

// Idle implements [pace.Lane].
func (l *lane) Idle() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.next == l.due && l.carrier.pending() == 0
}

// stop ends a lane's new requests early, and reports whether those that were
// started or due have all ended.
func (l *lane) stop() (done bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.left = 0
	l.run.recorder.addSuccesses(&l.tally)
	return l.next == l.due && l.carrier.pending() == 0
}

// giveUp fails what is left of a closed loop's count.
func (l *lane) giveUp(now time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.left > 0 {
		l.run.recorder.addFailures(now, CauseUnsent, l.target, sample{latency: l.run.config.Timeout, count: l.left, kind: unchosen})
		l.left = 0
	}
}

// end settles the lane's accounts, and reports whether it was down, and whether
// any of its requests succeeded.
func (l *lane) end(now time.Duration) (down, answered bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.left, l.ended = 0, true
	l.dropBacklog(CauseInterrupted, l.due, now)
	l.carrier.abandon(now)
	l.run.recorder.addSuccesses(&l.tally)
	return l.down, l.answered
}

// backoff spaces out attempts on a server that keeps failing. The zero value
// does not wait the first time.
type backoff time.Duration

func (b *backoff) wait(ctx context.Context) (ok bool) {
	delay := time.Duration(*b)
	*b = backoff(min(max(2*delay, minBackoff), maxBackoff))
	return pace.Sleep(ctx, delay)
}
