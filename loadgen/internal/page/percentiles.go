package page

// This file draws times against their percentiles.

import (
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/framewire-go/framewire/internal/units"
)

// curve is a line of a percentile chart. It has samples.
type curve struct {
	name, class string
	subject     string // the name that thresholds on it bear, if any
	times       Times
}

func withBaseline(t, old Times) []curve {
	if old.Count == 0 {
		return []curve{{class: "succeeded", times: t}}
	}
	return []curve{{name: "this run", class: "succeeded", times: t}, {name: "baseline", class: "succeeded baseline", times: old}}
}

// nines is how far the samples reach on a percentile chart: p99 is two nines.
func (c curve) nines() float64 { return max(math.Log10(float64(c.times.Count)), 1) }

func (c curve) at(nines float64) time.Duration {
	if nines >= c.nines() {
		return c.times.Max
	}
	return c.times.Percentile(percentileOf(nines))
}

func percentileOf(nines float64) float64 { return 100 - 100*math.Pow(10, -nines) }

func percentileLabel(nines float64) string {
	text := strconv.FormatFloat(percentileOf(nines), 'f', int(nines)+1, 64)
	return "p" + strings.TrimSuffix(strings.TrimRight(text, "0"), ".")
}

// limits returns the verdicts on percentiles, either of handshakes or of latency.
func (r *Report) limits(handshakes bool) []Verdict {
	return slices.DeleteFunc(slices.Clone(r.Verdicts), func(v Verdict) bool { return v.Limit == nil || v.Limit.Handshakes != handshakes })
}

// percentileChart gives each further nine the same width. A curve stops where
// its samples run out.
func percentileChart(title string, curves []curve, limits []Verdict) chart {
	const steps = 160
	var times timeRange
	x := axis{from: plotLeft, to: plotRight}
	for _, c := range curves {
		x.high = max(x.high, c.nines())
		times.include(c.at(0), c.times.Max)
	}
	for nines := 0.0; nines <= x.high; nines++ {
		x.marks = append(x.marks, nines)
	}
	x.marks = append(x.marks, math.Log10(2))
	y := times.axis()
	ch := chart{Title: title, Caption: "logarithmic", XTicks: x.ticks(percentileLabel), YTicks: y.ticks(latencyLabel)}
	if curves[0].subject == "" {
		ch.Caption = units.Int(curves[0].times.Count) + " samples, logarithmic"
	}
	for _, v := range limits {
		drawn := slices.ContainsFunc(curves, func(c curve) bool { return c.subject == v.Limit.Subject })
		if at := float64(v.Limit.Time); drawn && at >= y.low && at <= y.high {
			nines := min(-math.Log10(1-v.Limit.Percentile/100), x.high)
			ch.Limits = append(ch.Limits, limit{coordinate(x.place(nines)), coordinate(y.place(at)), v.Threshold, v.Outcome})
		}
	}
	for _, c := range curves {
		ch.addLine(c.name, c.class, steps+1, func(i int) (float64, float64) {
			nines := c.nines() * (float64(i) / steps)
			return x.place(nines), y.place(float64(c.at(nines)))
		})
	}
	for i := range steps {
		nines := x.high * float64(i) / steps
		text := percentileLabel(nines)
		for _, c := range curves {
			text += "\n" + strings.TrimSpace(c.name+" "+units.Duration(c.at(nines)))
		}
		ch.addHover(x.place(nines), x.place(nines+x.high/steps), text, false)
	}
	return ch
}
