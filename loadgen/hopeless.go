package loadgen

// This file decides whether a run that is under way can still pass.

import "math"

// hopeless says what the run can no longer pass, or nothing.
//
// That depends on how many requests are still to come. A schedule or a count says
// so. Otherwise the loop is closed and ends with its duration, and the requests
// are taken to be as many as fit if each is as fast as the fastest so far.
func (r *run) hopeless() string {
	c, soFar := &r.config, r.recorder.soFar()
	switch fastest := soFar.Latency.Percentile(0); {
	case r.schedule != nil:
		return soFar.hopeless(float64(r.schedule.Total - r.schedule.Warmup))
	case c.Count > 0:
		return soFar.hopeless(float64(c.Count))
	case fastest > 0:
		why := soFar.hopeless(float64(c.Connections) * float64(c.Depth) * (float64(c.Duration)/float64(fastest) + 1))
		if certain := soFar.hopeless(math.Inf(1)); certain != "" || why == "" {
			return certain
		}
		return why + ", even if every further request is as fast as the fastest so far"
	}
	return soFar.hopeless(math.Inf(1))
}

// hopeless takes r to be the start of a run of at most the given number of
// requests. It says what the run will fail on even if all the rest succeed in no
// time, or nothing if it can still pass.
func (r *Result) hopeless(requests float64) string {
	if r.countErrors(Cause.wrongReply) > 0 {
		return "a reply was wrong"
	}
	excused := excusedNames(r, r.Config.Thresholds)
	for _, t := range r.Config.Thresholds {
		switch s, ok := t.subject(r); {
		case !ok:
			excused[""] = excused[""] || t.onErrors() // it may be about any of the errors
		case r.Config.Search && !t.limitsRate(): // a search applies it only to its final result
		case t.outOfReach(r, s, requests):
			return t.text + " cannot be met"
		}
	}
	for _, step := range r.ByStep {
		// A flow's failure may have been counted before that of its step.
		if flow, _ := splitStep(step.Name); excused[step.Name] {
			excused[flow] = true
		}
	}
	if hasUnexcusedErrors(r, excused) {
		return "there were errors, and no threshold allows for them"
	}
	return ""
}

func (t Threshold) outOfReach(r *Result, s subject, requests float64) bool {
	if s.push != nil || t.metric == metricHandshake {
		requests = math.Inf(1) // any number may follow
	}
	successes := requests - float64(s.Failed) // at most
	switch t.metric {
	case metricErrors:
		errs := float64(s.errors) // none for a push, which may still come
		return errs > 0 && (t.limit == 0 || errs/(errs+successes) > t.limit)
	case metricThroughput:
		// A count may end the run before its duration, and so raise the throughput.
		return r.Config.Count == 0 && successes/r.Config.measureTime().Seconds() < t.limit
	case metricCount:
		return r.Config.Shards <= 1 && successes < t.limit
	case metricLatency, metricHandshake:
	}
	h := t.samples(r, s)
	count := float64(h.Count())
	switch {
	case t.percentile == 100:
		return float64(h.Max()) > t.limit
	case t.percentile < 0:
		return float64(h.Mean())*count/requests > t.limit
	}
	// This many samples may lie above the limit, with one more for rounding.
	allowed := math.Ceil(requests*(100-t.percentile)/100) + 1
	return count > allowed && float64(h.Percentile(100*(count-allowed)/count)) > t.limit
}
