// Gatecheck tries the benchmark gate on real timings of this machine. In a scratch
// repository of ten benchmarks, it compares the working tree with its last commit:
// unchanged, and with a 20% slowdown planted in one benchmark and an allocation in
// another. It exits 1 unless, in at least 19 trials of 20, the unchanged tree is let
// through and each plant is caught, with at most 2 in 20 inconclusive.
package main

import (
	"context"
	_ "embed"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/framewire-go/framewire/benchmarks"
	"github.com/framewire-go/framewire/benchmarks/internal/program"
)

//go:embed testdata/subject_test.go
var subject string

var (
	trials    = flag.Int("trials", 20, "comparisons of each kind")
	benchtime = flag.Duration("benchtime", 4*time.Millisecond, "the `length` of one sample")
)

func main() {
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "gatecheck:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context) error {
	if *trials < 1 {
		return errors.New("-trials must be positive")
	}
	scratch, err := os.MkdirTemp("", "gatecheck")
	if err != nil {
		return err
	}
	defer os.RemoveAll(scratch)
	if err := commit(ctx, scratch); err != nil {
		return err
	}

	var passed, inconclusive, slowdowns, allocations int
	for trial := range *trials {
		same, err := compare(ctx, scratch, subject)
		if err != nil {
			return err
		}
		planted, err := compare(ctx, scratch, strings.Replace(subject, "planted = false", "planted = true", 1))
		if err != nil {
			return err
		}
		slow, allocating := find(planted, "case=0", "sec/op"), find(planted, "case=1", "allocs/op")
		fmt.Printf("trial %d: identical code: %s (%s); slowdown: %s (%+.1f%%, %s); allocation: %s\n",
			trial+1, same.Verdict, same.Summary, slow.Outcome, 100*slow.Change, slow.Evidence, allocating.Outcome)
		if same.Verdict == benchmarks.VerdictPass || same.Verdict == benchmarks.VerdictInconclusive {
			passed++
		}
		if same.Verdict == benchmarks.VerdictInconclusive {
			inconclusive++
		}
		if slow.Outcome == benchmarks.OutcomeWorse {
			slowdowns++
		}
		if allocating.Outcome == benchmarks.OutcomeWorse {
			allocations++
		}
	}
	fmt.Printf("of %d trials: identical code was let through in %d (%d inconclusive), the slowdown caught in %d, the allocation caught in %d\n",
		*trials, passed, inconclusive, slowdowns, allocations)
	if 20*min(passed, slowdowns, allocations) < 19**trials || 10*inconclusive > *trials {
		return errors.New("this machine is too noisy to gate on: it needs less other work, or another -benchtime")
	}
	return nil
}

// commit makes dir a repository whose one commit holds the subject.
func commit(ctx context.Context, dir string) error {
	for name, content := range map[string]string{"go.mod": "module subject\n\ngo 1.26\n", "subject_test.go": subject} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600); err != nil {
			return err
		}
	}
	for _, args := range []string{"init", "add .", "-c user.name=gatecheck -c user.email=gatecheck@example.com commit -m Base"} {
		if _, err := program.Output(ctx, dir, []string{"GIT_CONFIG_GLOBAL=" + os.DevNull}, "git", strings.Fields(args)...); err != nil {
			return err
		}
	}
	return nil
}

// compare judges source against the commit.
func compare(ctx context.Context, dir, source string) (*benchmarks.Report, error) {
	if err := os.WriteFile(filepath.Join(dir, "subject_test.go"), []byte(source), 0o600); err != nil {
		return nil, err
	}
	return benchmarks.CompareRevision(ctx, benchmarks.Revision{Base: "HEAD", Dir: dir, SampleTime: *benchtime}, benchmarks.Options{})
}

// find returns the zero Row if there is none. Rows are in the order of the cases.
func find(r *benchmarks.Report, name, unit string) benchmarks.Row {
	i := slices.IndexFunc(r.Rows, func(row benchmarks.Row) bool { return strings.Contains(row.Name, name) && row.Unit == unit })
	if i < 0 {
		return benchmarks.Row{}
	}
	return r.Rows[i]
}
