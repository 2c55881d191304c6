package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"time"

	"github.com/spf13/cobra"

	"github.com/framewire-go/framewire/benchmarks"
	"github.com/framewire-go/framewire/cmd/framewire/internal/cli"
	"github.com/framewire-go/framewire/internal/units"
)

type compareFlags struct {
	format, minEffect, ignore string
	alpha                     float64
	strict                    bool
	revision                  benchmarks.Revision
}

func newCompareCommand() *cobra.Command {
	f := compareFlags{format: "text", revision: benchmarks.Revision{SampleTime: 50 * time.Millisecond}}
	cmd := &cobra.Command{
		Use:   "compare {OLD NEW | --base REF [PACKAGES]}",
		Short: "Judge two benchmark runs or load results, or the working tree against a revision",
		Long: `Judge two files of "go test -bench" output, or of "framewire load --json"
results. One of them may be - for standard input.

With --base, build the benchmarks of PACKAGES (default ./...) at that git
revision and in the working tree, run the two turn about until each row is clear,
and name the functions behind any row that is worse. It works on copies, and
changes nothing in the repository.

A rise in allocations fails, unless it is within rounding. A time or rate fails
only if the change is both significant and at least --min-effect. With too few
samples it is inconclusive.

Exit codes: 0 pass or inconclusive; 3 something is worse; 1 a benchmark
vanished, the new run failed, or the runs cannot be made, read or compared.`,
		Example: `  framewire compare --base main
  framewire compare --base HEAD --bench Parse ./parser
  go test -run '^$' -bench . -benchmem -count 10 > new.txt
  framewire compare old.txt new.txt
  framewire compare --format markdown --min-effect 5% old.txt new.txt
  framewire compare old.json new.json`,
		Args: f.checkArgs,
		RunE: f.run,
	}
	cli.ChoiceFlag(cmd, &f.format, "format", "the form of the report", "text", "markdown", "json")
	cmd.Flags().StringVar(&f.minEffect, "min-effect", "10%", "the least `slowdown` that fails")
	cmd.Flags().Float64Var(&f.alpha, "alpha", 0.05, "the most `chance` that noise makes any row significant")
	cmd.Flags().StringVar(&f.ignore, "ignore", "", "leave out the rows whose name matches this `regexp`")
	cmd.Flags().BoolVar(&f.strict, "strict", false, "exit 3 if the result is inconclusive")
	cmd.Flags().StringVar(&f.revision.Base, "base", "", "run the benchmarks of this git `revision` and of the working tree")
	cmd.Flags().StringVar(&f.revision.Bench, "bench", ".", "with --base, run the benchmarks that match this `regexp`, as for go test")
	cmd.Flags().Var(durationValue{&f.revision.SampleTime}, "benchtime", "with --base, the length of one sample")
	cmd.Flags().IntVar(&f.revision.MaxRounds, "rounds", 320, "with --base, the most `samples` a side for a benchmark that stays unclear")
	cmd.Flags().StringVarP(&f.revision.Output, "output", "o", "", "with --base, save the samples and the report in this `directory`")
	cmd.MarkFlagDirname("output")
	return cmd
}

func (f *compareFlags) checkArgs(cmd *cobra.Command, args []string) error {
	if !cmd.Flags().Changed("base") {
		for _, name := range []string{"bench", "benchtime", "rounds", "output"} {
			if cmd.Flags().Changed(name) {
				return fmt.Errorf("--%s needs --base: two files are judged as they are", name)
			}
		}
		return cobra.ExactArgs(2)(cmd, args)
	}
	switch r := f.revision; {
	case r.Base == "":
		return errors.New("--base needs a git revision, such as main or HEAD")
	case r.MaxRounds < 1:
		return fmt.Errorf("--rounds is %d, and must be at least 1", r.MaxRounds)
	case r.SampleTime <= 0:
		return fmt.Errorf("--benchtime is %v, and must be more than 0s", r.SampleTime)
	}
	if _, err := regexp.Compile(f.revision.Bench); err != nil {
		return fmt.Errorf("--bench: %w", err)
	}
	for _, arg := range args {
		if info, err := os.Stat(arg); err == nil && !info.IsDir() {
			return fmt.Errorf("%s is a file, and --base takes packages, such as ./parser", arg)
		} else if filepath.IsAbs(arg) {
			return fmt.Errorf("%s would be the same directory on both sides: name packages by a relative path or an import path", arg)
		}
	}
	return nil
}

func (f *compareFlags) options() (o benchmarks.Options, err error) {
	if o.Alpha = f.alpha; !(0 < o.Alpha && o.Alpha < 1) {
		return o, cli.Usagef("--alpha: %v is not between 0 and 1, as 0.05 is", f.alpha)
	}
	if o.MinEffect, err = units.ParseShare(f.minEffect); err != nil {
		return o, cli.Usagef("--min-effect: %w", err)
	}
	if o.MinEffect == 0 {
		o.MinEffect = -1 // any; zero would mean the default
	}
	if f.ignore != "" {
		if o.Ignore, err = regexp.Compile(f.ignore); err != nil {
			return o, cli.Usagef("--ignore: %w", err)
		}
	}
	return o, nil
}

func (f *compareFlags) run(cmd *cobra.Command, args []string) error {
	options, err := f.options()
	if err != nil {
		return err
	}
	judge := compareFiles
	if f.revision.Base != "" {
		judge = f.compareRevision
	}
	report, err := judge(cmd, args, options)
	if err != nil {
		return err
	}
	write := map[string]func(io.Writer) error{"text": report.WriteText, "markdown": report.WriteMarkdown, "json": report.WriteJSON}
	if err := write[f.format](cmd.OutOrStdout()); err != nil {
		return err
	}
	switch {
	case report.Verdict == benchmarks.VerdictFail:
		return verdictf("the new run is worse")
	case report.Verdict == benchmarks.VerdictError:
		return errors.New("the new run is incomplete: it failed, or lacks results that the old one has")
	case report.Verdict == benchmarks.VerdictInconclusive && f.strict:
		return verdictf("the result is inconclusive")
	}
	return nil
}

func (f *compareFlags) compareRevision(cmd *cobra.Command, packages []string, o benchmarks.Options) (*benchmarks.Report, error) {
	f.revision.Packages, f.revision.Progress = packages, cmd.ErrOrStderr()
	report, err := benchmarks.CompareRevision(cmd.Context(), f.revision, o)
	if err != nil && cmd.Context().Err() != nil {
		return nil, errors.New("interrupted")
	}
	return report, err
}

func compareFiles(cmd *cobra.Command, paths []string, o benchmarks.Options) (_ *benchmarks.Report, err error) {
	if paths[0] == "-" && paths[1] == "-" {
		return nil, cli.Usagef("only one of OLD and NEW can be standard input")
	}
	var runs [2]*benchmarks.Run
	for i, path := range paths {
		if runs[i], err = readBenchmarkRun(path, cmd.InOrStdin()); err != nil {
			return nil, err
		}
	}
	return benchmarks.Compare(runs[0], runs[1], o)
}

func readBenchmarkRun(path string, in io.Reader) (*benchmarks.Run, error) {
	name := "standard input"
	if path != "-" {
		file, err := os.Open(path)
		if err != nil {
			return nil, err
		}
		defer file.Close()
		name, in = path, file
	}
	run, err := benchmarks.Read(in)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return run, nil
}
