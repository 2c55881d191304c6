package main

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/framewire-go/framewire/cmd/framewire/internal/cli"
	"github.com/framewire-go/framewire/cmd/framewire/internal/proto"
	"github.com/framewire-go/framewire/internal/units"
	"github.com/framewire-go/framewire/loadgen"
	"github.com/framewire-go/framewire/profiles"
)

const (
	// loadMargin is how much longer than the capture the load may last. It is
	// normally stopped as soon as the capture is over.
	loadMargin = 10 * time.Minute

	// stopPatience is how long a child has to exit before it is killed.
	stopPatience = 10 * time.Second
)

// localWorkload is a server and its load, each a process of this program, so
// that the profile shows nothing of the load generator.
type localWorkload struct {
	flags    *pflag.FlagSet // all that apply to a local workload only
	load     *pflag.FlagSet // those among them that load reads
	protocol string
	tls      serverTLSFlags
}

func (w *localWorkload) register(cmd *cobra.Command) {
	var names []string
	for _, p := range proto.All() {
		if p.Uses&proto.ForServe != 0 && p.Uses&proto.ForLoad != 0 {
			names = append(names, p.Name)
		}
	}
	w.load = pflag.NewFlagSet("load", pflag.ContinueOnError)
	w.load.StringP("connections", "c", "", "the `number` of connections, as for load")
	w.load.StringP("rate", "r", "", "the total `number` of requests a second, as for load")
	w.load.String("size", "", "payload `bytes`, as for load")
	w.load.String("depth", "", "the `number` of requests in flight on each connection, as for load")

	var own cobra.Command
	own.Flags().AddFlagSet(w.load)
	own.Flags().Bool("local", false, "start a server and its load (the default without --admin)")
	w.protocol = "dtronix"
	cli.ChoiceFlag(&own, &w.protocol, "proto", "the protocol", names...)
	w.tls.keyPairFlags.register(&own, "use TLS, with the server's certificate chain in this PEM `file`")
	w.flags = own.Flags()
	cmd.Flags().AddFlagSet(w.flags)
}

// checkUnused rejects the workload's flags, for when there is no local workload.
func (w *localWorkload) checkUnused() error {
	if given := givenFlags(w.flags); len(given) > 0 {
		return fmt.Errorf(`%s is for a local workload; with --admin, run "framewire load" beside it`, given[0])
	}
	return nil
}

func givenFlags(flags *pflag.FlagSet) (args []string) {
	flags.VisitAll(func(f *pflag.Flag) {
		if f.Changed {
			args = append(args, "--"+f.Name+"="+f.Value.String())
		}
	})
	return args
}

func (w *localWorkload) capture(cmd *cobra.Command, dir string, config profiles.Config, moreLoadArgs []string) error {
	serveArgs := []string{"serve", "--proto", w.protocol, "--listen", "127.0.0.1:0", "--admin", "127.0.0.1:0", "--log-format", "json"}
	loadArgs := append([]string{"--proto", w.protocol, "--quiet", "--json", "-", "--duration", (config.Duration + loadMargin).String()}, givenFlags(w.load)...)
	if tlsConfig, err := w.tls.config(); err != nil {
		return err
	} else if tlsConfig != nil {
		serveArgs = append(serveArgs, "--tls-cert", w.tls.certFile, "--tls-key", w.tls.keyFile)
		loadArgs = append(loadArgs, "--tls-insecure") // the peer is our own child, on loopback
	}

	ctx, abort := context.WithCancelCause(cmd.Context())
	defer abort(nil)
	server, err := startChild(ctx, abort, serveArgs)
	if err != nil {
		return err
	}
	defer server.stop()
	if config.Addr, err = server.address(ctx, "admin listening"); err != nil {
		return err
	}
	addr, err := server.address(ctx, "listening")
	if err != nil {
		return err
	}
	load, err := startChild(ctx, abort, append(append([]string{"load", addr}, loadArgs...), moreLoadArgs...))
	if err != nil {
		return err
	}
	defer load.stop()

	fmt.Fprintf(cmd.ErrOrStderr(), "Profiling a local %s server for %v.\n", w.protocol, config.Duration)
	config.WaitForTraffic = true
	if err := profiles.Capture(ctx, dir, config); ctx.Err() != nil {
		return context.Cause(ctx)
	} else if err != nil {
		return err
	}
	load.stop()
	fmt.Fprintf(cmd.ErrOrStderr(), "%s\n\n", describeLoad(&load.stdout))
	return nil
}

// describeLoad sums up load's result, so that a profile of failing requests is
// not taken for one of a healthy server.
func describeLoad(result io.Reader) string {
	results, err := loadgen.ReadResults(result)
	if err != nil {
		return "The load left no result: " + err.Error()
	}
	r := results[0]
	return fmt.Sprintf("The load made %s requests a second, with p99 %s; %s failed.",
		units.Count(r.Throughput()), units.Duration(r.Latency.Percentile(99)), units.Int(r.Failed))
}

// child is another process of this program.
type child struct {
	stdout    bytes.Buffer // may be read after stop
	addresses chan logRecord
	terminate context.CancelFunc
	exited    chan struct{}
}

// logRecord is a line of serve's JSON log.
type logRecord struct{ Msg, Addr string }

// startChild calls abort, with the child's last words, if it exits before it is told to.
func startChild(ctx context.Context, abort context.CancelCauseFunc, args []string) (*child, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	ctx, terminate := context.WithCancel(ctx)
	c := &child{addresses: make(chan logRecord, 2), terminate: terminate, exited: make(chan struct{})}
	process := exec.CommandContext(ctx, self, args...)
	process.Cancel = func() error { return process.Process.Signal(syscall.SIGTERM) }
	process.WaitDelay = stopPatience
	process.Stdout = &c.stdout
	stderr, err := process.StderrPipe()
	if err == nil {
		err = process.Start()
	}
	if err != nil {
		terminate()
		return nil, fmt.Errorf("starting %s: %w", args[0], err)
	}
	go func() {
		defer close(c.exited)
		lastWords := c.readLog(stderr)
		_ = process.Wait() // ProcessState says how it ended
		if ctx.Err() != nil {
			return
		}
		err := fmt.Errorf("%s ended before the capture (%v)\n%s", args[0], process.ProcessState, lastWords)
		if process.ProcessState.ExitCode() == exitUsage {
			err = cli.Usagef("%s", lastWords)
		}
		abort(err)
	}()
	return c, nil
}

// readLog passes on the addresses in a child's log, and returns its last lines.
func (c *child) readLog(log io.Reader) string {
	const keep = 10
	var last []string
	for lines := bufio.NewScanner(log); lines.Scan(); {
		var record logRecord
		if json.Unmarshal(lines.Bytes(), &record) == nil && record.Addr != "" {
			select {
			case c.addresses <- record:
			default:
			}
		} else if !strings.HasSuffix(lines.Text(), "--help' for usage.") {
			last = append(last[max(0, len(last)+1-keep):], lines.Text())
		}
	}
	_, _ = io.Copy(io.Discard, log) // after an overlong line; the child must never block on its log
	return strings.Join(last, "\n")
}

// address waits for the log record msg, and returns the address in it.
func (c *child) address(ctx context.Context, msg string) (string, error) {
	for {
		select {
		case record := <-c.addresses:
			if record.Msg == msg {
				return record.Addr, nil
			}
		case <-ctx.Done():
			return "", context.Cause(ctx)
		}
	}
}

// stop ends the child and waits for that. It may be called again.
func (c *child) stop() {
	c.terminate()
	<-c.exited
}
