package loadgen

// This file puts a Result into the words that the text and HTML reports share.

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/framewire-go/framewire/internal/textfile"
	"github.com/framewire-go/framewire/internal/units"
)

// row is one line of a report.
type row struct{ Name, Value string }

func clockTime(t time.Time) string {
	if t.IsZero() {
		return "none"
	}
	return t.UTC().Format("2006-01-02 15:04:05.999 UTC")
}

// unlessZero returns text, or nothing for a setting that is not in use.
func unlessZero[T comparable](setting T, text string) string {
	if setting == *new(T) {
		return ""
	}
	return text
}

// settings lists what defines the test, exactly and always in the same order.
// The value of a setting that is not in use is empty.
func (r *Result) settings() []row {
	c := &r.Config
	return []row{
		{"protocol", textfile.Printable(c.Protocol)},
		{"UDP", unlessZero(r.Datagrams, "on")},
		{"TLS", unlessZero(r.TLS, "on")},
		{"load", c.describeLoad()},
		{"connections", units.Int(int64(c.Connections))},
		{"depth", units.Int(int64(c.Depth))},
		{"payload", r.describePayload()},
		{"line end", unlessZero(c.CRLF, "CRLF")},
		{"replies", textfile.Printable(string(c.Replies))},
		{"duration", unlessZero(c.Duration, c.Duration.String())},
		{"count", unlessZero(c.Count, units.Int(c.Count))},
		{"warm-up", unlessZero(c.Warmup, c.Warmup.String())},
		{"timeout", c.Timeout.String()},
		{"idle connections", unlessZero(c.Idle, units.Int(int64(c.Idle)))},
		{"connect ramp", unlessZero(c.ConnectRamp, c.ConnectRamp.String())},
		{"churn", unlessZero(c.Churn, "after "+units.Plural(c.Churn, "request"))},
		{"shards", unlessZero(c.Shards, strconv.Itoa(c.Shards))},
	}
}

func exactRate(rate float64) string {
	if rate == float64(int64(rate)) {
		return units.Int(int64(rate)) + "/s"
	}
	return strconv.FormatFloat(rate, 'g', 6, 64) + "/s"
}

func (c *Config) describeLoad() string {
	switch {
	case !c.openLoop():
		return "closed loop"
	case len(c.Stages) == 0:
		return "open loop at " + exactRate(c.Rate)
	}
	text := "open loop from " + exactRate(c.Rate)
	rate := c.Rate
	for _, s := range c.Stages {
		if s.Rate == rate {
			text += fmt.Sprintf(", held for %v", s.Duration)
		} else {
			text += fmt.Sprintf(", to %s%s", exactRate(s.Rate), unlessZero(s.Duration, " in "+s.Duration.String()))
		}
		rate = s.Rate
	}
	return text
}

func (r *Result) describePayload() string {
	c := &r.Config
	if r.Scenario != "" {
		return "scenario " + textfile.Printable(r.PayloadDigest) // a file may be renamed and stay the same test
	}
	if c.MaxSize == 0 && r.PayloadDigest == "" {
		return "" // RunFunc sends its own
	}
	size := units.Int(int64(c.MinSize))
	if c.MaxSize != c.MinSize {
		size += " to " + units.Int(int64(c.MaxSize))
	}
	return size + " B" + unlessZero(r.PayloadDigest, " (given, "+textfile.Printable(r.PayloadDigest)+")")
}

func (r *Result) title() string {
	return cmp.Or(textfile.Printable(r.Config.Title), r.describeTarget())
}

func (r *Result) describeTarget() string {
	return textfile.Printable(cmp.Or(r.Config.Protocol, "load") + unlessZero(r.TLS, " over TLS") + unlessZero(r.Config.Addr, " on "+r.Config.Addr))
}

