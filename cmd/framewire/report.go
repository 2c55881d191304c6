package main

import (
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/framewire-go/framewire/loadgen"
)

func newReportCommand() *cobra.Command {
	var (
		output  reportFlags
		partial bool
	)
	cmd := &cobra.Command{
		Use:   "report FILE...",
		Short: "Merge the result files of load, and report on them",
		Long: `Merge the result files of load, and report on them.

Histograms are added, so percentiles are those of all the samples together. The
files must be of one test: its shards, or repeated runs of it. A missing or
repeated shard is an error. The thresholds are those that the runs were given,
unless --threshold names others. Exit codes are as for load.`,
		Example: `  framewire report result.json --html report.html
  framewire report shard-*.json --threshold 'p99<5ms' --json merged.json
  framewire report new.json --baseline old.json --title 'After the upgrade' --html report.html`,
		Args: cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, paths []string) error {
			if err := output.prepare(paths); err != nil {
				return err
			}
			merged, err := mergeResultFiles(paths)
			if err != nil {
				return err
			}
			if missing := merged.MissingShards(); len(missing) > 0 && !partial {
				return fmt.Errorf("no result for shard %s; --partial reports on the rest", listShards(missing, merged.Config.Shards))
			}
			if len(output.thresholds) > 0 {
				merged.Config.Thresholds = output.thresholds
			}
			return output.report(cmd, merged)
		},
	}
	output.register(cmd)
	cmd.Flags().BoolVar(&partial, "partial", false, "report even if shards are missing")
	return cmd
}

func mergeResultFiles(paths []string) (*loadgen.Result, error) {
	var (
		results []*loadgen.Result
		names   []string
	)
	for _, path := range paths {
		file, err := os.Open(path)
		if err != nil {
			return nil, err
		}
		inFile, err := loadgen.ReadResults(file)
		file.Close()
		if err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
		for i, result := range inFile {
			name := path
			if len(inFile) > 1 {
				name = fmt.Sprintf("result %d of %s", i+1, path)
			}
			results, names = append(results, result), append(names, name)
		}
	}
	merged, err := loadgen.Merge(results...)
	if err == nil {
		return merged, nil
	}
	// Every conflict is between two results, which are worth naming.
	for i := range results {
		for j := range i {
			if _, err := loadgen.Merge(results[j], results[i]); err != nil {
				return nil, fmt.Errorf("%s and %s: %w", names[j], names[i], err)
			}
		}
	}
	return nil, err
}

func listShards(shards []int, of int) string {
	const most = 20
	var names []string
	for _, shard := range shards[:min(len(shards), most)] {
		names = append(names, fmt.Sprintf("%d/%d", shard, of))
	}
	if len(shards) > most {
		names = append(names, fmt.Sprintf("and %d more", len(shards)-most))
	}
	return strings.Join(names, ", ")
}
