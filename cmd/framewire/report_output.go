package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/spf13/cobra"

	"github.com/framewire-go/framewire/cmd/framewire/internal/atomicfile"
	"github.com/framewire-go/framewire/loadgen"
)

// reportFlags are the outputs and thresholds that load and report share.
type reportFlags struct {
	json, html string
	thresholds []loadgen.Threshold
}

// thresholdComma is a comma between thresholds, as opposed to one in 10,000.
var thresholdComma = regexp.MustCompile(`,\s*([A-Za-z])`)

func (f *reportFlags) register(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.Func("threshold", "a `condition` to meet, such as 'p99<5ms', 'errors<0.1%' or 'throughput>10k'; repeatable", func(list string) error {
		for text := range strings.SplitSeq(thresholdComma.ReplaceAllString(list, "\n$1"), "\n") {
			t, err := loadgen.ParseThreshold(text)
			if err != nil {
				return err
			}
			f.thresholds = append(f.thresholds, t)
		}
		return nil
	})
	flags.StringVar(&f.json, "json", "", "write the full result to this `file`, or - for standard output")
	flags.StringVar(&f.html, "html", "", "write a self-contained page to this `file`, or - for standard output")
}

// check finds outputs that cannot be written, or would replace one of inputs.
func (f *reportFlags) check(inputs []string) error {
	if f.json != "" && sameFile(f.json, f.html) {
		return usagef("--json and --html name the same file")
	}
	for _, out := range [][2]string{{"--json", f.json}, {"--html", f.html}} {
		flag, path := out[0], out[1]
		if path == "" || path == "-" {
			continue
		}
		for _, input := range inputs {
			if sameFile(path, input) {
				return usagef("%s would replace %s, which is also being read", flag, input)
			}
		}
		if err := atomicfile.Check(path); err != nil {
			return fmt.Errorf("%s: %w", flag, err)
		}
	}
	return nil
}

func sameFile(a, b string) bool {
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	return filepath.Clean(a) == filepath.Clean(b) || errA == nil && errB == nil && os.SameFile(infoA, infoB)
}

// report writes every output, even if one fails, and returns the verdict.
func (f *reportFlags) report(cmd *cobra.Command, r *loadgen.Result) error {
	write := func(path string, content func(io.Writer) error) error {
		switch path {
		case "":
			return nil
		case "-":
			return content(cmd.OutOrStdout())
		}
		return atomicfile.Write(path, content)
	}
	summary := cmd.OutOrStdout()
	if f.json == "-" || f.html == "-" {
		summary = cmd.ErrOrStderr()
	}
	// The files come first: a closed pipe on standard output ends the process.
	if err := errors.Join(write(f.json, r.WriteJSON), write(f.html, r.WriteHTML), r.WriteText(summary)); err != nil {
		return err
	}
	err := r.Err()
	if errors.Is(err, loadgen.ErrThreshold) {
		return verdictf("%w", err)
	}
	return err
}
