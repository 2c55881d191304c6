package loadgen

// This file checks that the figures of a result from a file are in range, and agree
// with each other.

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/framewire-go/framewire/internal/textfile"
)

// The most names of each sort that a result may have.
const (
	maxResultRequests = 256
	maxResultPushes   = 256
	maxResultSteps    = 4096
	maxResultKinds    = 4096
)

func (r *Result) checkConsistency() error {
	if len(r.Runs) == 0 || r.Config.Connections == 0 {
		return errors.New("its runs or settings are missing")
	}
	// The later checks take a time that grows with the square of these.
	if err := cmp.Or(
		within("the number of requests", len(r.ByRequest), maxResultRequests),
		within("the number of targets", len(r.ByTarget), maxTargets),
		within("the number of pushes", len(r.Received), maxResultPushes),
		within("the number of steps", len(r.ByStep), maxResultSteps),
		within("the number of kinds", len(r.Kinds), maxResultKinds),
	); err != nil {
		return err
	}
	errs := []error{
		r.Config.checkRanges(),
		within("succeeded", r.Succeeded, maxCount),
		within("failed", r.Failed, maxCount),
		within("elapsed", r.Elapsed, never),
		r.Datagrams.checkRanges(),
		checkParts(r, r.ByRequest, "request"),
		checkParts(r, r.ByTarget, "target"),
	}
	for _, run := range r.Runs {
		errs = append(errs, within("shard", run.Shard, max(r.Config.Shards-1, 0)), within("elapsed", run.Elapsed, never), within("listened", run.Listened, never))
	}
	for cause, n := range r.Errors {
		errs = append(errs, within("the count of "+textfile.Printable(string(cause)), n, maxCount))
	}
	return cmp.Or(append(errs, checkNames(r), checkSteps(r), checkPushes(r), checkKinds(r), checkTotals(r), checkSeriesByName(r))...)
}

// areCounts reports whether each of values could be a count.
func areCounts(values ...int64) bool {
	return slices.Min(values) >= 0 && slices.Max(values) <= maxCount
}

func disagreement(what, name string) error {
	return fmt.Errorf("the figures of the %s %q are out of range or disagree", what, name)
}

// checkParts checks that parts add up to r.
func checkParts(r *Result, parts []Part, by string) error {
	var sum Part
	for _, p := range parts {
		samples := p.Succeeded + p.Failed
		if r.Config.Replies == NoReplies {
			samples = 0
		}
		if !areCounts(p.Succeeded, p.Failed) || p.Latency.Count() != samples {
			return disagreement(by, p.Name)
		}
		sum.Succeeded, sum.Failed = sum.Succeeded+p.Succeeded, sum.Failed+p.Failed
	}
	if len(parts) > 0 && (sum.Succeeded != r.Succeeded || sum.Failed != r.Failed) {
		return fmt.Errorf("it has %d successes and %d failures in all, but %d and %d by %s", r.Succeeded, r.Failed, sum.Succeeded, sum.Failed, by)
	}
	return nil
}

func checkNames(r *Result) error {
	seen := map[string]bool{}
	for _, name := range fullNames(r) {
		if name == "" || seen[name] {
			return fmt.Errorf("the name %q is empty or is used twice", name)
		}
		seen[name] = true
	}
	return nil
}

func checkSteps(r *Result) error {
	for _, p := range r.ByStep {
		flow, _ := splitStep(p.Name)
		if _, ok := findPart(r.ByRequest, flow); !ok {
			return fmt.Errorf("the step %q belongs to no request", p.Name)
		}
		if !areCounts(p.Succeeded, p.Failed) || p.Latency.Count() > p.Succeeded+p.Failed {
			return disagreement("step", p.Name)
		}
	}
	return nil
}

func checkPushes(r *Result) error {
	for _, p := range r.Received {
		if !areCounts(p.Count, p.Early, p.Expect.Count) || p.Latency.Count() > p.Count || p.Early > p.Count {
			return disagreement("push", p.Name)
		}
		if _, ok := findPart(r.ByRequest, p.Expect.PerRequest); !ok && p.Expect.PerRequest != "" {
			return fmt.Errorf("the push %q is expected for each %q, which is no request", p.Name, p.Expect.PerRequest)
		}
	}
	return nil
}

func checkKinds(r *Result) error {
	parts, seen := slices.Concat(r.ByRequest, r.ByStep), map[[2]string]bool{}
	for _, k := range r.Kinds {
		p, ok := findPart(parts, k.Of)
		switch key := [2]string{k.Of, k.Name}; {
		case !ok:
			return fmt.Errorf("the kind %q is of %q, which is no request or step", k.Name, k.Of)
		case k.Count < 0 || k.Count > p.Succeeded || seen[key]:
			return disagreement("kind", k.Name)
		default:
			seen[key] = true
		}
	}
	return nil
}

// sumOfSeries adds up the counts of a series, without its latency.
func sumOfSeries(series []Second, name string) (sum Second, err error) {
	for i, s := range series {
		sum.Succeeded, sum.Errors, sum.Received = sum.Succeeded+s.Succeeded, sum.Errors+s.Errors, sum.Received+s.Received
		inOrder := s.Offset >= 0 && (i == 0 || s.Offset > series[i-1].Offset)
		if !inOrder || !areCounts(s.Succeeded, s.Errors, s.Received, s.Handshakes, s.Connections, sum.Succeeded, sum.Errors, sum.Received) {
			return sum, fmt.Errorf("entry %d of %s is out of order or out of range", i, name)
		}
	}
	return sum, nil
}

func checkTotals(r *Result) error {
	sum, err := sumOfSeries(r.Series, "the series")
	switch requests := r.Succeeded + r.Failed; {
	case err != nil:
		return err
	case r.Config.Replies != NoReplies && r.Latency.Count() != requests:
		return fmt.Errorf("it has %d requests but %d latency samples", requests, r.Latency.Count())
	case sum.Succeeded != r.Succeeded:
		return fmt.Errorf("it has %d successes in all but %d in the series", r.Succeeded, sum.Succeeded)
	case sum.Errors != r.countErrors(anyCause):
		return fmt.Errorf("it has %d errors by cause but %d in the series", r.countErrors(anyCause), sum.Errors)
	case sum.Received != countPushes(r.Received):
		return fmt.Errorf("it has %d pushes by name but %d in the series", countPushes(r.Received), sum.Received)
	}
	return nil
}

func checkSeriesByName(r *Result) error {
	totals := slices.Concat(r.ByRequest, r.ByStep)
	for _, p := range r.Received {
		totals = append(totals, Part{Name: p.Name, Succeeded: p.Count})
	}
	for _, name := range slices.Sorted(maps.Keys(r.SeriesByName)) {
		total, ok := findPart(totals, name)
		sum, err := sumOfSeries(r.SeriesByName[name], fmt.Sprintf("the series of %q", name))
		switch {
		case !ok:
			return fmt.Errorf("the series of %q belongs to no request, step or push", name)
		case err != nil:
			return err
		case sum.Succeeded > total.Succeeded || sum.Errors > total.Failed:
			return fmt.Errorf("the series of %q has more than its totals", name)
		}
	}
	return nil
}
