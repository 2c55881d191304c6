package page

// This file chooses the charts of a page, and draws those that run over time.

import (
	"math"
	"slices"
	"time"

	"github.com/framewire-go/framewire/internal/units"
)

func (c Column) middle() float64      { return (c.From + c.To) / 2 }
func (c Column) rate(n int64) float64 { return float64(n) / (c.To - c.From) }
func (c Column) span() string         { return secondsLabel(c.From) + " to " + secondsLabel(c.To) }

// charts draws a baseline in the colours of the new run, with dotted lines.
func (r *Report) charts() (charts []chart) {
	old := r.baseline()
	if search, ok := searchChart(r.Trials, old.Trials); ok {
		charts = append(charts, search)
	}
	if len(r.Columns) == 0 {
		return charts
	}
	length := r.Columns[len(r.Columns)-1].To
	if n := len(old.Columns); n > 0 {
		length = max(length, old.Columns[n-1].To)
	}
	x := timeAxis(length)
	if !r.ListensOnly {
		charts = append(charts, r.requestCharts(x)...)
	}
	if pushes := r.pushParts(); len(pushes) > 0 {
		charts = slices.Concat(charts, []chart{r.pushChart(x)},
			latencyChartsByName("Latency over time, by push", pushes, x), r.percentileChartByName("Latency by push", pushes, 1))
	}
	if r.MostConnections > 0 {
		charts = append(charts, connectionChart(r.Columns, old.Columns, x))
	}
	if r.Churns && r.Handshakes.Count > 0 {
		charts = append(charts, percentileChart("Handshake time by percentile", withBaseline(r.Handshakes, old.Handshakes), r.limits(true)))
	}
	return charts
}

func (r *Report) requestCharts(x axis) []chart {
	old, charts := r.baseline(), []chart{r.throughputChart(x)}
	if r.Latency.Count == 0 {
		return charts
	}
	charts = append(charts, latencyChart(r.Columns, old.Columns, x))
	if len(r.Requests) > 1 {
		charts = append(charts, latencyChartsByName("Latency over time, by request", r.Requests, x)...)
	}
	return slices.Concat(charts, latencyChartsByName("Latency over time, by step", r.steps(), x),
		[]chart{percentileChart("Latency by percentile", withBaseline(r.Latency, old.Latency), r.limits(false))},
		r.percentileChartByName("Latency by request", r.Requests, 2), r.percentileChartByName("Latency by step", r.steps(), 2))
}

func timeChart(title, caption string, x, y axis, label func(float64) string) chart {
	return chart{Title: title, Caption: caption, XTicks: x.ticks(secondsLabel), YTicks: y.ticks(label)}
}

// addColumns draws a value of each column, leaving a gap where it is NaN.
func (c *chart) addColumns(name, class string, columns []Column, x, y axis, value func(Column) float64) {
	if len(columns) > 0 {
		c.addLine(name, class, len(columns), func(i int) (float64, float64) {
			return x.place(columns[i].middle()), y.place(value(columns[i]))
		})
	}
}

func highest(columns []Column, value func(Column) float64) (top float64) {
	for _, c := range columns {
		top = max(top, value(c))
	}
	return top
}

// loadColumns leaves out the time at the end in which a run only waited for pushes,
// since it would look like a stall.
func (r *Report) loadColumns() []Column {
	const shortest = 0.05 // seconds; less has too few replies to give a rate
	if len(r.Pushes) == 0 {
		return r.Columns
	}
	columns, end := slices.Clone(r.Columns), r.Elapsed.Seconds()
	for n := len(columns); n > 0; n-- {
		last := &columns[n-1]
		switch {
		case n == 1 && end > 0, end >= last.From+shortest:
			last.To = min(last.To, end)
			return columns[:n]
		case last.Errors > 0, last.Succeeded > 0 && end <= last.From:
			return columns[:n]
		}
	}
	return columns
}

