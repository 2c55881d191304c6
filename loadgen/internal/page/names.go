package page

// This file draws the charts that have a line for each request, step or push.

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/framewire-go/framewire/internal/units"
)

// nameClasses are the colours of named lines, and so the most that one chart has.
var nameClasses = []string{"p50", "p99", "p90", "max", "passed", "errors"}

// maxNameCharts is how many charts the requests may fill, and likewise the steps
// and the pushes.
const maxNameCharts = 3

// steps returns the steps of every flow, under their full names.
func (r *Report) steps() (steps []Part) {
	for _, flow := range r.Requests {
		for _, step := range flow.Steps {
			step.Name = flow.Name + "/" + step.Name
			steps = append(steps, step)
		}
	}
	return steps
}

// pushParts returns the pushes, in the form that the charts take.
func (r *Report) pushParts() (parts []Part) {
	for _, p := range r.Pushes {
		parts = append(parts, Part{Name: p.Name, Succeeded: p.Count, Latency: p.Latency, Columns: p.Columns})
	}
	return parts
}

func keep(parts []Part, wanted func(Part) bool) []Part {
	return slices.DeleteFunc(slices.Clone(parts), func(p Part) bool { return !wanted(p) })
}

func (p Part) timed() bool { return p.Latency.Count > 0 }

// mostFrequent returns up to n of parts, in their order. If it leaves some out, it
// also returns the end of a caption that says so.
func mostFrequent(parts []Part, n int) (kept []Part, caption string) {
	if len(parts) <= n {
		return parts, ""
	}
	top := slices.SortedStableFunc(slices.Values(parts), func(a, b Part) int { return cmp.Compare(b.Succeeded+b.Failed, a.Succeeded+a.Failed) })[:n]
	kept = keep(parts, func(p Part) bool { return slices.ContainsFunc(top, func(t Part) bool { return t.Name == p.Name }) })
	return kept[:n], fmt.Sprintf("; only the %d most frequent of %s are drawn", n, units.Int(int64(len(parts))))
}

// latencyChartsByName gives all its charts one scale, so that they can be compared.
func latencyChartsByName(title string, parts []Part, x axis) (charts []chart) {
	parts = keep(parts, func(p Part) bool { return p.timed() && len(p.Columns) > 0 })
	parts, leftOut := mostFrequent(parts, maxNameCharts*len(nameClasses))
	var times timeRange
	for _, p := range parts {
		times.includeColumns(p.Columns, 99)
	}
	y := times.axis()
	for group := range slices.Chunk(parts, len(nameClasses)) {
		ch := timeChart(title, "p99, and the median faintly; logarithmic"+leftOut, x, y, latencyLabel)
		for i, p := range group {
			ch.addColumns("", nameClasses[i]+" faint", p.Columns, x, y, percentile(50))
			ch.addColumns(p.Name, nameClasses[i], p.Columns, x, y, percentile(99))
		}
		for i, span := range group[0].Columns {
			text, failed := span.span(), false
			for _, p := range group {
				c := p.Columns[i]
				text += when(c.Latency.Count > 0, "\n"+p.Name+": p50 "+units.Duration(c.Latency.P50)+"  p99 "+units.Duration(c.Latency.P99))
				failed = failed || c.Errors > 0
			}
			ch.addHover(x.place(span.From), x.place(span.To), text, failed)
		}
		charts = append(charts, ch)
	}
	return charts
}

// percentileChartByName gives nothing unless at least that many of parts have samples.
func (r *Report) percentileChartByName(title string, parts []Part, atLeast int) []chart {
	parts, leftOut := mostFrequent(keep(parts, Part.timed), len(nameClasses))
	if len(parts) < atLeast {
		return nil
	}
	var curves []curve
	for i, p := range parts {
		curves = append(curves, curve{p.Name, nameClasses[i], p.Name, p.Latency})
	}
	ch := percentileChart(title, curves, r.limits(false))
	ch.Caption += leftOut
	return []chart{ch}
}

// pushChart has a line for all the pushes, and one for each name if there are several.
func (r *Report) pushChart(x axis) chart {
	received := func(c Column) float64 { return c.rate(c.Received) }
	ofName := func(c Column) float64 { return c.rate(c.Succeeded) }
	old, classes := r.baseline().Columns, nameClasses[1:]
	var parts []Part
	if len(r.Pushes) > 1 {
		parts = keep(r.pushParts(), func(p Part) bool { return len(p.Columns) > 0 })
	}
	parts, leftOut := mostFrequent(parts, len(classes))
	y := countAxis(max(highest(r.Columns, received), highest(old, received)))
	ch := timeChart("Pushes", "a second, on all connections"+leftOut, x, y, units.Count)
	ch.addColumns("received", "succeeded", r.Columns, x, y, received)
	for i, p := range parts {
		ch.addColumns(p.Name, classes[i], p.Columns, x, y, ofName)
	}
	if highest(old, received) > 0 {
		ch.addColumns("baseline", "succeeded baseline", old, x, y, received)
	}
	for i, c := range r.Columns {
		text := c.span() + "\nreceived " + rateLabel(received(c))
		for _, p := range parts {
			text += "\n" + p.Name + " " + rateLabel(ofName(p.Columns[i]))
		}
		ch.addHover(x.place(c.From), x.place(c.To), text, c.Errors > 0)
	}
	return ch
}
