package benchmarks

// A comparison with a revision goes in five steps: copy both trees, build their
// benchmarks, run each once to learn its name and speed (this file), run the two
// sides turn about until every row is clear (rounds.go), and profile the rows
// that are worse (causes.go).

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/framewire-go/framewire/benchmarks/internal/snapshot"
	"github.com/framewire-go/framewire/benchmarks/internal/testbin"
)

const (
	defaultSampleTime = 50 * time.Millisecond
	defaultMaxRounds  = 320
)

// Revision describes a comparison of a working tree with a git revision.
type Revision struct {
	// Base is the revision, in any form that git knows. It is required.
	Base string

	// Dir is a directory in the repository, from which Packages are resolved. Empty
	// means the current one.
	Dir string

	// Packages are patterns for the go command. None means "./...".
	Packages []string

	// Bench chooses benchmarks as "go test -bench" does. Empty means all.
	Bench string

	// SampleTime is about how long one sample takes. Zero means 50 ms.
	SampleTime time.Duration

	// MaxRounds is the most samples of a benchmark on each side. Only one that
	// stays unclear gets that many. Zero means 320.
	MaxRounds int

	// Output, if not empty, is a directory that receives report.md, report.json,
	// and the samples as old.txt and new.txt, which [Compare] judges alike.
	Output string

	// Progress, if not nil, receives a line for each step.
	Progress io.Writer
}

// The two sides of a comparison, as indexes.
const (
	oldSide = iota
	newSide
)

var sideNames = [2]string{"old", "new"}

// CompareRevision builds the benchmarks of a revision and of the working tree,
// uncommitted changes included, runs them turn about, and judges them. It needs
// the programs git and go. It works on copies in the temporary directory, and
// changes nothing in the repository.
//
// A benchmark that fails gives a Report with [VerdictError]. The error is for a
// comparison that could not be made, as when one side does not compile.
func CompareRevision(ctx context.Context, r Revision, o Options) (*Report, error) {
	if _, err := o.withDefaults(); err != nil {
		return nil, err
	}
	if r.Base == "" || r.SampleTime < 0 || r.MaxRounds < 0 {
		return nil, errors.New("a comparison needs a base revision, and neither the sample time nor the rounds can be negative")
	}
	r.Bench, r.SampleTime, r.MaxRounds = cmp.Or(r.Bench, "."), cmp.Or(r.SampleTime, defaultSampleTime), cmp.Or(r.MaxRounds, defaultMaxRounds)
	if len(r.Packages) == 0 {
		r.Packages = []string{"./..."}
	}
	if r.Progress == nil {
		r.Progress = io.Discard
	}
	if r.Output != "" {
		if err := os.MkdirAll(r.Output, 0o750); err != nil { // before the long wait, not after it
			return nil, err
		}
	}
	scratch, err := os.MkdirTemp("", "framewire-compare")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(scratch)
	if scratch, err = filepath.Abs(scratch); err != nil {
		return nil, err
	}

	c := &contest{Revision: r, options: o, scratch: scratch}
	if err := c.prepare(ctx); err != nil {
		return nil, err
	}
	report, err := c.runRounds(ctx)
	if err != nil {
		return nil, err
	}
	if err := c.findCauses(ctx, report); err != nil {
		return nil, err
	}
	report.Notes = append(c.notes, report.Notes...)
	return report, c.save(report)
}

// contest is a comparison with a revision, in progress.
type contest struct {
	Revision
	options Options
	scratch string

	trees       [2]snapshot.Tree
	entrants    []*entrant
	output      [2]bytes.Buffer // the samples so far, in the benchmark format
	lastPackage [2]string       // that each output has named
	failures    [2]string       // the first on each side
	notes       []string
}

// runner is a compiled package. Tests of the statistics simulate one.
type runner interface {
	Run(ctx context.Context, pattern, benchtime string, flags ...string) ([]byte, error)
}

// entrant is one benchmark that reports a result, as opposed to a parent of others.
type entrant struct {
	pkg, name string    // the name is a row's
	runners   [2]runner // nil on a side that lacks it
	first     [2]result // from the run that found it
	rounds    int
	retired   bool // it failed, and is run no more
}

// iterations is how many operations make a sample. Both sides do the same number,
// so that set-up costs are shared out alike, and the slower side sets it.
func (e *entrant) iterations() int {
	return min(e.first[oldSide].iterations, e.first[newSide].iterations)
}

func (e *entrant) pattern() string { return testbin.Pattern("Benchmark" + e.name) }

func (c *contest) progress(format string, args ...any) { fmt.Fprintf(c.Progress, format+"\n", args...) }

func (c *contest) note(format string, args ...any) {
	c.notes = append(c.notes, fmt.Sprintf(format, args...))
}

