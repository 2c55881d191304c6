//go:build linux

package rig

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"time"

	"github.com/framewire-go/framewire/benchmarks/peers/internal/clients"
	"github.com/framewire-go/framewire/benchmarks/peers/internal/driver"
	"github.com/framewire-go/framewire/benchmarks/peers/internal/wire"
)

// settle lets a server finish and fall asleep, so that its turn bears that cost.
const settle = 2 * time.Millisecond

// callPatience ends the wait for a measured client that has lost a reply, since it has
// no deadline of its own. A driver gives up sooner.
const callPatience = 5 * time.Minute

// ErrAbsent reports a build that is too old to have the server that was asked for.
var ErrAbsent = errors.New("this build has no such server")

// Contestant is a server, or for a [Load.Client] a client, under the name that reports give it.
type Contestant struct {
	Label    string
	Program  string // empty for this one
	Server   string
	Protocol wire.Protocol

	// Command, if set, is a program and its arguments, and takes the place of Program
	// and Server. It gets no certificate and no [Load.SendBuffer].
	Command []string
}

// Load is what a server is asked to do, and by which client.
type Load struct {
	driver.Traffic
	Connections int
	Ordinary    bool   // the client is a [driver.Ordinary], which can only echo
	Resume      uint16 // see [driver.Target]

	// Publication, unless it is zero, makes the server a hub, and is what the first
	// connection sends for it to pass to all of them.
	Publication driver.Traffic

	// SendBuffer, unless it is zero, is SO_SNDBUF for the server's sockets.
	SendBuffer int

	// Unpinned gives the server, and an ordinary client, every core and the
	// default GOMAXPROCS.
	Unpinned bool

	// Processors, unless it is zero, is the server's GOMAXPROCS.
	Processors int

	// Client, unless it is zero, makes the contestant a client that is used in this
	// way. Of the other fields only Connections then counts.
	Client clients.Use
}

// Broadcasts reports whether l needs a hub.
func (l Load) Broadcasts() bool { return l.Publication != driver.Traffic{} }

// MeasuresClient reports whether the contestants under l are clients.
func (l Load) MeasuresClient() bool { return l.Client != clients.Use{} }

// Pair is a running server and its driver.
type Pair struct {
	Label          string
	server, driver *process
	measured       *process // the one of them that is the contestant
	client         string   // the name of the driver's service
}

// Start starts a server and its driver. [ConnectAll] makes the connections.
func Start(c Contestant, load Load) (*Pair, error) {
	driverCore, serverCore, err := Cores()
	if err != nil {
		return nil, err
	}
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	if load.MeasuresClient() {
		return startClient(c, load.Client, self, serverCore, driverCore)
	}
	p := &Pair{Label: c.Label, client: "Driver"}
	if load.Ordinary {
		p.client = "Ordinary"
	}
	if load.Unpinned {
		if serverCore = anyCore; load.Ordinary {
			driverCore = anyCore
		}
	}
	if p.driver, err = startProcess(self, driverCore); err != nil {
		return nil, p.named(err)
	}
	c.Program = cmp.Or(c.Program, self)
	target, err := p.startServer(c, load, serverCore)
	if err != nil {
		p.driver.stop()
		return nil, err
	}
	p.measured = p.server
	target.Traffic, target.Publication, target.Resume = load.Traffic, load.Publication, load.Resume
	if _, err := call[struct{}](p, p.driver, p.client+".Aim", target); err != nil {
		p.Stop()
		return nil, err
	}
	return p, nil
}

// startServer needs p's driver to be running, because that is a relay's upstream too.
func (p *Pair) startServer(c Contestant, load Load, core int) (target driver.Target, err error) {
	choice := Choice{Server: c.Server, Protocol: c.Protocol, Broadcast: load.Broadcasts(), SendBuffer: load.SendBuffer, Processors: load.Processors}
	if c.Protocol == wire.Relay {
		if choice.Upstream, err = call[string](p, p.driver, "Driver.Listen", struct{}{}); err != nil {
			return target, err
		}
	}
	if c.Command != nil {
		p.server, target, err = startCommand(c.Command, core, choice)
	} else {
		p.server, target, err = startHost(c.Program, core, choice)
	}
	return target, p.named(err)
}

// startHost starts a build of this program, and a server in it.
func startHost(program string, core int, choice Choice) (*process, driver.Target, error) {
	var target driver.Target
	p, err := startProcess(program, core)
	if err != nil {
		return nil, target, err
	}
	err = p.Call("Host.Start", choice, &target)
	if err == nil && (target.Addr == "" || target.Hub != choice.Broadcast) {
		err = ErrAbsent
	}
	if err != nil {
		p.stop()
		return nil, target, err
	}
	return p, target, nil
}

// IsCommand reports whether the server was given as a [Contestant.Command].
func (p *Pair) IsCommand() bool { return p.server.Client == nil }

// ConnectAll gives each pair n more connections, a few at a time and in turns. With
// 10,000 connections, a server that gets all of its own first measures up to 6%
// slower than its twin.
func ConnectAll(pairs []*Pair, n int) error {
	const few = 50
	for ; n > 0; n -= few {
		if _, err := Rounds(pairs, 1, func(p *Pair) (struct{}, error) { return struct{}{}, p.Connect(min(n, few)) }); err != nil {
			return err
		}
	}
	return nil
}

// Stop ends both processes.
func (p *Pair) Stop() {
	p.server.stop()
	p.driver.stop()
}

