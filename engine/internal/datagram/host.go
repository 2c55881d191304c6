// Package datagram serves datagram sockets on the driver's loops. A datagram has no
// connection, so none of package machine applies: nothing is kept for a sender, none
// is timed out, and whatever goes wrong costs one datagram (drop.go).
//
// A [Host] is one server or client. Each of its sockets works in turns on one loop
// (socket.go). A turn reads one batch, and handles each datagram or leaves a copy for a worker
// or for Receive (input.go). It then writes what any goroutine has queued (output.go). The
// types of the messages are known only in codec.go.
//
// A Host's lock is taken before a Socket's, and the application's code runs under neither.
package datagram

import (
	"context"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/cpu"

	"github.com/framewire-go/framewire/engine/internal/driver"
	"github.com/framewire-go/framewire/engine/internal/sock"
)

// Limits has the fields of the engine's DatagramLimits, which documents them. Every one is
// positive, except that MaxKernelInput may be negative.
type Limits struct {
	MaxDatagramSize, MaxInflatedSize                int
	MaxQueuedOutput, MaxQueuedInput, MaxKernelInput int
	CloseTimeout                                    time.Duration
}

// Settings are what a Host is started with.
type Settings struct {
	driver.BaseSettings
	Limits
	Workers  int
	Listens  bool // it is a server, whose own sockets are spread over the loops
	Receives bool // there is no handler, and datagrams wait for Socket.Receive

	// These are the errors of the public API.
	ErrQueueFull, ErrShutdown error
}

func (s *Settings) handlesOnLoop() bool { return s.Workers == 0 && !s.Receives }

// Host is a server or a client of datagrams.
type Host struct {
	Settings
	driver.Base
	workers   *driver.WorkerPool[Held] // nil without Workers
	traffic   []traffic                // for each loop
	drops     [Causes]atomic.Uint64
	queueFull *dropped // what Send returns

	mu       sync.Mutex
	sockets  []*Socket
	draining bool
}

// traffic is one loop's share of a Host's counters.
type traffic struct {
	datagramsIn, datagramsOut, messagesIn, messagesOut, bytesIn, bytesOut, pauses atomic.Uint64

	_ cpu.CacheLinePad
}

// Start returns a Host whose loops are running.
func Start(s Settings) (*Host, error) {
	h := &Host{Settings: s, queueFull: &dropped{s.ErrQueueFull}}
	if s.Workers > 0 {
		h.workers = driver.NewWorkerPool(s.System, s.Workers, Held.work)
	}
	if err := h.Start(s.BaseSettings); err != nil {
		return nil, err
	}
	h.traffic = make([]traffic, h.NumLoops())
	return h, nil
}

// Simulated is a net.PacketConn that stands for a socket in another System.
type Simulated interface {
	net.PacketConn
	Simulation() (driver.System, sock.PacketSocket)
}

// SystemOf returns the System that c lives in.
func SystemOf(c net.PacketConn) driver.System {
	if simulated, ok := c.(Simulated); ok {
		system, _ := simulated.Simulation()
		return system
	}
	return driver.Real
}

func (h *Host) take(c net.PacketConn) ([]sock.PacketSocket, error) {
	if simulated, ok := c.(Simulated); ok {
		_, s := simulated.Simulation()
		return []sock.PacketSocket{s}, nil
	}
	sockets := 1
	if h.Listens {
		sockets = h.NumLoops()
	}
	return sock.TakePackets(c, sockets, h.MaxKernelInput)
}

// Attach takes c over, unless it returns an error, and serves it as one Socket or as one
// for each loop. It calls newApp for each, before that Socket is read.
func (h *Host) Attach(c net.PacketConn, newApp func(*Socket) App) error {
	local, peer := c.LocalAddr(), sock.PeerOf(c)
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.draining {
		return h.ErrShutdown
	}
	taken, err := h.take(c)
	if err != nil {
		return err
	}
	var previous *driver.Guest
	for _, k := range taken {
		s := newSocket(h, k, local, peer)
		h.Assign(&s.Guest, previous, s.turn)
		s.app, s.traffic, previous = newApp(s), &h.traffic[s.LoopIndex()], &s.Guest
		s.Notify(sock.Readable)
		h.sockets = append(h.sockets, s)
	}
	return nil
}

// Find returns the first Socket that is still open and suits the caller, or nil. The function
// must not call the Host. Find accepts a nil Host, which is one that has not started.
func (h *Host) Find(suits func(*Socket) bool) *Socket {
	if h == nil {
		return nil
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, s := range h.sockets {
		if s.is() < flushing && suits(s) {
			return s
		}
	}
	return nil
}

// Ready reports whether any Socket is being read. It accepts a nil Host.
func (h *Host) Ready() bool { return h.Find(func(s *Socket) bool { return s.is() == open }) != nil }

// forget is for a Socket of which nothing is left.
func (h *Host) forget(s *Socket) {
	h.mu.Lock()
	defer h.mu.Unlock()
	s.Leave()
	i := slices.Index(h.sockets, s)
	h.sockets = slices.Delete(h.sockets, i, i+1)
	if h.draining && len(h.sockets) == 0 {
		h.System.Go(h.stop)
	}
}

// StopWhenEmpty attaches no more sockets, and has the last one stop the Host.
func (h *Host) StopWhenEmpty() {
	h.mu.Lock()
	defer h.mu.Unlock()
	if !h.draining && len(h.sockets) == 0 {
		h.System.Go(h.stop)
	}
	h.draining = true
}

func (h *Host) stop() {
	if h.workers != nil {
		h.workers.Stop()
	}
	h.Stop()
}

// Shutdown finishes what has been read, and cuts the sockets off if ctx ends first.
func (h *Host) Shutdown(ctx context.Context) error {
	h.StopWhenEmpty()
	for _, s := range h.all() {
		s.advance(draining)
	}
	awaitsCaller := func() bool { return h.workers != nil && h.workers.IsWorker() }
	return h.AwaitStop(ctx, awaitsCaller, func() (found int) {
		for _, s := range h.all() {
			s.cutOff()
			found++
		}
		return found
	})
}

func (h *Host) all() []*Socket {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.Clone(h.sockets)
}

// Stats is a snapshot of a Host's counters. The engine's Stats documents them.
type Stats struct {
	DatagramsIn, DatagramsOut, MessagesIn, MessagesOut, BytesIn, BytesOut, Pauses, BlockedLoops uint64

	HeldInput, HeldOutput int
	Dropped               [Causes]uint64
}

// Stats accepts a nil Host, which is one that has not started.
func (h *Host) Stats() (stats Stats) {
	if h == nil {
		return stats
	}
	for _, s := range h.all() {
		s.countKernelDrops()
		s.mu.Lock()
		stats.HeldInput += s.in.held
		stats.HeldOutput += s.out.held
		s.mu.Unlock()
	}
	for cause := range h.drops {
		stats.Dropped[cause] = h.drops[cause].Load()
	}
	for i := range h.traffic {
		t := &h.traffic[i]
		stats.DatagramsIn += t.datagramsIn.Load()
		stats.DatagramsOut += t.datagramsOut.Load()
		stats.MessagesIn += t.messagesIn.Load()
		stats.MessagesOut += t.messagesOut.Load()
		stats.BytesIn += t.bytesIn.Load()
		stats.BytesOut += t.bytesOut.Load()
		stats.Pauses += t.pauses.Load()
	}
	stats.BlockedLoops = h.BlockedLoops()
	return stats
}
