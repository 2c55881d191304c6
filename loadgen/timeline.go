package loadgen

import (
	"cmp"
	"slices"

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
	// A last second that has only late pushes stays whole, or a burst of them would
	// dwarf the rest.
	if elapsed := t.result.Elapsed; seconds > 0 && elapsed.Seconds() > float64(seconds-1) {
		columns[len(columns)-1].To = min(max(elapsed, listened(t.result.Runs)).Seconds(), float64(seconds))
	}
	return columns
}

// group adds up a series, or gives nothing for an empty one. A second that
// Result.Series lacks goes with the one before it.
func (t timeline) group(series []Second) []page.Column {
	if len(series) == 0 || t.width == 0 {
		return nil
	}
	columns := t.empty()
	sums := make([]Second, len(columns))
	for _, s := range series {
		i, found := slices.BinarySearchFunc(t.result.Series, s.Offset, func(s Second, offset int) int { return cmp.Compare(s.Offset, offset) })
		if !found {
			i = max(i-1, 0)
		}
		sums[i/t.width].extend(s)
	}
	for i, s := range sums {
		c := &columns[i]
		c.Succeeded, c.Errors, c.Handshakes, c.Latency = s.Succeeded, s.Errors, s.Handshakes, timesOf(s.Latency)
		c.Received, c.Connections = s.Received, s.Connections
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
