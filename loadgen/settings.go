package loadgen

// This file says which settings define a test, and puts them into words.

import (
	"cmp"
	"fmt"
	"strconv"

	"github.com/framewire-go/framewire/internal/textfile"
	"github.com/framewire-go/framewire/internal/units"
)

// setting is one of the things that define a test.
type setting struct {
	name     string
	describe func(*Result) string // it gives nothing if the setting is not in use
}

var settings = []setting{
	{"protocol", func(r *Result) string { return textfile.Printable(r.Config.Protocol) }},
	{"UDP", func(r *Result) string { return unlessZero(r.Datagrams, "on") }},
	{"TLS", func(r *Result) string { return unlessZero(r.TLS, "on") }},
	{"load", func(r *Result) string { return describeLoad(&r.Config) }},
	{"connections", func(r *Result) string { return units.Int(int64(r.Config.Connections)) }},
	{"depth", func(r *Result) string { return units.Int(int64(r.Config.Depth)) }},
	{"payload", describePayload},
	{"line end", func(r *Result) string { return unlessZero(r.Config.CRLF, "CRLF") }},
	{"replies", func(r *Result) string { return textfile.Printable(string(r.Config.Replies)) }},
	{"duration", func(r *Result) string { return unlessZero(r.Config.Duration, r.Config.Duration.String()) }},
	{"count", func(r *Result) string { return unlessZero(r.Config.Count, units.Int(r.Config.Count)) }},
	{"warm-up", func(r *Result) string { return unlessZero(r.Config.Warmup, r.Config.Warmup.String()) }},
	{"timeout", func(r *Result) string { return r.Config.Timeout.String() }},
	{"idle connections", func(r *Result) string { return unlessZero(r.Config.Idle, units.Int(int64(r.Config.Idle))) }},
	{"connect ramp", func(r *Result) string { return unlessZero(r.Config.ConnectRamp, r.Config.ConnectRamp.String()) }},
	{"churn", func(r *Result) string {
		return unlessZero(r.Config.Churn, "after "+units.Plural(r.Config.Churn, "request"))
	}},
	{"shards", func(r *Result) string { return unlessZero(r.Config.Shards, strconv.Itoa(r.Config.Shards)) }},
}

// Differences describes each setting that makes r and other different tests,
// as in "connections: 64 against 8". The address is not such a setting.
func (r *Result) Differences(other *Result) []string {
	var differences []string
	for _, s := range settings {
		if ours, theirs := s.describe(r), s.describe(other); ours != theirs {
			differences = append(differences, fmt.Sprintf("%s: %s against %s", s.name, cmp.Or(ours, "none"), cmp.Or(theirs, "none")))
		}
	}
	return differences
}

func describeLoad(c *Config) string {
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

func describePayload(r *Result) string {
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
