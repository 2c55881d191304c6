package page

// This file has the wording of single figures, which the text and the page share.

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/framewire-go/framewire/internal/units"
)

// when returns text if the condition holds, and otherwise nothing.
func when(condition bool, text string) string {
	if condition {
		return text
	}
	return ""
}

func rateLabel(rate float64) string  { return units.Count(rate) + "/s" }
func latencyLabel(ns float64) string { return units.Duration(time.Duration(ns)) }

// statisticNames names the values of Times.cells.
var statisticNames = []string{"p50", "p90", "p99", "p99.9", "max", "mean"}

// cells gives dashes if there are no samples.
func (t Times) cells() (cells []string) {
	if t.Count == 0 {
		return slices.Repeat([]string{"-"}, len(statisticNames))
	}
	for _, d := range []time.Duration{t.P50, t.P90, t.P99, t.P999, t.Max, t.Mean} {
		cells = append(cells, units.Duration(d))
	}
	return cells
}

// line gives nothing if there are no samples.
func (t Times) line() string {
	cells := t.cells()
	for i, name := range statisticNames {
		cells[i] = name + " " + cells[i]
	}
	return when(t.Count > 0, strings.Join(cells, "  "))
}

func (t Trial) outcome() Outcome {
	if t.Failure != "" {
		return Fail
	}
	return Pass
}

// change shows a baseline's value, and how far the new one is from it.
func change(value, old float64, format func(float64) string) string {
	if old <= 0 {
		return format(old)
	}
	return fmt.Sprintf("%s (now %+.1f%%)", format(old), 100*(value/old-1))
}

// timeChanges gives the change of the median and of p99, if both sides have samples.
func timeChanges(t, old Times) (p50, p99 string) {
	if t.Count == 0 || old.Count == 0 {
		return "", ""
	}
	return change(float64(t.P50), float64(old.P50), latencyLabel), change(float64(t.P99), float64(old.P99), latencyLabel)
}

// comparison is a baseline's main figures. Each is empty if it does not apply.
type comparison struct{ name, capacity, throughput, p50, p99, pushRate, pushP50, pushP99, missing, errors string }

func (r *Report) comparison() (c comparison) {
	old := r.Baseline
	if old == nil {
		return c
	}
	c.name, c.errors = old.Title+", "+old.Start, units.Int(old.Errors)
	c.capacity = when(r.HighestRate > 0 && old.HighestRate > 0, change(r.HighestRate, old.HighestRate, rateLabel))
	c.throughput = when(!r.ListensOnly, change(r.Throughput, old.Throughput, rateLabel))
	c.p50, c.p99 = timeChanges(r.Latency, old.Latency)
	pushes, oldPushes := r.allPushes(), old.allPushes()
	c.pushRate = when(len(r.Pushes) > 0 && len(old.Pushes) > 0, change(pushes.Throughput, oldPushes.Throughput, rateLabel))
	c.pushP50, c.pushP99 = timeChanges(r.PushLatency, old.PushLatency)
	c.missing = when(pushes.Known && oldPushes.Known, units.Int(oldPushes.Missing))
	return c
}

// allPushes adds up the pushes of every name. Expected and Missing cover those for
// which they are known, and stop at the largest number that fits.
func (r *Report) allPushes() (all Push) {
	for _, p := range r.Pushes {
		all.Count += p.Count
		all.Throughput += p.Throughput
		all.Expected += min(p.Expected, math.MaxInt64-all.Expected)
		all.Missing += min(p.Missing, math.MaxInt64-all.Missing)
		all.Known = all.Known || p.Known
	}
	return all
}

// baseline returns an empty report if r has none.
func (r *Report) baseline() *Report {
	if r.Baseline == nil {
		return new(Report)
	}
	return r.Baseline
}
