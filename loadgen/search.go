package loadgen

import (
	"cmp"
	"errors"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/framewire-go/framewire/internal/textfile"
	"github.com/framewire-go/framewire/internal/units"
)

const (
	firstSearchRate = 1000
	searchPrecision = 1.05

	// maxGrowth is how fast a trial's latency may grow, in seconds a second. A
	// server that is offered 3% more than it can do falls behind at this pace.
	maxGrowth = 0.03

	// maxRepeats is how many failed trials a search runs again, to tell the
	// server's limit from a passing stall.
	maxRepeats = 3

	// minTrialRequests ends a search on its way down.
	minTrialRequests = 10
)

// runOrSearch calls once with c, or with as many rates as a search takes: it
// doubles or halves the rate until the verdict changes, and then bisects. It
// ends when the lowest rate that failed has failed a second time.
func runOrSearch(c Config, once func(Config) (*Result, error)) (*Result, error) {
	if !c.Search {
		return once(c)
	}
	var (
		trials     []Trial
		best, last *Result
		good, bad  float64 // the highest rate that passed and the lowest above it that failed
		repeats    int
	)
	for c.Rate = cmp.Or(c.Rate, firstSearchRate); c.Rate > 0; {
		result, err := once(c)
		if err != nil && last == nil {
			return result, err
		}
		if result != nil && err != nil {
			best = cmp.Or(best, last)
			best.Trials, best.Aborted = trials, result.Aborted
			return best, err
		}
		if err != nil || result.Interrupted {
			best = cmp.Or(best, last, result)
			best.Interrupted = err == nil || errors.Is(err, errStopped)
			best.Unreachable = !best.Interrupted
			break
		}
		last = result
		trial := result.asTrial(best)
		trials = append(trials, trial)
		if c.OnTrial != nil {
			c.OnTrial(trial)
		}
		if errors.Is(result.Err(), ErrWrongReply) || result.Diagnosis != "" {
			best = result // a lower rate would only hide it
			break
		}
		if trial.Failure == "" {
			good, best = c.Rate, result
		}
		var failures int
		bad, failures = lowestFailure(trials, good)
		if c.Rate = nextRate(good, bad, c.Duration.Seconds()); c.Rate == 0 && good > 0 && failures == 1 && repeats < maxRepeats {
			c.Rate, repeats = bad, repeats+1
		}
	}
	best = cmp.Or(best, last)
	best.Trials = trials
	return best, nil
}

// lowestFailure returns the lowest rate above good that was tried, or zero, and
// how often it was tried. All such trials failed.
func lowestFailure(trials []Trial, good float64) (rate float64, times int) {
	for _, t := range trials {
		switch {
		case t.Rate <= good:
		case t.Rate == rate:
			times++
		case t.Rate < rate || rate == 0:
			rate, times = t.Rate, 1
		}
	}
	return rate, times
}

// nextRate returns zero when the search is over.
func nextRate(good, bad, trialSeconds float64) float64 {
	var rate float64
	switch {
	case bad == 0:
		rate = 2 * good
	case good == 0:
		rate = bad / 2
	case bad > good*searchPrecision:
		rate = math.Sqrt(good * bad)
	}
	if rate > maxRate || good == 0 && rate*trialSeconds < minTrialRequests {
		return 0
	}
	if rate > 100 {
		return math.Round(rate)
	}
	return rate
}

// trend compares the latency of a trial's first and last quarters. Whatever a
// server's latency is, it stays level while the server keeps up, and grows with
// the queue when it does not.
type trend struct {
	length      time.Duration
	early, late sampler
}

func newTrend(length time.Duration) *trend { return &trend{length, newSampler(), newSampler()} }

func (t *trend) add(s sample) {
	switch {
	case t == nil:
	case s.start < t.length/4:
		t.early.record(s.latency, s.count)
	case s.start >= t.length-t.length/4:
		t.late.record(s.latency, s.count)
	}
}

