package benchmarks

// In a round, a benchmark runs on one side and at once on the other, so that a
// machine's drift falls on both. Rounds go on only for benchmarks that are still
// unclear. Judging after every round and stopping at a good moment would raise
// false alarms, so rows are judged only at a few counts of rounds that are fixed
// beforehand, the looks, and alpha is shared among those.

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	mathrand "math/rand/v2"
	"slices"
	"strconv"
	"time"

	"github.com/framewire-go/framewire/internal/units"
)

const (
	// firstLook is about the fewest rounds that can clear a row at the default alpha.
	firstLook = 10

	progressInterval = 2 * time.Second
)

// looksUpTo returns the counts of rounds at which a row is judged. Each is twice
// the one before, except perhaps the last.
func looksUpTo(maxRounds int) (looks []int) {
	for n := firstLook; n < maxRounds && n > 0; n *= 2 {
		looks = append(looks, n)
	}
	return append(looks, maxRounds)
}

// runRounds samples the entrants until each is clear or has had all its rounds.
func (c *contest) runRounds(ctx context.Context) (*Report, error) {
	looks, id := looksUpTo(c.MaxRounds), rand.Text()
	for side := range c.output {
		fmt.Fprintf(&c.output[side], "%s: %s\n%s: %d\n", interleavedKey, id, looksKey, len(looks))
	}
	var active []*entrant
	for _, e := range c.entrants {
		if e.runners[oldSide] != nil && e.runners[newSide] != nil && !c.options.ignores(e.name) {
			active = append(active, e)
		} else {
			c.record(e, e.first) // one sample is enough to list it
		}
	}
	for {
		if err := c.runToNextLook(ctx, active, looks); err != nil {
			return nil, err
		}
		report, unclear, err := c.judge()
		if err != nil {
			return nil, err
		}
		active = nil
		for _, row := range unclear {
			if e := c.entrant(row.Package, row.Name); e != nil && !e.retired && e.rounds < c.MaxRounds && !slices.Contains(active, e) {
				active = append(active, e)
			}
		}
		if active == nil {
			return report, nil
		}
	}
}

// runToNextLook runs rounds until each entrant has reached its own next look.
func (c *contest) runToNextLook(ctx context.Context, active []*entrant, looks []int) error {
	goals, total := map[*entrant]int{}, 0
	for _, e := range active {
		goals[e] = looks[slices.IndexFunc(looks, func(n int) bool { return n > e.rounds })]
		total += goals[e] - e.rounds
	}
	if len(active) > 0 && active[0].rounds == 0 {
		c.progress("running %s for %s", units.Plural(len(active), "benchmark"), units.Plural(looks[0], "round"))
	} else if len(active) > 0 {
		others := ""
		if len(active) > 1 {
			others = ", with " + units.Plural(len(active)-1, "other")
		}
		c.progress("%s is still unclear%s: going on to round %d", active[0].name, others, goals[active[0]])
	}
	start := time.Now()
	for done, shown := 0, start; len(active) > 0; {
		for _, e := range active {
			if err := c.round(ctx, e); err != nil {
				return err
			}
			// Lines come ever more rarely, so that a long run does not fill a CI log.
			if done++; time.Since(shown) > max(progressInterval, time.Since(start)/4) && done < total {
				left := time.Since(start) / time.Duration(done) * time.Duration(total-done)
				c.progress("  %d%%, about %v to the next look", 100*done/total, left.Round(time.Second))
				shown = time.Now()
			}
		}
		active = slices.DeleteFunc(active, func(e *entrant) bool { return e.retired || e.rounds == goals[e] })
	}
	return nil
}

// round takes one sample on each side. If either fails, it keeps neither.
func (c *contest) round(ctx context.Context, e *entrant) error {
	var samples [2]result
	// A coin decides who goes first. With identical code, each side is then as likely
	// as the other to be slower, whatever rhythm the machine's other work has.
	first := mathrand.IntN(2)
	for _, side := range []int{first, 1 - first} {
		var err error
		if samples[side], err = e.sample(ctx, side, e.iterations()); ctx.Err() != nil {
			return context.Cause(ctx)
		} else if err != nil {
			c.fail(side, "Benchmark"+e.name, err)
			if e.retired = true; e.rounds == 0 {
				c.record(e, e.first) // so that it still has a row
			}
			return nil
		}
	}
	c.record(e, samples)
	e.rounds++
	return nil
}

func (e *entrant) sample(ctx context.Context, side, iterations int, flags ...string) (result, error) {
	out, err := e.runners[side].Run(ctx, e.pattern(), strconv.Itoa(iterations)+"x", flags...)
	results, _, readErr := resultsIn(out)
	if err := errors.Join(err, readErr); err != nil {
		return result{}, err
	}
	i := slices.IndexFunc(results, func(r result) bool { return r.name == e.name })
	if i < 0 {
		return result{}, errors.New("it gave no result when run alone: does its name change from run to run?")
	}
	return results[i], nil
}

func (c *contest) record(e *entrant, samples [2]result) {
	for side, sample := range samples {
		if sample.line == "" {
			continue
		}
		if c.lastPackage[side] != e.pkg {
			c.lastPackage[side] = e.pkg
			fmt.Fprintf(&c.output[side], "pkg: %s\n", e.pkg)
		}
		fmt.Fprintln(&c.output[side], sample.line)
	}
}

// judge compares the samples so far, by way of the text that Output will hold.
func (c *contest) judge() (report *Report, unclear []Row, err error) {
	var runs [2]*Run
	for side := range runs {
		if runs[side], err = readBenchmarks(c.text(side)); err != nil {
			return nil, nil, fmt.Errorf("the %s side: %s", sideNames[side], cmp.Or(c.failures[side], err.Error()))
		}
		runs[side].failure = c.failures[side]
	}
	return compare(runs[oldSide], runs[newSide], c.options)
}

// text returns one side's samples as "go test" would print them.
func (c *contest) text(side int) []byte {
	if c.failures[side] != "" {
		return c.output[side].Bytes()
	}
	return slices.Concat(c.output[side].Bytes(), []byte("PASS\n"))
}
