package loadgen

import (
	"maps"
	"sync"
	"time"
)

// tallySize is how many different latencies a lane gathers before it takes the
// recorder's lock.
const tallySize = 64

// tally is the successes of one lane, within one second, that the recorder has
// not seen yet. Replies that came in one read to requests that left in one
// write have equal latencies, and share a sample.
type tally struct {
	samples []sample
	bytes   int64
	latest  time.Duration // when the last of them ended
	until   time.Duration // the end of their second
	target  int           // the lane's
}

// sample is a number of requests with the same latency.
type sample struct {
	start   time.Duration
	latency time.Duration
	count   int64
	kind    int32 // as in flight, or unchosen
}

// unchosen is the kind of requests that failed before they were built.
const unchosen = -1

// recorder sorts what the lanes report into seconds, and adds each second to
// the result once it is over.
type recorder struct {
	timed bool // requests have a latency

	mu                sync.Mutex
	result            *Result
	open              map[int]*openSecond
	spare             []sampler
	oldest            int // the first second that is not over
	handshakes        sampler
	lastSuccess       time.Duration
	slowest           time.Duration // of the successes
	requests, targets partTallies
	trend             *trend // nil outside a search
}

type openSecond struct {
	Second
	latency sampler
}

func newRecorder(c *Config, result *Result) *recorder {
	r := &recorder{
		timed:      c.Replies != NoReplies,
		result:     result,
		open:       map[int]*openSecond{},
		oldest:     secondOf(-c.Warmup),
		handshakes: newSampler(),
		requests:   requestTallies(c), targets: targetTallies(c),
	}
	if c.Search {
		r.trend = newTrend(c.Duration)
	}
	return r
}

func secondOf(t time.Duration) int {
	if t < 0 {
		t -= time.Second - 1
	}
	return int(t / time.Second)
}

// second returns the entry for time t, or for the oldest second that is still
// open if t's is not.
func (r *recorder) second(t time.Duration) *openSecond {
	offset := max(secondOf(t), r.oldest)
	s := r.open[offset]
	if s == nil {
		s = &openSecond{Second: Second{Offset: offset}}
		if n := len(r.spare); n > 0 {
			s.latency, r.spare = r.spare[n-1], r.spare[:n-1]
		} else {
			s.latency = newSampler()
		}
		r.open[offset] = s
	}
	return s
}

// addSuccesses empties t.
func (r *recorder) addSuccesses(t *tally) {
	if len(t.samples) == 0 {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if s := r.second(t.latest); (t.latest < 0) == (s.Offset < 0) { // warm-up never spills into the measurement
		for _, sample := range t.samples {
			s.Succeeded += sample.count
			if r.timed {
				s.latency.record(sample.latency, sample.count)
			}
		}
	}
	if t.latest >= 0 {
		r.result.PayloadBytes += t.bytes
		r.lastSuccess = max(r.lastSuccess, t.latest)
		for _, sample := range t.samples {
			r.slowest = max(r.slowest, sample.latency)
			r.requests.add(int(sample.kind), sample, true)
			r.targets.add(t.target, sample, true)
			r.trend.add(sample)
		}
	}
	t.samples, t.bytes = t.samples[:0], 0
}

// addFailures counts measured requests that failed.
func (r *recorder) addFailures(now time.Duration, cause Cause, target int, failed sample) {
	r.mu.Lock()
	defer r.mu.Unlock()
	s := r.second(max(now, 0))
	s.Errors += failed.count
	if r.timed {
		s.latency.record(failed.latency, failed.count)
	}
	r.result.Errors[cause] += failed.count
	r.result.Failed += failed.count
	r.requests.add(int(failed.kind), failed, false)
	r.targets.add(target, failed, false)
}

// addError counts an error that is not a measured request. One from before the
// measurement goes in its first second.
func (r *recorder) addError(now time.Duration, cause Cause) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.second(max(now, 0)).Errors++
	r.result.Errors[cause]++
}

// explain keeps the details of the first error of a cause, and asks for no
// others.
func (r *recorder) explain(cause Cause, details func() string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.result.FirstErrors[cause] == "" {
		r.result.FirstErrors[cause] = details()
	}
}

func (r *recorder) addHandshake(now, took time.Duration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.handshakes.record(took, 1)
	if now >= 0 {
		r.second(now).Handshakes++
	}
}

func (r *recorder) latestSuccess() time.Duration {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.lastSuccess
}

// listenTime returns how long to wait for further replies at the end of a run.
func (r *recorder) listenTime() time.Duration {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.result.Errors[CauseLost] > 0 {
		return maxListen
	}
	return min(quietTime+r.slowest, maxListen)
}

// soFar returns a result of what has been counted, for judging it. Only the
// goroutine that closes the seconds may call it.
func (r *recorder) soFar() *Result {
	r.mu.Lock()
	defer r.mu.Unlock()
	result := *r.result
	result.Errors = maps.Clone(result.Errors)
	for _, t := range result.Config.Thresholds { // packing holds up the lanes, so pack only what is judged
		if t.metric == metricHandshake {
			result.Handshakes = r.handshakes.histogram(totalDigits)
		} else if t.request != "" && result.ByRequest == nil {
			result.ByRequest = r.requests.parts()
		}
	}
	return &result
}

// closeSecond ends the oldest open second, if it was over by now.
func (r *recorder) closeSecond(now time.Duration) (Second, bool) {
	r.mu.Lock()
	if r.oldest >= secondOf(now) {
		r.mu.Unlock()
		return Second{}, false
	}
	s := r.second(-never)
	delete(r.open, r.oldest)
	r.oldest++
	r.mu.Unlock()

	// Packing takes long enough to show in a latency, so it is done unlocked.
	// Nothing else writes these fields of the result.
	s.Latency = s.latency.histogram(secondDigits)
	if s.Offset >= 0 {
		r.result.Succeeded += s.Succeeded
		r.result.Latency.add(s.latency.histogram(totalDigits))
		r.result.Series = append(r.result.Series, s.Second)
	}
	s.latency.dense.Reset()

	r.mu.Lock()
	defer r.mu.Unlock()
	r.spare = append(r.spare, s.latency)
	return s.Second, true
}

// finish completes the result, once nothing else records and Elapsed is set.
func (r *recorder) finish() {
	for len(r.open) > 0 {
		r.closeSecond(never)
	}
	r.result.Handshakes = r.handshakes.histogram(totalDigits)
	r.result.ByRequest, r.result.ByTarget = r.requests.parts(), r.targets.parts()
	r.result.growth = r.trend.growth()

	// The last replies trail the end by a moment, which is no second of its own.
	series := r.result.Series
	if n := len(series); n > 1 && series[n-1].Errors == 0 && r.result.Elapsed < time.Duration(n-1)*time.Second+sweepInterval {
		last := Second{Offset: n - 2} // a new one, since Progress may have kept the old
		last.add(series[n-2])
		last.add(series[n-1])
		r.result.Series = append(series[:n-2], last)
	}
}