func (r *Report) throughputChart(x axis) chart {
	type series struct {
		name  string
		value func(Column) float64
	}
	columns, old := r.loadColumns(), r.baseline().loadColumns()
	succeeded := func(c Column) float64 { return c.rate(c.Succeeded) }
	shown := slices.DeleteFunc([]series{
		{"succeeded", succeeded},
		{"handshakes", func(c Column) float64 { return c.rate(c.Handshakes) }},
		{"errors", func(c Column) float64 { return c.rate(c.Errors) }},
		{"offered", func(c Column) float64 { return c.rate(c.Offered) }},
	}, func(s series) bool { return s.name != "succeeded" && highest(columns, s.value) == 0 })
	top := highest(old, succeeded)
	for _, s := range shown {
		top = max(top, highest(columns, s.value))
	}
	y := countAxis(top)
	ch := timeChart("Throughput", "a second, by when each ended"+when(len(r.Causes) > 0, "; seconds with errors are shaded"), x, y, units.Count)
	for _, s := range shown {
		ch.addColumns(s.name, s.name, columns, x, y, func(c Column) float64 {
			if s.name == "errors" && c.Errors == 0 {
				return math.NaN()
			}
			return s.value(c)
		})
	}
	ch.addColumns("baseline", "succeeded baseline", old, x, y, succeeded)
	for _, c := range columns {
		text := c.span()
		for _, s := range shown {
			text += "\n" + s.name + " " + rateLabel(s.value(c))
		}
		ch.addHover(x.place(c.From), x.place(c.To), text, c.Errors > 0)
	}
	return ch
}

func connectionChart(columns, old []Column, x axis) chart {
	open := func(c Column) float64 { return float64(c.Connections) }
	y := countAxis(max(highest(columns, open), highest(old, open), minWholeAxis))
	ch := timeChart("Open connections", "at the end of each second", x, y, units.Count)
	ch.addColumns("open", "handshakes", columns, x, y, open)
	if highest(old, open) > 0 {
		ch.addColumns("baseline", "handshakes baseline", old, x, y, open)
	}
	for _, c := range columns {
		ch.addHover(x.place(c.From), x.place(c.To), c.span()+"\n"+units.Int(c.Connections)+" open", c.Errors > 0)
	}
	return ch
}

// percentile returns a column's latency at p, or NaN if it has no samples.
func percentile(p float64) func(Column) float64 {
	return func(c Column) float64 {
		if c.Latency.Count == 0 {
			return math.NaN()
		}
		return float64(c.Latency.Percentile(p))
	}
}

// timeRange gathers the times that an axis must hold.
type timeRange struct {
	lowest, highest time.Duration
	begun           bool
}

func (t *timeRange) include(low, high time.Duration) {
	if !t.begun {
		t.lowest, t.begun = low, true
	}
	t.lowest, t.highest = min(t.lowest, low), max(t.highest, high)
}

// includeColumns takes in each column from its median to the percentile given.
func (t *timeRange) includeColumns(columns []Column, top float64) {
	for _, c := range columns {
		if c.Latency.Count > 0 {
			t.include(c.Latency.P50, c.Latency.Percentile(top))
		}
	}
}

func (t *timeRange) axis() axis { return latencyAxis(min(t.lowest, t.highest), t.highest) }

func latencyChart(columns, old []Column, x axis) chart {
	var times timeRange
	times.includeColumns(columns, 100)
	times.includeColumns(old, 99)
	y := times.axis()
	ch := timeChart("Latency over time", "logarithmic", x, y, latencyLabel)
	ch.addColumns("max", "max", columns, x, y, percentile(100))
	ch.addColumns("p99", "p99", columns, x, y, percentile(99))
	ch.addColumns("p90", "p90", columns, x, y, percentile(90))
	ch.addColumns("p50", "p50", columns, x, y, percentile(50))
	ch.addColumns("baseline p99", "p99 baseline", old, x, y, percentile(99))
	ch.addColumns("baseline p50", "p50 baseline", old, x, y, percentile(50))
	for _, c := range columns {
		ch.addHover(x.place(c.From), x.place(c.To), c.span()+"\n"+c.Latency.line(), c.Errors > 0)
	}
	return ch
}
