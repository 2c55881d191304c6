package loadgen

import (
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/framewire-go/framewire/loadgen/internal/scenario"
)

// recorder sorts what the lanes report into seconds, and adds each second to
// the result once it is over.
type recorder struct {
	timed bool // requests have a latency

	parts  []scenario.Part
	pushes []scenario.Push
	addrs  []string // of the servers, if there are several

	mu             sync.Mutex
	result         *Result
	open           map[int]*openSecond
	spare          []*openSecond
	oldest         int // the first second that is not over
	handshakes     sampler
	connections    int64 // that are open
	lastSuccess    time.Duration
	slowest        time.Duration // of the successes
	arrivals       arrivals
	named, targets []counts // for each of parts, and of addrs
	rounding       float64  // from 0 to 1; it moves on, so that divide favours no request
	trend          *trend   // nil outside a search
}

type openSecond struct {
	Second
	latency sampler
	named   []counts
}

func newRecorder(c *Config, result *Result) *recorder {
	r := &recorder{
		timed: c.Replies != NoReplies, parts: c.Scenario.parts(), pushes: c.Scenario.pushes(),
		result: result, open: map[int]*openSecond{}, oldest: secondOf(-c.Warmup), handshakes: newSampler(),
	}
	if r.named = make([]counts, len(r.parts)); len(r.parts) > 0 {
		result.SeriesByName = map[string][]Second{}
	}
	if len(c.Addrs) > 1 {
		r.addrs, r.targets = c.Addrs, make([]counts, len(c.Addrs))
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
		if n := len(r.spare); n > 0 {
			s, r.spare = r.spare[n-1], r.spare[:n-1]
		} else {
			s = &openSecond{latency: newSampler(), named: make([]counts, len(r.parts))}
		}
		s.Second, r.open[offset] = Second{Offset: offset}, s
	}
	return s
}

// addSuccesses empties a tally of requests.
func (r *recorder) addSuccesses(t *tally) {
	if len(t.samples) == 0 {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	defer t.empty()
	s, measured := r.second(t.latest), t.latest >= 0
	if measured {
		r.result.PayloadBytes += t.bytes
		r.lastSuccess = max(r.lastSuccess, t.latest)
	} else if s.Offset >= 0 {
		return // warm-up never spills into the measurement
	}
	for _, sample := range t.samples {
		if s.Succeeded += sample.count; r.timed {
			s.latency.record(sample.latency, sample.count)
		} else {
			sample.latency = untimed
		}
		if measured {
			r.slowest = max(r.slowest, sample.latency)
			r.addNamed(s, sample, true)
			r.addToTarget(t.target, sample, true)
			r.trend.add(sample)
		}
	}
}

// addDetails empties a tally of steps, pushes and kinds of reply.
func (r *recorder) addDetails(t *tally) {
	if len(t.samples) == 0 {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	s := r.second(t.latest)
	for _, sample := range t.samples {
		if r.addNamed(s, sample, true); r.parts[sample.part].Role == scenario.RolePush {
			s.Received += sample.count
			r.arrivals.add(sample)
		}
	}
	t.empty()
}

// addFailures counts measured requests that failed.
func (r *recorder) addFailures(now time.Duration, cause Cause, target int, failed sample) {
	r.mu.Lock()
	defer r.mu.Unlock()
	s := r.second(max(now, 0))
	if s.Errors += failed.count; r.timed {
		s.latency.record(failed.latency, failed.count)
	} else {
		failed.latency = untimed
	}
	r.result.Errors[cause] += failed.count
	r.result.Failed += failed.count
	r.addNamed(s, failed, false)
	r.addToTarget(target, failed, false)
}

// addFailedStep counts the step in which a measured flow failed.
func (r *recorder) addFailedStep(now time.Duration, failed sample) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.addNamed(r.second(max(now, 0)), failed, false)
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

// addHandshake counts a connection that has opened, and addClose one that has closed.
func (r *recorder) addHandshake(now, took time.Duration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.handshakes.record(took, 1)
	r.connections++
	if now >= 0 {
		r.second(now).Handshakes++
	}
}

func (r *recorder) addClose() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.connections--
}

func (r *recorder) latestSuccess() time.Duration {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.lastSuccess
}

// soFar returns a result of what has been counted, for judging it. Only the
// goroutine that closes the seconds may call it.
func (r *recorder) soFar() *Result {
	r.mu.Lock()
	defer r.mu.Unlock()
	result := *r.result
	result.Errors = maps.Clone(result.Errors)
	// Packing holds up the lanes, so pack only what is judged.
	if slices.ContainsFunc(result.Config.Thresholds, func(t Threshold) bool { return t.metric == metricHandshake }) {
		result.Handshakes = r.handshakes.histogram(totalDigits)
	}
	r.writeNamed(&result, slices.ContainsFunc(result.Config.Thresholds, func(t Threshold) bool { return t.request != "" }))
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
	s.Connections = r.connections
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
		r.closeNamed(s)
	}
	s.latency.dense.Reset()

	r.mu.Lock()
	defer r.mu.Unlock()
	r.spare = append(r.spare, s)
	return s.Second, true
}

// finish completes the result, once nothing else records and its one run is described.
func (r *recorder) finish() {
	for len(r.open) > 0 {
		r.closeSecond(never)
	}
	result := r.result
	result.Handshakes, result.growth = r.handshakes.histogram(totalDigits), r.trend.growth()
	r.writeNamed(result, true)
	for i, addr := range r.addrs {
		result.ByTarget = append(result.ByTarget, r.targets[i].part(addr))
	}
	result.Runs[0].Listened = r.arrivals.latest

	// The last replies trail the end by a moment, which is no second of its own. Nor is the
	// silence that a run listens to at its end.
	last := secondOf(max(result.Elapsed, r.arrivals.latest, sweepInterval) - sweepInterval)
	for n := len(result.Series); n > 1 && result.Series[n-1].Offset > last && result.Series[n-1].Errors == 0; n-- {
		result.Series = foldLast(result.Series)
		for name, series := range result.SeriesByName {
			if series[len(series)-1].Offset == n-1 {
				result.SeriesByName[name] = foldLast(series)
			}
		}
	}
}

// foldLast counts the last entry of a series in the second before it.
func foldLast(series []Second) []Second {
	n := len(series)
	last := series[n-1]
	folded := Second{Offset: last.Offset - 1} // a new one, since Progress may have kept the old
	if series = series[:n-1]; n > 1 && series[n-2].Offset == folded.Offset {
		folded.add(series[n-2])
		series, last.Connections = series[:n-2], 0
	}
	folded.add(last)
	return append(series, folded)
}
