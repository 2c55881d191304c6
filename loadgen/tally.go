package loadgen

import (
	"math"
	"time"
)

// tallySize is how many different latencies a lane gathers before it takes the
// recorder's lock.
const tallySize = 64

// tally is what one lane has measured, within one second, that the recorder has
// not seen yet. Replies that came in one read to requests that left in one
// write have equal latencies, and those of one part share a sample.
type tally struct {
	samples []sample
	bytes   int64
	latest  time.Duration // when the last of them ended
	until   time.Duration // the end of their second
	target  int           // the lane's
}

// sample is a number of requests, steps or pushes with the same latency.
type sample struct {
	start   time.Duration
	latency time.Duration // or untimed
	count   int64
	part    int32 // as in flight, or unchosen
}

const (
	// unchosen is the part of requests that failed before they were built.
	unchosen = -1

	// untimed is the latency of what is only counted.
	untimed = time.Duration(math.MinInt64)
)

// hasRoom reports whether t can take what has ended now.
func (t *tally) hasRoom(now time.Duration) bool {
	return now < t.until && now >= t.until-time.Second && len(t.samples) < cap(t.samples)
}

// moveTo makes an empty tally ready for the second that now lies in.
func (t *tally) moveTo(now time.Duration) {
	if t.until = time.Duration(secondOf(now)+1) * time.Second; t.samples == nil {
		t.samples = make([]sample, 0, tallySize)
	}
}

func (t *tally) add(part int32, start, latency, now time.Duration) {
	t.latest = now
	for i := len(t.samples) - 1; i >= 0 && t.samples[i].latency == latency; i-- {
		if s := &t.samples[i]; s.part == part {
			s.count++
			return
		}
	}
	t.samples = append(t.samples, sample{start, latency, 1, part})
}

func (t *tally) empty() { t.samples, t.bytes = t.samples[:0], 0 }
