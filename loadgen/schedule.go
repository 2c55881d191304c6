package loadgen

import (
	"cmp"
	"math"
	"sort"
	"time"
)

// never is later than any time in a run.
const never = time.Duration(math.MaxInt64 / 2)

// schedule says when each request of an open loop is due. Times count from the
// start of the measurement, and requests are numbered from the first of the
// warm-up, over all connections of all shards.
type schedule struct {
	segments []segment
	warmup   int64 // requests before the measurement
	total    int64 // requests in all
}

// segment is a stretch in which the rate is a straight line.
type segment struct {
	start time.Duration
	first float64 // requests due before start
	rate  float64 // at start
	slope float64 // change of rate a second
}

func newSchedule(c *Config) *schedule {
	s := new(schedule)
	if rate := c.warmupRate(); rate > 0 && c.Warmup > 0 {
		s.warmup = max(int64(rate*c.Warmup.Seconds()), 1)
		rate = max(rate, 1/c.Warmup.Seconds()) // a warm-up too short for its rate still has one request
		s.segments = append(s.segments, segment{start: -seconds(float64(s.warmup) / rate), rate: rate})
	}
	due, rate, start := float64(s.warmup), c.Rate, time.Duration(0)
	stages := c.Stages
	if len(stages) == 0 {
		stages = []Stage{{Duration: c.Duration, Rate: rate}}
		if c.Duration == 0 {
			stages[0].Duration = never
		}
	}
	for _, stage := range stages {
		if length := stage.Duration.Seconds(); length > 0 {
			s.segments = append(s.segments, segment{start, due, rate, (stage.Rate - rate) / length})
			due += (rate + stage.Rate) / 2 * length
		}
		rate, start = stage.Rate, start+stage.Duration
	}
	s.total = int64(math.Ceil(min(due, 2*maxCount) - 1e-6))
	if c.Count > 0 {
		s.total = min(s.total, s.warmup+c.Count)
	}
	return s
}

// warmupRate returns the first of an open loop's rates that is above zero.
func (c *Config) warmupRate() float64 {
	rate := c.Rate
	for _, stage := range c.Stages {
		rate = cmp.Or(rate, stage.Rate)
	}
	return rate
}

func seconds(s float64) time.Duration { return time.Duration(math.Round(s * float64(time.Second))) }

// at returns when request i is due.
func (s *schedule) at(i int64) time.Duration {
	g := &s.segments[sort.Search(len(s.segments), func(k int) bool { return s.segments[k].first > float64(i) })-1]
	n := float64(i) - g.first
	switch {
	case n == 0:
		return g.start
	case g.slope == 0:
		return g.start + seconds(n/g.rate)
	}
	// The root of n = rate·t + slope·t²/2, in the form that does not cancel.
	return g.start + seconds(2*n/(g.rate+math.Sqrt(max(g.rate*g.rate+2*g.slope*n, 0))))
}

// dueBy returns how many requests are due at or before t.
func (s *schedule) dueBy(t time.Duration) int64 {
	k := sort.Search(len(s.segments), func(k int) bool { return s.segments[k].start > t })
	if k == 0 {
		return 0
	}
	g := &s.segments[k-1]
	elapsed := (t - g.start).Seconds()
	if g.slope < 0 {
		elapsed = min(elapsed, -g.rate/g.slope) // past the end, the rate would turn negative
	}
	n := int64(min(g.first+g.rate*elapsed+g.slope*elapsed*elapsed/2+1, float64(s.total)))
	// Rounding must not make the two directions disagree.
	for n > 0 && s.at(n-1) > t {
		n--
	}
	for n < s.total && s.at(n) <= t {
		n++
	}
	return n
}
