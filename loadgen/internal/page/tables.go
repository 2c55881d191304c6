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
	Nested   bool // it is a step of the flow above
	Cells    []string
	Baseline string // how its p99 has changed
}

// Compared reports whether the table needs a column for the baseline.
func (t table) Compared() bool {
	return slices.ContainsFunc(t.Rows, func(r row) bool { return r.Baseline != "" })
}

func share(n, of int64) string { return units.Share(float64(n) / float64(max(of, 1))) }

// tables returns those that divide a run's figures by name.
func (r *Report) tables() []table {
	return []table{r.requestTable(), r.kindTable(), r.pushTable(), r.targetTable()}
}

func findPart(parts []Part, name string) Part {
	if i := slices.IndexFunc(parts, func(p Part) bool { return p.Name == name }); i >= 0 {
		return parts[i]
	}
	return Part{}
}

func (r *Report) requestTable() table {
	t := table{Title: "By request", Heads: slices.Concat([]string{"Share", "Throughput", "Succeeded", "Failed"}, statisticNames)}
	add := func(p, old Part, share string, nested bool) {
		_, p99 := timeChanges(p.Latency, old.Latency)
		cells := []string{share, rateLabel(p.Throughput), units.Int(p.Succeeded), units.Int(p.Failed)}
		t.Rows = append(t.Rows, row{Name: p.Name, Nested: nested, Cells: append(cells, p.Latency.cells()...), Baseline: p99})
	}
	for _, p := range r.Requests {
		old := findPart(r.baseline().Requests, p.Name)
		add(p, old, share(p.Succeeded+p.Failed, r.Succeeded+r.Failed), false)
		for _, step := range p.Steps {
			add(step, findPart(old.Steps, step.Name), "", true)
		}
	}
	return t
}

func (r *Report) kindTable() table {
	t := table{Title: "By kind", Heads: []string{"Replies", "Share of successes"}}
	for _, p := range slices.Concat(r.Requests, r.steps()) {
		for _, kind := range p.Kinds {
			t.Rows = append(t.Rows, row{Name: p.Name + ": " + kind.Name, Cells: []string{units.Int(kind.Count), share(kind.Count, p.Succeeded)}})
		}
	}
	return t
}

// pushTable leaves out the columns that would be empty for every push.
func (r *Report) pushTable() table {
	t := table{Title: "By push", Heads: []string{"Count", "Rate"}}
	expects, timed := r.allPushes().Known, r.PushLatency.Count > 0
	if expects {
		t.Heads = append(t.Heads, "Expected", "Missing")
	}
	if timed {
		t.Heads = append(t.Heads, statisticNames...)
	}
	old := r.baseline().pushParts()
	for _, p := range r.Pushes {
		cells := []string{units.Int(p.Count), rateLabel(p.Throughput)}
		switch {
		case p.Known:
			cells = append(cells, units.Int(p.Expected), units.Int(p.Missing)+when(p.Missing > 0, " ("+share(p.Missing, p.Expected)+")"))
		case expects:
			cells = append(cells, "-", "-")
		}
		if timed {
			cells = append(cells, p.Latency.cells()...)
		}
		_, p99 := timeChanges(p.Latency, findPart(old, p.Name).Latency)
		t.Rows = append(t.Rows, row{Name: p.Name, Cells: cells, Baseline: p99})
	}
	return t
}

// targetTable has no throughput, since merged runs may have used their servers at
// different times.
func (r *Report) targetTable() table {
	t := table{Title: "By target", Heads: slices.Concat([]string{"Share", "Succeeded", "Failed"}, statisticNames)}
	if r.ListensOnly {
		return t
	}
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
	add("Pushes", r.PushLatency)
	add("Pushes in the baseline", r.baseline().PushLatency)
	add("Handshakes", r.Handshakes)
	add("Send lag of the generator", r.Lag)
	return t
}
