package loadgen

// This file says which settings define a test, and puts them into words.

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/framewire-go/framewire/internal/textfile"
	"github.com/framewire-go/framewire/internal/units"
)

// setting is one of the things that define a test.
type setting struct {
	name     string
	equal    func(a, b *Result) bool
	describe func(*Result) string // it gives nothing if the setting is not in use
}

// settingOf makes a setting of one value, which is not in use if it is zero.
func settingOf[T comparable](name string, value func(*Result) T, describe func(T) string) setting {
	return setting{
		name:     name,
		equal:    func(a, b *Result) bool { return value(a) == value(b) },
		describe: func(r *Result) string { return unlessZero(value(r), describe(value(r))) },
	}
}

var settings = []setting{
	settingOf("protocol", func(r *Result) string { return r.Config.Protocol }, textfile.Printable),
	settingOf("UDP", func(r *Result) bool { return r.Datagrams != nil }, func(bool) string { return "on" }),
	settingOf("TLS", func(r *Result) bool { return r.TLS }, func(bool) string { return "on" }),
	{"load", sameLoad, func(r *Result) string { return describeLoad(&r.Config, fullRate) }},
	settingOf("connections", func(r *Result) int64 { return int64(r.Config.Connections) }, units.Int),
	settingOf("depth", func(r *Result) int64 { return int64(r.Config.Depth) }, units.Int),
	settingOf("payload", payloadOf, payloadSetting.describe),
	settingOf("seed", func(r *Result) uint64 { return r.Config.Seed }, func(seed uint64) string { return strconv.FormatUint(seed, 10) }),
	settingOf("line end", func(r *Result) bool { return r.Config.CRLF }, func(bool) string { return "CRLF" }),
	settingOf("replies", func(r *Result) string { return string(r.Config.Replies) }, textfile.Printable),
	settingOf("duration", func(r *Result) time.Duration { return r.Config.Duration }, time.Duration.String),
	settingOf("count", func(r *Result) int64 { return r.Config.Count }, units.Int),
	settingOf("warm-up", func(r *Result) time.Duration { return r.Config.Warmup }, time.Duration.String),
	settingOf("timeout", func(r *Result) time.Duration { return r.Config.Timeout }, time.Duration.String),
	settingOf("idle connections", func(r *Result) int64 { return int64(r.Config.Idle) }, units.Int),
	settingOf("connect ramp", func(r *Result) time.Duration { return r.Config.ConnectRamp }, time.Duration.String),
	settingOf("churn", func(r *Result) int { return r.Config.Churn }, func(n int) string { return "after " + units.Plural(n, "request") }),
	settingOf("shards", func(r *Result) int { return r.Config.Shards }, strconv.Itoa),
}

// onRequests reports whether s means nothing to a run that only listens.
func (s setting) onRequests() bool {
	return s.name == "load" || s.name == "depth" || s.name == "replies"
}

// Differences describes each setting that makes r and other different tests,
// as in "connections: 64 against 8". The address is not such a setting.
func (r *Result) Differences(other *Result) []string {
	var differences []string
	for _, s := range settings {
		if !s.equal(r, other) {
			differences = append(differences, fmt.Sprintf("%s: %s against %s", s.name, cmp.Or(s.describe(r), "none"), cmp.Or(s.describe(other), "none")))
		}
	}
	return differences
}

func sameLoad(a, b *Result) bool {
	c, d := &a.Config, &b.Config
	return c.openLoop() == d.openLoop() && c.Rate == d.Rate && slices.Equal(c.Stages, d.Stages)
}

// fullRate has as many digits as it takes to tell two rates apart.
func fullRate(rate float64) string {
	if rate == math.Trunc(rate) {
		return exactRate(rate)
	}
	return strconv.FormatFloat(rate, 'f', -1, 64) + "/s"
}

func describeLoad(c *Config, formatRate func(float64) string) string {
	switch {
	case !c.openLoop():
		return "closed loop"
	case len(c.Stages) == 0:
		return "open loop at " + formatRate(c.Rate)
	}
	text := "open loop from " + formatRate(c.Rate)
	rate := c.Rate
	for _, s := range c.Stages {
		if s.Rate == rate {
			text += fmt.Sprintf(", held for %v", s.Duration)
		} else {
			text += fmt.Sprintf(", to %s%s", formatRate(s.Rate), unlessZero(s.Duration, " in "+s.Duration.String()))
		}
		rate = s.Rate
	}
	return text
}

// payloadSetting is what a run sends. It is zero with RunFunc, which sends its own.
// A scenario's name is left out, since a file may be renamed and stay the same test.
type payloadSetting struct {
	scenario         bool
	digest           string
	minSize, maxSize int
}

func payloadOf(r *Result) payloadSetting {
	return payloadSetting{r.Scenario != "", r.PayloadDigest, r.Config.MinSize, r.Config.MaxSize}
}

func (p payloadSetting) describe() string {
	switch {
	case p.scenario:
		return "scenario " + textfile.Printable(p.digest)
	case p == payloadSetting{}:
		return ""
	}
	size := units.Int(int64(p.minSize))
	if p.maxSize != p.minSize {
		size += " to " + units.Int(int64(p.maxSize))
	}
	return size + " B" + unlessZero(p.digest, " (given, "+textfile.Printable(p.digest)+")")
}
