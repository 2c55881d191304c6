//go:build linux

package suite

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/framewire-go/framewire/benchmarks/peers/internal/driver"
	"github.com/framewire-go/framewire/benchmarks/peers/internal/rig"
	"github.com/framewire-go/framewire/benchmarks/peers/internal/servers"
	"github.com/framewire-go/framewire/benchmarks/peers/internal/wire"
)

const (
	// neighbourProcessors gives framewire a loop for each connection, and leaves
	// processors idle.
	neighbourProcessors = 4

	// A rest varies, so that it keeps in step with no timer of the server's.
	shortestRest, longestRest = 100 * time.Millisecond, 300 * time.Millisecond

	// neighbourTime is when the last round may start, however many were asked for.
	neighbourTime = 14 * time.Second
)

// pile takes a server 300 ms.
var pile = driver.Traffic{Payload: wire.CostlyPayload, Frames: 1, Depth: int(300 * time.Millisecond / wire.Cost)}

var probes = []struct {
	busy, asker string
	driver.Probe
}{
	{"pingpong", "idle", driver.Probe{Busy: pingpong.Traffic}},
	{"pingpong", "new", driver.Probe{Busy: pingpong.Traffic, Dial: true}},
	{"pile", "idle", driver.Probe{Busy: pile}},
	{"pile", "new", driver.Probe{Busy: pile, Dial: true}},
}

// neighbour times a request beside a connection that becomes busy after a rest.
func (s *suite) neighbour(w workload) error {
	costly, load := w, unpinned(ordinary(w.load))
	costly.protocol, load.Processors = wire.Costly, neighbourProcessors
	pairs, err := start(s.contestants(costly), load)
	defer stop(pairs)
	if err != nil {
		return err
	}
	delays, err := s.probeAfterRests(pairs)
	if err != nil {
		return err
	}
	table := s.table("A request beside a busy connection",
		"The server rests, and then one connection becomes busy. The time on a new connection includes connecting.",
		"Workload", "Busy with", "Asked on", "Server", "Requests", "p50", "Worst")
	worst := map[string]float64{}
	for i, probe := range probes {
		for _, p := range pairs {
			own := delays[i][p.Label]
			table.Add(append([]string{w.name(), probe.busy, probe.asker, p.Label, fmt.Sprint(len(own))}, quantiles(own, 0.5, 1)...)...)
			worst[p.Label] = max(worst[p.Label], slices.Max(own).Seconds()*1000)
		}
	}
	s.summary.AddFigure(w.name()+": worst echo", worst[servers.Framewire], worst, w.goal)
	return nil
}

// probeAfterRests returns the delays by probe and then by label. The servers share
// each rest, which the turns of the others lengthen.
func (s *suite) probeAfterRests(pairs []*rig.Pair) ([]map[string][]time.Duration, error) {
	delays := make([]map[string][]time.Duration, len(probes))
	for i := range delays {
		delays[i] = map[string][]time.Duration{}
	}
	for round, start := 0, time.Now(); round < s.Rounds && time.Since(start) < neighbourTime; round++ {
		for i, probe := range probes {
			time.Sleep(shortestRest + rand.N(longestRest-shortestRest))
			results, err := rig.Rounds(pairs, 1, func(p *rig.Pair) (time.Duration, error) { return p.Neighbour(probe.Probe) })
			if err != nil {
				return nil, err
			}
			for j, p := range pairs {
				delays[i][p.Label] = append(delays[i][p.Label], results[j]...)
			}
		}
	}
	return delays, nil
}
