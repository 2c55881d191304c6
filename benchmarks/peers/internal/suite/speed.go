//go:build linux

package suite

import (
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/framewire-go/framewire/benchmarks/peers/internal/driver"
	"github.com/framewire-go/framewire/benchmarks/peers/internal/report"
	"github.com/framewire-go/framewire/benchmarks/peers/internal/rig"
	"github.com/framewire-go/framewire/benchmarks/peers/internal/servers"
	"github.com/framewire-go/framewire/benchmarks/peers/internal/wire"
)

const warmUpRounds = 2

// speed is one server's record over all rounds.
type speed struct {
	label       string
	rates       []float64 // per second of server CPU
	busy        float64   // the share of its turns that the server ran for
	allocations float64   // per message or handshake
	delays      []time.Duration
	command     bool // it is a peer whose allocations are unknown
}

// driveTurn drives one server for a turn of the given length.
type driveTurn func(*rig.Pair, time.Duration) (rig.Turn, error)

func (s *suite) throughput(w workload) error {
	_, err := s.raceMessages(w, (*rig.Pair).Echo)
	return err
}

// tasks is throughput for servers that start a goroutine for each request, and so
// must allocate.
func (s *suite) tasks(w workload) error {
	_, err := s.race(w, (*rig.Pair).Echo)
	return err
}

func (s *suite) broadcast(w workload) error {
	_, err := s.raceMessages(w, (*rig.Pair).Broadcast)
	return err
}

func (s *suite) handshakes(w workload) error {
	_, err := s.race(w, (*rig.Pair).Handshakes)
	return err
}

func (s *suite) latency(w workload) error { return paced(s.Rate)(s, w) }

// paced returns the measurement of so many evenly spaced messages a second.
func paced(rate int) func(*suite, workload) error {
	return func(s *suite, w workload) error {
		speeds, err := s.raceMessages(w, func(p *rig.Pair, length time.Duration) (rig.Turn, error) {
			return p.Paced(driver.Pace{Turn: length, Rate: rate})
		})
		table := s.table("Latency", "Each message is timed from when it was due to be sent.",
			"Workload", "A second", "Server", "p50", "p99", "p99.9", "Worst")
		for _, server := range speeds {
			table.Add(append([]string{w.name(), fmt.Sprint(rate), server.label}, quantiles(server.delays, 0.5, 0.99, 0.999, 1)...)...)
		}
		return err
	}
}

// tenTimes compares the cost of w's message with that of one a tenth its size.
// Peers take no part, since they have no room for such messages.
func (s *suite) tenTimes(w workload) error {
	tenth := w.load
	tenth.Payload, tenth.Frames = tenth.Payload/10, tenth.Frames/10
	large, largeErr := start(s.builds(w), w.load)
	small, smallErr := start(s.builds(w), tenth)
	pairs := slices.Concat(large, small)
	defer stop(pairs)
	if err := errors.Join(largeErr, smallErr); err != nil {
		return err
	}
	speeds, err := s.takeTurns(w, pairs, (*rig.Pair).Echo)
	if err != nil {
		return err
	}
	times := map[string]float64{}
	for i, p := range large {
		times[p.Label] = report.Ratio(speeds[len(large)+i].rates, speeds[i].rates).Median
	}
	s.summary.AddFigure(w.name()+": CPU for ten times the size", times[servers.Framewire], times, w.goal)
	return nil
}

// raceMessages is race for the workloads in which framewire must not allocate.
func (s *suite) raceMessages(w workload, drive driveTurn) ([]speed, error) {
	speeds, err := s.race(w, drive)
	for _, server := range speeds {
		if server.label == servers.Framewire || servers.IsVariant(server.label) {
			s.allocations[w.role()] = max(s.allocations[w.role()], math.Round(server.allocations*100)/100)
		}
	}
	return speeds, err
}

// race keeps all of w's servers up and connected, has them take turns, and
// reports their speeds. framewire's is the first.
func (s *suite) race(w workload, drive driveTurn) ([]speed, error) {
	contestants := s.contestants(w)
	if s.ProfileDir != "" && !slices.ContainsFunc(contestants, func(c rig.Contestant) bool { return c.Label == control }) {
		contestants = append(contestants, controlFor(w))
	}
	pairs, err := start(contestants, w.load)
	defer stop(pairs)
	if err != nil {
		return nil, err
	}
	speeds, err := s.takeTurns(w, pairs, drive)
	if err != nil {
		return nil, err
	}
	s.summarise(w, speeds)
	s.tabulate(w, speeds)
	return speeds, nil
}

var cryptoOf = map[wire.Protocol]string{wire.Secure: " + crypto/cipher", wire.TLS: " + crypto/tls", wire.DownloadTLS: " + crypto/tls"}

