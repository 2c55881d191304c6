package benchmarks

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strings"

	"github.com/framewire-go/framewire/internal/units"
)

// Options tunes [Compare]. The zero value is ready for use.
type Options struct {
	// MinEffect is the least worsening of a time or rate that fails, as a share:
	// 0.05 is 5% more time. Zero means 0.1. A negative value means any.
	MinEffect float64

	// Alpha bounds the chance that noise alone makes any row of the whole report
	// significant. It must be below 1. Zero means 0.05.
	Alpha float64

	// Ignore leaves out the rows whose Name it matches, such as a benchmark that
	// was removed on purpose. Nil leaves out none.
	Ignore *regexp.Regexp
}

// Verdict is the outcome of a whole comparison.
type Verdict string

// The verdicts. The first that applies is given.
const (
	VerdictFail         Verdict = "fail"         // a row is worse
	VerdictError        Verdict = "error"        // a row vanished, or the new run itself failed
	VerdictInconclusive Verdict = "inconclusive" // a row has too few samples, or too much noise
	VerdictPass         Verdict = "pass"
)

// Outcome is the outcome of one row.
type Outcome string

// The outcomes of a row.
const (
	OutcomeSame         Outcome = "same" // no change that is both significant and large enough
	OutcomeBetter       Outcome = "better"
	OutcomeWorse        Outcome = "worse"
	OutcomeInconclusive Outcome = "inconclusive"
	OutcomeVanished     Outcome = "vanished" // only in the old run
	OutcomeAdded        Outcome = "added"    // only in the new run
	OutcomeUnjudged     Outcome = "unjudged" // nothing says which way is better, or a load's row by name has too few samples
)

// Report is the result of [Compare].
type Report struct {
	Verdict Verdict `json:"verdict"`

	// Summary gives the grounds for the verdict in one line.
	Summary string `json:"summary"`

	Rows []Row `json:"rows"`

	// Means sum up each unit that two or more benchmarks have. They are not judged.
	Means []Mean `json:"means,omitzero"`

	// Causes name the functions behind the rows that are worse. Only
	// [CompareRevision] finds them.
	Causes []Cause `json:"causes,omitzero"`

	// Notes say how the rows were judged, and what weakens the comparison.
	Notes []string `json:"notes"`
}

// Row is one benchmark in one unit, or one figure of a load result. The figures
// of a request, step or push have names such as "checkout/pay:p99".
type Row struct {
	// Package is empty if the input named none. Name has no "Benchmark" prefix.
	Package string `json:"package,omitzero"`
	Name    string `json:"name"`

	// Unit is in seconds and bytes, such as "sec/op".
	Unit string `json:"unit"`

	// Old and New are medians, or a load run's overall figures. A side that
	// lacks the row has zero samples.
	Old        float64 `json:"old"`
	New        float64 `json:"new"`
	OldSamples int     `json:"old_samples"`
	NewSamples int     `json:"new_samples"`

	// Change is New/Old - 1 or, for interleaved runs, the median of that over
	// the rounds. It is zero if Old is, or if a side is missing.
	Change float64 `json:"change"`

	Outcome Outcome `json:"outcome"`

	// Evidence says why, in a few words.
	Evidence string `json:"evidence,omitzero"`
}

// Mean is the geometric mean of the rows in one unit. It covers those that are
// above zero on both sides.
type Mean struct {
	Unit string `json:"unit"`
	Rows int    `json:"rows"`

	// Old, New and Change are the means of the rows' fields of those names.
	Old    float64 `json:"old"`
	New    float64 `json:"new"`
	Change float64 `json:"change"`
}

// Compare judges after against before. A rise in allocations is worse unless it
// is below 1%. A time or rate is worse only if the change is significant and at
// least MinEffect. The error is for runs that cannot be compared at all; a
// regression is a Verdict.
func Compare(before, after *Run, o Options) (*Report, error) {
	report, _, err := compare(before, after, o)
	return report, err
}

func (o Options) withDefaults() (Options, error) {
	o.MinEffect, o.Alpha = max(cmp.Or(o.MinEffect, 0.1), 0), cmp.Or(o.Alpha, 0.05)
	if !(0 < o.Alpha && o.Alpha < 1 && o.MinEffect >= 0) { // also refuses NaN
		return o, fmt.Errorf("alpha %v must lie between 0 and 1, and the least effect %v must be a number", o.Alpha, o.MinEffect)
	}
	return o, nil
}

func (o Options) ignores(name string) bool { return o.Ignore != nil && o.Ignore.MatchString(name) }

// compare also returns the rows that more samples could change.
func compare(before, after *Run, o Options) (report *Report, unclear []Row, err error) {
	if o, err = o.withDefaults(); err != nil {
		return nil, nil, err
	}
	report = new(Report)
	matches, err := report.match(before, after, o)
	if err != nil {
		return nil, nil, err
	}
	j := newJudge(before, after, matches, o)
	for _, m := range matches {
		row, settled := j.row(m)
		if report.Rows = append(report.Rows, row); !settled {
			unclear = append(unclear, row)
		}
	}
	if before.loads == nil {
		report.Means = means(report.Rows)
	}
	if j.tests+j.detailTests > 0 {
		report.note("%s", j.method())
	}
	report.warn(before, after)
	report.conclude(before, after)
	return report, unclear, nil
}

