package benchmarks

import (
	"math"
	"slices"
)

func median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return sorted[(len(sorted)-1)/2]/2 + sorted[len(sorted)/2]/2
}

// medianBounds returns an interval that misses the true median on each side with
// a chance of at most tail. It holds for any distribution, since the number of
// values below the median is that of heads among as many tosses of a coin. With
// too few values, ok is false.
func medianBounds(values []float64, tail float64) (lo, hi float64, ok bool) {
	n := len(values)
	outside := -1 // how many values the interval may leave out at each end
	for chance, logTerm := 0.0, -float64(n)*math.Ln2; ; outside++ {
		if chance += math.Exp(logTerm); chance > tail {
			break
		}
		logTerm += math.Log(float64(n-outside-1) / float64(outside+2))
	}
	if outside < 0 {
		return 0, 0, false
	}
	sorted := slices.Sorted(slices.Values(values))
	return sorted[outside], sorted[n-1-outside], true
}

// exactWork bounds the steps of an exact rank test. It allows fifty samples a side.
const exactWork = 5e7

// rankTest returns the two-sided p of the Mann-Whitney test: twice the share of
// all ways to deal the values into two such samples that are at least as extreme
// in the direction observed. The test in golang.org/x/perf takes that distribution
// to be symmetric, which it is not when samples of unequal size have ties.
func rankTest(a, b []float64) float64 {
	if len(a) > len(b) {
		a, b = b, a
	}
	all := slices.Sorted(slices.Values(slices.Concat(a, b)))
	rank := func(v float64) int { // doubled, so that the mean rank of a tie is whole
		first, _ := slices.BinarySearch(all, v)
		end, _ := slices.BinarySearch(all, math.Nextafter(v, math.Inf(1)))
		return first + end + 1
	}
	ranks, observed := make([]int, len(all)), 0
	for i, v := range all {
		ranks[i] = rank(v)
	}
	for _, v := range a {
		observed += rank(v)
	}
	tail := normalTail
	if size := float64(len(all)) * float64(len(a)); 2*size*size <= exactWork {
		tail = exactTail
	}
	return min(1, 2*tail(ranks, len(a), observed))
}

// exactTail returns the chance that n of the ascending ranks add up to at most
// observed, or to at least observed, whichever is less.
func exactTail(ranks []int, n, observed int) float64 {
	ways := make([][]float64, n+1) // ways[k][sum] counts the choices of k ranks with that sum
	for k := range ways {
		ways[k] = make([]float64, k*ranks[len(ranks)-1]+1)
	}
	ways[0][0] = 1
	for i, rank := range ranks {
		for k := min(i, n-1); k >= 0; k-- {
			for sum, count := range ways[k][:k*rank+1] {
				ways[k+1][sum+rank] += count
			}
		}
	}
	var below, above, total float64
	for sum, count := range ways[n] {
		if total += count; sum <= observed {
			below += count
		}
		if sum >= observed {
			above += count
		}
	}
	return min(below, above) / total
}

// normalTail approximates exactTail for large samples.
func normalTail(ranks []int, n, observed int) float64 {
	all, mean, squares := float64(len(ranks)), float64(len(ranks)+1), 0.0
	for _, rank := range ranks {
		squares += (float64(rank) - mean) * (float64(rank) - mean)
	}
	if squares == 0 {
		return 1
	}
	// The sum moves in steps no finer than the least gap between two ranks. Going
	// back half a step keeps the result close when most of the values are tied.
	step := math.MaxInt
	for i := range ranks[1:] {
		if gap := ranks[i+1] - ranks[i]; gap > 0 {
			step = min(step, gap)
		}
	}
	variance := squares * float64(n) * (all - float64(n)) / (all * (all - 1))
	distance := math.Abs(float64(observed)-float64(n)*mean) - float64(step)/2
	return math.Erfc(distance/math.Sqrt(2*variance)) / 2
}

// leastP is rankTest's p for samples of these sizes that do not overlap.
func leastP(n, m int) float64 {
	p := 2.0
	for i := 1; i <= n; i++ {
		p *= float64(i) / float64(m+i)
	}
	return p
}
