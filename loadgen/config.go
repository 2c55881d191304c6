package loadgen

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/framewire-go/framewire/loadgen/internal/pace"
)

const (
	defaultConnections = 64
	defaultDuration    = 10 * time.Second
	defaultTimeout     = 5 * time.Second
	defaultSize        = 40
	defaultOpenDepth   = 4096
	defaultOneWayDepth = 1024

	maxConnections = 1 << 20
	maxDepth       = payloadCycle / 2 // so that no two requests in flight carry the same generated payload
	maxPayload     = 1 << 30
	maxTargets     = 256
	maxRate        = 1e9
	maxCount       = 1 << 53
	maxRunTime     = 30 * 24 * time.Hour

	never = pace.Never
)

// Config describes a load test. The zero value, with an Addr, keeps one 40-byte
// request in flight on each of 64 connections for 10 seconds.
//
// A run opens its connections, waits for StartAt, warms up, measures, and then
// waits for the replies that are still due.
type Config struct {
	// Addr is the server, as "host:port", "unix:PATH" or "udp:HOST:PORT".
	//
	// Over UDP a connection is a socket, and each request is one datagram. Replies
	// are paired with requests by their content, in any order; see [Datagrams].
	// There is no TLS, Churn or Idle.
	Addr string `json:"addr"`

	// Addrs, in place of Addr, are up to 256 servers. The connections are dealt
	// to them in turn. A result lists them in Addr, with ", " between them.
	Addrs []string `json:"-"`

	// Sources are local addresses to dial from, in turn. One address has ports
	// for about 28,000 connections to one server. Nil lets the system choose.
	Sources []netip.Addr `json:"-"`

	// Title heads the reports. Empty means the protocol and the address.
	Title string `json:"title,omitzero"`

	// Protocol names the protocol in reports. It changes nothing in the run.
	Protocol string `json:"protocol"`

	// TLS goes under the protocol. Nil means none.
	TLS *tls.Config `json:"-"`

	// Connections carry the requests. One that closes is dialled again. Zero
	// means 64.
	Connections int `json:"connections"`

	// Idle is a number of further connections that are held open and send
	// nothing.
	Idle int `json:"idle,omitzero"`

	// ConnectRamp spreads the opening of the connections over this time. Zero
	// opens them as fast as the server takes them, 16 at a time. The load begins
	// when all are open, unless a scenario has think times or only listens. Each
	// connection then begins as it opens, and Duration counts from the end of the ramp.
	ConnectRamp time.Duration `json:"connect_ramp_ns,omitzero"`

	// Churn closes each connection after this many requests and dials it again.
	// Zero keeps connections open.
	Churn int `json:"churn,omitzero"`

	// Depth is the most requests in flight on one connection, up to 32,768. Zero
	// means 1 in a closed loop (1,024 with NoReplies) and 4,096 in an open one.
	Depth int `json:"depth"`

	// Rate makes the loop open: this many requests fall due each second, over
	// all connections, whatever the server does, and latency counts from when
	// each was due. Zero, without Stages, is a closed loop, in which each reply
	// releases the next request.
	Rate float64 `json:"rate,omitzero"`

	// Stages vary the rate of an open loop, starting from Rate. They replace
	// Duration.
	Stages []Stage `json:"stages,omitempty"`

	// Duration is how long to measure. Zero means 10 seconds, unless Count or
	// Stages end the run.
	Duration time.Duration `json:"duration_ns,omitzero"`

	// Count ends the run after this many measured requests, if Duration has not
	// ended it first. Zero means no such limit.
	Count int64 `json:"count,omitzero"`

	// Warmup is a time of load before the measurement, in which only wrong
	// replies and connection errors are counted. An open loop warms up at Rate or,
	// if that is zero, at the first rate in Stages that is not. Zero means none.
	Warmup time.Duration `json:"warmup_ns,omitzero"`

	// Timeout bounds a handshake, the wait for a reply, and the time that a due
	// request waits to be sent. Zero means 5 seconds, and over UDP one.
	Timeout time.Duration `json:"timeout_ns"`

	// MinSize and MaxSize bound the size of generated payloads, which are
	// letters and digits that differ from request to request. Zero for both
	// means 40 bytes; zero for MaxSize alone means MinSize.
	MinSize int `json:"min_size"`
	MaxSize int `json:"max_size"`

	// Payloads are sent in turn instead of generated ones. They must not change
	// during the run. Echoes of equal payloads cannot be told apart, so their
	// order goes unchecked.
	Payloads [][]byte `json:"-"`

	// Scenario, if not nil, says what to send and what must come back, in place
	// of the sizes, Payloads and Workload.Check.
	Scenario *Scenario `json:"-"`

	// Seed changes the generated payloads and a scenario's random values, which
	// are otherwise the same in every run. Zero means the scenario's own seed.
	Seed uint64 `json:"seed,omitzero"`

	// CRLF ends the lines that [codec.Line] sends with "\r\n" instead of "\n". A
	// scenario can ask for it too. With another protocol it is an error.
	CRLF bool `json:"crlf,omitzero"`

	// Replies says what the server is expected to answer. Zero means VerifyReplies.
	Replies Replies `json:"replies"`

	// Thresholds are the conditions that [Result.Err] judges the run by.
	Thresholds []Threshold `json:"thresholds,omitempty"`

	// StopEarly ends the run as soon as [Result.Err] would fail it even if all the
	// remaining requests succeeded at once. In a closed loop that only Duration
	// ends, they are taken to be as many as fit at the lowest latency so far. It is
	// checked once a second.
	StopEarly bool `json:"stop_early,omitzero"`

	// Search repeats the run at different rates, from Rate (zero means 1,000),
	// and returns the fastest run that met the Thresholds, found to within 5%.
	Search bool `json:"search,omitzero"`

	// Shards splits the connections, the rate and the count between this many
	// processes, of which this one is number Shard, from 0. All are given the
	// same settings, and [Merge] joins their results. Zero means one process.
	Shards int `json:"shards,omitzero"`
	Shard  int `json:"-"`

	// StartAt is when the load begins, so that shards begin together. Zero means
	// as soon as the connections are open.
	StartAt time.Time `json:"start_at,omitzero"`

	// Loops is the number of event loops. Zero means GOMAXPROCS.
	Loops int `json:"-"`

	// OnConnected, if not nil, is called when the connections have been opened,
	// before the load begins. A search calls it for each trial.
	OnConnected func() `json:"-"`

	// Progress, if not nil, is called after each second of warm-up and
	// measurement, one call at a time.
	Progress func(Second) `json:"-"`

	// OnTrial, if not nil, is called after each run of a search.
	OnTrial func(Trial) `json:"-"`

	// Debug, if not nil, is given a line for each message of the first
	// connection, up to its fifth reply. It is written to on an event loop.
	Debug io.Writer `json:"-"`
}

