package driver

import (
	"errors"
	"maps"
	"sync"
	"sync/atomic"

	"github.com/framewire-go/framewire/engine/internal/goroutine"
)

// ErrOnLoop is what a call that would wait returns on an event loop.
var ErrOnLoop = errors.New("engine: this call waits, and so would hang the event loop that it was made on: set Workers, or use a goroutine")

// running has every loop of the program under the ID of its goroutine. The map is
// replaced and never changed, so it is read without the lock.
var running struct {
	sync.Mutex
	loops atomic.Pointer[map[goroutine.ID]*Loop]
}

// Run calls f as the loop's goroutine.
func (l *Loop) Run(f func()) {
	id := goroutine.Current()
	l.goroutine.Store(uintptr(id))
	changeRunning(func(loops map[goroutine.ID]*Loop) { loops[id] = l })
	defer func() { // a later goroutine may be given the same ID
		l.goroutine.Store(0)
		changeRunning(func(loops map[goroutine.ID]*Loop) { delete(loops, id) })
	}()
	f()
}

func changeRunning(change func(map[goroutine.ID]*Loop)) {
	running.Lock()
	defer running.Unlock()
	loops := map[goroutine.ID]*Loop{}
	if old := running.loops.Load(); old != nil {
		maps.Copy(loops, *old)
	}
	change(loops)
	running.loops.Store(&loops)
}

// currentLoop returns the loop that the caller runs on, or nil.
func currentLoop() *Loop {
	if loops := running.loops.Load(); loops != nil {
		return (*loops)[goroutine.Current()]
	}
	return nil
}

// OnLoop reports whether the caller runs on any event loop.
func OnLoop() bool { return currentLoop() != nil }

// isCaller reports whether the caller runs on l, where that is cheap to tell.
func (l *Loop) isCaller() bool {
	return goroutine.Cheap && uintptr(goroutine.Current()) == l.goroutine.Load()
}
