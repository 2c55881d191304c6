package loadgen

import (
	"cmp"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/framewire-go/framewire/internal/textfile"
	"github.com/framewire-go/framewire/internal/units"
	"github.com/framewire-go/framewire/loadgen/internal/page"
)

// Threshold is a condition that a [Result] must meet. Make one with
// [ParseThreshold].
type Threshold struct {
	text       string
	request    string // the name in a scenario that it is confined to, if any
	metric     metric
	percentile float64 // of metricLatency and metricHandshake; negative for the mean
	orEqual    bool
	limit      float64
}

type metric uint8

const (
	metricLatency metric = iota
	metricHandshake
	metricErrors
	metricThroughput
)

var (
	thresholdSyntax  = regexp.MustCompile(`^\s*(?:([^:<>]*?)\s*:\s*)?([\w.-]+)\s*([<>])(=?)\s*(\S.*?)\s*$`)
	percentileSyntax = regexp.MustCompile(`^p\d+(\.\d+)?$`)
)

// ParseThreshold reads a condition such as
//
//	p99<5ms  p99.9<=20ms  mean<1ms  max<1s  handshake-p99<50ms
//	errors<0.1%  errors<=0  throughput>10k
//
// With a name and a colon before it, as in get:p99<5ms, the condition is on one
// request of a [Scenario].
func ParseThreshold(text string) (Threshold, error) {
	m := thresholdSyntax.FindStringSubmatch(text)
	if m == nil {
		return Threshold{}, fmt.Errorf("%q is not a threshold such as 'p99<5ms', 'errors<0.1%%' or 'throughput>10k'", text)
	}
	request, name, sign, value := m[1], strings.ToLower(m[2]), m[3], m[5]
	t := Threshold{text: unlessZero(request, request+":") + name + sign + m[4] + value, request: request, orEqual: m[4] != ""}
	wantSign := "<"
	var err error
	switch name {
	case "errors", "error-rate", "error_rate":
		t.metric = metricErrors
		t.limit, err = units.ParseShare(value)
	case "throughput", "rate":
		t.metric, wantSign = metricThroughput, ">"
		t.limit, err = units.ParseRate(value)
	default:
		err = t.parseTime(name, value)
	}
	switch {
	case err != nil:
		return Threshold{}, err
	case request != "" && !isSubjectName(request):
		return Threshold{}, fmt.Errorf("%q is not the name of a request, as get is in 'get:p99<5ms'", request)
	case request != "" && t.metric == metricHandshake:
		return Threshold{}, fmt.Errorf("handshakes belong to no request, so leave out '%s:'", request)
	case sign != wantSign:
		return Threshold{}, fmt.Errorf("a threshold says what must hold, as in '%s%s%s'", name, wantSign, value)
	case sign == "<" && !t.orEqual && t.limit == 0:
		return Threshold{}, fmt.Errorf("%q can never hold; did you mean '%s<=%s'?", text, name, value)
	}
	return t, nil
}

func (t *Threshold) parseTime(name, value string) error {
	statistic, handshake := strings.CutPrefix(name, "handshake-")
	if handshake {
		t.metric = metricHandshake
	}
	switch {
	case statistic == "mean":
		t.percentile = -1
	case statistic == "max":
		t.percentile = 100
	case percentileSyntax.MatchString(statistic):
		t.percentile, _ = strconv.ParseFloat(statistic[1:], 64) // too many digits give +Inf
		if t.percentile > 100 {
			return fmt.Errorf("%q is not a percentile such as p50 or p99.9", statistic)
		}
	default:
		return fmt.Errorf("%q is not measured: use a percentile such as p99, or mean, max, handshake-p99, errors or throughput", name)
	}
	limit, err := units.ParseDuration(value)
	t.limit = float64(limit)
	return err
}

// String returns the threshold as ParseThreshold reads it.
func (t Threshold) String() string { return t.text }

// MarshalText returns the same as String.
func (t Threshold) MarshalText() ([]byte, error) { return []byte(t.text), nil }

// UnmarshalText does the same as ParseThreshold.
func (t *Threshold) UnmarshalText(text []byte) (err error) {
	*t, err = ParseThreshold(string(text))
	return err
}

func (t Threshold) onLatency() bool { return t.metric == metricLatency }
func (t Threshold) onErrors() bool  { return t.metric == metricErrors }

// limitsRate reports whether a higher rate makes t harder to meet.
func (t Threshold) limitsRate() bool { return t.metric != metricThroughput }

func (t Threshold) judge(r *Result) page.Verdict {
	v := page.Verdict{Outcome: page.Fail, Threshold: textfile.Printable(t.text)}
	r, ok := t.subject(r)
	if !ok {
		v.Measured = "no request has that name"
		return v
	}
	var margin int // negative when on the good side of the limit
	switch t.metric {
	case metricErrors:
		v.Measured, margin = units.Share(r.ErrorRate()), cmp.Compare(r.ErrorRate(), t.limit)
	case metricThroughput:
		if len(r.MissingShards()) > 0 {
			v.Outcome, v.Measured = page.Skip, "needs every shard"
			return v
		}
		v.Measured, margin = units.Count(r.Throughput())+"/s", cmp.Compare(t.limit, r.Throughput())
	case metricLatency, metricHandshake:
		d, ok := t.timeIn(r)
		if !ok {
			v.Measured = "no samples"
			return v
		}
		if t.percentile >= 0 {
			v.Limit = &page.Limit{Handshakes: t.metric == metricHandshake, Subject: t.request, Percentile: t.percentile, Time: time.Duration(t.limit)}
		}
		v.Measured, margin = units.Duration(d), cmp.Compare(float64(d), t.limit)
	}
	if margin < 0 || margin == 0 && t.orEqual {
		v.Outcome = page.Pass
	}
	return v
}

// subject returns what t is judged on: r, or its part for the request that t names.
func (t Threshold) subject(r *Result) (subject *Result, ok bool) {
	if t.request == "" {
		return r, true
	}
	p, ok := findPart(r.ByRequest, t.request)
	return &Result{
		Config: r.Config, Runs: r.Runs, Elapsed: r.Elapsed,
		Succeeded: p.Succeeded, Failed: p.Failed, Latency: p.Latency, Errors: map[Cause]int64{CauseFailed: p.Failed},
	}, ok
}

func (t Threshold) timeIn(r *Result) (d time.Duration, ok bool) {
	h := r.Latency
	if t.metric == metricHandshake {
		h = r.Handshakes
	}
	if t.percentile < 0 {
		return h.Mean(), h.Count() > 0
	}
	return h.Percentile(t.percentile), h.Count() > 0
}
