package loadgen

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/framewire-go/framewire/internal/textfile"
)

// Merge adds results up, histogram by histogram, as if one generator had taken
// every sample. Runs that overlapped in time add to each other's throughput;
// runs that followed each other add to the elapsed time.
//
// The results must have the same settings, the seed included, apart from the address and the
// thresholds. Merge refuses a run or a shard that appears twice; see
// [Result.MissingShards] for those that do not appear. It leaves its arguments
// unchanged.
func Merge(results ...*Result) (*Result, error) {
	if len(results) == 0 {
		return nil, errors.New("loadgen: no results to merge")
	}
	first := slices.MinFunc(results, func(a, b *Result) int { return a.Start.Compare(b.Start) })
	sum := &Result{
		Config: first.Config, TLS: first.TLS, PayloadDigest: first.PayloadDigest, Scenario: first.Scenario, Start: first.Start,
		Errors: map[Cause]int64{}, FirstErrors: map[Cause]string{},
	}
	sum.Config.Thresholds = nil
	series, byName := seriesSum{}, map[string]seriesSum{}
	var addrs []string
	for _, r := range results {
		if err := checkSameTest(first, r); err != nil {
			return nil, err
		}
		sum.addTotals(r)
		addrs = append(addrs, strings.Split(r.Config.Addr, ", ")...)
		shift := int(r.Start.Sub(sum.Start).Round(time.Second) / time.Second)
		series.add(r.Series, shift)
		for name, seconds := range r.SeriesByName {
			if byName[name] == nil {
				byName[name] = seriesSum{}
			}
			byName[name].add(seconds, shift)
		}
	}
	sum.Series = series.sorted()
	if len(byName) > 0 && !slices.ContainsFunc(results, lacksSeriesByName) {
		sum.SeriesByName = map[string][]Second{}
		for name, seconds := range byName {
			sum.SeriesByName[name] = seconds.sorted()
		}
	}
	sum.ByTarget = mergeTargets(results)
	slices.Sort(addrs)
	sum.Config.Addr = strings.Join(slices.Compact(addrs), ", ")
	sum.Elapsed = covered(sum.Runs)
	slices.SortStableFunc(sum.Runs, func(a, b RunInfo) int { return cmp.Compare(a.Shard, b.Shard) })
	if len(results) == 1 {
		sum.Trials = slices.Clone(first.Trials)
	}
	if err := checkRepeats(sum.Runs, sum.Config.Shards); err != nil {
		return nil, err
	}
	return sum, nil
}

// lacksSeriesByName reports whether r has requests that are in no series by name.
func lacksSeriesByName(r *Result) bool { return len(r.SeriesByName) == 0 && r.Succeeded+r.Failed > 0 }

func checkSameTest(r, other *Result) error {
	differences := r.Differences(other)
	if a, b := r.Config.StartAt, other.Config.StartAt; r.Config.Shards > 0 && !a.Equal(b) {
		differences = append(differences, "agreed start: "+clockTime(a)+" against "+clockTime(b))
	}
	if len(differences) > 0 {
		return fmt.Errorf("the results are of different tests (%s)", strings.Join(differences, "; "))
	}
	return nil
}

func (r *Result) addTotals(other *Result) {
	r.Runs = append(r.Runs, other.Runs...)
	r.Succeeded += other.Succeeded
	r.Failed += other.Failed
	r.PayloadBytes += other.PayloadBytes
	r.Latency.add(other.Latency)
	r.Handshakes.add(other.Handshakes)
	r.PairedByOrder = r.PairedByOrder || other.PairedByOrder
	r.Interrupted = r.Interrupted || other.Interrupted
	r.Aborted = cmp.Or(r.Aborted, other.Aborted)
	r.Unreachable = r.Unreachable || other.Unreachable
	r.Diagnosis, r.StoppedEarly = cmp.Or(r.Diagnosis, other.Diagnosis), cmp.Or(r.StoppedEarly, other.StoppedEarly)
	r.ByRequest = addParts(r.ByRequest, other.ByRequest)
	r.ByStep = addParts(r.ByStep, other.ByStep)
	r.Received = addPushes(r.Received, other.Received)
	r.Kinds = addKinds(r.Kinds, other.Kinds)
	if other.Datagrams != nil {
		r.Datagrams = cmp.Or(r.Datagrams, new(Datagrams))
		r.Datagrams.add(*other.Datagrams)
	}
	for cause, n := range other.Errors {
		r.Errors[cause] += n
	}
	for cause, text := range other.FirstErrors {
		r.FirstErrors[cause] = cmp.Or(r.FirstErrors[cause], text)
	}
	for _, t := range other.Config.Thresholds {
		if !slices.Contains(r.Config.Thresholds, t) {
			r.Config.Thresholds = append(r.Config.Thresholds, t)
		}
	}
}

// covered returns the time in which at least one of the runs was measuring.
func covered(runs []RunInfo) (total time.Duration) {
	var reached time.Time
	for _, run := range slices.SortedFunc(slices.Values(runs), func(a, b RunInfo) int { return a.Start.Compare(b.Start) }) {
		if end := run.Start.Add(run.Elapsed); end.After(reached) {
			total += min(run.Elapsed, end.Sub(reached))
			reached = end
		}
	}
	return total
}

func checkRepeats(runs []RunInfo, shards int) error {
	ids := map[string]bool{}
	for i, run := range runs {
		switch {
		case shards > 0 && i > 0 && run.Shard == runs[i-1].Shard:
			return fmt.Errorf("shard %d/%d is repeated", run.Shard, shards)
		case ids[run.ID]:
			return fmt.Errorf("the run that began at %s on %s is repeated", clockTime(run.Start), textfile.Printable(run.Host))
		}
		ids[run.ID] = true
	}
	return nil
}

// MissingShards returns the numbers of the shards that r does not include.
func (r *Result) MissingShards() []int {
	present := map[int]bool{}
	for _, run := range r.Runs {
		present[run.Shard] = true
	}
	var missing []int
	for shard := range r.Config.Shards {
		if !present[shard] {
			missing = append(missing, shard)
		}
	}
	return missing
}
