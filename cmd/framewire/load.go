package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/framewire-go/framewire/cmd/framewire/internal/cli"
	"github.com/framewire-go/framewire/cmd/framewire/internal/proto"
	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/loadgen"
)

// shortRun is the default length of a --local run and of a search's trials.
const shortRun = 3 * time.Second

// loadJob is a load test, as the command line describes it.
type loadJob struct {
	proto.Load
	traits proto.Traits // known once the protocol is open

	payloads payloadFlags
	protocol proto.Selection
	tls      clientTLSFlags
	output   reportFlags

	quiet, debug bool
}

func newLoadCommand() *cobra.Command {
	job := new(loadJob)
	cmd := &cobra.Command{
		Use:   "load {ADDR... --proto P | ws://HOST:PORT/PATH... | --local --proto P}",
		Short: "Put load on a server, verify its replies and measure them",
		Long: `Put load on a server, verify its replies and measure them.

Without --rate the loop is closed: each reply releases the next request, which
finds the throughput. With --rate or --stages it is open: requests fall due
whatever the server does, and latency counts from when each was due.

Replies must be echoes, unless --expect, --replies or a --scenario says
otherwise. A scenario can also pair replies by an id, run flows of several steps,
answer heartbeats and time pushes. With several addresses, the connections are
dealt to them in turn.

With udp:HOST:PORT a connection is a socket, and replies are paired with requests
by their content. A request without a reply within --timeout is a "lost" error;
late, reordered and repeated replies are counted, and are not errors.

The exit code is 3 if a threshold fails. It is 1 if replies were wrong, the
server was out of reach, the run was interrupted, or there were errors or missing
pushes that no threshold on errors allows for.`,
		Example: `  framewire load --local --proto dtronix
  framewire load 127.0.0.1:9000 --proto mq -c 64 --depth 128 --size 16-4KiB
  framewire load 127.0.0.1:9000 --proto mq -r 20k -d 30s --threshold 'p99<5ms' --html report.html
  framewire load 127.0.0.1:9000 --proto mq --search --threshold 'p99<5ms'
  framewire load 127.0.0.1:6379 --proto line --payload PING --expect +PONG -n 100k
  framewire load 127.0.0.1:6379 --proto resp --scenario mix.yaml --threshold 'get:p99<2ms'
  framewire load udp:127.0.0.1:9000 --proto raw -r 20k --threshold 'errors<0.1%'
  framewire load ws://127.0.0.1:9000/chat -H 'Cookie: session=k3y' --text --debug`,
		Args:              cobra.ArbitraryArgs,
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE:              job.run,
	}
	cmd.Flags().SortFlags = false
	cmd.Flags().BoolVar(&job.Local, "local", false, "start a server in this process, in place of ADDR")
	job.registerLoad(cmd)
	job.payloads.register(cmd, &job.Config)
	job.output.register(cmd)
	cmd.Flags().BoolVarP(&job.quiet, "quiet", "q", false, "print no progress")
	cmd.Flags().BoolVar(&job.debug, "debug", false, "print the first few exchanges of one connection to standard error")
	job.protocol.Register(cmd, proto.ForLoad)
	job.tls.register(cmd)
	return cmd
}

func (j *loadJob) run(cmd *cobra.Command, args []string) error {
	if err := j.prepare(cmd, args); err != nil {
		return err
	}
	d, err := j.open(cmd)
	defer j.protocol.Close()
	if err != nil {
		return err
	}

	progress := newProgress(cmd.ErrOrStderr())
	if !j.quiet {
		progress.watch(&j.Config)
	}
	if j.debug {
		j.Config.Debug = progress
	}
	if j.isLight() {
		j.Config.OnConnected = func() { runtime.GOMAXPROCS(1) }
		defer runtime.SetDefaultGOMAXPROCS()
	}
	result, err := d.Load(cmd.Context(), &j.Load)
	progress.clear()
	return j.conclude(cmd, result, err)
}

// conclude writes whatever was measured, and returns the run's error or else its verdict.
func (j *loadJob) conclude(cmd *cobra.Command, result *loadgen.Result, runErr error) error {
	if result == nil {
		return j.withHint(plainError{runErr}, isHandshakeTimeout(runErr), false)
	}
	result.Runs[0].WithServer = j.Local
	if runErr != nil {
		return errors.Join(plainError{runErr}, j.output.write(cmd, result))
	}
	err := j.output.report(cmd, result)
	if err == nil || result.Succeeded > 0 || slices.ContainsFunc(result.Received, func(p loadgen.Push) bool { return p.Count > 0 }) {
		return err
	}
	errs := result.Errors
	return j.withHint(err, errs[loadgen.CauseTimeout]+errs[loadgen.CauseConnect] > 0, errs[loadgen.CauseCorrupted] > 0 && result.Diagnosis == "")
}

