package benchmarks

import (
	"cmp"
	"math"
	"slices"
)

// match is a metric on both sides. Either side may be nil.
type match struct {
	before, after *metric
	policy
	allocates    bool // the benchmark makes at least one allocation per operation
	restatesTime bool // it is the rate that b.SetBytes derives from the time
}

func (m match) either() *metric { return cmp.Or(m.before, m.after) }

// matchUp pairs metrics by package, name and unit. Those that only news has come last.
func matchUp(olds, news []*metric) []match {
	// Output that was cut down to its result lines has lost its package.
	named := func(m *metric) bool { return m.pkg != "" }
	byPackage := slices.ContainsFunc(olds, named) && slices.ContainsFunc(news, named)
	keyOf := func(m *metric, unit string) metricKey {
		if byPackage {
			return metricKey{m.pkg, m.name, unit}
		}
		return metricKey{"", m.name, unit}
	}
	indexOf := func(metrics []*metric) map[metricKey]*metric {
		index := map[metricKey]*metric{}
		for _, m := range metrics {
			index[keyOf(m, m.unit)] = m
		}
		return index
	}
	oldIndex, newIndex := indexOf(olds), indexOf(news)

	var matches []match
	taken := map[*metric]bool{}
	for _, m := range olds {
		after := newIndex[keyOf(m, m.unit)]
		taken[after] = true
		matches = append(matches, match{before: m, after: after})
	}
	for _, m := range news {
		if !taken[m] {
			matches = append(matches, match{after: m})
		}
	}
	for i := range matches {
		m := &matches[i]
		one := m.either()
		allocs := newIndex[keyOf(one, unitAllocs)]
		m.policy, m.allocates = one.policy, allocs != nil && slices.Min(allocs.samples) > 0
		m.restatesTime = one.unit == unitSpeed && m.follows(oldIndex[keyOf(one, unitTime)], newIndex[keyOf(one, unitTime)])
	}
	return matches
}

// follows reports whether a rate in bytes says nothing that the times do not:
// whether both sides moved the same bytes in an operation.
func (m match) follows(oldTime, newTime *metric) bool {
	switch {
	case m.before != nil && oldTime == nil, m.after != nil && newTime == nil:
		return false
	case m.before == nil || m.after == nil:
		return true
	}
	const printed = 0.005e6 // the testing package rounds MB/s to two decimals
	oldRate, newRate := m.before.samples[0], m.after.samples[0]
	expected := oldRate * oldTime.samples[0] / newTime.samples[0]
	return math.Abs(newRate-expected) <= 0.01*expected+printed*(1+oldTime.samples[0]/newTime.samples[0])
}
