package loadgen

import (
	"cmp"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/framewire-go/framewire/internal/textfile"
	"github.com/framewire-go/framewire/internal/units"
	"github.com/framewire-go/framewire/loadgen/internal/pace"
)

// requestClasses are the colours of the requests, and so the most that are drawn.
var requestClasses = []string{"p50", "p99", "p90", "max", "passed", "errors"}

// column is one or more seconds of the series, added together.
type column struct {
	Second
	from, to float64
}

func (c column) middle() float64      { return (c.from + c.to) / 2 }
func (c column) rate(n int64) float64 { return float64(n) / (c.to - c.from) }
func (c column) describeSpan() string { return secondsLabel(c.from) + " to " + secondsLabel(c.to) }

// columns lays the series out end to end, without the gaps between runs. r may be nil.
func (r *Result) columns() []column {
	if r == nil {
		return nil
	}
	var columns []column
	width := (len(r.Series) + maxChartPoints - 1) / maxChartPoints
	for i, s := range r.Series {
		if i%width == 0 {
			columns = append(columns, column{from: float64(i)})
		}
		last := &columns[len(columns)-1]
		last.add(s)
		last.to = float64(i + 1)
	}
	if n := len(columns); n > 0 {
		if end, last := r.Elapsed.Seconds(), &columns[n-1]; end > last.to-1 && end < last.to {
			last.to = end
		}
	}
	return columns
}

// charts draws a baseline in the colours of the new run, with dotted lines.
func (r *Result) charts() []chart {
	var charts []chart
	if search, ok := r.searchChart(); ok {
		charts = append(charts, search)
	}
	columns, old := r.columns(), r.Baseline.columns()
	if len(columns) == 0 {
		return charts
	}
	length := columns[len(columns)-1].to
	if len(old) > 0 {
		length = max(length, old[len(old)-1].to)
	}
	x, before := timeAxis(length), cmp.Or(r.Baseline, new(Result))
	charts = append(charts, r.throughputChart(columns, old, x))
	if r.Latency.Count() > 0 {
		charts = append(charts, latencyChart(columns, old, x),
			r.percentileChart("Latency by percentile", metricLatency, withBaseline(r.Latency, before.Latency)))
	}
	if curves := r.requestCurves(); len(curves) > 1 {
		charts = append(charts, r.percentileChart("Latency by request", metricLatency, curves))
	}
	if r.Config.Churn > 0 && r.Handshakes.Count() > 0 {
		charts = append(charts, r.percentileChart("Handshake time by percentile", metricHandshake, withBaseline(r.Handshakes, before.Handshakes)))
	}
	return charts
}

// offered returns the rate at which requests fell due, or nil if the result has
// no one schedule that covers it.
func (r *Result) offered() func(column) float64 {
	if !r.Config.openLoop() || len(r.Runs) != max(r.Config.Shards, 1) {
		return nil
	}
	s := r.Config.schedule()
	return func(c column) float64 { return c.rate(s.DueBy(pace.Seconds(c.to)-1) - s.DueBy(pace.Seconds(c.from)-1)) }
}

func (r *Result) throughputChart(columns, old []column, x axis) chart {
	type series struct {
		name  string
		value func(column) float64
	}
	all := []series{
		{"succeeded", func(c column) float64 { return c.rate(c.Succeeded) }},
		{"handshakes", func(c column) float64 { return c.rate(c.Handshakes) }},
		{"errors", func(c column) float64 { return c.rate(c.Errors) }},
		{"offered", r.offered()},
	}
	var shown []series
	var highest float64
	for i, s := range all {
		var top float64
		for _, c := range columns {
			if s.value != nil {
				top = max(top, s.value(c))
			}
		}
		if top > 0 || i == 0 {
			shown, highest = append(shown, s), max(highest, top)
		}
	}
	for _, c := range old {
		highest = max(highest, c.rate(c.Succeeded))
	}
	y := countAxis(highest)
	ch := chart{Title: "Throughput", Caption: "a second, by when each ended" + unlessZero(len(r.Errors), "; seconds with errors are shaded"), XTicks: x.ticks(secondsLabel), YTicks: y.ticks(units.Count)}
	for _, s := range shown {
		ch.addLine(s.name, s.name, len(columns), func(i int) (float64, float64) {
			if s.name == "errors" && columns[i].Errors == 0 {
				return 0, math.NaN()
			}
			return x.place(columns[i].middle()), y.place(s.value(columns[i]))
		})
	}
	if len(old) > 0 {
		ch.addLine("baseline", "succeeded baseline", len(old), func(i int) (float64, float64) {
			return x.place(old[i].middle()), y.place(old[i].rate(old[i].Succeeded))
		})
	}
	for _, c := range columns {
		text := c.describeSpan()
		for _, s := range shown {
			text += "\n" + s.name + " " + units.Count(s.value(c)) + "/s"
		}
		ch.addHover(x.place(c.from), x.place(c.to), text, c.Errors > 0)
	}
	return ch
}