func (r *Result) subtitle() string {
	c := &r.Config
	carrier := cmp.Or(unlessZero(r.Datagrams, "socket"), "connection")
	parts := []string{c.describeLoad(), units.Plural(c.Connections, carrier) + unlessZero(c.Idle, " and "+units.Int(int64(c.Idle))+" idle")}
	if c.Title != "" {
		parts = slices.Insert(parts, 0, r.describeTarget())
	}
	if !c.openLoop() {
		parts = append(parts, "depth "+units.Int(int64(c.Depth)))
	}
	if payload := cmp.Or(textfile.Printable(r.Scenario), r.describePayload()); payload != "" {
		parts = append(parts, payload)
	}
	switch {
	case c.Shards > 0 && len(r.Runs) == 1:
		parts = append(parts, fmt.Sprintf("shard %d/%d", r.Runs[0].Shard, c.Shards))
	case c.Shards > 0:
		parts = append(parts, fmt.Sprintf("%d of %d shards", len(r.Runs), c.Shards))
	case len(r.Runs) > 1:
		parts = append(parts, "in each of "+units.Plural(len(r.Runs), "run"))
	}
	return strings.Join(parts, ", ")
}

// successWord says how much is known about a request that succeeded.
func (r *Result) successWord() string {
	switch r.Config.Replies {
	case VerifyReplies:
		if r.Scenario != "" {
			return "answered" // a scenario's requests need not have conditions
		}
		return "answered and verified"
	case NoReplies:
		return "sent one way"
	default:
		return "answered"
	}
}

type statistic struct {
	name  string
	value time.Duration
}

func statistics(h Histogram) []statistic {
	if h.Count() == 0 {
		return nil
	}
	return []statistic{
		{"p50", h.Percentile(50)}, {"p90", h.Percentile(90)}, {"p99", h.Percentile(99)},
		{"p99.9", h.Percentile(99.9)}, {"max", h.Max()}, {"mean", h.Mean()},
	}
}

func (r *Result) handshakeRate() float64 {
	var measured int64
	for _, s := range r.Series {
		measured += s.Handshakes
	}
	return r.perSecond(measured)
}

// causes returns the causes of r's errors, the most frequent first.
func (r *Result) causes() []Cause {
	return slices.SortedFunc(maps.Keys(r.Errors), func(a, b Cause) int {
		return cmp.Or(cmp.Compare(r.Errors[b], r.Errors[a]), cmp.Compare(a, b))
	})
}

type errorRow struct{ Cause, Count, Meaning, First string }

func (r *Result) errorRows() []errorRow {
	var rows []errorRow
	for _, c := range r.causes() {
		rows = append(rows, errorRow{textfile.Printable(string(c)), units.Int(r.Errors[c]), causeMeanings[c], textfile.Printable(r.FirstErrors[c])})
	}
	return rows
}

func (r *Result) verdicts() []verdict {
	var verdicts []verdict
	for _, t := range r.Config.Thresholds {
		verdicts = append(verdicts, t.judge(r))
	}
	return verdicts
}

// partRow is a line of the table of requests by name, or by target.
type partRow struct {
	Name, Succeeded, Failed, Share string
	Throughput                     string   // empty for a target, which merged runs may have used at different times
	Times                          []string // as statistics gives them
	Baseline                       string   // how its p99 has changed
}

func (r *Result) requestRows() []partRow {
	rows := r.partRows(r.ByRequest)
	for i, p := range r.ByRequest {
		rows[i].Throughput = units.Count(r.perSecond(p.Succeeded)) + "/s"
		if r.Baseline == nil {
			continue
		}
		if old, ok := findPart(r.Baseline.ByRequest, p.Name); ok {
			rows[i].Baseline = comparePercentile(p.Latency, old.Latency, 99)
		}
	}
	return rows
}

func (r *Result) partRows(parts []Part) []partRow {
	var rows []partRow
	for _, p := range parts {
		rows = append(rows, partRow{
			Name: textfile.Printable(p.Name), Succeeded: units.Int(p.Succeeded), Failed: units.Int(p.Failed),
			Share: units.Share(float64(p.Succeeded+p.Failed) / float64(max(r.Succeeded+r.Failed, 1))), Times: printedStatistics(p.Latency),
		})
	}
	return rows
}

