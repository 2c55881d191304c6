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
	epoch  int64         // the same in Unix nanoseconds
	stopAt time.Duration // a closed loop starts no request from then on
	left   int64         // measured requests that a closed loop may still start

	readTime time.Time     // of the latest message,
	readAt   time.Duration // and the same on the run's clock

	next, due         int64  // an open loop's backlog, in the lane's own numbering
	started, finished uint64 // requests, over all its sockets

	restUntil time.Duration // the end of a think time
	alarm     *time.Timer   // rings then

	ended    bool
	down     bool // the last attempt to reach the server failed
	heard    bool // the server has shown that it speaks the protocol
	answered bool // a request has succeeded, if only in the warm-up

	successes tally
	details   tally // of steps, pushes and kinds of reply
}

// flight is a request that has been sent.
type flight struct {
	start time.Duration // from when its latency counts
	size  int32         // of its payload
	part  int32         // its index among a scenario's parts
}

// carrier takes a lane's requests to the server.
type carrier interface {
	// open makes the first connection; keep then works until ctx ends.
	open(ctx context.Context) error
	keep(ctx context.Context)

	// The rest are called with the lane locked.

	send(now time.Duration)    // start the requests that there is room for
	sweep(now time.Duration)   // fail those that have waited too long
	abandon(now time.Duration) // fail all that are left, as interrupted
	report(r *Result)          // add what the recorder has not been told
}

func (l *lane) init(r *run, c carrier, id int) {
	l.run, l.carrier, l.id = r, c, id
	l.target = id % len(r.config.targets())
	l.wake = make(chan struct{}, 1)
	l.stopAt, l.restUntil = -never, -never
	l.successes.target = l.target
	l.setZero(time.Now().Add(2 * maxRunTime)) // until begin, all is "before the measurement"
}

// setZero may come between two messages of one read.
func (l *lane) setZero(zero time.Time) {
	l.zero, l.epoch, l.readTime = zero, zero.UnixNano(), time.Time{}
}

// onClock converts the time of a read, which all its messages ask for.
func (l *lane) onClock(read time.Time) time.Duration {
	if read != l.readTime { // the same read gives the very same value, and Equal is slower
		l.readTime, l.readAt = read, read.Sub(l.zero)
	}
	return l.readAt
}

// sends reports whether the lane is one that carries requests.
func (l *lane) sends() bool {
	return l.id < l.run.config.Connections && !l.run.config.Scenario.onlyListens()
}

func (l *lane) begin(zero time.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	c := &l.run.config
	if l.setZero(zero); c.openLoop() || !l.sends() {
		return
	}
	l.stopAt, l.left = never, maxCount
	if c.Duration > 0 {
		l.stopAt = c.Duration
	}
	if c.Count > 0 {
		l.left = l.share(c.Count)
	}
	// Users who think begin evenly spread over one think time, or they would move in step.
	now := l.clock()
	if think, _ := c.Scenario.thinkTimes(); think > 0 {
		l.rest(think/time.Duration(c.Connections)*time.Duration(l.id)-c.Warmup, now)
	}
	l.carrier.send(now)
}

// rest holds the next request back until the given time.
func (l *lane) rest(until, now time.Duration) {
	if l.restUntil = until; l.alarm == nil {
		l.alarm = time.AfterFunc(until-now, l.resume)
	} else {
		l.alarm.Reset(until - now)
	}
}

