package datagram_test

// This file runs datagram servers and clients on the simulated network, under a scheduler that a
// seed controls. It checks that every datagram is handled once or counted, that every one that Send
// accepted is written in order or counted, that memory is bounded, and that no wake-up is lost.

import (
	"context"
	"encoding/binary"
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/netip"
	"syscall"
	"testing"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/engine/internal/machine"
	"github.com/framewire-go/framewire/engine/internal/sim"
	"github.com/framewire-go/framewire/engine/internal/sock"
)

var (
	firstSeed = flag.Uint64("sim.seed", 1, "the first seed to run")
	seedCount = flag.Uint64("sim.seeds", 2000, "how many seeds to run")
)

type (
	frame  = codec.Frame
	remote = engine.Remote[frame]
)

var (
	local   = netip.MustParseAddrPort("192.0.2.1:1")
	peer    = netip.MustParseAddrPort("192.0.2.2:2")
	nowhere = netip.MustParseAddrPort("192.0.2.3:3")
)

// mostCharged is more than any one datagram of a run is charged, and mostRead is the most in one read.
const mostCharged, mostRead = 512, 32

type run struct {
	*rand.Rand
	world   *sim.World
	network *sim.PacketSocket
	limits  engine.DatagramLimits
	workers int

	to       func(netip.AddrPort) remote
	stats    func() engine.Stats
	shutdown func(context.Context) error
	socket   *engine.DatagramSocket[frame] // of a client
	ending   bool                          // a close or a shutdown has begun
	abrupt   bool                          // and it may drop datagrams

	pushed, accepted, written, refused uint64
	handled                            map[uint32]bool
	lastHandled, lastWritten           uint32
	want                               map[engine.DropCause]uint64
	busy                               int // goroutines of the application that should end by themselves
	fault                              error
}

func (r *run) failf(format string, args ...any) {
	if r.fault == nil {
		r.fault = fmt.Errorf(format, args...)
	}
}

func (r *run) start(kind int) {
	logger := slog.New(slog.DiscardHandler)
	if kind == 0 {
		s := &engine.DatagramServer[frame]{Protocol: codec.Raw(), OnMessage: r.handle, Workers: r.workers, Loops: 1, Limits: r.limits, Logger: logger}
		r.to, r.stats, r.shutdown = s.To, s.Stats, s.Shutdown
		r.world.Go(func() {
			if err := s.Serve(context.Background(), r.network.Conn()); err != nil {
				r.failf("Serve: %v", err)
			}
		})
		r.world.Run()
		return
	}
	c := &engine.DatagramClient[frame]{Protocol: codec.Raw(), Loops: 1, Limits: r.limits, Logger: logger}
	if kind == 1 {
		c.OnMessage, c.Workers = r.handle, r.workers
	}
	var err error
	if r.socket, err = c.Adopt(r.network.Conn(), nil); err != nil {
		panic(err)
	}
	if r.to, r.stats, r.shutdown = r.socket.To, c.Stats, c.Shutdown; kind == 2 {
		r.workers = 0
		r.world.Go(r.receive)
	}
}

func (r *run) receive() {
	for {
		m, from, err := r.socket.ReceiveFrom(context.Background())
		if err != nil {
			if !errors.Is(err, net.ErrClosed) || !r.ending {
				r.failf("Receive: %v", err)
			}
			return
		}
		r.note(m)
		_ = r.send(from, from.Send)
	}
}

func (r *run) note(m *frame) {
	id := binary.BigEndian.Uint32(m.Payload)
	if r.handled[id] || r.workers == 0 && id < r.lastHandled {
		r.failf("datagram %d was handled after %d", id, r.lastHandled)
	}
	r.handled[id], r.lastHandled = true, id
	r.world.Yield()
}

func (r *run) handle(from remote, m *frame) error {
	switch r.note(m); r.IntN(12) {
	case 0:
		r.want[engine.DropPanic]++
		panic("planned")
	case 1:
		r.want[engine.DropApplication]++
		return errors.New("planned")
	case 2:
		for range 300 {
			_ = r.send(from, from.Send)
		}
	}
	err := r.send(from, from.Send)
	if errors.Is(err, net.ErrClosed) {
		if r.want[engine.DropApplication]++; !r.abrupt {
			r.failf("a handler could not answer in an orderly shutdown")
		}
	}
	return err
}

// send numbers its datagram as the next to be accepted, so that the network can check their order.
func (r *run) send(to remote, send func(*frame) error) error {
	m := &frame{Payload: binary.BigEndian.AppendUint32(make([]byte, 0, 100), uint32(r.accepted+1))[:4+r.IntN(96)]}
	err := send(m)
	switch {
	case err == nil:
		r.accepted++
	case errors.Is(err, engine.ErrQueueFull):
		r.want[engine.DropQueueFull]++
	case !errors.Is(err, net.ErrClosed) || !r.ending:
		r.failf("Send to %v: %v", to, err)
	}
	return err
}

// patient is the payload of SendContext, which cannot know its place in the order.
var patient = &frame{Payload: []byte("p")}

