//go:build !framewire_gnet && !poll_opt && !framewire_portable

package sock

// A loop that is busy, or that naps, does not give its processor up by itself. That
// harms nobody while the program has an idle processor. When it has none, the loop
//
//   - yields every offerEvery, to goroutines that can run or whose timer is due;
//   - parks every parkEvery, because only then does the runtime look for
//     goroutines whose sockets are ready;
//   - stops napping for a while once another goroutine has used such a chance.

import (
	"runtime"
	"runtime/metrics"
	"sync/atomic"
	"time"
)

const (
	offerEvery = 100 * time.Microsecond
	parkEvery  = 2 * time.Millisecond

	// maxEarned is the longest that a loop goes without yielding, after others have
	// kept the processor for as long. It is the runtime's own time slice.
	maxEarned = 10 * time.Millisecond

	// turnsPerLook is how many turns pass between two looks at the clock.
	turnsPerLook = 6

	// A yield that takes longer than emptyYield has let somebody do real work. An
	// empty one takes a few microseconds when the caches are cold.
	emptyYield = 30 * time.Microsecond

	// The time without naps doubles between these while its cause comes back, and
	// halves with each stretch of naps that goes well.
	minNapless, maxNapless = 2 * time.Millisecond, 256 * time.Millisecond
)

// sharing is when a loop last let other goroutines have its processor.
type sharing struct {
	offeredAt, parkedAt time.Duration
	turns               uint

	napless, napAfter time.Duration
}

// GiveWay is for the loop to call between the turns of a long round.
func (s *sharing) GiveWay() {
	if s.turns++; s.turns%turnsPerLook == 0 {
		s.offer(time.Since(epoch))
	}
}

func (s *sharing) offer(now time.Duration) {
	if now-s.offeredAt < offerEvery {
		return
	}
	if s.offeredAt = now; !processors.allBusy(now) {
		s.parkedAt = now
		return
	}
	runtime.Gosched()
	back := time.Since(epoch)
	if back-now > emptyYield {
		s.stopNapping(back)
	}
	// The loop has earned as much time as it gave. Otherwise a goroutine that
	// computes for milliseconds would leave it next to none.
	earned := min(back-now, maxEarned)
	s.offeredAt, s.parkedAt = back+max(earned-offerEvery, 0), min(s.parkedAt+2*earned, back+earned)
}

func (s *sharing) regained(now time.Duration) { s.offeredAt, s.parkedAt, s.turns = now, now, 0 }

func (s *sharing) owesPark(now time.Duration) bool { return now-s.parkedAt >= parkEvery }

func (s *sharing) mayNap(now time.Duration) bool { return now >= s.napAfter }

func (s *sharing) stopNapping(now time.Duration) {
	s.napless = min(max(2*s.napless, minNapless), maxNapless)
	s.napAfter = now + s.napless
}

// nappedWell is for a stretch of naps that kept nobody waiting.
func (s *sharing) nappedWell() { s.napless /= 2 }

// processors is what all the loops know of the runtime's scheduler.
var processors = census{samples: [...]metrics.Sample{
	{Name: "/sched/goroutines/running:goroutines"},
	{Name: "/sched/gomaxprocs:threads"},
}}

// census tells whether every processor is in use. The runtime takes a global lock
// to answer, so one loop asks for all of them, and not often.
type census struct {
	dueAt   atomic.Int64 // or taking, while a loop is asking
	busy    atomic.Bool
	samples [2]metrics.Sample
}

// An old answer of "busy" keeps nobody waiting, so it is trusted for longer.
const (
	trustIdle, trustBusy = 500 * time.Microsecond, 10 * time.Millisecond

	taking = 1<<63 - 1
)

func (c *census) allBusy(now time.Duration) bool {
	if at := c.dueAt.Load(); int64(now) >= at && c.dueAt.CompareAndSwap(at, taking) {
		metrics.Read(c.samples[:])
		running, all := c.samples[0].Value, c.samples[1].Value
		busy := running.Kind() != metrics.KindUint64 || running.Uint64() >= all.Uint64()
		if c.busy.Store(busy); busy {
			c.dueAt.Store(int64(now + trustBusy))
		} else {
			c.dueAt.Store(int64(now + trustIdle))
		}
	}
	return c.busy.Load()
}
