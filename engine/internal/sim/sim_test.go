package sim_test

import (
	"flag"
	"strings"
	"testing"

	"github.com/framewire-go/framewire/engine/internal/machine"
	"github.com/framewire-go/framewire/engine/internal/sim"
)

var (
	firstSeed = flag.Uint64("sim.seed", 1, "the first seed to run")
	seedCount = flag.Uint64("sim.seeds", 3000, "how many seeds to run")
)

// playAlone plays s in a World of its own, which a failure leaves unusable.
func playAlone(s script, trace *strings.Builder) string {
	world := sim.New(tuning)
	defer world.Close()
	return play(s, world, trace)
}

// TestSimulation plays random scripts against the rules. "make simulate" runs many
// more seeds.
func TestSimulation(t *testing.T) {
	world := sim.New(tuning)
	defer func() { world.Close() }()
	for seed := *firstSeed; seed < *firstSeed+*seedCount; seed++ {
		// Using a World again is quicker, but each run takes hours off its clock.
		if world.Now() > machine.Never/2 {
			world.Close()
			world = sim.New(tuning)
		}
		s := newScript(seed)
		violation := play(s, world, nil)
		if violation == "" {
			continue
		}
		rule, _, _ := strings.Cut(violation, ":")
		s = shrink(s, func(s script) bool { return strings.HasPrefix(playAlone(s, nil), rule) })
		var trace strings.Builder
		shrunk := playAlone(s, &trace)
		t.Fatalf("seed %d: %s\nTo see it again: make simulate SEED=%d SEEDS=1\n\nShrunk to %d steps: %s\n%+v\n%s",
			seed, violation, seed, len(s.steps), shrunk, s.setup, &trace)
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
