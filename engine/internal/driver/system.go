// Package driver carries out what package machine decides. It has the loops, the
// locks, the timers and the worker pools.
//
// A [Host] is one server or client. Each of its connections, a [Conn], works in
// turns on one [Loop] (turn.go). Other goroutines report their events to the
// connection's machine under its lock, and then wake it (conn.go). Messages come in
// through send.go and broadcast.go, and pace.go holds their producers back. Work off
// the loop is in offloop.go for workers and Receive, tasks.go and replies.go for the peer's requests, and
// requests.go for our own. Files and readers are in stream.go, and spliced pairs in splice.go.
//
// Package datagram shares the loops, through a [Base] and a [Guest].
//
// Locks are taken in this order: a Conn's for its Codec, the Conn's own, that of some
// shared bytes, a budget's, a Loop's inbox. No two connections' own locks are ever held
// together, and the application's code runs under none but the first.
package driver

import (
	"context"
	"fmt"
	"net"
	"sync"
	"time"

	"github.com/framewire-go/framewire/engine/internal/goroutine"
	"github.com/framewire-go/framewire/engine/internal/machine"
	"github.com/framewire-go/framewire/engine/internal/sock"
)

// System is all that the driver needs from the world outside. [Real] is the
// operating system and the Go runtime; package sim has another.
type System interface {
	Tuning() machine.Tuning

	// Now returns the time since [Epoch], which is positive.
	Now() time.Duration

	// Go runs f on another goroutine.
	Go(f func())

	// Wait returns nil once it has received from event, or else ctx's error.
	Wait(ctx context.Context, event <-chan struct{}) error

	// AfterFunc is context.AfterFunc.
	AfterFunc(ctx context.Context, f func()) (stop func() bool)

	// Lock locks mu, which may be held for long.
	Lock(mu *sync.Mutex)

	// Start makes l run.
	Start(l *Loop) (Runner, error)
}

// Runner runs one Loop.
type Runner interface {
	// Wake has Loop.OnWake called soon. Any goroutine may call it.
	Wake()

	// SetAlarm has Loop.Ring called at the given time, and not at an earlier one
	// that was asked for.
	SetAlarm(at time.Duration)

	// GiveWay may let other goroutines run. The loop calls it between turns.
	GiveWay()

	// Readied says that the loop has made a goroutine ready to run, which is likely to
	// answer with a message.
	Readied()

	// Stop ends the running.
	Stop()
}

// Simulated is a net.Conn that stands for a Socket in another System.
type Simulated interface {
	net.Conn
	Simulation() (System, sock.Socket)
}

// Epoch is the zero of the engine's clock.
var Epoch = time.Now().Add(-time.Nanosecond)

// Real is the System of every connection outside tests.
var Real System = new(realSystem)

type realSystem struct{}

func (*realSystem) Tuning() machine.Tuning { return machine.DefaultTuning }

func (*realSystem) Now() time.Duration { return time.Since(Epoch) }

func (*realSystem) Go(f func()) { go f() }

func (*realSystem) Wait(ctx context.Context, event <-chan struct{}) error {
	done := ctx.Done()
	if done == nil {
		<-event // which is much cheaper than a select
		return nil
	}
	select {
	case <-event:
		return nil
	case <-done:
		return ctx.Err()
	}
}

func (*realSystem) AfterFunc(ctx context.Context, f func()) func() bool {
	return context.AfterFunc(ctx, f)
}

func (*realSystem) Lock(mu *sync.Mutex) { mu.Lock() }

func (*realSystem) Start(l *Loop) (Runner, error) {
	poller, err := sock.NewPoller(l.OnWake)
	if err != nil {
		return nil, fmt.Errorf("engine: starting an event loop: %w", err)
	}
	l.poller = poller
	r := &pollerRunner{Poller: poller, loop: l, alarm: time.AfterFunc(machine.Never, l.Ring), done: make(chan struct{})}
	go r.run()
	return r, nil
}

// pollerRunner runs a Loop on a goroutine of its own.
type pollerRunner struct {
	*sock.Poller
	loop  *Loop
	alarm *time.Timer
	done  chan struct{}
}

func (r *pollerRunner) run() {
	stopped := false
	defer func() {
		if recovered := recover(); recovered != nil {
			panic(recovered) // a fault of the engine's own: those of callbacks never get here
		}
		if stopped {
			close(r.done)
			return
		}
		// A callback has called runtime.Goexit. Another goroutine takes over.
		r.Wake()
		go r.run()
	}()
	tracer := goroutine.Tracer()
	r.loop.tracer.Store(&tracer)
	r.loop.Run(func() {
		if err := r.Run(); err != nil {
			// Only a descriptor that was closed behind our back can cause this.
			panic("engine: event loop failed: " + err.Error())
		}
	})
	stopped = true
}

func (r *pollerRunner) SetAlarm(at time.Duration) { r.alarm.Reset(at - time.Since(Epoch)) }

func (r *pollerRunner) Stop() {
	r.Poller.Stop()
	<-r.done
	r.alarm.Stop()
	r.Close()
}
