package benchmarks

// This file says which figures of a load result are compared, and takes their samples.

import (
	"cmp"
	"slices"
	"time"

	"github.com/framewire-go/framewire/loadgen"
)

const unitShare = "share"

// period is a stretch of load that gives one sample of each figure.
type period struct {
	throughput float64
	errorRate  *float64 // nil if it is not known; of pushes, it is the share that is missing
	latency    loadgen.Histogram
}

// loadFigure is one thing that is measured of a subject.
type loadFigure struct {
	name, unit string
	policy
	of func(period) (value float64, measured bool)
}

func rateFigure(unit string) loadFigure {
	return loadFigure{"throughput", unit, policy{rule: ruleTime, higher: true}, func(s period) (float64, bool) { return s.throughput, true }}
}

func latencyFigure(name string, p float64) loadFigure {
	return loadFigure{name, "sec", policy{rule: ruleTime}, func(s period) (float64, bool) {
		return s.latency.Percentile(p).Seconds(), s.latency.Count() > 0
	}}
}

func errorFigure(name string) loadFigure {
	return loadFigure{name, unitShare, policy{rule: ruleErrors}, func(s period) (float64, bool) {
		if s.errorRate == nil {
			return 0, false
		}
		return *s.errorRate, true
	}}
}

var (
	partFigures = []loadFigure{latencyFigure("p50", 50), latencyFigure("p99", 99), errorFigure("errors")}
	pushFigures = []loadFigure{rateFigure("pushes/s"), latencyFigure("p50", 50), latencyFigure("p99", 99), errorFigure("missing")}
)

// loadSubject is a whole load, or one of its requests, steps or pushes.
type loadSubject struct {
	name    string // empty for the whole
	figures []loadFigure
	run     func(*loadgen.Result) period
	seconds func(*loadgen.Result) []period
}

func wholeLoad(first *loadgen.Result) loadSubject {
	s := loadSubject{
		figures: partFigures,
		run:     func(r *loadgen.Result) period { return period{r.Throughput(), new(r.ErrorRate()), r.Latency} },
		seconds: func(r *loadgen.Result) []period { return seconds(r, r.Series, new(0.0)) },
	}
	if listensOnly := first.Scenario != "" && len(first.ByRequest) == 0; !listensOnly {
		s.figures = slices.Concat([]loadFigure{rateFigure("requests/s")}, partFigures)
	}
	return s
}

// namedSubjects leaves out a scenario's only request, which the whole load restates.
func namedSubjects(first *loadgen.Result) (subjects []loadSubject) {
	parts := first.ByStep
	if len(first.ByRequest) > 1 {
		parts = slices.Concat(first.ByRequest, parts)
	}
	for _, p := range parts {
		subjects = append(subjects, partSubject(p.Name))
	}
	for _, p := range first.Received {
		subjects = append(subjects, pushSubject(p.Name))
	}
	return subjects
}

func partSubject(name string) loadSubject {
	return loadSubject{
		name: name, figures: partFigures,
		run: func(r *loadgen.Result) period {
			for _, parts := range [][]loadgen.Part{r.ByRequest, r.ByStep} {
				if i := slices.IndexFunc(parts, func(p loadgen.Part) bool { return p.Name == name }); i >= 0 {
					return period{errorRate: failedShare(parts[i].Failed, parts[i].Succeeded), latency: parts[i].Latency}
				}
			}
			return period{}
		},
		seconds: func(r *loadgen.Result) []period { return seconds(r, r.SeriesByName[name], nil) },
	}
}

func pushSubject(name string) loadSubject {
	return loadSubject{
		name: name, figures: pushFigures,
		run: func(r *loadgen.Result) (s period) {
			if i := slices.IndexFunc(r.Received, func(p loadgen.Push) bool { return p.Name == name }); i >= 0 {
				throughput, missing, known := r.Delivered(r.Received[i])
				s.throughput, s.latency = throughput, r.Received[i].Latency
				if known {
					s.errorRate = &missing
				}
			}
			return s
		},
		seconds: func(r *loadgen.Result) []period {
			periods := seconds(r, r.SeriesByName[name], nil)
			for i := range periods {
				periods[i].errorRate = nil // only a whole run shows what is missing
			}
			return periods
		},
	}
}

// failedShare gives nil if nothing ended.
func failedShare(failed, succeeded int64) *float64 {
	if failed+succeeded == 0 {
		return nil
	}
	return new(float64(failed) / float64(failed+succeeded))
}

// seconds returns each whole second of r. One in which nothing ended may have no
// entry in the series, but counts, with the error rate idle.
func seconds(r *loadgen.Result, series []loadgen.Second, idle *float64) []period {
	const most = 1 << 20 // twelve days
	periods := slices.Repeat([]period{{errorRate: idle}}, int(min(r.Elapsed/time.Second, most)))
	for _, s := range series {
		if s.Offset < len(periods) {
			periods[s.Offset] = period{float64(s.Succeeded), cmp.Or(failedShare(s.Errors, s.Succeeded), idle), s.Latency}
		}
	}
	return periods
}

func (s loadSubject) rowName(f loadFigure) string {
	if s.name == "" {
		return f.name
	}
	return s.name + ":" + f.name
}

// sample takes f once from each result, or from each second of each if bySecond. It
// returns nil if no result measured f.
func (s loadSubject) sample(f loadFigure, results []*loadgen.Result, bySecond bool) *metric {
	m := &metric{metricKey: metricKey{name: s.rowName(f), unit: f.unit}, policy: f.policy}
	m.detail = s.name != ""
	var overall []float64
	for _, r := range results {
		value, measured := f.of(s.run(r))
		if !measured {
			continue
		}
		overall = append(overall, value)
		if !bySecond {
			continue
		}
		for _, second := range s.seconds(r) {
			if value, measured := f.of(second); measured {
				m.samples = append(m.samples, value)
			}
		}
	}
	if len(overall) == 0 {
		return nil
	}
	m.overall = new(median(overall))
	if len(m.samples) == 0 { // each run is a sample, or has no whole second that measured f
		m.samples = overall
	}
	return m
}
