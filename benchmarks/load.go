package benchmarks

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/framewire-go/framewire/loadgen"
)

const unitShare = "share"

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

// period is a stretch of load that gives one sample of each metric.
type period struct {
	throughput, errorRate float64
	latency               loadgen.Histogram
}

func wholeRun(r *loadgen.Result) period { return period{r.Throughput(), r.ErrorRate(), r.Latency} }

// seconds returns each whole second of r. One in which nothing ended has no entry
// in the series, but counts.
func seconds(r *loadgen.Result) []period {
	const most = 1 << 20 // twelve days
	periods := make([]period, min(r.Elapsed/time.Second, most))
	for _, s := range r.Series {
		if s.Offset < len(periods) {
			errorRate := float64(s.Errors) / max(float64(s.Errors)+float64(s.Succeeded), 1)
			periods[s.Offset] = period{float64(s.Succeeded), errorRate, s.Latency}
		}
	}
	return periods
}

// loadMetrics samples each result once, or each second of each if bySecond.
func loadMetrics(results []*loadgen.Result, bySecond bool) (metrics []*metric) {
	percentile := func(p float64) func(period) (float64, bool) {
		return func(s period) (float64, bool) { return s.latency.Percentile(p).Seconds(), s.latency.Count() > 0 }
	}
	for _, figure := range []struct {
		name, unit string
		rule       rule
		of         func(period) (value float64, measured bool)
	}{
		{"throughput", "requests/s", ruleTime, func(s period) (float64, bool) { return s.throughput, true }},
		{"p50", "sec", ruleTime, percentile(50)},
		{"p99", "sec", ruleTime, percentile(99)},
		{"errors", unitShare, ruleErrors, func(s period) (float64, bool) { return s.errorRate, true }},
	} {
		m := &metric{metricKey: metricKey{name: figure.name, unit: figure.unit}, policy: policy{rule: figure.rule, higher: figure.name == "throughput"}}
		var overall []float64
		for _, r := range results {
			value, measured := figure.of(wholeRun(r))
			if !measured {
				continue
			}
			overall = append(overall, value)
			if !bySecond {
				m.samples = append(m.samples, value)
				continue
			}
			for _, s := range seconds(r) {
				if value, measured := figure.of(s); measured {
					m.samples = append(m.samples, value)
				}
			}
		}
		if len(overall) == 0 {
			continue // the run expected no replies
		}
		if m.overall = new(median(overall)); len(m.samples) == 0 {
			m.samples = overall // the run was shorter than a second
		}
		metrics = append(metrics, m)
	}
	return metrics
}