// isLight reports whether the load is an open loop that one core carries with ease,
// and the user has not chosen the cores. Such a load is timed better on one: while
// Go has an idle processor, it wakes a thread for it at every send and every reply,
// which can take as long as the round trip. The handshakes still get every core.
func (j *loadJob) isLight() bool {
	const mostRate, mostConnections, mostBytes = 5000, 1000, 16 << 10
	c := &j.Config
	rate, size := c.Rate, c.MaxSize
	for _, stage := range c.Stages {
		rate = max(rate, stage.Rate)
	}
	for _, payload := range c.Payloads {
		size = max(size, len(payload))
	}
	heavier := j.Local || c.Search || c.Churn > 0 || j.traits.Costly || c.Scenario.Listens()
	chosen := c.Loops > 0 || os.Getenv("GOMAXPROCS") != ""
	return rate > 0 && rate <= mostRate && c.Connections+c.Idle <= mostConnections && size <= mostBytes && !heavier && !chosen
}

// withHint adds the flags to try, to the error of a run in which nothing succeeded and no
// push arrived.
func (j *loadJob) withHint(err error, timedOut, corrupted bool) error {
	switch {
	case timedOut && j.traits.TimeoutHint != "":
		return fmt.Errorf("%w; %s", err, j.traits.TimeoutHint)
	case corrupted && j.Expect == nil && j.Config.Scenario == nil:
		return fmt.Errorf("%w; for a server that is not an echo, use --expect, --replies count or --scenario", err)
	}
	return err
}

// isHandshakeTimeout looks for either of two timers, which end together: the
// dial's and the connection's.
func isHandshakeTimeout(err error) bool {
	closed, ok := errors.AsType[*engine.CloseError](err)
	return ok && closed.Reason == codec.ReasonHandshakeTimeout || errors.Is(err, context.DeadlineExceeded)
}

// prepare finds the mistakes that do not depend on the protocol.
func (j *loadJob) prepare(cmd *cobra.Command, args []string) (err error) {
	c := &j.Config
	if j.Local == (len(args) > 0) {
		return cli.Usagef("give either the server's address, such as 127.0.0.1:9000, or --local")
	}
	if err := j.setTargets(args); err != nil {
		return err
	}
	if err := j.protocol.Check(); err != nil {
		return err
	}
	if j.UDP && j.tls != (clientTLSFlags{}) {
		return cli.Usagef("TLS does not run over UDP, so a udp: address takes no --tls flags")
	}
	if err := j.payloads.readReplies(cmd, &j.Load); err != nil {
		return err
	}
	c.Protocol, c.Thresholds = j.protocol.Label(), j.output.thresholds
	if (j.Local || c.Search) && c.Duration == 0 && c.Count == 0 && len(c.Stages) == 0 {
		c.Duration = shortRun
	}
	if c.Rate == 0 && cmd.Flags().Changed("rate") && len(c.Stages) == 0 {
		return cli.Usagef("--rate must be above zero, such as 10k; leave it out for a closed loop")
	}
	if c.Shards > 1 && c.StartAt.IsZero() {
		return cli.Usagef("--shard needs --start-at, the same for every shard, such as %s", exampleStart())
	}
	if err := c.Validate(); err != nil {
		return cli.Usagef("%w", plainError{err})
	}
	if j.Local && j.tls != (clientTLSFlags{enabled: j.tls.enabled}) {
		return cli.Usagef("--local makes its own certificates, so of the --tls flags it takes only --tls")
	}
	c.TLS, err = j.tls.config()
	return err
}

// open opens the protocol, and finds the other mistakes that show before the load begins.
func (j *loadJob) open(cmd *cobra.Command) (proto.Driver, error) {
	d, err := j.protocol.Open(proto.Env{Load: &j.Load})
	if err != nil {
		return nil, err
	}
	if err := j.protocol.CheckDatagrams(); j.UDP && err != nil {
		return nil, err
	}
	j.traits = d.Traits()
	inputs := slices.Concat(j.payloads.files(&j.Config), j.traits.Inputs, []string{j.tls.keyFile, j.tls.certFile, j.tls.caFile})
	if err := j.output.prepare(inputs); err != nil {
		return nil, err
	}
	return d, j.payloads.readPayloads(cmd, j)
}

// plainError drops the package's name, which says nothing to a user of the command.
type plainError struct{ error }

func (e plainError) Error() string { return strings.TrimPrefix(e.error.Error(), "loadgen: ") }
func (e plainError) Unwrap() error { return e.error }