// fail records that something failed on one side, and shows what it printed.
func (c *contest) fail(side int, what string, err error) {
	c.progress("%s failed on the %s side: %v", what, sideNames[side], err)
	if c.failures[side] == "" {
		c.failures[side] = what + " did not run to its end"
		fmt.Fprintf(&c.output[side], "--- FAIL: %s\n", what)
	}
}

// prepare builds both sides, and finds their benchmarks.
func (c *contest) prepare(ctx context.Context) error {
	pair, err := snapshot.Take(ctx, cmp.Or(c.Dir, "."), c.Base, c.scratch)
	if err != nil {
		return err
	}
	c.trees = pair.Trees
	c.note("The old side is %s (%s), and the new side is the working tree.", c.Base, pair.Commit)
	if pair.Ahead {
		c.note(`%s has commits that HEAD lacks, and their effects show in reverse. To leave them out, compare with the result of "git merge-base".`, c.Base)
	}
	for _, path := range pair.Skipped {
		c.progress("not copying %s, which is large and which git ignores", path)
	}

	var packages [2][]*testbin.Package
	var absent [2][]string
	for side, tree := range c.trees {
		if packages[side], absent[side], err = testbin.List(ctx, tree, c.Packages); err != nil {
			return fmt.Errorf("listing the packages of the %s side: %w", sideNames[side], err)
		}
	}
	for _, problem := range absent[newSide] {
		if slices.Contains(absent[oldSide], problem) {
			return fmt.Errorf("no such package on either side: %s", problem)
		}
	}
	for _, side := range []int{newSide, oldSide} { // the new side is the likelier not to compile
		for i, p := range packages[side] {
			c.progress("building %s, %s side (%d of %d)", p.Path, sideNames[side], i+1, len(packages[side]))
			if err := p.Build(ctx, filepath.Join(c.scratch, fmt.Sprintf("%s%d.test.exe", sideNames[side], i))); err != nil {
				return fmt.Errorf("building %s on the %s side: %w", p.Path, sideNames[side], err)
			}
		}
	}
	for side := range packages {
		for _, p := range packages[side] {
			if err := c.enter(ctx, side, p.Path, p); err != nil {
				return err
			}
		}
	}
	if len(c.entrants) == 0 && c.failures == [2]string{} {
		return fmt.Errorf("no benchmark matches %q in %s, on either side", c.Bench, strings.Join(c.Packages, " "))
	}
	return nil
}

// enter runs the chosen benchmarks of a package once, to learn their names and speeds.
func (c *contest) enter(ctx context.Context, side int, pkg string, r runner) error {
	c.progress("timing %s, %s side", pkg, sideNames[side])
	out, err := r.Run(ctx, c.Bench, c.SampleTime.String())
	results, settings, readErr := resultsIn(out)
	if ctx.Err() != nil {
		return context.Cause(ctx)
	} else if err := errors.Join(err, readErr); err != nil {
		c.fail(side, pkg, err)
	}
	for _, line := range settings {
		fmt.Fprintln(&c.output[side], line)
	}
	for _, result := range results {
		e := c.entrant(pkg, result.name)
		if e == nil {
			e = &entrant{pkg: pkg, name: result.name}
			c.entrants = append(c.entrants, e)
		}
		e.runners[side], e.first[side] = r, result
	}
	return nil
}

func (c *contest) entrant(pkg, name string) *entrant {
	if i := slices.IndexFunc(c.entrants, func(e *entrant) bool { return e.pkg == pkg && e.name == name }); i >= 0 {
		return c.entrants[i]
	}
	return nil
}

// result is one line of a benchmark's output.
type result struct {
	name       string // a row's
	iterations int
	line       string
}

// resultsIn returns the results that a test binary printed, and its settings but the package.
func resultsIn(output []byte) (results []result, settings []string, err error) {
	t, err := tidy(output)
	if err != nil {
		return nil, nil, err
	}
	for _, line := range t.lines {
		if rest, ok := strings.CutPrefix(line, "Benchmark"); ok {
			fields := strings.Fields(line)
			iterations, _ := strconv.Atoi(fields[1]) // tidy has seen that these are digits
			results = append(results, result{rest[:len(fields[0])-len("Benchmark")], max(iterations, 1), line})
		} else if line != "" && !strings.HasPrefix(line, "pkg: ") {
			settings = append(settings, line)
		}
	}
	return results, settings, nil
}

func (c *contest) save(report *Report) error {
	if c.Output == "" {
		return nil
	}
	var markdown, json bytes.Buffer
	err := errors.Join(report.WriteMarkdown(&markdown), report.WriteJSON(&json))
	for name, content := range map[string][]byte{
		"old.txt": c.text(oldSide), "new.txt": c.text(newSide), "report.md": markdown.Bytes(), "report.json": json.Bytes(),
	} {
		err = errors.Join(err, os.WriteFile(filepath.Join(c.Output, name), content, 0o600))
	}
	return err
}