// Stage moves the rate of an open loop in a straight line.
type Stage struct {
	// Duration is how long the move takes. Zero makes it a step.
	Duration time.Duration `json:"duration_ns"`

	// Rate is the requests a second at the end of the stage.
	Rate float64 `json:"rate"`
}

// Replies is what a server is expected to answer.
type Replies string

// The values of [Config.Replies]. Over UDP, replies may come in any order.
const (
	VerifyReplies Replies = "verify" // each request gets one reply, in order, that passes Workload.Check
	CountReplies  Replies = "count"  // each request gets one reply, in order, whatever it holds
	NoReplies     Replies = "none"   // a request is done once written, and input is ignored
)

func (c *Config) openLoop() bool { return c.Rate > 0 || len(c.Stages) > 0 || c.Search }

// measureTime is the length of the measurement, or zero if only Count ends it.
func (c *Config) measureTime() time.Duration {
	total := c.Duration
	for _, s := range c.Stages {
		total += s.Duration
	}
	return total
}

// targets returns the servers to dial.
func (c *Config) targets() []string {
	if len(c.Addrs) > 0 {
		return c.Addrs
	}
	return []string{c.Addr}
}

// schedule returns when the requests of an open loop are due.
func (c *Config) schedule() *pace.Schedule {
	plan := pace.Plan{Rate: c.Rate, Duration: c.Duration, Warmup: c.Warmup, Count: c.Count}
	for _, s := range c.Stages {
		plan.Stages = append(plan.Stages, pace.Stage(s))
	}
	return pace.NewSchedule(plan)
}

// Validate reports settings that are out of range or contradict each other.
// Run and RunFunc call it themselves.
func (c Config) Validate() error {
	err := cmp.Or(c.checkRanges(), c.checkAddresses(), c.checkScenario())
	if err == nil {
		c = c.withDefaults()
		err = cmp.Or(c.checkCombinations(), c.checkUDP())
	}
	if err != nil {
		return fmt.Errorf("loadgen: %w", err)
	}
	return nil
}

func within[T int | int64 | float64 | time.Duration](name string, v, limit T) error {
	if v >= 0 && v <= limit {
		return nil
	}
	return fmt.Errorf("%s is %v, and must be from 0 to %v", name, v, limit)
}

