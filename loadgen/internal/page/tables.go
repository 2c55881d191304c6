package page

// This file lays out the tables of figures, which the text and the page share.

import (
	"slices"

	"github.com/framewire-go/framewire/internal/units"
)

// table has a name and then figures in each row. One without rows is not shown.
type table struct {
	Title string
	Heads []string
	Rows  []row
}

type row struct {
	Name     string
	Cells    []string
	Baseline string // how its p99 has changed
}

// Compared reports whether the table needs a column for the baseline.
func (t table) Compared() bool {
	return slices.ContainsFunc(t.Rows, func(r row) bool { return r.Baseline != "" })
}

func share(n, of int64) string { return units.Share(float64(n) / float64(max(of, 1))) }

// tables returns those that divide a run's figures by name.
func (r *Report) tables() []table { return []table{r.requestTable(), r.targetTable()} }

func findPart(parts []Part, name string) Part {
	if i := slices.IndexFunc(parts, func(p Part) bool { return p.Name == name }); i >= 0 {
		return parts[i]
	}
	return Part{}
}

func (r *Report) requestTable() table {
	t := table{Title: "By request", Heads: slices.Concat([]string{"Share", "Throughput", "Succeeded", "Failed"}, statisticNames)}
	for _, p := range r.Requests {
		_, p99 := timeChanges(p.Latency, findPart(r.baseline().Requests, p.Name).Latency)
		cells := []string{share(p.Succeeded+p.Failed, r.Succeeded+r.Failed), rateLabel(p.Throughput), units.Int(p.Succeeded), units.Int(p.Failed)}
		t.Rows = append(t.Rows, row{Name: p.Name, Cells: append(cells, p.Latency.cells()...), Baseline: p99})
	}
	return t
}

// targetTable has no throughput, since merged runs may have used their servers at
// different times.
func (r *Report) targetTable() table {
	t := table{Title: "By target", Heads: slices.Concat([]string{"Share", "Succeeded", "Failed"}, statisticNames)}
	for _, p := range r.Targets {
		cells := []string{share(p.Succeeded+p.Failed, r.Succeeded+r.Failed), units.Int(p.Succeeded), units.Int(p.Failed)}
		t.Rows = append(t.Rows, row{Name: p.Name, Cells: append(cells, p.Latency.cells()...)})
	}
	return t
}

func (r *Report) timesTable() table {
	t := table{Title: "Times", Heads: slices.Concat([]string{"Samples"}, statisticNames)}
	add := func(name string, times Times) {
		if times.Count > 0 {
			t.Rows = append(t.Rows, row{Name: name, Cells: slices.Concat([]string{units.Int(times.Count)}, times.cells())})
		}
	}
	add("Requests", r.Latency)
	add("Requests in the baseline", r.baseline().Latency)
	add("Handshakes", r.Handshakes)
	add("Send lag of the generator", r.Lag)
	return t
}
