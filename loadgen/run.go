package loadgen

// A run is a set of lanes, one for each connection, and three kinds of goroutine:
//
//   - the carriers' own, which dial and redial, while replies arrive on the
//     engine's loops and release further requests there;
//   - the pacer of an open loop, which tells each lane what has fallen due;
//   - the caller's, which sweeps the lanes for timeouts and closes each second.
//
// It connects (connect.go), measures, and then listens for a while (listen.go).

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/framewire-go/framewire/aesblock"
	"github.com/framewire-go/framewire/loadgen/internal/pace"
)

const (
	sweepInterval = 50 * time.Millisecond

	// interruptGrace is how long an interrupted run waits for replies.
	interruptGrace = time.Second

	// usualPatience is as in medium.
	usualPatience = 2

	// staleStart is how far in the past StartAt may lie. Less is a shard that was
	// slow to start; more is a mistake.
	staleStart = time.Minute
)

var errStopped = errors.New("loadgen: stopped before the load began")

type run struct {
	config   Config
	schedule *pace.Schedule // nil in a closed loop
	result   *Result
	recorder *recorder
	lanes    []*lane
	idle     []*lane
	zero     time.Time
	medium   medium
	carriers sync.WaitGroup // their goroutines

	// abort ends the run with an error.
	abort context.CancelCauseFunc
}

// medium is where runs over streams, over UDP and of RunFunc differ, apart from their
// carriers.
type medium struct {
	listens  bool // what arrives before the first request or after the last reply matters
	patience int  // for how many timeouts a closed loop's count goes on without a success

	// explainFirstFailure returns the error of a run whose first connection to a
	// server has failed. It may be nil if none can.
	explainFirstFailure func(ctx context.Context, l *lane, err error) error

	// diagnose, if not nil, looks for the reason why no request succeeded.
	diagnose func(ctx context.Context)
}

// newRun takes a valid Config with its defaults filled in.
func newRun(c Config) *run {
	settings := c
	settings.TLS, settings.Payloads, settings.OnConnected, settings.Progress, settings.OnTrial = nil, nil, nil, nil, nil
	settings.Addrs, settings.Sources, settings.Scenario, settings.Debug = nil, nil, nil, nil
	settings.Addr = strings.Join(c.targets(), ", ")
	if c.rampsUnderLoad() && c.Duration > 0 {
		c.Duration += max(c.ConnectRamp-c.Warmup, 0)
	}
	r := &run{config: c, medium: medium{patience: usualPatience}, result: &Result{
		Config: settings, TLS: c.TLS != nil, PayloadDigest: digest(c.Payloads),
		Errors: map[Cause]int64{}, FirstErrors: map[Cause]string{},
	}}
	if s := c.Scenario; s != nil {
		r.result.Scenario, r.result.PayloadDigest = filepath.Base(s.compiled.Path), s.compiled.Digest
	}
	r.recorder = newRecorder(&c, r.result)
	if c.openLoop() {
		r.schedule = c.schedule()
	}
	return r
}

// addLanes makes this shard's lanes.
func (r *run) addLanes(newLane func(id int) *lane) {
	c := &r.config
	for id := c.Shard; id < c.Connections+c.Idle; id += max(c.Shards, 1) {
		if id < c.Connections {
			r.lanes = append(r.lanes, newLane(id))
		} else {
			r.idle = append(r.idle, newLane(id))
		}
	}
}

