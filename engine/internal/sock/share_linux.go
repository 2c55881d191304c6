//go:build !framewire_gnet && !poll_opt && !framewire_portable

package sock

// A loop that is busy, or that naps, does not give its processor up by itself.
//
// That does harm even while other processors are idle. One thread at most waits in
// Go's poller, for the sockets and timers of the whole program. If it finds a single
// goroutine to run, it leaves to run it, and the runtime sends no other. Nor does
// the monitor thread step in: once it has seen the program idle, it sleeps until a
// timer is due or somebody makes an ordinary system call. But a thread that is woken
// and finds no work goes to wait in the poller. So the loop has one woken
//
//   - every relieveEvery, by yielding;
//   - as soon as it stops being parked, if its turns may be too long to wait for that.
//     Doing so each time would cost a second thread's wake-up for each message.
//
// When no processor is idle, the loop
//
//   - yields every offerEvery, to goroutines that can run or whose timer is due;
//   - parks every parkEvery, because only then does the runtime look for
//     goroutines whose sockets are ready;
//   - stops napping for a while once another goroutine has used such a chance.
//
// A loop that has readied goroutines, such as workers, yields to them before it writes. If
// it parked instead, the first of them would wake it, and each reply would leave by itself.

import (
	"runtime"
	"runtime/metrics"
	"sync/atomic"
	"syscall"
	"time"
)

const (
	offerEvery   = 100 * time.Microsecond
	relieveEvery = time.Millisecond
	parkEvery    = 2 * time.Millisecond

	// A loop expects long turns after a rest of longRest, which tells it nothing of
	// what comes next. It also does once it has gone for longTurn without a look at
	// the clock, and then for waryFactor times as long as that took, up to maxWary.
	longRest, longTurn  = 5 * time.Millisecond, 2 * time.Millisecond
	waryFactor, maxWary = 16, time.Second

	// maxEarned is the longest that a loop goes without yielding, after others have
	// kept the processor for as long. It is the runtime's own time slice.
	maxEarned = 10 * time.Millisecond

	// The runtime gives a goroutine that has yielded its processor back after at most 61
	// others. So the loop yields once for every readiedPerYield, and does so before the
	// end of its round if there are manyReadied, while their memory is still in the cache.
	readiedPerYield, manyReadied = 30, 32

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
	offeredAt, yieldedAt, parkedAt time.Duration

	readied    int  // goroutines, since the loop last yielded to them
	handedOver bool // some of them may still be waiting, so it must not nap
	turns      uint
	waryUntil  time.Duration // long turns are expected until then

	napless, napAfter time.Duration
}

// GiveWay is for the loop to call between the turns of a long round.
func (s *sharing) GiveWay() {
	if s.turns++; s.turns%turnsPerLook == 0 {
		s.offer(time.Since(epoch))
	}
}

// Readied tells the loop that its turn has made a goroutine ready to run.
func (s *sharing) Readied() { s.readied++ }

// handOver lets the goroutines that the loop has readied run.
func (s *sharing) handOver() {
	if s.readied == 0 {
		return
	}
	now := time.Since(epoch)
	for ; s.readied > 0 && now >= s.offeredAt; s.readied -= readiedPerYield { // unless it has earned time
		runtime.Gosched()
	}
	s.readied, s.handedOver = 0, true
	if back := time.Since(epoch); back-now >= longTurn {
		s.earn(now, back)
	} else if now >= s.offeredAt {
		s.offeredAt, s.yieldedAt = back, back
	}
}

func (s *sharing) offer(now time.Duration) {
	if now-s.offeredAt < offerEvery {
		return
	}
	s.noteTurns(s.offeredAt, now)
	if !processors.allBusy(now) {
		s.offeredAt, s.parkedAt = now, now
		if now-s.yieldedAt >= relieveEvery {
			s.yieldedAt = now
			runtime.Gosched()
		}
		return
	}
	s.yieldedAt = now
	runtime.Gosched()
	back := time.Since(epoch)
	if back-now > emptyYield {
		s.stopNapping(back)
	}
	s.earn(now, back)
}

// earn gives the loop as much time as it gave. Otherwise a goroutine that computes for
// milliseconds would leave it next to none.
func (s *sharing) earn(now, back time.Duration) {
	earned := min(back-now, maxEarned)
	s.offeredAt, s.parkedAt = back+max(earned-offerEvery, 0), min(s.parkedAt+2*earned, back+earned)
}

// noteTurns is for the time between two offers.
func (s *sharing) noteTurns(from, to time.Duration) {
	if took := to - from; took >= longTurn {
		s.waryUntil = max(s.waryUntil, to+min(waryFactor*took, maxWary))
	}
}

func (s *sharing) expectsLongTurns(restedFrom, now time.Duration) bool {
	return now-restedFrom >= longRest || now < s.waryUntil
}

// regained is for a loop that has been parked.
func (s *sharing) regained(restedFrom, now time.Duration) {
	s.offeredAt, s.yieldedAt, s.parkedAt, s.turns = now, now, now, 0
	if s.expectsLongTurns(restedFrom, now) {
		wakeRuntime(now)
	}
}

// wakeRuntime wakes a thread for an idle processor. If there is none, a yield could
// put the loop behind every other goroutine before it has served anybody. It then wakes
// the monitor thread, which interrupts a long turn.
func wakeRuntime(now time.Duration) {
	processors.doubtBusy()
	if processors.allBusy(now) {
		_, _, _ = syscall.Syscall(syscall.SYS_GETPID, 0, 0, 0) // syscall.Getpid is a raw call
	} else {
		runtime.Gosched()
	}
}

func (s *sharing) owesPark(now time.Duration) bool { return now-s.parkedAt >= parkEvery }

func (s *sharing) mayNap(now time.Duration) bool {
	return now >= s.napAfter && !s.handedOver
}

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

// doubtBusy makes the next call of allBusy ask anew, if its answer would be "busy".
func (c *census) doubtBusy() {
	if at := c.dueAt.Load(); at != taking && c.busy.Load() {
		c.dueAt.CompareAndSwap(at, 0)
	}
}
