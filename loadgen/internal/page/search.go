package page

import (
	"cmp"
	"slices"
	"time"

	"github.com/framewire-go/framewire/internal/units"
)

// A logarithmic axis needs bounds. Only a damaged file has rates beyond these.
const minDrawnRate, maxDrawnRate = 1e-6, 1e9

// byRate returns the trials that can be drawn.
func byRate(trials []Trial) []Trial {
	trials = slices.DeleteFunc(slices.Clone(trials), func(t Trial) bool { return t.Rate < minDrawnRate || t.Rate > maxDrawnRate || t.P99 <= 0 })
	slices.SortStableFunc(trials, func(a, b Trial) int { return cmp.Compare(a.Rate, b.Rate) })
	return trials
}

// searchChart shows how the latency of a search's trials rose with their rate.
func searchChart(trials, old []Trial) (ch chart, ok bool) {
	trials, old = byRate(trials), byRate(old)
	if len(trials) == 0 {
		return ch, false
	}
	var times timeRange
	slowest, fastest := maxDrawnRate, 0.0
	for _, t := range slices.Concat(trials, old) {
		slowest, fastest = min(slowest, t.Rate), max(fastest, t.Rate)
		times.include(cmp.Or(t.P50, t.P99), t.P99)
	}
	x, y := rateAxis(slowest, fastest), times.axis()
	ch = chart{Title: "Latency by offered rate", Caption: "a dot for each trial; rates that failed are shaded", XTicks: x.ticks(rateLabel), YTicks: y.ticks(latencyLabel)}
	draw := func(name, class string, trials []Trial, latency func(Trial) time.Duration) {
		if len(trials) > 0 && latency(trials[0]) > 0 {
			ch.addLine(name, class, len(trials), func(i int) (float64, float64) {
				return x.place(trials[i].Rate), y.place(float64(latency(trials[i])))
			})
		}
	}
	p50, p99 := func(t Trial) time.Duration { return t.P50 }, func(t Trial) time.Duration { return t.P99 }
	draw("p99", "p99", trials, p99)
	draw("p50", "p50", trials, p50)
	draw("baseline p99", "p99 baseline", old, p99)
	draw("baseline p50", "p50 baseline", old, p50)
	from := plotLeft
	for i, t := range trials {
		to := plotRight
		if i+1 < len(trials) {
			to = (x.place(t.Rate) + x.place(trials[i+1].Rate)) / 2
		}
		ch.addHover(from, to, t.Label+": "+cmp.Or(t.Failure, "passed")+"\np99 "+units.Duration(t.P99), t.Failure != "")
		from = to
	}
	return ch, true
}