func latencyChart(columns, old []column, x axis) chart {
	lowest, highest := maxLatency, time.Duration(0)
	for i, c := range slices.Concat(columns, old) {
		top := c.Latency.Max()
		if i >= len(columns) {
			top = c.Latency.Percentile(99)
		}
		if c.Latency.Count() > 0 {
			lowest, highest = min(lowest, c.Latency.Percentile(50)), max(highest, top)
		}
	}
	y := latencyAxis(min(lowest, highest), highest)
	ch := chart{Title: "Latency over time", Caption: "logarithmic", XTicks: x.ticks(secondsLabel), YTicks: y.ticks(latencyLabel)}
	draw := func(name, class string, columns []column, percentile float64) {
		ch.addLine(name, class, len(columns), func(i int) (float64, float64) {
			if columns[i].Latency.Count() == 0 {
				return 0, math.NaN()
			}
			return x.place(columns[i].middle()), y.place(float64(columns[i].Latency.Percentile(percentile)))
		})
	}
	draw("max", "max", columns, 100)
	draw("p99", "p99", columns, 99)
	draw("p90", "p90", columns, 90)
	draw("p50", "p50", columns, 50)
	if len(old) > 0 {
		draw("baseline p99", "p99 baseline", old, 99)
		draw("baseline p50", "p50 baseline", old, 50)
	}
	for _, c := range columns {
		ch.addHover(x.place(c.from), x.place(c.to), c.describeSpan()+"\n"+statisticsLine(c.Latency), c.Errors > 0)
	}
	return ch
}

// curve is a line of a percentile chart. It has samples.
type curve struct {
	name, class string
	request     string // the name that thresholds on it bear, if any
	samples     Histogram
}

func withBaseline(h, old Histogram) []curve {
	if old.Count() == 0 {
		return []curve{{class: "succeeded", samples: h}}
	}
	return []curve{{name: "this run", class: "succeeded", samples: h}, {name: "baseline", class: "succeeded baseline", samples: old}}
}

// requestCurves returns the most frequent requests.
func (r *Result) requestCurves() (curves []curve) {
	parts := slices.SortedStableFunc(slices.Values(r.ByRequest), func(a, b Part) int { return cmp.Compare(b.Latency.Count(), a.Latency.Count()) })
	for i, p := range parts[:min(len(parts), len(requestClasses))] {
		if p.Latency.Count() > 0 {
			curves = append(curves, curve{textfile.Printable(p.Name), requestClasses[i], p.Name, p.Latency})
		}
	}
	return curves
}

// nines is how far the samples reach on a percentile chart: p99 is two nines.
func (c curve) nines() float64 { return max(math.Log10(float64(c.samples.Count())), 1) }

func (c curve) at(nines float64) time.Duration {
	if nines >= c.nines() {
		return c.samples.Max()
	}
	return c.samples.Percentile(percentileOf(nines))
}

func percentileOf(nines float64) float64 { return 100 - 100*math.Pow(10, -nines) }

func percentileLabel(nines float64) string {
	text := strconv.FormatFloat(percentileOf(nines), 'f', int(nines)+1, 64)
	return "p" + strings.TrimSuffix(strings.TrimRight(text, "0"), ".")
}

// percentileChart gives each further nine the same width. A curve stops where
// its samples run out.
func (r *Result) percentileChart(title string, m metric, curves []curve) chart {
	const steps = 160
	x, lowest, highest := axis{from: plotLeft, to: plotRight}, maxLatency, time.Duration(0)
	for _, c := range curves {
		x.high, lowest, highest = max(x.high, c.nines()), min(lowest, c.at(0)), max(highest, c.samples.Max())
	}
	for nines := 0.0; nines <= x.high; nines++ {
		x.marks = append(x.marks, nines)
	}
	x.marks = append(x.marks, math.Log10(2))
	y := latencyAxis(lowest, highest)
	ch := chart{Title: title, Caption: "logarithmic", XTicks: x.ticks(percentileLabel), YTicks: y.ticks(latencyLabel)}
	if curves[0].request == "" {
		ch.Caption = units.Int(curves[0].samples.Count()) + " samples, logarithmic"
	}
	for _, t := range r.Config.Thresholds {
		drawn := slices.ContainsFunc(curves, func(c curve) bool { return c.request == t.request })
		if drawn && t.metric == m && t.percentile >= 0 && t.limit >= y.low && t.limit <= y.high {
			nines := min(-math.Log10(1-t.percentile/100), x.high)
			ch.Limits = append(ch.Limits, limit{coordinate(x.place(nines)), coordinate(y.place(t.limit)), t.text, t.judge(r).Outcome})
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

// trialsByRate returns the trials that can be drawn. r may be nil.
func (r *Result) trialsByRate() []Trial {
	if r == nil {
		return nil
	}
	trials := slices.DeleteFunc(slices.Clone(r.Trials), func(t Trial) bool { return t.Rate < 1e-6 || t.Rate > maxRate || t.P99 <= 0 })
	slices.SortStableFunc(trials, func(a, b Trial) int { return cmp.Compare(a.Rate, b.Rate) })
	return trials
}

// searchChart shows how the latency of a search's trials rose with their rate.
func (r *Result) searchChart() (ch chart, ok bool) {
	trials, old := r.trialsByRate(), r.Baseline.trialsByRate()
	if len(trials) == 0 {
		return ch, false
	}
	slowest, fastest, lowest, highest := maxRate, 0.0, maxLatency, time.Duration(0)
	for _, t := range slices.Concat(trials, old) {
		slowest, fastest = min(slowest, t.Rate), max(fastest, t.Rate)
		lowest, highest = min(lowest, cmp.Or(t.P50, t.P99)), max(highest, t.P99)
	}
	x, y := rateAxis(slowest, fastest), latencyAxis(lowest, highest)
	ch = chart{Title: "Latency by offered rate", Caption: "a dot for each trial; rates that failed are shaded", XTicks: x.ticks(rateLabel), YTicks: y.ticks(latencyLabel)}
	draw := func(name, class string, trials []Trial, latency func(Trial) time.Duration) {
		if len(trials) > 0 && latency(trials[0]) > 0 { // files of the first release have no p50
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
		ch.addHover(from, to, exactRate(t.Rate)+": "+cmp.Or(textfile.Printable(t.Failure), "passed")+"\np99 "+units.Duration(t.P99), t.Failure != "")
		from = to
	}
	return ch, true
}
