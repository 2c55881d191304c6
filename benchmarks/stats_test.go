package benchmarks

import (
	"math"
	"math/bits"
	"math/rand/v2"
	"slices"
	"testing"
)

// permutationP deals the values into two samples in every possible way, and counts
// the pairs in which the first sample's value is the larger.
func permutationP(a, b []float64) float64 {
	all := slices.Concat(a, b)
	wins := func(chosen uint) (halves int) {
		for i, x := range all {
			for j, y := range all {
				if chosen>>i&1 == 1 && chosen>>j&1 == 0 && x >= y {
					if halves++; x > y {
						halves++
					}
				}
			}
		}
		return halves
	}
	observed := wins(1<<len(a) - 1)
	var below, above, total float64
	for chosen := range uint(1) << len(all) {
		if bits.OnesCount(chosen) != len(a) {
			continue
		}
		total++
		w := wins(chosen)
		if w <= observed {
			below++
		}
		if w >= observed {
			above++
		}
	}
	return min(1, 2*min(below, above)/total)
}

func draw(rng *rand.Rand, n, levels int, shift float64) (values []float64) {
	for range n {
		values = append(values, math.Floor(float64(levels)*(rng.Float64()+shift)))
	}
	return values
}

func TestRankTestIsThePermutationTest(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for range 300 {
		levels := []int{2, 3, 5, 1000}[rng.IntN(4)]
		a, b := draw(rng, 1+rng.IntN(9), levels, rng.Float64()/2), draw(rng, 1+rng.IntN(5), levels, rng.Float64()/2)
		if want := permutationP(a, b); math.Abs(rankTest(a, b)-want) > 1e-12 || math.Abs(rankTest(b, a)-want) > 1e-12 {
			t.Fatalf("%v against %v: p is %v, and %v the other way; want %v", a, b, rankTest(a, b), rankTest(b, a), want)
		}
	}
}

func TestRankTestOfLargeSamples(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 4))
	for _, levels := range []int{2, 1000} {
		const trials = 1000
		alarms, found := 0, 0
		for range trials {
			if rankTest(draw(rng, 60, levels, 0.1), draw(rng, 150, levels, 0.1)) <= 0.05 {
				alarms++
			}
			if rankTest(draw(rng, 60, levels, 0.1), draw(rng, 150, levels, 0.35)) <= 0.05 {
				found++
			}
		}
		if alarms < 20 || alarms > 65 || found < 950 {
			t.Errorf("with %d levels: %d false alarms and %d shifts found in %d", levels, alarms, found, trials)
		}
	}
}

func TestMedianBounds(t *testing.T) {
	// The orders are those of the published tables for the sign test.
	for _, c := range []struct {
		n     int
		tail  float64
		order float64
	}{{5, 0.025, 0}, {6, 0.025, 1}, {10, 0.025, 2}, {20, 0.025, 6}, {20, 0.005, 4}, {100, 0.025, 40}, {100, 0.005, 37}, {2000, 0.025, 956}} {
		var values []float64
		for i := range c.n {
			values = append(values, float64(c.n-i))
		}
		if lo, hi, ok := medianBounds(values, c.tail); ok != (c.order > 0) || ok && (lo != c.order || hi != float64(c.n+1)-c.order) {
			t.Errorf("%+v: got %v to %v, %v", c, lo, hi, ok)
		}
	}
}