func (p *Pair) named(err error) error {
	if err != nil {
		return fmt.Errorf("%s: %w", p.Label, err)
	}
	return nil
}

func call[Result, Argument any](p *Pair, to *process, method string, argument Argument) (Result, error) {
	var result Result
	select {
	case answer := <-to.Go(method, argument, &result, nil).Done:
		return result, p.named(answer.Error)
	case <-time.After(callPatience):
		var none Result // the call may still write to result
		return none, p.named(fmt.Errorf("%s took over %v", method, callPatience))
	}
}

// Turn is what a contestant did in one turn.
type Turn struct {
	Count     int // messages or handshakes
	CPU, Wall time.Duration
	Delays    []time.Duration // of each message, in a paced turn
}

// Echo is [driver.Driver.Echo], [driver.Ordinary.Echo] or [clients.Runner.Echo], timed.
func (p *Pair) Echo(length time.Duration) (Turn, error) { return p.counted(p.client+".Echo", length) }

// Broadcast is [driver.Driver.Broadcast], timed.
func (p *Pair) Broadcast(length time.Duration) (Turn, error) {
	return p.counted("Driver.Broadcast", length)
}

// Handshakes is [driver.Driver.Handshakes], timed.
func (p *Pair) Handshakes(length time.Duration) (Turn, error) {
	return p.counted("Driver.Handshakes", length)
}

// Paced is [driver.Driver.Paced], timed.
func (p *Pair) Paced(pace driver.Pace) (Turn, error) {
	return p.timed(func() (Turn, error) {
		delays, err := call[[]time.Duration](p, p.driver, "Driver.Paced", pace)
		return Turn{Count: len(delays), Delays: delays}, err
	})
}

func (p *Pair) counted(method string, length time.Duration) (Turn, error) {
	return p.timed(func() (Turn, error) {
		count, err := call[int](p, p.driver, method, length)
		return Turn{Count: count}, err
	})
}

// timed adds the times to the Turn that drive returns.
func (p *Pair) timed(drive func() (Turn, error)) (Turn, error) {
	before, beforeErr := p.measured.cpuTime()
	start := time.Now()
	turn, err := drive()
	turn.Wall = time.Since(start)
	time.Sleep(settle)
	after, afterErr := p.measured.cpuTime()
	turn.CPU = after - before
	return turn, errors.Join(err, beforeErr, afterErr)
}

// Connect is [driver.Driver.Connect].
func (p *Pair) Connect(n int) error {
	_, err := call[struct{}](p, p.driver, p.client+".Connect", n)
	return err
}

// Burst is [driver.Driver.Burst].
func (p *Pair) Burst(n int) ([]time.Duration, error) {
	return call[[]time.Duration](p, p.driver, "Driver.Burst", n)
}

// Neighbour is [driver.Ordinary.Neighbour].
func (p *Pair) Neighbour(probe driver.Probe) (time.Duration, error) {
	return call[time.Duration](p, p.driver, "Ordinary.Neighbour", probe)
}

// Flood is [driver.Driver.Flood].
func (p *Pair) Flood(limit int) (int, error) { return call[int](p, p.driver, "Driver.Flood", limit) }

// Publish is [driver.Driver.Publish].
func (p *Pair) Publish() error {
	_, err := call[struct{}](p, p.driver, "Driver.Publish", struct{}{})
	return err
}

// CatchUp is [driver.Driver.CatchUp].
func (p *Pair) CatchUp() (refused int, err error) {
	return call[int](p, p.driver, "Driver.CatchUp", struct{}{})
}

// Allocations is [Host.Allocations] or [clients.Runner.Allocations], or zero for a command.
func (p *Pair) Allocations() (uint64, error) {
	if p.IsCommand() {
		return 0, nil
	}
	if p.measured == p.driver {
		return call[uint64](p, p.measured, "Runner.Allocations", struct{}{})
	}
	return call[uint64](p, p.measured, "Host.Allocations", struct{}{})
}

// StartProfile is [Host.StartProfile].
func (p *Pair) StartProfile(path string) error {
	_, err := call[struct{}](p, p.measured, "Host.StartProfile", path)
	return err
}

// StopProfile is [Host.StopProfile].
func (p *Pair) StopProfile() error {
	_, err := call[struct{}](p, p.measured, "Host.StopProfile", struct{}{})
	return err
}

// Resident returns the server's anonymous resident bytes, after a collection unless
// it is a command.
func (p *Pair) Resident() (int, error) {
	if !p.IsCommand() {
		if _, err := call[struct{}](p, p.server, "Host.Collect", struct{}{}); err != nil {
			return 0, err
		}
	}
	return p.server.memory("RssAnon")
}

// Peak returns the most bytes that the server has had resident, code included.
func (p *Pair) Peak() (int, error) { return p.server.memory("VmHWM") }

// ResetPeak lowers the server's peak to what it has resident now, and returns that.
func (p *Pair) ResetPeak() (int, error) {
	if err := p.server.resetPeak(); err != nil {
		return 0, err
	}
	return p.Peak()
}

// Rounds gives every pair one turn a round, in a new order each time, and
// returns the results by pair and then by round.
func Rounds[T any](pairs []*Pair, rounds int, turn func(*Pair) (T, error)) ([][]T, error) {
	results := make([][]T, len(pairs))
	for range rounds {
		for _, i := range rand.Perm(len(pairs)) {
			result, err := turn(pairs[i])
			if err != nil {
				return nil, err
			}
			results[i] = append(results[i], result)
		}
	}
	return results, nil
}
