package main

import (
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/framewire-go/framewire/cmd/framewire/internal/cli"
	"github.com/framewire-go/framewire/internal/testkit/surface"
)

// allCommands returns cmd and every command below it.
func allCommands(cmd *cobra.Command) []*cobra.Command {
	all := []*cobra.Command{cmd}
	for _, sub := range cmd.Commands() {
		all = append(all, allCommands(sub)...)
	}
	return all
}

func TestRecordedFlags(t *testing.T) {
	var features []string
	for _, cmd := range allCommands(newRootCommand(nil, io.Discard, io.Discard)) {
		path := cmd.CommandPath()
		features = append(features, path)
		cmd.LocalFlags().VisitAll(func(f *pflag.Flag) {
			flag := path + " --" + f.Name
			features = append(features, fmt.Sprintf("%s: %s, default %q", flag, f.Value.Type(), f.DefValue))
			if f.Shorthand != "" {
				features = append(features, flag+": also -"+f.Shorthand)
			}
			for _, word := range cli.Choices(f) {
				features = append(features, flag+": takes "+word)
			}
		})
	}
	surface.Check(t, "testdata/flags.txt", features)
}

// TestHelpExamples checks that every command has examples, and that the command
// lines in them parse.
func TestHelpExamples(t *testing.T) {
	for _, cmd := range allCommands(newRootCommand(nil, io.Discard, io.Discard)) {
		path := cmd.CommandPath()
		if cmd.Name() == "help" || strings.HasPrefix(path, "framewire completion") {
			continue
		}
		if !strings.Contains(cmd.Example, path) {
			t.Errorf("%s has no example", path)
		}
		for line := range strings.Lines(strings.ReplaceAll(cmd.Example, "\\\n", " ")) {
			_, line, found := strings.Cut(line, "framewire ")
			if !found {
				continue
			}
			line, _, _ = strings.Cut(line, " | ")
			target, args, err := newRootCommand(nil, io.Discard, io.Discard).Find(strings.Fields(strings.ReplaceAll(line, "'", "")))
			if err == nil {
				err = target.ParseFlags(args)
			}
			if err != nil {
				t.Errorf("%s: example %q: %v", path, line, err)
			}
		}
	}
}
