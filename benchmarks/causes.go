package benchmarks

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/google/pprof/profile"

	"github.com/framewire-go/framewire/benchmarks/internal/testbin"
)

const (
	maxProfiled  = 5 // rows, the worst first
	maxFunctions = 5 // for each

	// A CPU profile has only a hundred samples a second. Each side is profiled in
	// several turns, so that a machine's drift falls on both.
	cpuTurns = 6
	turnTime = 500 * time.Millisecond

	// maxTraced bounds the operations of a run that records every allocation, which is slow.
	maxTraced = 10_000
)

// lastElement matches a function with the last element of its package's path, or
// with the last two if that is a major version.
var lastElement = regexp.MustCompile(`(?:[^/]+/v\d+\.)?[^/]*$`)

// Cause is a function whose cost grew, in a benchmark that is worse.
type Cause struct {
	// Package and Name are the benchmark's, as in its Row.
	Package string `json:"package"`
	Name    string `json:"name"`

	// Function has the last element of its package's path in front. Position is
	// "file:line" of its line that costs most on the new side.
	Function string `json:"function"`
	Position string `json:"position,omitzero"`

	// Unit is "sec/op" for CPU time, "allocs/op" or "B/op". Old and New are
	// estimates from profiles. They include what the standard library does for the
	// function, but not the other functions that it calls.
	Unit string  `json:"unit"`
	Old  float64 `json:"old"`
	New  float64 `json:"new"`
}

// findCauses profiles the worst rows on both sides. A profile that cannot be had
// costs a note, and never the verdict.
func (c *contest) findCauses(ctx context.Context, report *Report) error {
	rows := toProfile(report.Rows)
	if len(rows) == 0 {
		return nil
	}
	if len(rows) > maxProfiled {
		report.note("Only the %d worst rows were profiled.", maxProfiled)
		rows = rows[:maxProfiled]
	}
	standard, err := testbin.Standard(ctx, c.trees[newSide])
	for _, row := range rows {
		c.progress("profiling %s for %s", row.Name, row.Unit)
		var causes []Cause
		problem := err
		if problem == nil {
			causes, problem = c.causesOf(ctx, row, standard)
		}
		switch report.Causes = append(report.Causes, causes...); {
		case ctx.Err() != nil:
			return context.Cause(ctx)
		case problem != nil:
			report.note("%s could not be profiled: %v.", row.Name, problem)
		case len(causes) == 0:
			report.note("In %s, no one function's %s grew clearly. The change may be spread over many, or be time spent waiting.", row.Name, row.Unit)
		}
	}
	return nil
}

// toProfile returns the rows that are worse, the worst first. A benchmark has at
// most one for its time, in whatever unit that failed, and one for its memory.
func toProfile(all []Row) (rows []Row) {
	for _, row := range all {
		if row.Outcome != OutcomeWorse {
			continue
		}
		isMemory := func(row Row) bool { return row.Unit == unitAllocs || row.Unit == unitBytes }
		if !isMemory(row) {
			row.Unit = unitTime
		}
		i := slices.IndexFunc(rows, func(r Row) bool {
			return r.Package == row.Package && r.Name == row.Name && isMemory(r) == isMemory(row)
		})
		if i < 0 {
			rows = append(rows, row)
		} else if row.Unit == unitAllocs {
			rows[i] = row
		}
	}
	size := func(row Row) float64 { return math.Abs(math.Log(quotient(row.New, row.Old))) }
	slices.SortStableFunc(rows, func(a, b Row) int { return cmp.Compare(size(b), size(a)) })
	return rows
}

func (c *contest) causesOf(ctx context.Context, row Row, standard []string) ([]Cause, error) {
	e, file := c.entrant(row.Package, row.Name), filepath.Join(c.scratch, "profile")
	turns, iterations := 1, min(e.iterations(), maxTraced)
	sampleType, flags := "alloc_objects", []string{"-test.memprofile=" + file, "-test.memprofilerate=1"}
	switch row.Unit {
	case unitBytes:
		sampleType = "alloc_space"
	case unitTime:
		turns, sampleType, flags = cpuTurns, "samples", []string{"-test.cpuprofile=" + file}
		if iterations = e.iterations(); iterations > 1 { // one operation may be far longer than a sample
			iterations = int(min(math.Ceil(float64(iterations)*turnTime.Seconds()/c.SampleTime.Seconds()), math.MaxInt32))
		}
	}
	costs, scale := [2]costs{{}, {}}, 1/float64(turns)/float64(iterations)
	period := 1.0
	for turn := range 2 * turns {
		side := (turn + 1) / 2 % 2 // old, new, new, old: a steady drift cancels
		if _, err := e.sample(ctx, side, iterations, flags...); err != nil {
			return nil, err
		}
		p, err := readProfile(file)
		if err != nil {
			return nil, err
		}
		if row.Unit == unitTime {
			period = float64(p.Period) / 1e9
		}
		costs[side].add(p, sampleType, standard, c.trees[side].Root)
	}

	var causes []Cause
	for _, function := range grown(costs, row) {
		causes = append(causes, Cause{
			Package: row.Package, Name: row.Name, Function: lastElement.FindString(function), Position: costs[newSide].dearestLine(function),
			Unit: row.Unit, Old: costs[oldSide].of(function) * period * scale, New: costs[newSide].of(function) * period * scale,
		})
	}
	return causes, nil
}