// printedStatistics always returns the six values of statistics, as dashes if
// there are no samples.
func printedStatistics(h Histogram) []string {
	values := slices.Repeat([]string{"-"}, 6)
	for i, s := range statistics(h) {
		values[i] = units.Duration(s.value)
	}
	return values
}

// compare shows a baseline's value, and how far the new one is from it.
func compare(value, old float64, format func(float64) string) string {
	if old <= 0 {
		return format(old)
	}
	return fmt.Sprintf("%s (now %+.1f%%)", format(old), 100*(value/old-1))
}

func comparePercentile(h, old Histogram, p float64) string {
	if h.Count() == 0 || old.Count() == 0 {
		return ""
	}
	return compare(float64(h.Percentile(p)), float64(old.Percentile(p)), latencyLabel)
}

func rateLabel(rate float64) string { return units.Count(rate) + "/s" }

// comparison is a baseline's main figures. Each is empty if it does not apply.
type comparison struct{ Name, Capacity, Throughput, P50, P99, Errors string }

func (r *Result) comparison() (c comparison) {
	b := r.Baseline
	if b == nil {
		return c
	}
	if r.highestRate() > 0 && b.highestRate() > 0 {
		c.Capacity = compare(r.highestRate(), b.highestRate(), rateLabel)
	}
	c.Name = b.title() + ", " + clockTime(b.Start.Truncate(time.Second))
	c.Throughput, c.Errors = compare(r.Throughput(), b.Throughput(), rateLabel), units.Int(b.countErrors(anyCause))
	c.P50, c.P99 = comparePercentile(r.Latency, b.Latency, 50), comparePercentile(r.Latency, b.Latency, 99)
	return c
}

type trialRow struct{ Outcome, Rate, Throughput, P50, P99, Failure string }

func (r *Result) trialRows() []trialRow {
	var rows []trialRow
	for _, t := range r.Trials {
		outcome := cmp.Or(unlessZero(t.Failure, outcomeFail), outcomePass)
		rows = append(rows, trialRow{outcome, exactRate(t.Rate), units.Count(t.Throughput) + "/s", unlessZero(t.P50, units.Duration(t.P50)), units.Duration(t.P99), textfile.Printable(t.Failure)})
	}
	return rows
}

func (r *Result) describeSearch() string {
	if r.highestRate() == 0 {
		return "no rate passed"
	}
	return "the highest rate that passed is " + exactRate(r.highestRate())
}

// lag returns the lag of all the generators together.
func (r *Result) lag() (lag Histogram) {
	for i := range r.Runs {
		lag.add(r.Runs[i].Lag)
	}
	return lag
}

func (run *RunInfo) describeMachine() string {
	return textfile.Printable(fmt.Sprintf("%s, %s, AES kernel %s", run.Go, run.Platform, run.AES))
}

func (run *RunInfo) describeEffort() string {
	cores := units.Plural(run.CPUs, "core")
	if run.Elapsed < minBusyTime {
		return units.Duration(run.CPU) + " of CPU time on " + cores
	}
	spinning := float64(run.Spin) / float64(run.Elapsed)
	return fmt.Sprintf("%.2f of %s busy", float64(run.CPU)/float64(run.Elapsed), cores) +
		unlessZero(spinning >= 0.01, fmt.Sprintf(", %.2f of it watching the clock", spinning))
}

func (r *Result) runName(run *RunInfo) string {
	return textfile.Printable(run.Host) + unlessZero(r.Config.Shards, ", shard "+strconv.Itoa(run.Shard))
}

func (r *Result) generatorName(run *RunInfo) string {
	if len(r.Runs) > 1 {
		return "the one on " + r.runName(run) + unlessZero(r.Config.Shards, ",")
	}
	return "it"
}
