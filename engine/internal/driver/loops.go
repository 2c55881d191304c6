package driver

import (
	"cmp"
	"context"
	"errors"
	"runtime"
	"slices"
	"sync"

	"github.com/framewire-go/framewire/engine/internal/machine"
)

// ErrOtherSystem is the error for mixing real connections with simulated ones.
var ErrOtherSystem = errors.New("engine: a server or client that enginetest drives can have no other connections")

// Loops is a set of event loops that runs for as long as any Base uses it. The zero
// value is ready for use.
type Loops struct {
	mu      sync.Mutex
	running loopGroup
	users   int
}

// acquire starts n loops, unless they are running already. Zero means GOMAXPROCS.
func (s *Loops) acquire(system System, n int) (g loopGroup, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.users == 0 {
		s.running, err = startLoops(system, cmp.Or(n, runtime.GOMAXPROCS(0)))
	} else if s.running[0].system != system {
		err = ErrOtherSystem
	}
	if err != nil {
		return nil, err
	}
	s.users++
	return s.running, nil
}

func (s *Loops) release() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.users--
	if s.users == 0 {
		s.running.stop()
		s.running = nil
	}
}

// loopGroup is loops that are running.
type loopGroup []*Loop

func startLoops(system System, n int) (g loopGroup, err error) {
	for i := range n {
		l := &Loop{index: i, system: system, scratch: machine.NewScratch(system.Tuning()), alarmAt: machine.Never, acting: machine.Rest}
		l.repliers = NewWorkerPool(system, machine.Unlimited, (*Task).reply)
		if l.runner, err = system.Start(l); err != nil {
			g.stop()
			return nil, err
		}
		l.inbox.wake, l.guests.inbox.wake = l.runner.Wake, l.ringForGuests
		g = append(g, l)
	}
	return g, nil
}

// stop ends the loops, which must have no connections or guests left.
func (g loopGroup) stop() {
	for _, l := range g {
		l.inbox.close()
		l.runner.Stop()
		l.repliers.Stop()
		l.guests.scratch.Release()
	}
}

// assign picks the preferred loop if that is one of g, and otherwise the loop with the
// fewest connections.
func (g loopGroup) assign(preferred *Loop) *Loop {
	best := preferred
	if !slices.Contains(g, best) {
		best = slices.MinFunc(g, func(a, b *Loop) int { return cmp.Compare(a.load.Load(), b.load.Load()) })
	}
	best.load.Add(1)
	return best
}

// loopKey is the key of a connection's Loop in its context.
type loopKey struct{}

// LoopOf returns the loop of the connection whose context ctx derives from, or nil.
func LoopOf(ctx context.Context) *Loop {
	l, _ := ctx.Value(loopKey{}).(*Loop)
	return l
}