func readProfile(file string) (*profile.Profile, error) {
	content, err := os.ReadFile(file)
	if err != nil {
		return nil, err
	}
	return profile.ParseData(content)
}

// costs is what profiles hold, by function and then by "file:line".
type costs map[string]map[string]float64

// add charges each sample to the innermost call outside the standard library: to
// the code that asked for an allocation or a copy, which is what can be changed.
// Work with no such caller, like the garbage collector's, goes to its outermost call.
func (c costs) add(p *profile.Profile, sampleType string, standard []string, root string) {
	index := slices.IndexFunc(p.SampleType, func(t *profile.ValueType) bool { return t.Type == sampleType })
	if index < 0 {
		return
	}
	for _, sample := range p.Sample {
		var owner profile.Line
	calls:
		for _, location := range sample.Location {
			for _, line := range location.Line {
				if line.Function == nil {
					continue
				}
				owner = line
				if pkg := packageOf(line.Function.Name); pkg == "runtime/pprof" {
					owner = profile.Line{} // the cost of profiling
					break calls
				} else if pkg != "" && !slices.Contains(standard, pkg) {
					break calls
				}
			}
		}
		if owner.Function == nil {
			continue
		}
		function := withoutTypeArguments(owner.Function.Name)
		file, inTree := strings.CutPrefix(owner.Function.Filename, filepath.ToSlash(root)+"/")
		if !inTree {
			file = path.Join(path.Base(path.Dir(file)), path.Base(file))
		}
		if c[function] == nil {
			c[function] = map[string]float64{}
		}
		c[function][fmt.Sprint(file, ":", owner.Line)] += float64(sample.Value[index])
	}
}

func withoutTypeArguments(function string) string {
	if from, to := strings.IndexByte(function, '['), strings.LastIndexByte(function, ']'); 0 <= from && from < to {
		return function[:from] + function[to+1:]
	}
	return function
}

// packageOf is empty for the runtime's assembly routines and the compiler's own functions.
func packageOf(function string) string {
	dir, name := path.Split(withoutTypeArguments(function))
	if pkg, _, ok := strings.Cut(name, "."); ok && !strings.Contains(function, ":") {
		return dir + pkg
	}
	return ""
}

func (c costs) of(function string) (sum float64) {
	for _, cost := range c[function] {
		sum += cost
	}
	return sum
}

func (c costs) total() (sum float64) {
	for function := range c {
		sum += c.of(function)
	}
	return sum
}

func (c costs) dearestLine(function string) (dearest string) {
	for line, cost := range c[function] {
		if most := c[function][dearest]; cost > most || cost == most && line < dearest {
			dearest = line
		}
	}
	return dearest
}

// grown returns the functions that explain a row, the largest growth first. Each
// explains at least a tenth of it, and in a CPU profile more than chance would.
func grown(c [2]costs, row Row) (functions []string) {
	before, after := c[oldSide], c[newSide]
	oldTotal, newTotal := before.total(), after.total()
	growth := func(function string) float64 { return after.of(function) - before.of(function) }
	variance := func(count, total float64) float64 { return count * (1 - count/max(total, 1)) }
	least := max(newTotal-oldTotal, oldTotal*math.Abs(row.Change)) / 10
	for function := range after {
		chance := 0.0
		if row.Unit == unitTime {
			chance = 2 + 2*math.Sqrt(variance(before.of(function), oldTotal)+variance(after.of(function), newTotal))
		}
		if growth(function) > max(least, chance) {
			functions = append(functions, function)
		}
	}
	slices.SortFunc(functions, func(a, b string) int { return cmp.Or(cmp.Compare(growth(b), growth(a)), cmp.Compare(a, b)) })
	return functions[:min(len(functions), maxFunctions)]
}
