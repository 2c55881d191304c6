//go:build linux

// Package suite defines the workloads and their targets, and measures them.
package suite

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/framewire-go/framewire/benchmarks/peers/internal/clients"
	"github.com/framewire-go/framewire/benchmarks/peers/internal/report"
	"github.com/framewire-go/framewire/benchmarks/peers/internal/rig"
	"github.com/framewire-go/framewire/benchmarks/peers/internal/servers"
	"github.com/framewire-go/framewire/benchmarks/peers/internal/wire"
)

// control is a second framewire server. Its ratio shows the method's own error.
const control = "control"

// Options chooses what to measure. Builds, Commands, ProfileDir and the two
// switches are optional.
type Options struct {
	Workloads  *regexp.Regexp
	Servers    *regexp.Regexp      // chooses the others: framewire always runs
	Builds     map[string]string   // other builds of this program, by label
	Commands   map[string][]string // WebSocket servers in other programs, by label
	Rounds     int
	Turn       time.Duration
	Rate       int    // messages a second in the latency workloads
	ProfileDir string // for CPU profiles of the control
	Targets    bool   // judge each result by its goal
	Detail     bool   // add a table with a row for each server in each workload
	Progress   io.Writer
}

// buildPrefix begins the label of another build's server.
const buildPrefix = "build "

func (o Options) buildLabels() (labels []string) {
	for _, name := range slices.Sorted(maps.Keys(o.Builds)) {
		labels = append(labels, buildPrefix+name)
	}
	return labels
}

// AddCommand adds a server that is given as "label=program arguments".
func (o *Options) AddCommand(value string) error {
	label, line, _ := strings.Cut(value, "=")
	command := strings.Fields(line)
	if label == "" || len(command) == 0 {
		return errors.New("want label=program, and then any arguments")
	}
	_, builtIn := servers.Find(label, wire.WebSocket)
	if builtIn || label == control || strings.HasPrefix(label, buildPrefix) || o.Commands[label] != nil {
		return fmt.Errorf("the label %q is taken", label)
	}
	if o.Commands == nil {
		o.Commands = map[string][]string{}
	}
	o.Commands[label] = command
	return nil
}

type suite struct {
	Options
	summary *report.Summary
	tables  []*report.Table
	panels  []report.Panel

	allocations map[string]float64 // framewire's most per message in any workload, by role
}

// Run measures the chosen workloads. One that fails does not stop the others,
// so there may be a report beside an error.
func Run(options Options) (markdown, chart string, err error) {
	if !slices.ContainsFunc(Names(), options.Workloads.MatchString) {
		return "", "", fmt.Errorf("no workload matches %q", options.Workloads)
	}
	s := &suite{Options: options, summary: report.NewSummary(options.buildLabels(), options.Targets), allocations: map[string]float64{}}
	for _, w := range workloads {
		if !s.Workloads.MatchString(w.name()) {
			continue
		}
		fmt.Fprintln(s.Progress, "measuring", w.name())
		if failure := w.measure(s, w); failure != nil {
			err = errors.Join(err, fmt.Errorf("%s: %w", w.name(), failure))
			s.summary.AddFailure(w.name())
		}
	}
	for _, role := range []string{serverRole, clientRole} {
		if most, ok := s.allocations[role]; ok {
			s.summary.AddFigure(role+" allocations per message, worst workload", most, nil, atMost(0, 0, ""))
		}
	}
	var b strings.Builder
	fmt.Fprintf(&b, "%s, %s/%s, %s. %d rounds of %v.\n%s", runtime.Version(), runtime.GOOS, runtime.GOARCH, processor(), s.Rounds, s.Turn, s.summary)
	for _, table := range s.tables {
		b.WriteString(table.String())
	}
	return b.String(), report.Chart(s.panels), err
}

func processor() string {
	info, _ := os.ReadFile("/proc/cpuinfo") // the name is a courtesy
	if match := regexp.MustCompile(`model name\s*: (.*)`).FindSubmatch(info); match != nil {
		return string(match[1])
	}
	return "unknown processor"
}

// table returns the table with this title, adding it if it is new.
func (s *suite) table(title, note string, header ...string) *report.Table {
	for _, t := range s.tables {
		if t.Title == title {
			return t
		}
	}
	t := &report.Table{Title: title, Note: note, Header: header}
	s.tables = append(s.tables, t)
	return t
}

// builds returns the framewire servers for w: this build's first, then the others'.
func (s *suite) builds(w workload) []rig.Contestant {
	list := []rig.Contestant{{Label: servers.Framewire, Server: servers.Framewire, Protocol: w.protocol}}
	for _, label := range s.buildLabels() {
		program := s.Builds[strings.TrimPrefix(label, buildPrefix)]
		list = append(list, rig.Contestant{Label: label, Program: program, Server: servers.Framewire, Protocol: w.protocol})
	}
	return list
}

// contestants returns the builds and then the other servers that run in w.
func (s *suite) contestants(w workload) []rig.Contestant {
	list, calibrate := s.builds(w), slices.Contains(calibrated, w.name())
	if calibrate && s.Servers.MatchString(control) {
		list = append(list, controlFor(w))
	}
	if w.load.MeasuresClient() {
		for _, name := range clients.Peers(w.load.Client.Style) {
			if s.Servers.MatchString(name) {
				list = append(list, rig.Contestant{Label: name, Server: name, Protocol: w.protocol})
			}
		}
		return list
	}
	for _, server := range servers.All {
		runs := server.Name != servers.Framewire && (server.Name != servers.Floor || calibrate)
		if w.load.Broadcasts() {
			runs = runs && server.Hub
		} else {
			runs = runs && server.Name != servers.Topics
		}
		if runs && server.Protocol == w.protocol && s.Servers.MatchString(server.Name) {
			list = append(list, rig.Contestant{Label: server.Name, Server: server.Name, Protocol: w.protocol})
		}
	}
	if w.protocol == wire.WebSocket && w.load.SendBuffer == 0 {
		for _, label := range slices.Sorted(maps.Keys(s.Commands)) {
			list = append(list, rig.Contestant{Label: label, Command: s.Commands[label], Protocol: w.protocol})
		}
	}
	return list
}

func controlFor(w workload) rig.Contestant {
	return rig.Contestant{Label: control, Server: servers.Framewire, Protocol: w.protocol}
}

// start starts the contestants under one load, except for builds that are too
// old for it. The caller must stop the pairs, even beside an error.
func start(contestants []rig.Contestant, load rig.Load) (pairs []*rig.Pair, err error) {
	for _, c := range contestants {
		p, err := rig.Start(c, load)
		switch {
		case err == nil:
			pairs = append(pairs, p)
		case c.Program == "" || !errors.Is(err, rig.ErrAbsent):
			return pairs, err
		}
	}
	return pairs, rig.ConnectAll(pairs, load.Connections)
}

func stop(pairs []*rig.Pair) {
	for _, p := range pairs {
		p.Stop()
	}
}

// apart measures one server at a time, and holds framewire's figure to the goal.
func (s *suite) apart(w workload, connections int, what string, measure func(*rig.Pair) (float64, error)) error {
	figures := map[string]float64{}
	for _, c := range s.contestants(w) {
		pairs, err := start([]rig.Contestant{c}, on(connections, w.load))
		if len(pairs) > 0 {
			figures[c.Label], err = measure(pairs[0])
		}
		if stop(pairs); err != nil {
			return err
		}
	}
	s.summary.AddFigure(w.name()+": "+what, figures[servers.Framewire], figures, w.goal)
	return nil
}
