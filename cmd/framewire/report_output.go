package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/framewire-go/framewire/cmd/framewire/internal/atomicfile"
	"github.com/framewire-go/framewire/cmd/framewire/internal/cli"
	"github.com/framewire-go/framewire/loadgen"
)

// reportFlags are the outputs and thresholds that load and report share.
type reportFlags struct {
	json, html, title string
	baselineFile      string
	baseline          *loadgen.Result // read by prepare
	thresholds        []loadgen.Threshold
}

// thresholdComma is a comma between thresholds, as opposed to one in 10,000.
var thresholdComma = regexp.MustCompile(`,\s*(\pL)`)

func (f *reportFlags) register(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.Func("threshold", "a `condition` to meet, such as 'p99<5ms', 'get:p99<2ms', 'errors<0.1%', 'throughput>10k' or 'news:count>=500'; repeatable", func(list string) error {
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
	flags.StringVar(&f.title, "title", "", "head the reports with this `text` (default: the protocol and the address)")
	flags.StringVar(&f.baselineFile, "baseline", "", "show the earlier result in this JSON `file` beside the new one")
}

// prepare reads the baseline, and finds outputs that cannot be written or would
// replace one of inputs.
func (f *reportFlags) prepare(inputs []string) (err error) {
	if f.baselineFile != "" {
		if f.baseline, err = mergeResultFiles([]string{f.baselineFile}); err != nil {
			return fmt.Errorf("--baseline: %w", err)
		}
		inputs = append(slices.Clip(inputs), f.baselineFile)
	}
	if f.json != "" && sameFile(f.json, f.html) {
		return cli.Usagef("--json and --html name the same file")
	}
	for _, out := range [][2]string{{"--json", f.json}, {"--html", f.html}} {
		flag, path := out[0], out[1]
		if path == "" || path == "-" {
			continue
		}
		for _, input := range inputs {
			if sameFile(path, input) {
				return cli.Usagef("%s would replace %s, which is also being read", flag, input)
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

// report writes the outputs, and returns the verdict.
func (f *reportFlags) report(cmd *cobra.Command, r *loadgen.Result) error {
	if err := f.write(cmd, r); err != nil {
		return err
	}
	err := r.Err()
	if errors.Is(err, loadgen.ErrThreshold) {
		return verdictf("%w", err)
	}
	return err
}

// write writes every output, even if one fails.
func (f *reportFlags) write(cmd *cobra.Command, r *loadgen.Result) error {
	r.Config.Title, r.Baseline = cmp.Or(f.title, r.Config.Title), f.baseline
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
	return errors.Join(write(f.json, r.WriteJSON), write(f.html, r.WriteHTML), r.WriteText(summary))
}
