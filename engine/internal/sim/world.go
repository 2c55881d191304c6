// Package sim is a second world for the driver to run in: sockets in memory, a
// clock that moves only when it is told to, and a scheduler that runs one
// goroutine at a time. The machine, the budgets and the driver are the very code
// that serves real connections.
//
// The tests of this package are the simulation, which tries random lives of
// connections against the rules in docs/architecture.md. Package enginetest lends
// the same world to users.
package sim

import (
	"context"
	"errors"
	"iter"
	"slices"
	"sync"
	"time"

	"github.com/framewire-go/framewire/engine/internal/driver"
	"github.com/framewire-go/framewire/engine/internal/machine"
)

// Patience is how much simulated time may pass while the World's owner waits in a
// call such as Shutdown or Receive.
const Patience = time.Second

// ErrStuck is what such a call returns after that time.
var ErrStuck = errors.New("nothing in the simulated network will end this wait")

// World is a driver.System. Only its owner, the goroutine that made it, may call
// it, apart from the goroutines that the World itself runs.
type World struct {
	// Choose, if set, makes the World unpredictable. It returns a number below
	// n, to say who runs next, where a goroutine is interrupted, and how short a
	// read or a write falls. If it is nil, all goes in order and in full.
	Choose func(n int) int

	tuning  machine.Tuning
	now     time.Duration
	threads []*thread // started and not finished
	spare   []*thread
	ready   []*thread // scratch space of Step
	running *thread   // nil while the owner runs
	pipes   int
}

// thread is one goroutine of the World, as a coroutine.
type thread struct {
	job     func()
	resume  func() (struct{}, bool)
	suspend func(struct{}) bool
	stop    func()

	until  func() bool   // what it waits for; nil if it can run
	wakeAt time.Duration // when until will hold at the latest
	loop   *runner       // the loop that it runs, if any
}

// New returns a World. Close it afterwards.
func New(tuning machine.Tuning) *World { return &World{tuning: tuning, now: time.Second} }

// Close frees the goroutines that have no work.
func (w *World) Close() {
	for _, t := range w.spare {
		t.stop()
	}
	w.spare = nil
}

// Goroutines returns how many goroutines have been started and have not finished.
func (w *World) Goroutines() int { return len(w.threads) }

// Pipes returns how many pipes are open.
func (w *World) Pipes() int { return w.pipes }

// Tuning implements driver.System.
func (w *World) Tuning() machine.Tuning { return w.tuning }

// Now implements driver.System.
func (w *World) Now() time.Duration { return w.now }

// Go implements driver.System.
func (w *World) Go(f func()) { w.start(f) }

func (w *World) start(f func()) (t *thread) {
	if last := len(w.spare) - 1; last >= 0 {
		t, w.spare = w.spare[last], w.spare[:last]
	} else {
		t = new(thread)
		t.resume, t.stop = iter.Pull(func(suspend func(struct{}) bool) {
			for t.suspend = suspend; ; {
				t.job()
				if t.job = nil; !suspend(struct{}{}) {
					return
				}
			}
		})
	}
	t.job, t.wakeAt, t.loop = f, machine.Never, nil
	w.threads = append(w.threads, t)
	return t
}

func (w *World) choose(n int) int {
	if w.Choose == nil {
		return 0
	}
	return w.Choose(n)
}

// Step lets one goroutine run until it waits, is interrupted or ends. It reports
// false if none can run.
func (w *World) Step() bool {
	w.ready = w.ready[:0]
	for _, t := range w.threads {
		if t.until != nil && t.until() {
			t.until, t.wakeAt = nil, machine.Never
		}
		if t.until == nil {
			w.ready = append(w.ready, t)
		}
	}
	if len(w.ready) == 0 {
		return false
	}
	t := w.ready[w.choose(len(w.ready))]
	w.running = t
	defer func() { w.running = nil }() // the job may end the owner too, as testing.T.Fatal does
	_, alive := t.resume()
	i := slices.Index(w.threads, t)
	if w.threads = slices.Delete(w.threads, i, i+1); alive && t.job != nil {
		w.threads = append(w.threads, t) // behind the others, so that it cannot starve them
	} else if alive {
		w.spare = append(w.spare, t)
	}
	return true
}

// Run takes steps until no goroutine can run.
func (w *World) Run() {
	for w.Step() {
	}
}

// Tick moves the clock on by at most d, and stops it early where a goroutine is
// due to wake. It runs nothing, and returns how far the clock moved.
func (w *World) Tick(d time.Duration) time.Duration {
	for _, t := range w.threads {
		if t.wakeAt > w.now {
			d = min(d, t.wakeAt-w.now)
		}
	}
	w.now += d
	return d
}

// Advance lets d pass, and runs whatever becomes due at its proper time.
func (w *World) Advance(d time.Duration) {
	for w.Run(); d > 0; w.Run() {
		d -= w.Tick(d)
	}
}

func (w *World) block(until func() bool) {
	t := w.running
	t.until = until
	t.suspend(struct{}{})
}

// Yield is a place where the calling goroutine may be interrupted. The caller
// must hold no lock.
func (w *World) Yield() {
	if w.running != nil && w.choose(4) == 1 {
		w.block(nil)
	}
}

// Sleep makes one of the World's goroutines wait for d.
func (w *World) Sleep(d time.Duration) { w.SleepUnless(d, func() bool { return false }) }

// SleepUnless is like Sleep, but ends early once interrupted reports true.
func (w *World) SleepUnless(d time.Duration, interrupted func() bool) {
	end := w.now + d
	w.running.wakeAt = end
	w.block(func() bool { return w.now >= end || interrupted() })
}

// Wait implements driver.System.
func (w *World) Wait(ctx context.Context, event <-chan struct{}) (err error) {
	over := func() bool {
		select {
		case <-event:
			return true
		default:
			err = ctx.Err()
			return err != nil
		}
	}
	if w.running != nil {
		w.block(over)
		return err
	}
	for left := Patience; !over(); {
		if w.Step() {
			continue
		}
		if left == 0 {
			return ErrStuck
		}
		left -= w.Tick(left)
	}
	return err
}

// AfterFunc implements driver.System.
func (w *World) AfterFunc(ctx context.Context, f func()) (stop func() bool) {
	waiting := true
	w.start(func() {
		if w.block(func() bool { return !waiting || ctx.Err() != nil }); waiting {
			waiting = false
			f()
		}
	})
	return func() (stopped bool) {
		stopped, waiting = waiting, false
		return stopped
	}
}

// Lock implements driver.System.
func (w *World) Lock(mu *sync.Mutex) {
	switch {
	case mu.TryLock():
	case w.running != nil:
		w.block(mu.TryLock)
	default:
		for !mu.TryLock() {
			if !w.Step() {
				panic("sim: nothing in the simulated network will release this lock")
			}
		}
	}
}

// Start implements driver.System.
func (w *World) Start(l *driver.Loop) (driver.Runner, error) {
	r := &runner{world: w, loop: l, alarmAt: machine.Never}
	r.thread = w.start(func() { l.Run(r.run) })
	r.thread.loop = r
	return r, nil
}
