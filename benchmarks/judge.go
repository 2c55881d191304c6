package benchmarks

import (
	"fmt"
	"math"
	"slices"
	"strconv"

	"github.com/framewire-go/framewire/internal/units"
)

const (
	// largeEffect is a slowdown that an interval must rule out for a row to be "same".
	largeEffect = 0.2

	// memoryEffect is the least rise in allocations that counts. The testing package
	// divides all that a run allocated, set-up included, by the number of operations
	// and drops the fraction, so identical code differs in the last digits.
	memoryEffect = 0.01

	// wordSize is the least that one more allocation of pointers adds to B/op.
	wordSize = 8

	// detailShare is the part of alpha that goes to a load's rows by name, if its totals
	// are tested too. The rest is enough to judge the totals on five runs a side,
	// however many names there are.
	detailShare = 1.0 / 3
)

// The settings by which interleaved runs describe themselves.
const (
	interleavedKey = "interleaved" // a value that the two runs share
	looksKey       = "looks"       // how often a row may have been judged before its rounds ended
)

// judge gives each row its outcome.
type judge struct {
	minEffect, alpha float64
	tests, looks     int
	detailTests      int  // of the rows by name, which tests leaves out
	interleaved      bool // sample i of each side was taken back to back
}

func newJudge(before, after *Run, matches []match, o Options) judge {
	j := judge{minEffect: o.MinEffect, alpha: o.Alpha, looks: 1}
	if id := before.config[interleavedKey]; id != "" && id == after.config[interleavedKey] {
		looks, _ := strconv.Atoi(after.config[looksKey]) // a run of fixed length has none
		j.interleaved, j.looks = true, min(max(looks, 1), 64)
	}
	for _, m := range matches {
		switch {
		case m.before == nil || m.after == nil || m.rule == ruleNone || j.plain(m):
		case m.detail:
			j.detailTests++
		default:
			j.tests++
		}
	}
	return j
}

// among returns the judge of the rows by name, or of the others, with their part of alpha.
func (j judge) among(detail bool) judge {
	share, tests := 1-detailShare, j.tests
	if detail {
		share, tests = detailShare, j.detailTests
	}
	if j.tests > 0 && j.detailTests > 0 {
		j.alpha *= share
	}
	j.tests, j.detailTests = tests, 0
	return j
}

// level is the significance that one test needs. Every test, at every look, is a
// chance for a false alarm, so they share alpha among them (Bonferroni's rule).
func (j judge) level() float64 { return j.alpha / float64(max(j.tests, 1)*j.looks) }

func (j judge) method() string {
	shared := units.Plural(j.tests+j.detailTests, "test")
	if j.looks > 1 {
		shared += fmt.Sprintf(" and %d looks", j.looks)
	}
	level := fmt.Sprintf("%.2g", j.among(j.tests == 0).level())
	if j.tests > 0 && j.detailTests > 0 {
		level += fmt.Sprintf(", or %.2g in the rows by name", j.among(true).level())
	}
	return fmt.Sprintf("Times and rates fail when at least %.4g%% worse and significant at %s (alpha %g over %s).",
		100*j.minEffect, level, j.alpha, shared)
}

func (m *metric) centre() float64 {
	if m.overall != nil {
		return *m.overall
	}
	return median(m.samples)
}

func (m *metric) steady() bool { return slices.Min(m.samples) == slices.Max(m.samples) }

// plain reports whether the figures speak for themselves, with no noise to test for.
func (j judge) plain(m match) bool {
	if m.exact {
		return true
	}
	steady := m.before.steady() && m.after.steady()
	both := slices.Concat(m.before.samples, m.after.samples)
	switch m.rule {
	case ruleCount:
		return steady || j.rounding(m, slices.Min(both), slices.Max(both)) || slices.Min(m.after.samples) > slices.Max(m.before.samples)
	case ruleBytes:
		// Below one allocation per operation, bytes are set-up costs divided by b.N.
		return steady && (m.allocates || m.after.samples[0] <= m.before.samples[0]) || j.rounding(m, slices.Min(both), slices.Max(both))
	case ruleErrors:
		return m.before.centre() == 0 || m.after.centre() == 0
	default:
		return false
	}
}

// rounding reports whether two figures of memory are too close to tell apart.
func (j judge) rounding(m match, a, b float64) bool {
	if m.rule != ruleCount && m.rule != ruleBytes || m.exact {
		return false
	}
	gap := math.Abs(a - b)
	return gap < min(memoryEffect, j.minEffect)*min(a, b) || m.rule == ruleBytes && gap <= 1
}

// wavering reports whether a figure of memory moved by one step, to a value that
// the old run reached too. A true mean near a whole number does that.
func (m match) wavering() bool {
	rise := m.after.centre() - m.before.centre()
	return m.after.centre() <= slices.Max(m.before.samples) && (m.rule == ruleCount && rise <= 1 || m.rule == ruleBytes && rise < wordSize)
}

