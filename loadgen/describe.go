package loadgen

// This file has the headings and short phrases that describe a Result.

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/framewire-go/framewire/internal/textfile"
	"github.com/framewire-go/framewire/internal/units"
)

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

func exactRate(rate float64) string {
	if rate == float64(int64(rate)) {
		return units.Int(int64(rate)) + "/s"
	}
	return strconv.FormatFloat(rate, 'g', 6, 64) + "/s"
}

func title(r *Result) string {
	return cmp.Or(textfile.Printable(r.Config.Title), describeTarget(r))
}

func describeTarget(r *Result) string {
	return textfile.Printable(cmp.Or(r.Config.Protocol, "load") + unlessZero(r.TLS, " over TLS") + unlessZero(r.Config.Addr, " on "+r.Config.Addr))
}

func subtitle(r *Result) string {
	c := &r.Config
	carrier := cmp.Or(unlessZero(r.Datagrams, "socket"), "connection")
	parts := []string{describeLoad(c, exactRate), units.Plural(c.Connections, carrier) + unlessZero(c.Idle, " and "+units.Int(int64(c.Idle))+" idle")}
	if r.listensOnly() {
		parts[0] = "only listening"
	}
	if c.Title != "" {
		parts = slices.Insert(parts, 0, describeTarget(r))
	}
	if !c.openLoop() && !r.listensOnly() {
		parts = append(parts, "depth "+units.Int(int64(c.Depth)))
	}
	if payload := cmp.Or(textfile.Printable(r.Scenario), payloadOf(r).describe()); payload != "" {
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
func successWord(r *Result) string {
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

func describeSearch(r *Result) string {
	switch {
	case len(r.Trials) == 0:
		return ""
	case r.highestRate() == 0:
		return "no rate passed"
	}
	return "the highest rate that passed is " + exactRate(r.highestRate())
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

func (run *RunInfo) name(c *Config) string {
	return textfile.Printable(run.Host) + unlessZero(c.Shards, ", shard "+strconv.Itoa(run.Shard))
}
