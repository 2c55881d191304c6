package driver

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"
)

// cutOffGrace is how long a shutdown still waits after it has cut everything off. Only a
// callback that does not return can use it up.
const cutOffGrace = time.Second

var errAwaitsItself = errors.New("engine: the shutdown has begun, but it waits for the callback that called Shutdown, " +
	"which therefore cannot wait for it: call Shutdown on a new goroutine")

// BaseSettings are what a Base is started with.
type BaseSettings struct {
	System System
	Logger *slog.Logger

	Loops     *Loops // which others may use too
	LoopCount int    // zero means GOMAXPROCS
	Watches   bool   // it reports a loop that is blocked; only one user of the Loops may
}

// Base is what every server and client has, whether it is for connections or for
// datagrams: running loops, a watchdog over them, a log, and the end of a shutdown.
type Base struct {
	Log Log

	system   System
	set      *Loops
	loops    loopGroup
	watchdog watchdog

	stopped  chan struct{} // closed when nothing is left
	finished chan struct{} // closed then too, or when a shutdown gives up waiting for a callback
	finish   sync.Once
}

// Start sees to it that the loops are running.
func (b *Base) Start(s BaseSettings) (err error) {
	b.Log.out, b.system, b.set = s.Logger, s.System, s.Loops
	b.stopped, b.finished = make(chan struct{}), make(chan struct{})
	if b.loops, err = s.Loops.acquire(s.System, s.LoopCount); err == nil && s.System == Real && s.Watches {
		b.startWatchdog()
	}
	return err
}

// NumLoops returns the number of loops.
func (b *Base) NumLoops() int { return len(b.loops) }

// Stop gives the loops up, on which nothing of this server or client may be left.
func (b *Base) Stop() {
	b.watchdog.stop()
	b.set.release()
	close(b.stopped)
	b.finish.Do(func() { close(b.finished) })
}

// AwaitStop waits for the call of Stop that ends a shutdown. If ctx ends first it calls
// cutOff, and returns ctx's error unless that found nothing to cut off. It does not wait
// without end for a callback that is its own caller, which awaitsCaller tells.
func (b *Base) AwaitStop(ctx context.Context, awaitsCaller func() bool, cutOff func() (found int)) error {
	if ctx.Done() == nil && awaitsCaller() {
		return errAwaitsItself
	}
	err := b.system.Wait(ctx, b.stopped)
	if err == nil {
		return nil
	}
	if cutOff() == 0 {
		err = nil
	}
	grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), cutOffGrace)
	defer cancel()
	_ = b.system.Wait(grace, b.stopped) // a callback that is still running is abandoned
	b.finish.Do(func() { close(b.finished) })
	return err
}

// Finished returns a channel that is closed when a shutdown is over.
func (b *Base) Finished() <-chan struct{} { return b.finished }
