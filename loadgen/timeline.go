package loadgen

import (
	"github.com/framewire-go/framewire/loadgen/internal/pace"
	"github.com/framewire-go/framewire/loadgen/internal/page"
)

// timeline groups the seconds of a result into the columns of its charts. It lays
// them end to end, without the gaps between runs.
type timeline struct {
	result *Result
	width  int // the seconds in a column
}

func newTimeline(r *Result) timeline {
	return timeline{r, (len(r.Series) + page.MaxColumns - 1) / page.MaxColumns}
}

// empty returns columns that have only their spans.
func (t timeline) empty() (columns []page.Column) {
	seconds := len(t.result.Series)
	for i := 0; i < seconds; i += t.width {
		columns = append(columns, page.Column{From: float64(i), To: float64(min(i+t.width, seconds))})
	}
	if end := t.result.Elapsed.Seconds(); seconds > 0 && end > float64(seconds-1) && end < float64(seconds) {
		columns[len(columns)-1].To = end
	}
	return columns
}

// group adds up a series, whose seconds must be among those of Result.Series.
func (t timeline) group(series []Second) []page.Column {
	columns := t.empty()
	sums := make([]Second, len(columns))
	for i, s := range t.result.Series {
		if len(series) > 0 && series[0].Offset == s.Offset {
			sums[i/t.width].add(series[0])
			series = series[1:]
		}
	}
	for i, s := range sums {
		c := &columns[i]
		c.Succeeded, c.Errors, c.Handshakes, c.Latency = s.Succeeded, s.Errors, s.Handshakes, timesOf(s.Latency)
	}
	return columns
}

// totals returns the columns of the whole load. They have what was offered if one
// schedule covers the result.
func (t timeline) totals() []page.Column {
	r := t.result
	columns := t.group(r.Series)
	if r.Config.openLoop() && len(r.Runs) == max(r.Config.Shards, 1) {
		s := r.Config.schedule()
		for i, c := range columns {
			columns[i].Offered = s.DueBy(pace.Seconds(c.To)-1) - s.DueBy(pace.Seconds(c.From)-1)
		}
	}
	return columns
}
