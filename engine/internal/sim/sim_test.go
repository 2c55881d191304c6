package sim_test

import (
	"flag"
	"fmt"
	"regexp"
	"runtime/debug"
	"strings"
	"testing"

	"github.com/framewire-go/framewire/engine/internal/goroutine"
	"github.com/framewire-go/framewire/engine/internal/machine"
	"github.com/framewire-go/framewire/engine/internal/sim"
	"github.com/framewire-go/framewire/internal/mark"
)

const defaultSeeds = 3000

var (
	firstSeed = flag.Uint64("sim.seed", 1, "the first seed to run")
	seedCount = flag.Uint64("sim.seeds", defaultSeeds, "how many seeds to run")
)

// playAlone plays s in a World of its own, which a failure leaves unusable.
func playAlone(s script, trace *strings.Builder) string {
	world := sim.New(tuning)
	defer world.Close()
	return play(s, world, trace)
}

var figures = regexp.MustCompile(`[ #]\d[\d.hms]*\b[^:]`)

// gist returns the start of a violation without its figures, which shrinking changes.
func gist(violation string) string {
	return fmt.Sprintf("%.32s", figures.ReplaceAllString(violation, ""))
}

// TestSimulation plays random scripts against the rules, and fails if the default
// seeds miss a marked path of the engine. "make simulate" runs many more seeds.
func TestSimulation(t *testing.T) {
	// The heap is tiny, so by default the collector would run all the time. A high percentage
	// will not do: a sync.Pool keeps its run alive for one more collection, so each heap would
	// be larger than the last.
	defer debug.SetGCPercent(debug.SetGCPercent(-1))
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(128 << 20))
	mark.Reset()
	world := sim.New(tuning)
	defer func() { world.Close() }()
	for seed := *firstSeed; seed < *firstSeed+*seedCount; seed++ {
		// Using a World again is quicker, but each run takes hours off its clock.
		if world.Now() > machine.Never/2 {
			world.Close()
			world = sim.New(tuning)
		}
		if seed%spliceEvery == 0 {
			if violation := playSplice(seed, world); violation != "" {
				t.Fatalf("seed %d: %s\nTo see it again: make simulate SEED=%d SEEDS=1", seed, violation, seed)
			}
		}
		s := newScript(seed)
		violation := play(s, world, nil)
		if violation == "" {
			continue
		}
		s = shrink(s, func(s script) bool { return gist(playAlone(s, nil)) == gist(violation) })
		var trace strings.Builder
		shrunk := playAlone(s, &trace)
		t.Fatalf("seed %d: %s\nTo see it again: make simulate SEED=%d SEEDS=1\n\nShrunk to %d steps: %s\n%v\nBeside it: %v\n%s",
			seed, violation, seed, len(s.steps), shrunk, s.setup, s.beside, &trace)
	}
	t.Logf("the most that a connection held uncharged was %d bytes of input and %d of output, with an allowance of %d",
		peaks.input, peaks.output, tuning.Allowance)
	if *firstSeed <= 1 && *seedCount >= defaultSeeds && goroutine.Cheap { // or else the cork is not used
		for _, path := range mark.Unreached() {
			t.Errorf("no seed reached the path on which %s", path)
		}
	}
}

func TestASeedAlwaysGivesTheSameRun(t *testing.T) {
	for seed := range uint64(100) {
		var first, second strings.Builder
		playAlone(newScript(seed), &first)
		playAlone(newScript(seed), &second)
		if first.String() != second.String() {
			t.Fatalf("seed %d ran differently:\n%s\nand then:\n%s", seed, &first, &second)
		}
	}
}
