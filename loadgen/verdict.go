package loadgen

// This file decides whether a run passed, and whether it still can.

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/framewire-go/framewire/internal/textfile"
	"github.com/framewire-go/framewire/internal/units"
	"github.com/framewire-go/framewire/loadgen/internal/page"
)

// Err returns nil if the run passed. It fails if replies were wrong
// ([ErrWrongReply]), the server was out of reach, the run was interrupted,
// nothing succeeded, a threshold failed ([ErrThreshold]), or there were errors and
// no threshold on errors allows for them. The first of these that holds is
// returned, with the Diagnosis if there is one. If a run fails after the
// generator ran out of descriptors or ports, that is given as the reason.
func (r *Result) Err() error { return r.judge(r.Config.Thresholds) }

func (r *Result) judge(thresholds []Threshold) error {
	if r.countErrors(Cause.wrongReply) > 0 {
		err := fmt.Errorf("%w: %s", ErrWrongReply, r.listErrors(Cause.wrongReply))
		if r.Diagnosis != "" {
			return fmt.Errorf("%w; %s", err, r.hint(r.Diagnosis))
		}
		if r.countErrors(Cause.surplus) > 0 {
			return fmt.Errorf("%w; %s", err, r.hint(CauseUnexpected))
		}
		return err
	}
	err := r.judgeFigures(thresholds)
	for _, cause := range []Cause{CauseOpenFiles, CausePorts} {
		if err != nil && !r.Interrupted && r.Errors[cause] > 0 {
			return errors.New(r.hint(cause))
		}
	}
	return err
}

func (r *Result) judgeFigures(thresholds []Threshold) error {
	switch {
	case r.Diagnosis != "":
		return errors.New("no request succeeded: " + r.hint(r.Diagnosis))
	case r.Unreachable:
		return errors.New("the server was out of reach at the end of the run")
	case r.Interrupted:
		return errors.New("the run was interrupted")
	case r.Succeeded == 0:
		return errors.New("no request succeeded" + unlessZero(len(r.Errors), ": "+r.listErrors(anyCause)))
	}
	var failed []string
	for _, t := range thresholds {
		if v := t.judge(r); v.Outcome == page.Fail {
			failed = append(failed, fmt.Sprintf("%s (measured %s)", v.Threshold, v.Measured))
		}
	}
	switch {
	case len(failed) > 0:
		return fmt.Errorf("%w: %s", ErrThreshold, strings.Join(failed, ", "))
	case r.hasUnexcusedErrors(thresholds):
		return fmt.Errorf("errors: %s (a threshold such as errors<1%% allows some)", r.listErrors(anyCause))
	case r.StoppedEarly != "":
		return fmt.Errorf("%w: the run was stopped early (%s)", ErrThreshold, textfile.Printable(r.StoppedEarly))
	case len(r.Trials) > 0 && r.highestRate() == 0:
		return fmt.Errorf("%w: no rate passed", ErrThreshold)
	}
	return nil
}

// hasUnexcusedErrors reports whether there are errors that no threshold is about.
// A threshold on one request's errors is only about that request's failures.
func (r *Result) hasUnexcusedErrors(thresholds []Threshold) bool {
	excuses := func(request string) bool {
		return slices.ContainsFunc(thresholds, func(t Threshold) bool { return t.onErrors() && t.request == request })
	}
	errs := r.countErrors(anyCause)
	for _, p := range r.ByRequest {
		if excuses(p.Name) {
			errs -= p.Failed
		}
	}
	return errs > 0 && !excuses("")
}

func (r *Result) listErrors(match func(Cause) bool) string {
	var parts []string
	for _, cause := range byFrequency(r.Errors) {
		if match(cause) {
			parts = append(parts, units.Int(r.Errors[cause])+" "+textfile.Printable(string(cause)))
		}
	}
	return strings.Join(parts, ", ")
}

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
	for _, t := range r.Config.Thresholds {
		// A search applies thresholds on throughput only to its final result.
		if subject, ok := t.subject(r); ok && (t.limitsRate() || !r.Config.Search) && t.outOfReach(subject, requests) {
			return t.text + " cannot be met"
		}
	}
	// ByRequest is there whenever a threshold names a request.
	if r.hasUnexcusedErrors(r.Config.Thresholds) {
		return "there were errors, and no threshold allows for them"
	}
	return ""
}

func (t Threshold) outOfReach(r *Result, requests float64) bool {
	h := r.Latency
	switch t.metric {
	case metricErrors:
		errs := float64(r.countErrors(anyCause))
		return errs > 0 && (t.limit == 0 || errs/(errs+requests-float64(r.Failed)) > t.limit)
	case metricThroughput:
		// A count may end the run before its duration, and so raise the throughput.
		return r.Config.Count == 0 && (requests-float64(r.Failed))/r.Config.measureTime().Seconds() < t.limit
	case metricHandshake:
		h, requests = r.Handshakes, math.Inf(1) // any number may follow
	case metricLatency:
	}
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
