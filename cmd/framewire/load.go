package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/internal/address"
	"github.com/framewire-go/framewire/loadgen"
)

// shortRun is the default length of a --local run and of a search's trials.
const shortRun = 3 * time.Second

// loadJob is a load test, as the command line describes it.
type loadJob struct {
	config loadgen.Config
	local  bool
	udp    bool
	expect []byte // nil means echoes

	payloads payloadFlags
	protocol protocolFlags
	tls      clientTLSFlags
	mtd      mtdLoadFlags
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
otherwise. With several addresses, the connections are dealt to them in turn.

With udp:HOST:PORT a connection is a socket, and replies are paired with requests
by their content. A request without a reply within --timeout is a "lost" error;
late, reordered and repeated replies are counted, and are not errors.

The exit code is 3 if a threshold fails. It is 1 if replies were wrong, the
server was out of reach, the run was interrupted, or there were errors that no
threshold on errors allows for.`,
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
	cmd.Flags().BoolVar(&job.local, "local", false, "start a server in this process, in place of ADDR")
	job.registerLoad(cmd)
	job.payloads.register(cmd, &job.config)
	job.output.register(cmd)
	cmd.Flags().BoolVarP(&job.quiet, "quiet", "q", false, "print no progress")
	cmd.Flags().BoolVar(&job.debug, "debug", false, "print the first few exchanges of one connection to standard error")
	job.protocol.register(cmd, forLoad)
	job.mtd.register(cmd)
	job.tls.register(cmd)
	return cmd
}

func (j *loadJob) run(cmd *cobra.Command, args []string) error {
	if err := j.prepare(cmd, args); err != nil {
		return err
	}
	defer j.protocol.close()
	start := j.loadMTD
	if j.protocol.name == "mqttmtd" {
		if err := j.mtd.check(cmd, j); err != nil {
			return err
		}
	} else {
		d, err := j.protocol.open(cmd)
		if err != nil {
			return err
		}
		if err := j.protocol.checkDatagrams(); j.udp && err != nil {
			return err
		}
		if err := j.payloads.apply(cmd, j, d.textOnly()); err != nil {
			return err
		}
		start = func(ctx context.Context) (*loadgen.Result, error) { return d.load(ctx, j) }
	}

	progress := newProgress(cmd.ErrOrStderr())
	if !j.quiet {
		progress.watch(&j.config)
	}
	if j.debug {
		j.config.Debug = progress
	}
	if j.isLight() {
		j.config.OnConnected = func() { runtime.GOMAXPROCS(1) }
		defer runtime.SetDefaultGOMAXPROCS()
	}
	result, err := start(cmd.Context())
	progress.clear()
	if err != nil {
		return j.withHint(plainError{err}, isHandshakeTimeout(err), false)
	}
	result.Runs[0].WithServer = j.local
	if err = j.output.report(cmd, result); err == nil || result.Succeeded > 0 {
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
	c := &j.config
	rate, size := c.Rate, c.MaxSize
	for _, stage := range c.Stages {
		rate = max(rate, stage.Rate)
	}
	for _, payload := range c.Payloads {
		size = max(size, len(payload))
	}
	heavier := j.local || c.Search || c.Churn > 0 || j.protocol.name == "mqttmtd" || j.protocol.websocket.compression != "off"
	chosen := c.Loops > 0 || os.Getenv("GOMAXPROCS") != ""
	return rate > 0 && rate <= mostRate && c.Connections+c.Idle <= mostConnections && size <= mostBytes && !heavier && !chosen
}

// withHint adds the flags to try, to the error of a run in which nothing succeeded.
func (j *loadJob) withHint(err error, timedOut, corrupted bool) error {
	switch {
	case timedOut && j.protocol.legacy && j.protocol.peer == "":
		return fmt.Errorf("%w; ParrotTalk's Java original answers only when asked for its own vatId, so give that with --peer", err)
	case corrupted && j.expect == nil:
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

// prepare finds every mistake that can be found before the load begins.
func (j *loadJob) prepare(cmd *cobra.Command, args []string) (err error) {
	c := &j.config
	if j.local == (len(args) > 0) {
		return usagef("give either the server's address, such as 127.0.0.1:9000, or --local")
	}
	if err := j.setTargets(args); err != nil {
		return err
	}
	j.udp = slices.ContainsFunc(args, address.IsUDP)
	if err := cmp.Or(j.protocol.check(cmd), j.checkUDPFlags(cmd)); err != nil {
		return err
	}
	if err := j.payloads.readScenario(cmd, j); err != nil {
		return err
	}
	c.Protocol, c.Thresholds = j.protocol.label(), j.output.thresholds
	if (j.local || c.Search) && c.Duration == 0 && c.Count == 0 && len(c.Stages) == 0 {
		c.Duration = shortRun
	}
	if c.Rate == 0 && cmd.Flags().Changed("rate") && len(c.Stages) == 0 {
		return usagef("--rate must be above zero, such as 10k; leave it out for a closed loop")
	}
	if c.Shards > 1 && c.StartAt.IsZero() {
		return usagef("--shard needs --start-at, the same for every shard, such as %s", exampleStart())
	}
	if err := c.Validate(); err != nil {
		return usagef("%w", plainError{err})
	}
	if j.local && j.tls != (clientTLSFlags{enabled: j.tls.enabled}) {
		return usagef("--local makes its own certificates, so of the --tls flags it takes only --tls")
	}
	if c.TLS, err = j.tls.config(); err != nil {
		return err
	}
	return j.output.prepare(slices.Concat(j.payloads.files(c), []string{j.protocol.keyFile, j.tls.keyFile, j.tls.certFile, j.tls.caFile}))
}

// plainError drops the package's name, which says nothing to a user of the command.
type plainError struct{ error }

func (e plainError) Error() string { return strings.TrimPrefix(e.error.Error(), "loadgen: ") }
func (e plainError) Unwrap() error { return e.error }

func (w wire[M]) textOnly() bool { return w.text }

func (w wire[M]) load(ctx context.Context, j *loadJob) (*loadgen.Result, error) {
	workload := loadgen.Workload[M]{Protocol: w.protocol, Build: w.put, Check: w.carries, Text: w.payload, IsError: w.isError}
	if size := cmp.Or(j.protocol.replySize, len(j.expect)); w.stream {
		workload.ReplySize = func(r loadgen.Request) int { return cmp.Or(size, len(r.Payload)) }
	}
	if expected := (loadgen.Request{Payload: j.expect}); j.expect != nil {
		workload.Check = func(m *M, _ loadgen.Request) bool { return w.carries(m, expected) }
	}
	if j.local {
		servers := newLocalServers(ctx, &j.config)
		defer servers.stop()
		if err := w.serveLocally(servers, &j.config); err != nil {
			return nil, err
		}
	}
	return loadgen.Run(ctx, j.config, workload)
}