// growth returns by how many seconds the latency grew in a second, or zero if
// there are too few requests to tell. A queue moves every percentile, so taking
// the lesser of two keeps some chance out of it.
func (t *trend) growth() float64 {
	if t == nil {
		return 0
	}
	early, late := t.early.histogram(totalDigits), t.late.histogram(totalDigits)
	if min(early.Count(), late.Count()) < minTrialRequests/2 {
		return 0
	}
	rise := min(late.Percentile(50)-early.Percentile(50), late.Percentile(75)-early.Percentile(75))
	return max(rise.Seconds()/(t.length*3/4).Seconds(), 0)
}

// sustained returns the successes a second that the server kept up in a trial.
func (r *Result) sustained() float64 {
	return r.Config.Rate / (1 + r.growth) * float64(r.Succeeded) / float64(max(r.Succeeded+r.Failed, 1))
}

// asTrial sums up a run of a search. The fastest run that has passed may be nil.
func (r *Result) asTrial(fastest *Result) Trial {
	t := Trial{Rate: r.Config.Rate, Throughput: r.sustained(), P50: r.Latency.Percentile(50), P99: r.Latency.Percentile(99), Failure: r.whyTooFast()}
	if t.Failure == "" {
		return t
	}
	c, run := &r.Config, &r.Runs[0]
	room := int64(c.Connections) * int64(c.Depth)
	if c.Churn > 0 {
		room = min(room, int64(c.Connections)*int64(c.Churn))
	}
	switch {
	case r.countErrors(Cause.shortage) > 0:
		t.Doubt = "the generator ran out of file descriptors or ports"
	case r.droppedHere() > 0:
		t.Doubt = "the generator's own buffers overflowed"
	case fastest != nil && c.Rate*fastest.Latency.Percentile(10).Seconds() >= busyShare*float64(room):
		// By Little's law, the requests in flight are the rate times the latency.
		t.Doubt = "the connections and their depth allow only " + units.Int(room) + " in flight, too few for the server's latency"
	case r.sentLate(run) || run.saturated():
		t.Doubt = "the generator could not keep up (" + run.describeEffort() + ")"
	}
	return t
}

// whyTooFast returns why a trial failed, or nothing. A threshold on throughput
// waits for the end of the search, since slower trials are meant to miss it.
func (r *Result) whyTooFast() string {
	limits := slices.DeleteFunc(slices.Clone(r.Config.Thresholds), func(t Threshold) bool { return !t.limitsRate() })
	if err := r.judge(limits); err != nil {
		return strings.TrimPrefix(err.Error(), ErrThreshold.Error()+": ")
	}
	if r.growth > maxGrowth {
		return "fell behind, at " + units.Count(r.sustained()) + "/s"
	}
	return ""
}

// highestRate returns the highest rate that passed in a search, or zero.
func (r *Result) highestRate() (rate float64) {
	for _, t := range r.Trials {
		if t.Failure == "" {
			rate = max(rate, t.Rate)
		}
	}
	return rate
}

// searchNote says why a search's answer is not the server's capacity, if it is not.
func (r *Result) searchNote() string {
	good := r.highestRate()
	bad, _ := lowestFailure(r.Trials, good)
	overturned := 0 // failures at or below a rate that passed
	var limit Trial
	for _, t := range r.Trials {
		if t.Failure != "" && t.Rate <= good {
			overturned++
		} else if t.Rate == bad {
			limit.Failure, limit.Doubt = t.Failure, cmp.Or(t.Doubt, limit.Doubt)
		}
	}
	const prefix = "The search did not find the server's capacity: "
	switch {
	case len(r.Trials) == 0 || r.Interrupted || r.Diagnosis != "":
		return ""
	case good == 0:
		return prefix + "even " + exactRate(bad) + " failed, with " + textfile.Printable(limit.Failure) + "."
	case bad == 0 || bad > good*searchPrecision*searchPrecision:
		return prefix + "it ended before it had closed in on a limit."
	case limit.Doubt != "":
		return prefix + "at " + exactRate(bad) + ", " + textfile.Printable(limit.Doubt) + ". The server may be able to do more."
	case overturned >= maxRepeats:
		return prefix + "several rates failed once and passed later. Use longer trials, or a quieter machine."
	}
	return ""
}