// summarise sets framewire against the fastest peer, its variants and the other builds.
func (s *suite) summarise(w workload, speeds []speed) {
	panel, builds := report.Panel{Title: w.name()}, map[string]report.Spread{}
	against, closest := "", report.Spread{Median: math.Inf(1)}
	for _, other := range speeds {
		ratio := report.Ratio(speeds[0].rates, other.rates)
		if _, ok := servers.Find(other.label, w.protocol); !ok && !other.command {
			builds[other.label] = ratio // or the control, which has no column
			continue
		}
		if servers.IsVariant(other.label) {
			continue
		}
		ours := other.label == servers.Framewire
		panel.Bars = append(panel.Bars, report.Bar{Label: other.label, Share: report.Ratio(other.rates, speeds[0].rates), Ours: ours})
		if !ours && other.label != servers.Floor && ratio.Median < closest.Median {
			against, closest = other.label+cryptoOf[w.protocol], ratio
		}
	}
	s.summary.AddRatio(w.name(), against, closest, builds, w.goal)
	for _, other := range speeds {
		if goal, ok := rivalGoals[rivalry{w.name(), other.label}]; ok {
			s.summary.AddRatio(w.name()+" against one peer", other.label, report.Ratio(speeds[0].rates, other.rates), nil, goal)
		}
		if servers.IsVariant(other.label) {
			s.summary.AddRatio(w.name()+" against a variant", other.label, report.Ratio(speeds[0].rates, other.rates), nil, noGoal)
		}
	}
	if against != "" && w.goal != noGoal {
		s.panels = append(s.panels, panel)
	}
}

func (s *suite) tabulate(w workload, speeds []speed) {
	rateAndCost := func(server speed) []string {
		rate := report.Quantile(server.rates, 0.5)
		return []string{report.Rate(rate), fmt.Sprintf("%.0f ns", 1e9/rate)}
	}
	table := s.table(fmt.Sprintf("Against every %s: %s", w.role(), w.protocol),
		fmt.Sprintf("The first two figures are framewire's, in the %[1]s's CPU time. The others are its speed over that %[1]s's.", w.role()),
		"Workload", "A second", "Each")
	table.Add(append([]string{w.name()}, rateAndCost(speeds[0])...)...)
	for _, other := range speeds[1:] {
		table.Set(other.label, fmt.Sprintf("%.2f", report.Ratio(speeds[0].rates, other.rates).Median))
	}
	if !s.Detail {
		return
	}
	table = s.table("Detail", "Cost and allocations are per message or handshake. Busy is the share of its turns that the server ran for.",
		"Workload", "Server", "A second", "Cost", "framewire ÷ this", "Busy", "Allocations")
	for _, other := range speeds {
		table.Add(slices.Concat([]string{w.name(), other.label}, rateAndCost(other), []string{
			report.Ratio(speeds[0].rates, other.rates).String(), fmt.Sprintf("%.0f%%", 100*other.busy),
		})...)
		if !other.command {
			table.Set("Allocations", fmt.Sprintf("%.2f", other.allocations))
		}
	}
}

func (s *suite) takeTurns(w workload, pairs []*rig.Pair, drive driveTurn) ([]speed, error) {
	turn := func(p *rig.Pair) (rig.Turn, error) { return drive(p, s.Turn) }
	if _, err := rig.Rounds(pairs, warmUpRounds, turn); err != nil {
		return nil, err
	}
	stopProfile, err := s.startProfile(w, pairs)
	if err != nil {
		return nil, err
	}
	// The first call sets itself up. The next two show what a call allocates.
	before, beforeErr := rig.Rounds(pairs, 3, (*rig.Pair).Allocations)
	turns, turnsErr := rig.Rounds(pairs, s.Rounds, turn)
	after, afterErr := rig.Rounds(pairs, 1, (*rig.Pair).Allocations)
	if err := errors.Join(beforeErr, turnsErr, afterErr, stopProfile()); err != nil {
		return nil, err
	}
	speeds := make([]speed, len(pairs))
	for i, p := range pairs {
		var total rig.Turn
		var rates []float64
		for _, t := range turns[i] {
			rates = append(rates, float64(t.Count)/t.CPU.Seconds())
			total = rig.Turn{Count: total.Count + t.Count, CPU: total.CPU + t.CPU, Wall: total.Wall + t.Wall, Delays: append(total.Delays, t.Delays...)}
		}
		if p.IsCommand() && total.CPU == 0 {
			return nil, fmt.Errorf("%s used no CPU time: a command must serve in its own process, not in a child", p.Label)
		}
		allocations := allocatedInTurns(before[i][1], before[i][2], after[i][0])
		speeds[i] = speed{p.Label, rates, total.CPU.Seconds() / total.Wall.Seconds(), allocations / float64(total.Count), total.Delays, p.IsCommand()}
	}
	return speeds, nil
}

// allocatedInTurns takes two counts from before the turns and one from after them. It leaves
// out what asking for a count allocates, which would show in a run of few messages.
func allocatedInTurns(first, second, after uint64) float64 {
	return max(0, float64(after-second)-float64(second-first))
}

// startProfile profiles the control, so that no other figure bears the cost.
func (s *suite) startProfile(w workload, pairs []*rig.Pair) (stop func() error, err error) {
	i := slices.IndexFunc(pairs, func(p *rig.Pair) bool { return p.Label == control })
	if s.ProfileDir == "" || i < 0 {
		return func() error { return nil }, nil
	}
	if err := os.MkdirAll(s.ProfileDir, 0o750); err != nil {
		return nil, err
	}
	p := pairs[i]
	return p.StopProfile, p.StartProfile(filepath.Join(s.ProfileDir, strings.ReplaceAll(w.name(), "/", "-")+".pprof"))
}

func quantiles(delays []time.Duration, qs ...float64) (cells []string) {
	for _, q := range qs {
		cells = append(cells, report.Quantile(delays, q).Round(time.Microsecond).String())
	}
	return cells
}
