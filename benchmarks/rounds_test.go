package benchmarks

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"strings"
	"testing"
)

// simulated is a package whose benchmarks are named 0, 1 and so on.
type simulated []func() (nanoseconds float64, err error)

func (s simulated) Run(_ context.Context, pattern, _ string, _ ...string) (out []byte, err error) {
	for i, run := range s {
		if pattern == "." || pattern == fmt.Sprintf("^Benchmark%d$", i) {
			ns, err := run()
			if err != nil {
				return out, err
			}
			out = fmt.Appendf(out, "Benchmark%d\t100\t%.0f ns/op\n", i, ns)
		}
	}
	return out, nil
}

// noisy has a generator of its own, because the sides of a round run in random order.
func noisy(seeds *rand.Rand, factor, noise float64) func() (float64, error) {
	rng := rand.New(rand.NewPCG(seeds.Uint64(), 0))
	return func() (float64, error) { return 1e4 * factor * math.Exp(noise*rng.NormFloat64()), nil }
}

func simulateRounds(t *testing.T, o Options, maxRounds int, sides ...simulated) *Report {
	t.Helper()
	c := &contest{Revision: Revision{Bench: ".", MaxRounds: maxRounds, Progress: io.Discard}, options: o}
	for side, s := range sides {
		if err := c.enter(t.Context(), side, "p", s); err != nil {
			t.Fatal(err)
		}
	}
	report, err := c.runRounds(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	return report
}

func TestOnlyUnclearRowsGetFurtherRounds(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	report := simulateRounds(t, Options{}, 100,
		simulated{noisy(rng, 1, 0.01), noisy(rng, 1, 0.01), noisy(rng, 1, 0.15), noisy(rng, 1, 3)},
		simulated{noisy(rng, 1, 0.01), noisy(rng, 2, 0.01), noisy(rng, 1, 0.15), noisy(rng, 1, 3), noisy(rng, 1, 3)})
	for i, want := range []struct {
		outcome     Outcome
		least, most int
	}{{OutcomeSame, 10, 10}, {OutcomeWorse, 10, 10}, {OutcomeSame, 20, 80}, {OutcomeInconclusive, 100, 100}, {OutcomeAdded, 1, 1}} {
		if row := report.Rows[i]; row.Outcome != want.outcome || row.NewSamples < want.least || row.NewSamples > want.most {
			t.Errorf("got %+v, want %+v", row, want)
		}
	}
}

func TestAGainGetsTheRoundsToProveIt(t *testing.T) {
	rounds := 0
	faster := func() (float64, error) {
		if rounds++; rounds == 5 {
			return 1.1e4, nil // one disturbed round keeps the first look from being significant
		}
		return 0.5e4, nil
	}
	steady := noisy(rand.New(rand.NewPCG(1, 2)), 1, 0.01)
	if row := simulateRounds(t, Options{}, 100, simulated{steady}, simulated{faster}).Rows[0]; row.Outcome != OutcomeBetter || row.NewSamples != 20 {
		t.Errorf("got %+v", row)
	}
}

// With no least effect, only significance stands between noise and a failure, and
// the noise here keeps a row unclear through all its looks.
func TestFurtherRoundsKeepTheFalseAlarmRate(t *testing.T) {
	const trials, alpha = 150, 0.3
	rng, alarms := rand.New(rand.NewPCG(1, 2)), 0
	for range trials {
		before, after := simulated{noisy(rng, 1, 2)}, simulated{noisy(rng, 1, 2)}
		if o := simulateRounds(t, Options{MinEffect: -1, Alpha: alpha}, 80, before, after).Rows[0].Outcome; o == OutcomeWorse || o == OutcomeBetter {
			alarms++
		}
	}
	// The looks overlap, so the rate is about half of alpha. Without sharing, it is above alpha.
	if t.Logf("%d alarms in %d", alarms, trials); alarms > trials*alpha*0.8 {
		t.Fail()
	}
}

func TestNoisyMachine(t *testing.T) {
	const trials = 40
	rng, verdicts := rand.New(rand.NewPCG(1, 2)), map[string]int{}
	for range trials {
		same := simulated{noisy(rng, 1, 0.2), noisy(rng, 1, 0.2)}
		verdicts["identical "+string(simulateRounds(t, Options{}, defaultMaxRounds, same, same).Verdict)]++
		verdicts["slower "+string(simulateRounds(t, Options{}, defaultMaxRounds, same, simulated{noisy(rng, 1.2, 0.2), same[1]}).Verdict)]++
	}
	if t.Log(verdicts); min(verdicts["identical pass"], verdicts["slower fail"]) < trials*19/20 {
		t.Fail()
	}
}

func TestAFailureMidwayLosesNothingElse(t *testing.T) {
	rng, runs := rand.New(rand.NewPCG(1, 2)), 0
	flaky := func() (float64, error) {
		if runs++; runs == 5 {
			return 0, errors.New("exit status 2")
		}
		return 1e4, nil
	}
	steady := noisy(rng, 1, 0.01)
	report := simulateRounds(t, Options{}, 100, simulated{steady, steady}, simulated{flaky, steady})
	if first, second := report.Rows[0], report.Rows[1]; report.Verdict != VerdictError || !strings.Contains(report.Summary, "Benchmark0") ||
		first.OldSamples != 3 || first.NewSamples != 3 || second.Outcome != OutcomeSame {
		t.Errorf("got %+v", report)
	}
}
