package benchmarks

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/framewire-go/framewire/loadgen"
)

func readLoads(text []byte) (*Run, error) {
	results, err := loadgen.ReadResults(bytes.NewReader(text))
	if err != nil {
		return nil, err
	}
	run := &Run{loads: results}
	seen := map[string]bool{}
	for i, result := range results {
		if seen[result.Runs[0].ID] {
			return nil, fmt.Errorf("result %d: it repeats an earlier one", i+1)
		}
		seen[result.Runs[0].ID] = true
		if err := sameSettings(results[0], result); err != nil {
			return nil, fmt.Errorf("result %d: %w", i+1, err)
		}
		if err := result.Err(); err != nil && !errors.Is(err, loadgen.ErrThreshold) {
			run.failure = err.Error()
		}
	}
	first := run.loads[0].Runs[0]
	run.config = map[string]string{"host": first.Host, "platform": first.Platform}
	return run, nil
}

func sameSettings(a, b *loadgen.Result) error {
	if differences := a.Differences(b); len(differences) > 0 {
		return fmt.Errorf("the load settings differ: %s", strings.Join(differences, "; "))
	}
	return nil
}

// sampleLoads returns the metrics of two sets of load results, sampled alike.
func (r *Report) sampleLoads(before, after []*loadgen.Result) (olds, news []*metric, err error) {
	if err := sameSettings(before[0], after[0]); err != nil {
		return nil, nil, err
	}
	subjects, named := []loadSubject{wholeLoad(before[0])}, namedSubjects(before[0])
	bySecond := len(before) == 1 || len(after) == 1
	if bySecond {
		r.note("Each second is a sample, which misses the variation between runs. For a gate, join %s or more runs in each file.", enoughRuns(named))
	}
	if bySecond && len(named) > 0 && slices.ContainsFunc(slices.Concat(before, after), lacksSecondsByName) {
		r.note("Requests were not compared by name: a file of an earlier release does not have their seconds. Join several runs in each file.")
		named = nil
	}
	hadFailures := slices.ContainsFunc(before, func(r *loadgen.Result) bool { return r.Failed > 0 })
	var unpaired []string
	for _, s := range append(subjects, named...) {
		for _, f := range s.figures {
			was, is := s.sample(f, before, bySecond), s.sample(f, after, bySecond)
			// A rare request may miss a run by chance, which is no fault of the server.
			if s.name != "" && (was == nil) != (is == nil) {
				unpaired = append(unpaired, s.rowName(f))
				continue
			}
			// Where requests failed before, chance decides which names the failures have.
			if hadFailures && s.name != "" && f.name == "errors" && was != nil && was.centre() != is.centre() {
				was.rule, is.rule = ruleTime, ruleTime
			}
			if was != nil {
				olds = append(olds, was)
			}
			if is != nil {
				news = append(news, is)
			}
		}
	}
	if unpaired != nil {
		r.note("Only one side has samples of %s.", strings.Join(unpaired, ", "))
	}
	return olds, news, nil
}

func enoughRuns(named []loadSubject) string {
	if len(named) > 0 {
		return "eight"
	}
	return "five"
}

func lacksSecondsByName(r *loadgen.Result) bool {
	return len(r.SeriesByName) == 0 && r.Succeeded+r.Failed > 0
}
