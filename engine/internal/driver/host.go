package driver

import (
	"context"
	"errors"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine/internal/goroutine"
	"github.com/framewire-go/framewire/engine/internal/machine"
)

// cutOffGrace is how long Shutdown still waits after it has cut the connections
// off. Only a callback that does not return can use it up.
const cutOffGrace = time.Second

// Settings are what a Host is started with. Every limit is positive.
type Settings struct {
	System System
	Config *machine.Config
	Logger *slog.Logger

	Loops     *Loops // which other Hosts may use too
	LoopCount int    // zero means GOMAXPROCS
	Watches   bool   // it reports a loop that is blocked; only one Host of the Loops may
	Single    bool   // it will have only one connection

	Workers, HandshakeWorkers int

	MaxConnections, MaxPerAddress, MaxHandshakes int
	MaxKernelOutput                              int

	// Errors gives the application's form of each result.
	Errors Errors
}

// Errors is the errors of the public API.
type Errors struct {
	QueueFull, WriteClosed, TooLate, TooEarly, Shutdown error

	Closed func(*machine.Failure) error
}

// Host is what a server and a client have in common: loops, worker pools,
// budgets and the set of connections.
type Host struct {
	Settings
	log      logger
	loops    loopGroup
	traffic  []traffic // under each connection's Slot
	crypto   *workerPool[*Conn]
	handlers *workerPool[*Conn] // nil without Workers
	disk     *workerPool[func()]
	pipes    pipes

	acceptErrors atomic.Uint64
	blockedLoops atomic.Uint64

	mu        sync.Mutex // never held while a Conn's lock is taken
	conns     []*Conn    // everything with a socket, or with a callback to come
	open      []*Conn    // built on demand, and never changed; nil when out of date
	admitted  int
	refusing  int
	shaking   int // unfinished handshakes
	byAddress map[netip.Prefix]int
	opened    uint64
	closes    map[codec.Reason]uint64
	draining  bool
	watchdog  *time.Timer

	stopped  chan struct{} // closed when nothing is left
	finished chan struct{} // closed then too, or when a shutdown gives up waiting for a callback
	finish   sync.Once
}

// Start returns a Host whose loops are running.
func Start(s Settings) (h *Host, err error) {
	h = &Host{
		Settings: s,
		log:      logger{out: s.Logger},
		crypto:   newWorkerPool(poolSettings[*Conn]{system: s.System, limit: s.HandshakeWorkers, run: (*Conn).compute, yield: true}),
		disk:     newWorkerPool(poolSettings[func()]{system: s.System, limit: maxDiskWorkers, run: func(f func()) { f() }}),
		closes:   map[codec.Reason]uint64{},
		stopped:  make(chan struct{}),
		finished: make(chan struct{}),
	}
	if s.Workers > 0 {
		h.handlers = newWorkerPool(poolSettings[*Conn]{system: s.System, limit: s.Workers, run: (*Conn).work})
	}
	if h.loops, err = s.Loops.acquire(s.System, s.LoopCount); err != nil {
		return nil, err
	}
	h.traffic = make([]traffic, h.Slots())
	if s.System == Real && s.Watches {
		h.startWatchdog()
	}
	return h, nil
}

// Slots returns how many of the Host's connections can have a turn at once. What only
// a turn needs is kept so many times, and not for each connection.
func (h *Host) Slots() int {
	if h.Single {
		return 1
	}
	return len(h.loops)
}

// Open returns the connections that have opened and not ended. The caller must
// not change the slice.
func (h *Host) Open() []*Conn {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.open == nil {
		h.open = make([]*Conn, 0, len(h.conns))
		for _, c := range h.conns {
			if c.entry.open {
				h.open = append(h.open, c)
			}
		}
	}
	return h.open
}

// Shutdown drains the connections, and cuts them off if ctx ends first.
func (h *Host) Shutdown(ctx context.Context) error {
	h.StopWhenEmpty()
	h.tellAll((*machine.Conn).HandleDrain)
	if ctx.Done() == nil && h.awaitsCaller() {
		return errAwaitsItself
	}
	err := h.System.Wait(ctx, h.stopped)
	if err == nil {
		return nil
	}
	if h.tellAll((*machine.Conn).HandleCutOff) == 0 {
		err = nil
	}
	grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), cutOffGrace)
	defer cancel()
	_ = h.System.Wait(grace, h.stopped) // a callback that is still running is abandoned
	h.finish.Do(func() { close(h.finished) })
	return err
}

var errAwaitsItself = errors.New("engine: the shutdown has begun, but it waits for the callback that called Shutdown, " +
	"which therefore cannot wait for it: call Shutdown on a new goroutine")

// awaitsCaller reports whether the caller is a goroutine that a shutdown waits for.
func (h *Host) awaitsCaller() bool {
	if h.crypto.isWorker() || h.handlers != nil && h.handlers.isWorker() {
		return true
	}
	caller := goroutine.Current()
	return slices.ContainsFunc(h.all(), func(c *Conn) bool { return c.runsOn(caller) })
}

// Finished returns a channel that is closed when a shutdown is over.
func (h *Host) Finished() <-chan struct{} { return h.finished }

// StopWhenEmpty admits no more connections, and has the last one stop the Host.
func (h *Host) StopWhenEmpty() {
	h.mu.Lock()
	defer h.mu.Unlock()
	if !h.draining && len(h.conns) == 0 {
		h.System.Go(h.stop)
	}
	h.draining = true
}

func (h *Host) all() []*Conn {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.Clone(h.conns)
}

// tellAll reports an event to every connection, and returns their number.
func (h *Host) tellAll(event func(*machine.Conn)) int {
	conns := h.all()
	for _, c := range conns {
		c.Change(event)
	}
	return len(conns)
}

func (h *Host) stop() {
	h.mu.Lock()
	if h.watchdog != nil {
		h.watchdog.Stop()
	}
	h.mu.Unlock()
	h.crypto.stop()
	h.disk.stop()
	if h.handlers != nil {
		h.handlers.stop()
	}
	h.pipes.stop()
	h.Loops.release()
	close(h.stopped)
	h.finish.Do(func() { close(h.finished) })
}

// Misconfigured is AcceptFailed for a mistake in the program, which fails every connection.
// Like a panic, it is logged even without a logger.
func (h *Host) Misconfigured(err error) {
	h.AcceptFailed(err)
	h.log.byDefault("accept", "%v", err)
}

// AcceptFailed counts and logs a failure to accept a connection.
func (h *Host) AcceptFailed(err error) {
	h.acceptErrors.Add(1)
	h.log.write(slog.LevelError, "accept", "cannot accept", func() []slog.Attr { return []slog.Attr{slog.String("cause", err.Error())} })
}
