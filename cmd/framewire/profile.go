package main

import (
	"errors"
	"fmt"
	"io"
	"net/url"
	"path/filepath"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/framewire-go/framewire/cmd/framewire/internal/atomicfile"
	"github.com/framewire-go/framewire/cmd/framewire/internal/cli"
	"github.com/framewire-go/framewire/internal/address"
	"github.com/framewire-go/framewire/profiles"
)

func newProfileCommand() *cobra.Command {
	var (
		config = profiles.Config{Duration: 10 * time.Second}
		local  localWorkload
		dir    string
		output profileOutput
	)
	cmd := &cobra.Command{
		Use:   "profile [flags] [-- LOAD-FLAGS]",
		Short: "Profile a server under load",
		Long: `Profile a server under load, and print where its time and memory go.

With --admin, it profiles a running server under whatever traffic that has.
Otherwise it starts "framewire serve" and "framewire load" as two processes and
profiles the first; flags after -- go to the second.

If the server's handlers wait more than it computes, it says so, and where.

It saves flame.html, a page of flame graphs; cpu.pprof, heap.pprof, allocs.pprof,
mutex.pprof, block.pprof and wait.pprof, which "go tool pprof" opens; and with
--trace also trace.out, for "go tool trace".`,
		Example: `  framewire profile --proto dtronix --size 2000 --depth 8
  framewire profile --proto dtronix -- --churn 10
  framewire profile --admin 127.0.0.1:9100 -d 30s -o before
  framewire profile diff before after --html diff.html`,
		Args: func(cmd *cobra.Command, args []string) error {
			if slices.ContainsFunc(args, address.IsUDP) || address.IsUDP(config.Addr) {
				return errors.New(`profile takes no udp: address; to profile a UDP server, start it with --admin, give that address to --admin here, and run "framewire load" beside it`)
			}
			if len(args) > 0 && cmd.ArgsLenAtDash() != 0 {
				return fmt.Errorf("unexpected argument %q: use --admin for a running server, or the commands show and diff", args[0])
			}
			return nil
		},
		PreRunE: func(cmd *cobra.Command, args []string) error {
			if config.Duration <= 0 || config.Duration > time.Hour {
				return fmt.Errorf("--duration is %v, and must be more than 0s and at most 1h", config.Duration)
			}
			if !cmd.Flags().Changed("admin") {
				return nil
			}
			if len(args) > 0 {
				return errors.New(`--admin adds no load, so takes no flags after --; run "framewire load" beside it`)
			}
			return local.checkUnused()
		},
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			if err := output.check(); err != nil {
				return err
			}
			if dir == "" {
				dir = time.Now().Format("profile-20060102-150405")
			}
			if cmd.Flags().Changed("admin") {
				err = captureRunning(cmd, dir, config)
			} else {
				err = local.capture(cmd, dir, config, args)
			}
			if err != nil && cmd.Context().Err() != nil {
				return errors.New("interrupted")
			} else if err != nil {
				return err
			}
			page := filepath.Join(dir, "flame.html")
			if err := output.show(cmd, dir, page); err != nil {
				return fmt.Errorf("the capture is in %s, but: %w", dir, err)
			}
			fmt.Fprintf(cmd.ErrOrStderr(), "\nSaved in %s. A browser opens %s, and \"go tool pprof\" each .pprof file.\n", dir, page)
			return nil
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&config.Addr, "admin", "", "profile the running server with this admin `address` or URL")
	flags.VarP(durationValue{&config.Duration}, "duration", "d", "how long to profile, rounded up to whole seconds")
	flags.BoolVar(&config.Trace, "trace", false, "also save one second of execution trace")
	flags.StringVarP(&dir, "output", "o", "", "save in this `directory` (default: profile-DATE-TIME)")
	cmd.MarkFlagDirname("output")
	cmd.PersistentFlags().IntVar(&output.rows, "top", 10, "the most `rows` in a table; -1 for all")
	cmd.PersistentFlags().StringVar(&output.html, "html", "", "write flame graphs to this HTML `file`; - for standard output, in place of the tables")
	local.register(cmd)
	cmd.AddCommand(newProfileShowCommand(&output), newProfileDiffCommand(&output))
	return cmd
}

func newProfileShowCommand(output *profileOutput) *cobra.Command {
	return &cobra.Command{
		Use:     "show CAPTURE",
		Short:   "Summarise a saved capture, or a lone CPU profile",
		Example: "  framewire profile show before --top 25\n  framewire profile show cpu.pprof --html flame.html",
		Args:    cobra.ExactArgs(1),
		RunE:    func(cmd *cobra.Command, args []string) error { return output.show(cmd, args[0]) },
	}
}

func newProfileDiffCommand(output *profileOutput) *cobra.Command {
	return &cobra.Command{
		Use:   "diff OLD NEW",
		Short: "Show what changed between two captures",
		Long: `Show what changed between two captures, or two lone CPU profiles.

Costs are per message if both servers served metrics, and otherwise per second.
This explains a change; "framewire compare" judges whether there is one.`,
		Example: "  framewire profile diff before after --html diff.html",
		Args:    cobra.ExactArgs(2),
		RunE: func(cmd *cobra.Command, args []string) error {
			before, err := profiles.Read(args[0])
			if err != nil {
				return err
			}
			after, err := profiles.Read(args[1])
			if err != nil {
				return err
			}
			return output.write(cmd,
				func(w io.Writer) error { return profiles.WriteDiff(w, before, after, output.rows) },
				func(w io.Writer) error { return profiles.WriteFlameDiff(w, before, after) })
		},
	}
}

func captureRunning(cmd *cobra.Command, dir string, config profiles.Config) error {
	if u, err := url.Parse(config.Addr); err != nil || u.Host == "" {
		if err := cli.CheckAddress("--admin", config.Addr); err != nil {
			return err
		}
	}
	fmt.Fprintf(cmd.ErrOrStderr(), "Profiling for %v.\n", config.Duration)
	return profiles.Capture(cmd.Context(), dir, config)
}

// profileOutput is the flags that say how a capture or a diff is shown.
type profileOutput struct {
	rows int
	html string
}

// check finds a page that cannot be written before a capture is waited for.
func (o *profileOutput) check() error {
	if o.html == "" || o.html == "-" {
		return nil
	}
	if err := atomicfile.Check(o.html); err != nil {
		return fmt.Errorf("--html: %w", err)
	}
	return nil
}

func (o *profileOutput) show(cmd *cobra.Command, capture string, pages ...string) error {
	summary, err := profiles.Read(capture)
	if err != nil {
		return err
	}
	return o.write(cmd, func(w io.Writer) error { return summary.WriteText(w, o.rows) }, summary.WriteFlameGraph, pages...)
}

// write prints the tables, and saves the flame graphs as --html and as each of pages.
func (o *profileOutput) write(cmd *cobra.Command, tables, graphs func(io.Writer) error, pages ...string) error {
	if o.html == "-" {
		tables = graphs
	} else if o.html != "" {
		pages = append(pages, o.html)
	}
	err := tables(cmd.OutOrStdout())
	for _, page := range pages {
		err = errors.Join(err, atomicfile.Write(page, graphs))
	}
	return err
}
