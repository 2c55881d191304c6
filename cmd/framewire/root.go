package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"runtime"
	"runtime/debug"
	"strings"

	"github.com/spf13/cobra"
)

func commands() []*cobra.Command {
	return []*cobra.Command{
		newServeCommand(),
		newLoadCommand(),
		newReportCommand(),
		newDecodeCommand(),
		newMTDCommand(),
		newProfileCommand(),
		newCompareCommand(),
		newKeyCommand(),
	}
}

// run runs one command line and returns its exit code.
func run(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	root := newRootCommand(stdin, stdout, stderr)
	root.SetArgs(append([]string{}, args...)) // cobra reads os.Args in place of nil
	cmd, err := root.ExecuteContextC(ctx)
	code := exitCode(err)
	if err != nil {
		fmt.Fprintf(stderr, "%s: %v\n", cmd.CommandPath(), err)
	}
	if code == exitUsage {
		fmt.Fprintf(stderr, "Run '%s --help' for usage.\n", cmd.CommandPath())
	}
	return code
}

func newRootCommand(stdin io.Reader, stdout, stderr io.Writer) *cobra.Command {
	root := &cobra.Command{
		Use:   "framewire",
		Short: "Serve, load-test, decode and profile binary protocols",
		Long: `Serve, load-test, decode and profile binary protocols.

Addresses are host:port, unix:PATH or udp:HOST:PORT. Results go to standard
output, logs and progress to standard error. Exit codes: 0 success, 1 failure,
2 wrong usage, 3 a threshold or comparison failed.`,
		Example: `  framewire load --local --proto dtronix
  framewire serve --proto dtronix --listen 127.0.0.1:9000
  framewire decode --proto dmtp capture.bin`,
		Version:       fmt.Sprintf("%s (%s, %s/%s)", version(), runtime.Version(), runtime.GOOS, runtime.GOARCH),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.SetIn(stdin)
	root.SetOut(stdout)
	root.SetErr(stderr)
	root.AddCommand(commands()...)
	root.InitDefaultCompletionCmd()
	root.InitDefaultHelpCmd()
	sortErrors(root)
	return root
}

// sortErrors marks what each command's RunE returns as a failure, so that every
// other error, which comes from reading the command line, is wrong usage.
func sortErrors(cmd *cobra.Command) {
	switch work := cmd.RunE; {
	case work != nil:
		cmd.RunE = func(cmd *cobra.Command, args []string) error { return asFailure(work(cmd, args)) }
	case cmd.Name() == "help":
		cmd.Args = knownTopic
	case cmd.HasSubCommands():
		// Left alone, cobra answers a mistyped subcommand with help and exit code 0.
		cmd.Args, cmd.RunE = cobra.ArbitraryArgs, needSubcommand
		cmd.SuggestionsMinimumDistance = 2
	}
	for _, sub := range cmd.Commands() {
		sortErrors(sub)
	}
}

func needSubcommand(cmd *cobra.Command, args []string) error {
	if len(args) == 0 {
		cmd.SetOut(cmd.ErrOrStderr())
		return errors.Join(errors.New("a command is needed"), cmd.Help())
	}
	if near := cmd.SuggestionsFor(args[0]); len(near) > 0 {
		return fmt.Errorf("unknown command %q; did you mean %s?", args[0], strings.Join(near, " or "))
	}
	return fmt.Errorf("unknown command %q", args[0])
}

func knownTopic(help *cobra.Command, args []string) error {
	if _, rest, err := help.Root().Find(args); err != nil || len(rest) > 0 {
		return fmt.Errorf("unknown command %q", strings.Join(args, " "))
	}
	return nil
}

// release is the version that "make dist" gives the linker.
var release string

func version() string {
	if release != "" {
		return release
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(devel)"
}