// execute calls release, once, when the carriers have stopped. Nothing may
// record after it returns.
func (r *run) execute(ctx context.Context, release func()) (*Result, error) {
	release = sync.OnceFunc(release)
	defer release()
	if at := r.config.StartAt; !at.IsZero() && time.Since(at) > staleStart {
		return nil, fmt.Errorf("loadgen: the start time %s passed %v ago", clockTime(at), time.Since(at).Round(time.Second))
	}
	// The carriers outlive ctx, to collect the replies that are under way.
	alive, abort := context.WithCancelCause(context.WithoutCancel(ctx))
	r.abort = abort
	defer r.carriers.Wait()
	defer abort(nil)

	rest, err := r.connectFirst(ctx, alive)
	if err != nil {
		return nil, err
	}
	if !r.config.rampsUnderLoad() {
		r.connectRest(ctx, alive, rest)
		rest = nil
	}
	if r.config.OnConnected != nil {
		r.config.OnConnected()
	}
	if !r.awaitStart(ctx) {
		return nil, fmt.Errorf("%w: %w", errStopped, ctx.Err())
	}
	for _, l := range slices.Concat(r.idle, r.lanes) {
		l.begin(r.zero)
	}
	r.carriers.Go(func() { r.connectRest(ctx, alive, rest) })
	info := r.measure(ctx, alive)
	r.listen(ctx, alive)
	answered := r.endLanes()
	err = context.Cause(alive)
	abort(nil)
	r.carriers.Wait()
	release()

	result := r.result
	result.Start, result.Elapsed, result.Runs = info.Start, info.Elapsed, []RunInfo{info}
	r.recorder.finish()
	switch {
	case err != nil && result.Succeeded+r.recorder.arrivals.count == 0:
		return nil, err
	case err != nil:
		result.abort(err)
	case r.medium.diagnose != nil && !answered && !result.Interrupted:
		r.medium.diagnose(ctx)
	}
	return result, err
}

func (r *Result) abort(err error) { r.Aborted = strings.TrimPrefix(err.Error(), "loadgen: ") }

// awaitStart sets the run's clock, and reports whether ctx lasted until the load begins.
func (r *run) awaitStart(ctx context.Context) bool {
	c, start := &r.config, time.Now()
	if r.medium.listens && c.StartAt.IsZero() {
		start = start.Add(quietTime)
	}
	if wait := c.StartAt.Round(0).Sub(start); wait > 0 {
		start = start.Add(wait) // keeps the monotonic reading
	}
	if !pace.Sleep(ctx, time.Until(start)) {
		return false
	}
	if c.StartAt.IsZero() {
		start = time.Now() // or the first requests would be late by what the sleep overran
	}
	r.zero = start.Add(c.Warmup)
	return true
}

// measure runs the warm-up and the measurement, and waits for the replies.
func (r *run) measure(ctx, alive context.Context) RunInfo {
	info := newRunInfo(&r.config)
	info.Start = r.zero.Round(0).UTC()
	cpuAtZero := processCPU()
	pacing, stopPacing := context.WithCancel(ctx)
	var pacer sync.WaitGroup
	if r.schedule != nil {
		pacer.Go(func() { info.Lag, info.Spin = r.pace(pacing) })
	}
	for done := false; !done && alive.Err() == nil; {
		before := time.Since(r.zero)
		// Sweeps keep in step with the seconds.
		if !pace.Sleep(ctx, sweepInterval-(before%sweepInterval+sweepInterval)%sweepInterval) {
			r.result.Interrupted = true
			break
		}
		if before < 0 {
			cpuAtZero = processCPU()
		}
		done = r.sweep(time.Since(r.zero))
	}
	stopped := time.Since(r.zero)
	stopPacing()
	pacer.Wait()
	r.settle(ctx, alive)
	info.CPU = processCPU() - cpuAtZero
	info.Elapsed = r.elapsed(stopped, r.result.Interrupted || r.result.StoppedEarly != "" || alive.Err() != nil)
	return info
}

// pace runs an open loop's schedule. It returns how late the requests were released,
// and for how long it spun.
func (r *run) pace(ctx context.Context) (Histogram, time.Duration) {
	c, lag := &r.config, newSampler()
	p := pace.Pacer{Schedule: r.schedule, Zero: r.zero, Connections: c.Connections, Shard: c.Shard, Shards: max(c.Shards, 1), Late: lag.record}
	for _, l := range r.lanes {
		p.Lanes = append(p.Lanes, l)
	}
	spun := p.Run(ctx)
	return lag.histogram(totalDigits), spun
}