func (c *Config) checkRanges() error {
	errs := []error{
		within("connections", c.Connections, maxConnections),
		within("idle", c.Idle, maxConnections),
		within("churn", int64(c.Churn), maxCount),
		within("depth", c.Depth, maxDepth),
		within("rate", c.Rate, maxRate),
		within("count", c.Count, maxCount),
		within("size", c.MinSize, maxPayload),
		within("size", c.MaxSize, maxPayload),
		within("shards", c.Shards, maxConnections),
		within("shard", c.Shard, max(c.Shards-1, 0)),
		within("loops", c.Loops, 1024),
		within("duration", c.Duration, maxRunTime),
		within("warmup", c.Warmup, maxRunTime),
		within("connect ramp", c.ConnectRamp, maxRunTime),
		within("timeout", c.Timeout, time.Hour),
	}
	for _, s := range c.Stages {
		errs = append(errs, within("a stage's duration", s.Duration, maxRunTime), within("a stage's rate", s.Rate, maxRate))
	}
	return cmp.Or(append(errs, within("the length of the stages", c.measureTime(), maxRunTime))...)
}

func (c *Config) checkAddresses() error {
	connections := cmp.Or(c.Connections, defaultConnections)
	switch {
	case c.Addr != "" && len(c.Addrs) > 0:
		return errors.New("give Addr or Addrs, not both")
	case len(c.Addrs) > maxTargets:
		return fmt.Errorf("there are %d targets, and the limit is %d", len(c.Addrs), maxTargets)
	case len(c.Addrs) > connections:
		return fmt.Errorf("%d targets need at least as many connections, not %d", len(c.Addrs), connections)
	case slices.Contains(c.Sources, netip.Addr{}):
		return errors.New("a source address is empty")
	}
	for i, addr := range c.targets() {
		if slices.Contains(c.targets()[:i], addr) {
			return fmt.Errorf("the target %s is given twice", addr)
		}
		if len(c.Sources) > 0 && strings.HasPrefix(addr, "unix:") {
			return fmt.Errorf("%s is a Unix socket, which has no source address", addr)
		}
	}
	return nil
}

func (c Config) checkCombinations() error {
	switch {
	case !slices.Contains([]Replies{VerifyReplies, CountReplies, NoReplies}, c.Replies):
		return fmt.Errorf("replies is %q, and must be verify, count or none", c.Replies)
	case c.MinSize > c.MaxSize:
		return fmt.Errorf("the size range %d-%d runs backwards", c.MinSize, c.MaxSize)
	case len(c.Stages) > 0 && c.Duration > 0:
		return errors.New("stages set the length of the run, so leave out the duration")
	case len(c.Stages) > 0 && c.schedule().Total == 0:
		return errors.New("the stages add up to no requests")
	case c.Shards > c.Connections:
		return fmt.Errorf("%d shards need at least as many connections, not %d", c.Shards, c.Connections)
	case c.Count > 0 && int64(c.Shards) > c.Count:
		return fmt.Errorf("%d shards need a count of at least as many, not %d", c.Shards, c.Count)
	case slices.Contains(c.Thresholds, Threshold{}):
		return errors.New("a threshold is empty: make it with ParseThreshold")
	case c.Search && !slices.ContainsFunc(c.Thresholds, Threshold.limitsRate):
		return errors.New("a search needs a threshold on latency or errors, such as p99<5ms")
	case c.Search && (len(c.Stages) > 0 || c.Count > 0 || c.Shards > 0 || !c.StartAt.IsZero()):
		return errors.New("a search sets its own rates, and cannot have stages, a count, shards or a start time")
	}
	return nil
}

func (c Config) withDefaults() Config {
	c.Connections = cmp.Or(c.Connections, defaultConnections)
	if c.overUDP() {
		c.Timeout = cmp.Or(c.Timeout, defaultUDPTimeout)
	}
	c.Timeout = cmp.Or(c.Timeout, defaultTimeout)
	c.Replies = cmp.Or(c.Replies, VerifyReplies)
	c.Loops = cmp.Or(c.Loops, runtime.GOMAXPROCS(0))
	if c.Count == 0 && len(c.Stages) == 0 {
		c.Duration = cmp.Or(c.Duration, defaultDuration)
	}
	switch {
	case c.Depth > 0:
	case c.openLoop():
		c.Depth = defaultOpenDepth
	case c.Replies == NoReplies:
		c.Depth = defaultOneWayDepth
	default:
		c.Depth = 1
	}
	switch {
	case c.Scenario != nil:
		c.Seed, c.CRLF = cmp.Or(c.Seed, c.Scenario.compiled.Seed), c.CRLF || c.Scenario.compiled.CRLF
	case len(c.Payloads) > 0:
		c.MinSize, c.MaxSize = len(c.Payloads[0]), 0
		for _, p := range c.Payloads {
			c.MinSize, c.MaxSize = min(c.MinSize, len(p)), max(c.MaxSize, len(p))
		}
	case c.MaxSize == 0:
		c.MinSize = cmp.Or(c.MinSize, defaultSize)
		c.MaxSize = c.MinSize
	}
	return c
}
