package pace

import (
	"cmp"
	"math"
	"sort"
	"time"
)

// Never is later than any time in a run.
const Never = time.Duration(math.MaxInt64 / 2)

// maxRequests keeps a schedule's total in range, and is more than any run sends.
const maxRequests = 1 << 54

// Plan is the settings of an open loop, as package loadgen describes them.
type Plan struct {
	Rate             float64
	Stages           []Stage
	Duration, Warmup time.Duration
	Count            int64
}

// Stage moves the rate in a straight line.
type Stage struct {
	Duration time.Duration
	Rate     float64 // at its end
}

// Schedule says when each request of an open loop is due. Times count from the
// start of the measurement, and requests are numbered from the first of the
// warm-up, over all connections of all shards.
type Schedule struct {
	segments []segment
	Warmup   int64 // requests before the measurement
	Total    int64 // requests in all
}

// segment is a stretch in which the rate is a straight line.
type segment struct {
	start time.Duration
	first float64 // requests due before start
	rate  float64 // at start
	slope float64 // change of rate a second
}

// NewSchedule takes a Plan with a rate or stages.
func NewSchedule(p Plan) *Schedule {
	s := new(Schedule)
	if rate := p.warmupRate(); rate > 0 && p.Warmup > 0 {
		s.Warmup = max(int64(rate*p.Warmup.Seconds()), 1)
		rate = max(rate, 1/p.Warmup.Seconds()) // a warm-up too short for its rate still has one request
		s.segments = append(s.segments, segment{start: -Seconds(float64(s.Warmup) / rate), rate: rate})
	}
	due, rate, start := float64(s.Warmup), p.Rate, time.Duration(0)
	stages := p.Stages
	if len(stages) == 0 {
		stages = []Stage{{Duration: p.Duration, Rate: rate}}
		if p.Duration == 0 {
			stages[0].Duration = Never
		}
	}
	for _, stage := range stages {
		if length := stage.Duration.Seconds(); length > 0 {
			s.segments = append(s.segments, segment{start, due, rate, (stage.Rate - rate) / length})
			due += (rate + stage.Rate) / 2 * length
		}
		rate, start = stage.Rate, start+stage.Duration
	}
	s.Total = int64(math.Ceil(min(due, maxRequests) - 1e-6))
	if p.Count > 0 {
		s.Total = min(s.Total, s.Warmup+p.Count)
	}
	return s
}

// warmupRate returns the first of an open loop's rates that is above zero.
func (p Plan) warmupRate() float64 {
	rate := p.Rate
	for _, stage := range p.Stages {
		rate = cmp.Or(rate, stage.Rate)
	}
	return rate
}

// Seconds returns s seconds, to the nearest nanosecond.
func Seconds(s float64) time.Duration { return time.Duration(math.Round(s * float64(time.Second))) }

// At returns when request i is due.
func (s *Schedule) At(i int64) time.Duration {
	g := &s.segments[sort.Search(len(s.segments), func(k int) bool { return s.segments[k].first > float64(i) })-1]
	n := float64(i) - g.first
	switch {
	case n == 0:
		return g.start
	case g.slope == 0:
		return g.start + Seconds(n/g.rate)
	}
	// The root of n = rate·t + slope·t²/2, in the form that does not cancel.
	return g.start + Seconds(2*n/(g.rate+math.Sqrt(max(g.rate*g.rate+2*g.slope*n, 0))))
}

// DueBy returns how many requests are due at or before t.
func (s *Schedule) DueBy(t time.Duration) int64 {
	k := sort.Search(len(s.segments), func(k int) bool { return s.segments[k].start > t })
	if k == 0 {
		return 0
	}
	g := &s.segments[k-1]
	elapsed := (t - g.start).Seconds()
	if g.slope < 0 {
		elapsed = min(elapsed, -g.rate/g.slope) // past the end, the rate would turn negative
	}
	n := int64(min(g.first+g.rate*elapsed+g.slope*elapsed*elapsed/2+1, float64(s.Total)))
	// Rounding must not make the two directions disagree.
	for n > 0 && s.At(n-1) > t {
		n--
	}
	for n < s.Total && s.At(n) <= t {
		n++
	}
	return n
}