// sweep reports whether the run is over.
func (r *run) sweep(now time.Duration) (done bool) {
	c := &r.config
	var stale int64
	if r.schedule != nil {
		stale = r.schedule.DueBy(now - c.Timeout)
	} else if c.Duration == 0 && now-r.recorder.latestSuccess() > r.patience() {
		// Nothing else would end a count that the server will never complete.
		for _, l := range r.lanes {
			l.giveUp(now)
		}
	}
	done = c.Count > 0 || now >= c.measureTime()
	for _, l := range r.lanes {
		done = l.sweep(now, stale) && done
	}
	if len(c.Scenario.pushes()) > 0 {
		handOver(r.idle)
	}
	return r.closeSeconds(now, c.StopEarly && !done) || done
}

// closeSeconds ends the seconds that are over. If asked to judge, it reports whether the run
// can no longer pass.
func (r *run) closeSeconds(now time.Duration, judge bool) (hopeless bool) {
	for !hopeless {
		second, ok := r.recorder.closeSecond(now)
		if !ok {
			break
		}
		if r.config.Progress != nil {
			r.config.Progress(second)
		}
		if judge {
			r.result.StoppedEarly = r.hopeless()
			hopeless = r.result.StoppedEarly != ""
		}
	}
	return hopeless
}

// patience returns how long a closed loop's count goes on without a success. Between
// one timeout and the next, a request waits for a sweep.
func (r *run) patience() time.Duration {
	c := &r.config
	_, think := c.Scenario.thinkTimes()
	if c.rampsUnderLoad() {
		think += c.ConnectRamp
	}
	return time.Duration(r.medium.patience)*(c.Timeout+sweepInterval) - sweepInterval + think
}

// settle waits for the requests that an early end has left: until their timeout,
// or after an interruption for a moment.
func (r *run) settle(ctx, alive context.Context) {
	stopped := time.Now()
	for ctx.Err() == nil && time.Since(stopped) < r.config.Timeout || time.Since(stopped) < interruptGrace {
		done := true
		for _, l := range r.lanes {
			done = l.stop() && done
		}
		if done || !pace.Sleep(alive, minBackoff) {
			break
		}
	}
}

// endLanes fails the requests that are left, and reports whether the server has answered: a
// request has succeeded, or a run that only listens has heard from it.
func (r *run) endLanes() (answered bool) {
	unreached := 0
	for _, l := range r.lanes {
		if l.end(time.Since(r.zero)); l.down {
			unreached++
		}
		answered = answered || l.answered || l.heard && !l.sends()
	}
	for _, l := range r.idle {
		l.end(time.Since(r.zero))
	}
	r.result.Unreachable = unreached > len(r.lanes)/2
	return answered
}

// elapsed returns the time to divide by for the throughput, given when the
// sweeps stopped.
func (r *run) elapsed(stopped time.Duration, cutShort bool) time.Duration {
	c := &r.config
	window, last := max(stopped, 0), r.recorder.latestSuccess()
	if planned := c.measureTime(); planned > 0 && stopped >= planned {
		window = planned
	} else if !cutShort && last > 0 { // the count ended it
		window = 0
		if c.Rate > 0 && len(c.Stages) == 0 {
			window = pace.Seconds(float64(c.Count) / c.Rate)
		}
	}
	return max(window, last)
}

func newRunInfo(c *Config) RunInfo {
	host, _ := os.Hostname() // a report can do without
	return RunInfo{
		ID: rand.Text(), Shard: c.Shard,
		Host: host, Platform: runtime.GOOS + "/" + runtime.GOARCH, Go: runtime.Version(), Framewire: moduleVersion(),
		AES: aesblock.Kernel(), CPUs: runtime.GOMAXPROCS(0), Loops: c.Loops,
	}
}

func moduleVersion() string {
	if build, ok := debug.ReadBuildInfo(); ok {
		for _, m := range append(build.Deps, &build.Main) {
			if m.Path == "github.com/framewire-go/framewire" {
				return m.Version
			}
		}
	}
	return "unknown"
}