func (r *run) sent(to netip.AddrPort, data []byte) error {
	if to == nowhere {
		return syscall.ENETUNREACH
	}
	if r.written++; len(data) > 1 {
		id := binary.BigEndian.Uint32(data)
		if id <= r.lastWritten {
			r.failf("datagram %d was written after %d", id, r.lastWritten)
		}
		r.lastWritten = id
	}
	return nil
}

func (r *run) background(f func()) {
	r.busy++
	r.world.Go(func() { f(); r.busy-- })
}

func (r *run) act() {
	switch r.IntN(10) {
	case 0, 1, 2:
		for range r.IntN(50) {
			r.pushed++
			r.network.Push(sock.Incoming{Route: sock.RouteToIP(peer), Data: binary.BigEndian.AppendUint32(nil, uint32(r.pushed))})
		}
	case 3:
		r.network.Stall(r.IntN(2) == 0)
	case 4:
		r.background(func() { _ = r.send(r.to(peer), r.to(peer).Send) })
	case 5:
		if r.send(r.to(nowhere), r.to(nowhere).Send) == nil {
			r.refused++
		}
	case 6:
		r.background(func() {
			for range r.IntN(20) {
				if err := r.to(peer).SendContext(context.Background(), patient); err == nil {
					r.accepted++
				} else if !r.ending {
					r.failf("SendContext: %v", err)
				}
			}
		})
	case 7:
		r.settle()
	}
	for range r.IntN(10) {
		r.world.Step()
	}
	if st := r.stats(); st.HeldOutput > r.limits.MaxQueuedOutput+mostCharged || st.HeldInput > r.limits.MaxQueuedInput+mostRead*mostCharged {
		r.failf("%d bytes of input and %d of output are held", st.HeldInput, st.HeldOutput)
	}
}

// settle lets everything run, after which nothing may be left to do.
func (r *run) settle() {
	r.network.Stall(false)
	r.world.Run()
	if st := r.stats(); st.HeldInput+st.HeldOutput+r.busy > 0 || !r.ending && len(r.network.Unread()) > 0 {
		r.failf("at rest, with %d bytes of input, %d of output, %d goroutines and %d unread datagrams", st.HeldInput, st.HeldOutput, r.busy, len(r.network.Unread()))
	}
}

func (r *run) end() {
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	r.ending = true
	switch how := r.IntN(4); {
	case how == 0:
		r.abrupt = true
		cancel()
	case how == 1 && r.socket != nil:
		r.abrupt = true
		r.background(func() { _ = r.socket.Close() })
	}
	r.background(func() { _ = r.shutdown(ctx) })
	for range r.IntN(5) {
		r.act()
	}
	if r.settle(); !r.network.Closed() || r.world.Goroutines() > 0 {
		r.failf("after the shutdown %d goroutines are left, and closed is %t", r.world.Goroutines(), r.network.Closed())
	}
}

func (r *run) checkCounts(pushedBeforeClose uint64) {
	st := r.stats()
	dropped := st.DatagramsDropped
	unhandled := st.DatagramsIn - uint64(len(r.handled))
	unwritten := r.accepted - r.written - dropped[engine.DropUnreachable]
	switch {
	case dropped[engine.DropShutdown] != unhandled+unwritten, !r.abrupt && (unhandled+unwritten > 0 || dropped[engine.DropUnreachable] != r.refused):
		r.failf("%d were not handled and %d not written, with %d refused: %v", unhandled, unwritten, r.refused, dropped)
	case st.DatagramsOut != r.written || st.MessagesOut != r.accepted:
		r.failf("%d were accepted and %d written: %+v", r.accepted, r.written, st)
	case st.DatagramsIn+dropped[engine.DropKernel]+uint64(len(r.network.Unread())) < pushedBeforeClose:
		r.failf("%d were sent: %+v", pushedBeforeClose, st)
	}
	for _, cause := range []engine.DropCause{engine.DropPanic, engine.DropApplication, engine.DropQueueFull} {
		if dropped[cause] != r.want[cause] {
			r.failf("dropped %v, want %v", dropped, r.want)
		}
	}
}

func simulate(seed uint64) error {
	r := &run{Rand: rand.New(rand.NewPCG(seed, 0)), world: sim.New(machine.DefaultTuning), handled: map[uint32]bool{}, want: map[engine.DropCause]uint64{}}
	defer r.world.Close()
	r.world.Choose, r.workers = r.IntN, r.IntN(3)
	r.limits = engine.DatagramLimits{MaxQueuedOutput: 1 << r.IntN(18), MaxQueuedInput: 1 << r.IntN(15)}
	r.network = r.world.NewPacketSocket(1+r.IntN(100), local, netip.AddrPort{})
	r.network.Sent = r.sent
	r.start(r.IntN(3))
	for range r.IntN(30) {
		r.act()
	}
	pushed := r.pushed
	r.end()
	r.checkCounts(pushed)
	return r.fault
}

func TestSimulation(t *testing.T) {
	for seed := *firstSeed; seed < *firstSeed+*seedCount; seed++ {
		if err := simulate(seed); err != nil {
			t.Fatalf("seed %d: %v", seed, err)
		}
	}
}
