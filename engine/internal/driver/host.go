package driver

import (
	"context"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine/internal/goroutine"
	"github.com/framewire-go/framewire/engine/internal/machine"
)

// Settings are what a Host is started with. Every limit is positive.
type Settings struct {
	BaseSettings
	Config *machine.Config
	Single bool // it will have only one connection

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

// Host is a server or a client of connections: their set, their budgets and their
// worker pools.
type Host struct {
	Settings
	Base
	traffic  []traffic // under each connection's Slot
	crypto   *WorkerPool[*Conn]
	handlers *WorkerPool[*Conn] // nil without Workers
	disk     *WorkerPool[func()]
	pipes    pipes

	acceptErrors atomic.Uint64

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
}

// Start returns a Host whose loops are running.
func Start(s Settings) (h *Host, err error) {
	h = &Host{
		Settings: s,
		crypto:   NewWorkerPool(s.System, s.HandshakeWorkers, (*Conn).compute),
		disk:     NewWorkerPool(s.System, maxDiskWorkers, func(f func()) { f() }),
		closes:   map[codec.Reason]uint64{},
	}
	h.crypto.yield = true
	if s.Workers > 0 {
		h.handlers = NewWorkerPool(s.System, s.Workers, (*Conn).work)
	}
	if err = h.Start(s.BaseSettings); err != nil {
		return nil, err
	}
	h.traffic = make([]traffic, h.Slots())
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
	return h.AwaitStop(ctx, h.awaitsCaller, func() int { return h.tellAll((*machine.Conn).HandleCutOff) })
}

// awaitsCaller reports whether the caller is a goroutine that a shutdown waits for.
func (h *Host) awaitsCaller() bool {
	if h.crypto.IsWorker() || h.handlers != nil && h.handlers.IsWorker() {
		return true
	}
	caller := goroutine.Current()
	return slices.ContainsFunc(h.all(), func(c *Conn) bool { return c.runsOn(caller) })
}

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
	h.crypto.Stop()
	h.disk.Stop()
	if h.handlers != nil {
		h.handlers.Stop()
	}
	h.pipes.stop()
	h.Stop()
}

// Misconfigured is AcceptFailed for a mistake in the program, which fails every connection.
// Like a panic, it is logged even without a logger.
func (h *Host) Misconfigured(err error) {
	h.AcceptFailed(err)
	h.Log.ByDefault("accept", "%v", err)
}

// AcceptFailed counts and logs a failure to accept a connection.
func (h *Host) AcceptFailed(err error) {
	h.acceptErrors.Add(1)
	h.Log.Write(slog.LevelError, "accept", "cannot accept", func() []slog.Attr { return []slog.Attr{slog.String("cause", err.Error())} })
}
