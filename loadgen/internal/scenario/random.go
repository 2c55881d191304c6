package scenario

// A random value is a function of the seed, the request's number and a salt that
// tells the placeholders apart. No generator has a state, so a run is the same
// however its connections interleave, and what a request held can be worked out
// again when its reply arrives.

import (
	"math"
	"math/bits"
)

// The salts of the draws that belong to no placeholder.
const (
	saltChoice = iota
	saltThink
	firstFreeSalt
)

// golden is 2^64 divided by the golden ratio. Its multiples lie far apart.
const golden = 0x9E3779B97F4A7C15

// mix is the output function of the SplitMix64 generator.
func mix(x uint64) uint64 {
	x = (x ^ x>>30) * 0xBF58476D1CE4E5B9
	x = (x ^ x>>27) * 0x94D049BB133111EB
	return x ^ x>>31
}

// random returns draw number i of a placeholder.
func (v *Values) random(salt, i uint64) uint64 { return mix(v.key + (salt<<32+i+1)*golden) }

// fraction maps a draw to a number above 0 and below 1.
func fraction(draw uint64) float64 { return (float64(draw>>12) + 0.5) / (1 << 52) }

// between maps a draw to a number from low to high, both included.
func between(draw uint64, low, high int64) int64 {
	offset, _ := bits.Mul64(draw, uint64(high-low)+1)
	return low + int64(offset)
}

// normal draws from a bell curve whose ends, low and high, lie three standard
// deviations from its middle.
func (v *Values) normal(salt uint64, low, high int64) int64 {
	for i := uint64(0); ; i++ {
		deviations := math.Sqrt2 * math.Erfinv(2*fraction(v.random(salt, i))-1)
		if share := deviations/6 + 0.5; share >= 0 && share < 1 {
			return min(low+int64(share*float64(high-low+1)), high)
		}
	}
}

// zipf draws ranks from 1 to n, rank k in proportion to k^-exponent. It uses
// Hörmann and Derflinger's rejection-inversion, which needs no table and, unlike
// math/rand's Zipf, allows the exponents below 1 that cache workloads have.
type zipf struct {
	n, exponent float64
	from, to    float64 // the range of areas to draw from
}

func newZipf(n int64, exponent float64) *zipf {
	z := &zipf{n: float64(n), exponent: exponent}
	z.from, z.to = z.area(1.5)-1, z.area(z.n+0.5)
	return z
}

// area is the integral of x^-exponent from 1 to x.
func (z *zipf) area(x float64) float64 {
	if z.exponent == 1 {
		return math.Log(x)
	}
	return math.Expm1((1-z.exponent)*math.Log(x)) / (1 - z.exponent)
}

// position is the inverse of area.
func (z *zipf) position(area float64) float64 {
	if z.exponent == 1 {
		return math.Exp(area)
	}
	return math.Exp(math.Log1p(max((1-z.exponent)*area, -1)) / (1 - z.exponent))
}

func (z *zipf) draw(v *Values, salt uint64) int64 {
	for i := uint64(0); ; i++ {
		area := z.from + fraction(v.random(salt, i))*(z.to-z.from)
		x := z.position(area)
		k := min(max(math.Round(x), 1), z.n)
		// The stretch of area that rounds to k is a little larger than k's weight,
		// and the excess lies at its low end, below k.
		if x >= k || area >= z.area(k+0.5)-math.Pow(k, -z.exponent) {
			return int64(k)
		}
	}
}