// match pairs the metrics of two runs, and leaves out those that are not to be judged.
func (r *Report) match(before, after *Run, o Options) ([]match, error) {
	olds, news, err := r.sample(before, after)
	if err != nil {
		return nil, err
	}
	if len(olds)+len(news) == 0 {
		return nil, errors.New("neither run has benchmark results")
	}
	all := matchUp(olds, news)
	matches := slices.DeleteFunc(slices.Clone(all), func(m match) bool { return o.ignores(m.either().name) })
	switch ignored := len(all) - len(matches); {
	case len(matches) == 0:
		return nil, fmt.Errorf("nothing is left to compare: the pattern to ignore, %q, matches every row", o.Ignore)
	case ignored > 0:
		r.note("The pattern to ignore, %q, leaves out %s.", o.Ignore, units.Plural(ignored, "row"))
	case o.Ignore != nil:
		r.note(`Warning: the pattern to ignore, %q, matches no row. A row's name has no "Benchmark" in front.`, o.Ignore)
	}
	if before.loads != nil {
		return matches, nil
	}
	n := len(matches)
	if matches = slices.DeleteFunc(matches, func(m match) bool { return m.restatesTime }); len(matches) < n {
		r.note("MB/s is left out where it only restates the time.")
	}
	r.choosePolicies(matches, before.units, after.units)
	return matches, nil
}

func means(rows []Row) (all []Mean) {
	for _, row := range rows {
		if row.Old <= 0 || row.New <= 0 || row.Change <= -1 {
			continue
		}
		i := slices.IndexFunc(all, func(m Mean) bool { return m.Unit == row.Unit })
		if i < 0 {
			i, all = len(all), append(all, Mean{Unit: row.Unit})
		}
		m := &all[i] // it holds the means of logarithms until the end
		m.Rows++
		m.Old += (math.Log(row.Old) - m.Old) / float64(m.Rows)
		m.New += (math.Log(row.New) - m.New) / float64(m.Rows)
		m.Change += (math.Log1p(row.Change) - m.Change) / float64(m.Rows)
	}
	var several []Mean
	for _, m := range all {
		if m.Rows > 1 {
			finite := func(v float64) float64 { return min(v, math.MaxFloat64) }
			several = append(several, Mean{m.Unit, m.Rows, finite(math.Exp(m.Old)), finite(math.Exp(m.New)), finite(math.Expm1(m.Change))})
		}
	}
	return several
}

func (r *Report) note(format string, args ...any) {
	r.Notes = append(r.Notes, fmt.Sprintf(format, args...))
}

// sample returns the metrics of two runs, sampled alike.
func (r *Report) sample(before, after *Run) (olds, news []*metric, err error) {
	if (before.loads == nil) != (after.loads == nil) {
		return nil, nil, errors.New("one side is a load result and the other is benchmark output")
	}
	if before.loads == nil {
		return before.metrics, after.metrics, nil
	}
	return r.sampleLoads(before.loads, after.loads)
}

var procsSuffix = regexp.MustCompile(`-\d+$`)

// machineKeys are the settings that say where a run was made.
var machineKeys = []string{"goos", "goarch", "cpu", "host", "platform"}

func (r *Report) warn(before, after *Run) {
	for _, key := range machineKeys {
		if a, b := before.config[key], after.config[key]; a != b && a != "" && b != "" {
			r.note("The runs differ in %s: %q against %q.", key, a, b)
		}
	}
	if before.failure != "" {
		r.note("The old run failed: %s.", before.failure)
	}
	for _, doubt := range before.doubts {
		r.note("The old run %s.", doubt)
	}
	for _, doubt := range after.doubts {
		r.note("The new run %s.", doubt)
	}
	switch {
	case before.empty():
		r.note("The old run has no benchmarks, so there is nothing to judge yet.")
		return
	case after.empty():
		r.note("The new run has no benchmark results.")
		return
	}
	vanished := map[string]string{}
	for _, row := range r.Rows { // added rows come last
		base := procsSuffix.ReplaceAllString(row.Name, "")
		if row.Outcome == OutcomeVanished {
			vanished[base] = row.Name
		} else if was := vanished[base]; row.Outcome == OutcomeAdded && was != "" && was != row.Name {
			r.note("%s became %s: run both sides with the same -cpu.", was, row.Name)
			break
		}
	}
	if before.loads == nil && !slices.ContainsFunc(r.Rows, func(row Row) bool { return row.Unit == unitAllocs && row.OldSamples*row.NewSamples > 0 }) {
		r.note("Allocations were not compared: run both sides with -benchmem.")
	}
}

func (r *Report) conclude(before, after *Run) {
	failure := after.failure
	counts := map[Outcome]int{}
	for _, row := range r.Rows {
		counts[row.Outcome]++
	}
	switch {
	case counts[OutcomeWorse] > 0:
		r.Verdict = VerdictFail
	case counts[OutcomeVanished] > 0 || failure != "":
		r.Verdict = VerdictError
	case counts[OutcomeInconclusive] > 0 || counts[OutcomeSame]+counts[OutcomeBetter] == 0 && !before.empty():
		r.Verdict = VerdictInconclusive
	default:
		r.Verdict = VerdictPass
	}
	var parts []string
	for _, o := range []Outcome{OutcomeWorse, OutcomeVanished, OutcomeInconclusive, OutcomeBetter, OutcomeSame, OutcomeAdded, OutcomeUnjudged} {
		if counts[o] > 0 {
			parts = append(parts, fmt.Sprintf("%d %s", counts[o], o))
		}
	}
	r.Summary = strings.Join(parts, ", ")
	if failure != "" {
		r.Summary += "; the new run failed: " + failure
	}
}