func (l *lane) resume() {
	l.mu.Lock()
	defer l.mu.Unlock()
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

// pending returns how many requests have been started and have not ended.
func (l *lane) pending() int { return int(l.started - l.finished) }

// nextStart returns the time from which the latency of the request that is owed counts.
func (l *lane) nextStart(now time.Duration) time.Duration {
	if l.next < l.due {
		return l.dueAt(l.next)
	}
	return now
}

// take accounts for the request that is owed, which has been started.
func (l *lane) take(now time.Duration) {
	if l.started++; l.next < l.due {
		l.next++
	} else if now >= 0 {
		l.left--
	}
}

// exhausted reports whether the lane will never start another request.
func (l *lane) exhausted(now time.Duration) bool {
	switch s := l.run.schedule; {
	case l.ended || !l.sends():
		return true
	case s != nil:
		return l.next >= l.share(s.Total)
	}
	return l.stopAt != -never && !l.owes(now)
}

// wanted reports whether the lane still needs a socket.
func (l *lane) wanted(now time.Duration) bool {
	return !l.ended && (!l.sends() || l.run.config.Scenario.Listens() || !l.exhausted(now))
}

// succeed records a request that ended now.
func (l *lane) succeed(f flight, now time.Duration) {
	now = max(now, f.start)
	l.finished++
	l.answered = true
	if f.start < 0 && now >= 0 {
		return // the tail of the warm-up
	}
	t := &l.successes
	if !t.hasRoom(now) {
		l.run.recorder.addSuccesses(t)
		t.moveTo(now)
	}
	t.bytes += int64(f.size)
	t.add(f.part, f.start, now-f.start, now)
}

// detail records a step, a push or a kind of reply that was measured now.
func (l *lane) detail(part int32, latency, now time.Duration) {
	now = max(now, 0)
	t := &l.details
	if !t.hasRoom(now) {
		l.run.recorder.addDetails(t)
		t.moveTo(now)
	}
	t.add(part, now, latency, now)
}

// handOver gives the recorder all that the lane has gathered.
func (l *lane) handOver() {
	l.run.recorder.addSuccesses(&l.successes)
	l.run.recorder.addDetails(&l.details)
}

// fail records a request that failed now.
func (l *lane) fail(cause Cause, f flight, now time.Duration) {
	if l.finished++; f.start >= 0 {
		l.run.recorder.addFailures(now, cause, l.target, l.failure(cause, f, now))
	} else if cause.wrongReply() {
		l.run.recorder.addError(now, cause)
	}
}

// failure returns the sample of what failed now. Without an answer, that took at least the timeout.
func (l *lane) failure(cause Cause, f flight, now time.Duration) sample {
	latency := now - f.start
	if cause.unanswered() || cause.shortage() {
		latency = max(latency, l.run.config.Timeout)
	}
	return sample{latency: latency, count: 1, part: f.part}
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
		l.run.recorder.addFailures(now, cause, l.target, sample{latency: now - l.dueAt(first), count: min(step, end-first), part: unchosen})
	}
	l.next = end
}

// sweep applies the timeouts, hands over the tally, and reports whether the
// lane has nothing more to do. Requests numbered below stale, over all lanes,
// have been due for too long.
func (l *lane) sweep(now time.Duration, stale int64) (done bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.carrier.sweep(now)
	l.dropBacklog(CauseUnsent, min(l.share(stale), l.due), now)
	if l.owes(now) {
		l.carrier.send(l.clock()) // a timeout may have made room
	}
	l.catchUp()
	return l.exhausted(now) && l.pending() == 0
}

// catchUp hands over the tallies, and has a one-way run look at what has been written.
func (l *lane) catchUp() {
	if l.handOver(); l.pending() > 0 && l.run.config.Replies == NoReplies {
		l.signal()
	}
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
	return l.next == l.due && l.pending() == 0
}

// stop ends a lane's new requests early, and reports whether those that were
// started or due have all ended.
func (l *lane) stop() (done bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.left = 0
	l.catchUp()
	return l.next == l.due && l.pending() == 0
}

// giveUp fails what is left of a closed loop's count.
func (l *lane) giveUp(now time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.left > 0 {
		l.run.recorder.addFailures(now, CauseUnsent, l.target, sample{latency: l.run.config.Timeout, count: l.left, part: unchosen})
		l.left = 0
	}
}

// end settles the lane's accounts. Nothing changes them afterwards.
func (l *lane) end(now time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.left, l.ended = 0, true
	l.dropBacklog(CauseInterrupted, l.due, now)
	l.carrier.abandon(now)
	l.carrier.report(l.run.result)
	if l.handOver(); l.alarm != nil {
		l.alarm.Stop()
	}
}

// backoff spaces out attempts on a server that keeps failing. The zero value
// does not wait the first time.
type backoff time.Duration

func (b *backoff) wait(ctx context.Context) (ok bool) {
	delay := time.Duration(*b)
	*b = backoff(min(max(2*delay, minBackoff), maxBackoff))
	return pace.Sleep(ctx, delay)
}
