//go:build linux

// Peers measures framewire beside other Go networking libraries, and prints the
// results as Markdown. README.md describes the method.
package main

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"regexp"
	"strings"
	"time"

	"github.com/framewire-go/framewire/benchmarks/peers/internal/base"
	"github.com/framewire-go/framewire/benchmarks/peers/internal/rig"
	"github.com/framewire-go/framewire/benchmarks/peers/internal/suite"
)

func main() {
	rig.RunIfChild()

	options := suite.Options{Workloads: new(regexp.Regexp), Servers: new(regexp.Regexp), Builds: map[string]string{}, Progress: os.Stderr}
	flag.TextVar(options.Workloads, "run", regexp.MustCompile("."), "measure the workloads that match this `regexp`")
	flag.TextVar(options.Servers, "servers", regexp.MustCompile("."), "beside framewire, run the other servers (such as control, floor, gnet and net) that match this `regexp`")
	flag.IntVar(&options.Rounds, "rounds", 20, "turns for each server")
	flag.DurationVar(&options.Turn, "turn", 80*time.Millisecond, "length of a turn")
	flag.IntVar(&options.Rate, "rate", 20000, "messages a second in the latency workloads")
	flag.StringVar(&options.ProfileDir, "profile", "", "save CPU profiles of a framewire server in this `directory`, one for each workload")
	flag.Func("build", "also measure the framewire server in another build of this program, given as `label=path`; may be repeated", func(value string) error {
		label, path, ok := strings.Cut(value, "=")
		if !ok || path == "" {
			return errors.New("want label=path")
		}
		options.Builds[label] = path
		return nil
	})
	flag.Func("command", "also measure the WebSocket server that a command starts, given as `'label=program arguments'`; may be repeated", options.AddCommand)
	revision := flag.String("base", "", "also measure the framewire of this git `revision`")
	flag.BoolVar(&options.Targets, "targets", false, "add each result's target and a verdict to the summary")
	flag.BoolVar(&options.Detail, "detail", false, "add a table with each server's rate, cost, share of busy time and allocations")
	chartPath := flag.String("svg", "", "write the throughput chart to this `file`")
	list := flag.Bool("list", false, "list the workloads and exit")
	flag.Parse()

	switch {
	case flag.NArg() > 0 || options.Rounds < 1 || options.Turn < time.Millisecond || options.Rate < 1:
		fmt.Fprintln(os.Stderr, "peers: want no arguments, -rounds and -rate of 1 or more, and a -turn of 1ms or more")
		os.Exit(2)
	case *list:
		fmt.Println(strings.Join(suite.Names(), "\n"))
		return
	}
	if err := measure(options, *revision, *chartPath); err != nil {
		fmt.Fprintln(os.Stderr, "peers:", err)
		os.Exit(1)
	}
}

func measure(options suite.Options, revision, chartPath string) error {
	if revision != "" {
		dir, err := os.MkdirTemp("", "peers")
		if err != nil {
			return err
		}
		defer os.RemoveAll(dir)
		fmt.Fprintln(options.Progress, "building against", revision)
		if options.Builds[revision], err = base.Build(revision, dir); err != nil {
			return err
		}
	}
	markdown, chart, err := suite.Run(options)
	fmt.Print(markdown)
	if chartPath == "" || err != nil {
		return err
	}
	return os.WriteFile(chartPath, []byte(chart), 0o644) //nolint:gosec // a chart is for publishing
}
