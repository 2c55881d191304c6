package driver

import (
	"sync/atomic"
	"time"

	"github.com/framewire-go/framewire/engine/internal/machine"
	"github.com/framewire-go/framewire/engine/internal/machine/heap"
	"github.com/framewire-go/framewire/engine/internal/machine/input"
	"github.com/framewire-go/framewire/engine/internal/sock"
)

// Loop is one event loop. It gives a connection a turn whenever its socket has
// news, its time has come, or it is in the inbox. A Guest takes its turns in between.
type Loop struct {
	index  int
	system System
	runner Runner
	poller *sock.Poller // nil in a simulation
	inbox  inbox[*Conn]
	load   atomic.Int32 // connections and guests assigned

	guests   guests
	repliers *WorkerPool[*Task] // see Task.work

	goroutine atomic.Uintptr                // the ID of the one that runs the loop
	tracer    atomic.Pointer[func() string] // gives its stack
	silence   atomic.Int32                  // times that the watchdog has asked without an answer

	// Only the loop's goroutine uses the rest.
	scratch machine.Scratch
	intake  input.Intake
	sealing sealBatch
	writing writeBatch
	pushes  pushes
	pushers []*Conn   // see takePushers
	wakeups wakeups   // that wait for the end of the current turn
	direct  [2][]byte // the parts of a write from the cork
	timers  heap.Heap[time.Duration, *Conn]
	alarmAt time.Duration
	round   []*Conn // taken from the inbox
	served  int     // how many of round have had their turn

	// acting is the action that the loop is doing without the connection's
	// lock, or Rest. A panic at any other time is the engine's own.
	acting machine.Action
}

// Ring has OnWake called. Any goroutine may call it.
func (l *Loop) Ring() { l.inbox.ring() }

// OnWake is one round of the inbox. Connections that join it meanwhile wait for
// the next, after the sockets have been polled, so that none can starve the others.
func (l *Loop) OnWake() {
	l.serve() // a callback may have ended the last round with runtime.Goexit
	l.round, l.served = l.inbox.take(l.round[:0]), 0
	if l.silence.Load() != 0 {
		l.silence.Store(0)
	}
	l.fireTimers()
	l.serve()
	l.sealing.endRound()
	l.guests.serve()
}

func (l *Loop) serve() {
	for l.served < len(l.round) {
		c := l.round[l.served]
		l.round[l.served] = nil
		l.served++
		l.runner.GiveWay()
		c.inInbox.Store(false)
		c.OnEvent(c.takeNews() | sock.Posted)
	}
	l.writing.finish()
}

// inCrowd reports whether the current round has more than one connection.
func (l *Loop) inCrowd() bool { return len(l.round) > 1 }

func (l *Loop) fireTimers() {
	if l.alarmAt == machine.Never {
		return
	}
	now := l.system.Now()
	if now < l.alarmAt {
		return
	}
	l.alarmAt = machine.Never
	for first := l.timers.First(); first != nil; first = l.timers.First() {
		if first.Key > now {
			l.setAlarm(first.Key)
			break
		}
		l.timers.Remove(first)
		first.Value.Wake()
	}
}

// wakeAt gives c a turn at the given time. All of a loop's connections share one
// runtime timer, because each one that fires starts a goroutine.
func (l *Loop) wakeAt(c *Conn, at time.Duration) {
	l.timers.Set(&c.timer, at)
	if at < l.alarmAt {
		l.setAlarm(at)
	}
}

func (l *Loop) setAlarm(at time.Duration) {
	l.alarmAt = at
	l.runner.SetAlarm(at)
}