// row judges m. It is settled unless more samples could well change the outcome.
func (j judge) row(m match) (row Row, settled bool) {
	key := m.either().metricKey
	row = Row{Package: key.pkg, Name: key.name, Unit: key.unit}
	if m.before != nil {
		row.Old, row.OldSamples = m.before.centre(), len(m.before.samples)
	}
	if m.after != nil {
		row.New, row.NewSamples = m.after.centre(), len(m.after.samples)
	}
	f := finding{ratio: quotient(row.New, row.Old)}
	switch {
	case m.before == nil:
		row.Outcome = OutcomeAdded
		return row, true
	case m.after == nil:
		row.Outcome = OutcomeVanished
		return row, true
	case m.rule == ruleNone:
		row.Outcome = OutcomeUnjudged
	case row.Old != row.New && j.rounding(m, row.Old, row.New):
		row.Outcome, row.Evidence = OutcomeSame, "within rounding"
	case m.exact && m.rule == ruleTime:
		row.Outcome, row.Evidence = direction(f.ratio, m.higher, j.minEffect), "declared exact"
	case j.plain(m):
		row.Outcome = direction(f.ratio, m.higher, 0)
	default:
		f = j.among(m.detail).test(m)
		row.Outcome, row.Evidence = j.weigh(m, f)
	}
	if row.Old > 0 && !math.IsInf(f.ratio, 0) {
		row.Change = f.ratio - 1
	}
	return row, row.Outcome != OutcomeInconclusive && !f.borderline
}

func quotient(after, before float64) float64 {
	if after == before {
		return 1
	}
	return after / before
}

// direction ignores significance. It takes a rate as the time that it implies.
func direction(ratio float64, higherIsBetter bool, minEffect float64) Outcome {
	if higherIsBetter {
		ratio = 1 / ratio
	}
	switch {
	case ratio > 1 && ratio >= 1+minEffect:
		return OutcomeWorse
	case ratio < 1 && 1/ratio >= 1+minEffect:
		return OutcomeBetter
	}
	return OutcomeSame
}

// finding is the result of a significance test.
type finding struct {
	ratio       float64 // new over old
	significant bool
	vague       bool // a large regression could hide in the noise
	borderline  bool // a regression may lie on either side of the least effect, or a gain is unproven
	evidence    string
	need        int // samples a side, if those given could never be significant
}

func (j judge) weigh(m match, f finding) (Outcome, string) {
	minEffect := j.minEffect
	if m.rule == ruleCount {
		minEffect = 0
	}
	outcome := direction(f.ratio, m.higher, minEffect)
	switch {
	case f.need > 0 && m.detail && (outcome != OutcomeWorse || !m.allWorse()):
		// Five runs are enough for a gate on the totals, and the rows by name must not spoil it.
		return OutcomeUnjudged, fmt.Sprintf("too few samples: need %d a side", f.need)
	case f.need > 0:
		return OutcomeInconclusive, fmt.Sprintf("too few samples: need %d a side", f.need)
	case f.significant && (outcome != OutcomeSame || !f.vague):
		return outcome, f.evidence
	case outcome == OutcomeWorse && !m.wavering() || f.vague:
		return OutcomeInconclusive, "too noisy: " + f.evidence
	}
	return OutcomeSame, f.evidence
}

// allWorse reports whether every new sample is worse than every old one.
func (m match) allWorse() bool {
	if m.higher {
		return slices.Max(m.after.samples) < slices.Min(m.before.samples)
	}
	return slices.Min(m.after.samples) > slices.Max(m.before.samples)
}

func (j judge) test(m match) finding {
	before, after := m.before.samples, m.after.samples
	if j.interleaved && m.rule == ruleTime && len(before) == len(after) && slices.Min(before) > 0 {
		return j.testRounds(before, after, m.higher)
	}
	f := finding{ratio: quotient(m.after.centre(), m.before.centre())}
	if leastP(len(before), len(after)) > j.level() {
		for f.need = 1; leastP(f.need, f.need) > j.level(); {
			f.need++
		}
		return f
	}
	p := rankTest(before, after)
	// A load run's overall figure may move one way while its seconds move the other.
	typical := quotient(median(after), median(before))
	f.significant, f.evidence = p <= j.level() && (typical-1)*(f.ratio-1) >= 0, fmt.Sprintf("p=%.2g", p)
	return f
}

// testRounds bounds the median of the round-by-round ratios, from which a
// machine's drift has cancelled out.
//
// It uses two intervals. To claim a change takes the wide one, because a false
// alarm in any row fails the whole report. To rule out a large regression takes
// the narrow one, which does not share alpha with the other rows: a regression
// can be missed only in the row that has it.
func (j judge) testRounds(before, after []float64, higherIsBetter bool) finding {
	ratios := make([]float64, len(before))
	for i := range ratios {
		ratios[i] = after[i] / before[i]
	}
	f := finding{ratio: median(ratios)}
	wideLo, wideHi, wide := medianBounds(ratios, j.level()/2)
	lo, hi, narrow := medianBounds(ratios, j.alpha/float64(j.looks)/2)
	ends := func(effect float64) (n int) { // how many ends of the narrow interval are that much worse
		for _, end := range []float64{lo, hi} {
			if direction(end, higherIsBetter, effect) == OutcomeWorse {
				n++
			}
		}
		return n
	}
	f.vague = ends(max(2*j.minEffect, largeEffect)) > 0
	if !narrow || !wide && (f.vague || direction(f.ratio, higherIsBetter, j.minEffect) != OutcomeSame) {
		f.need = max(len(ratios)+1, int(math.Ceil(1-math.Log2(j.level()))))
		return f
	}
	f.significant = wide && (wideLo > 1 || wideHi < 1)
	f.borderline = ends(0) == 2 && ends(j.minEffect) == 1 || !f.significant && direction(f.ratio, higherIsBetter, j.minEffect) == OutcomeBetter
	if f.significant || direction(f.ratio, higherIsBetter, j.minEffect) != OutcomeSame {
		lo, hi = wideLo, wideHi
	}
	f.evidence = fmt.Sprintf("%+.1f%% to %+.1f%%", 100*(lo-1), 100*(hi-1))
	return f
}
