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
	metricCount
)

var (
	thresholdSyntax  = regexp.MustCompile(`^\s*(?:([^:<>]*?)\s*:\s*)?([\w.-]+)\s*([<>])(=?)\s*(\S.*?)\s*$`)
	percentileSyntax = regexp.MustCompile(`^p\d+(\.\d+)?$`)
)

// ParseThreshold reads a condition such as
//
//	p99<5ms  p99.9<=20ms  mean<1ms  max<1s  handshake-p99<50ms
//	errors<0.1%  errors<=0  throughput>10k  count>=1k
//
// With a name and a colon before it, as in get:p99<5ms, the condition is on one
// request, step or push of a [Scenario], and fails if there was none of it. A step
// is named as checkout/pay, as checkout.pay or, if no other has that name, as pay.
// The errors of a push are the share of those expected that did not arrive.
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
	case "count":
		var n int64
		n, err = units.ParseCount(value)
		t.metric, wantSign, t.limit = metricCount, ">", float64(n)
	default:
		err = t.parseTime(name, value)
	}
	switch {
	case err != nil:
		return Threshold{}, err
	case request != "" && !isSubjectName(request):
		return Threshold{}, fmt.Errorf("%q is not the name of a request, step or push, as get is in 'get:p99<5ms'", request)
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
		return fmt.Errorf("%q is not measured: use a percentile such as p99, or mean, max, handshake-p99, errors, throughput or count", name)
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
func (t Threshold) limitsRate() bool { return !t.onTotal() }

// onTotal reports whether t is on a figure to which every shard adds.
func (t Threshold) onTotal() bool { return t.metric == metricThroughput || t.metric == metricCount }

func (t Threshold) judge(r *Result) page.Verdict {
	v := page.Verdict{Outcome: page.Fail, Threshold: textfile.Printable(t.text)}
	s, ok := t.subject(r)
	if !ok {
		v.Measured = "nothing: no one request, step or push has that name"
		return v
	}
	if v.Outcome, v.Measured = t.obstacle(r, s); v.Outcome != "" {
		return v
	}
	var margin int // negative when on the good side of the limit
	switch t.metric {
	case metricErrors:
		v.Measured, margin = units.Share(s.errorRate), cmp.Compare(s.errorRate, t.limit)
	case metricThroughput:
		v.Measured, margin = units.Count(s.throughput)+"/s", cmp.Compare(t.limit, s.throughput)
	case metricCount:
		v.Measured, margin = units.Int(s.Succeeded), cmp.Compare(t.limit, float64(s.Succeeded))
	case metricLatency, metricHandshake:
		h := t.samples(r, s)
		d := h.Mean()
		if t.percentile >= 0 {
			d = h.Percentile(t.percentile)
			v.Limit = &page.Limit{Handshakes: t.metric == metricHandshake, Subject: textfile.Printable(s.Name), Percentile: t.percentile, Time: time.Duration(t.limit)}
		}
		v.Measured, margin = units.Duration(d), cmp.Compare(float64(d), t.limit)
	}
	v.Outcome = page.Fail
	if margin < 0 || margin == 0 && t.orEqual {
		v.Outcome = page.Pass
	}
	return v
}

// obstacle returns an outcome and its reason if s has no figure to hold against the limit.
func (t Threshold) obstacle(r *Result, s subject) (page.Outcome, string) {
	onDeliveries := s.push != nil && t.onErrors()
	switch {
	case t.request == "" && r.listensOnly() && (t.onLatency() || t.onTotal()):
		return page.Fail, "no requests: put the name of a push before it"
	case onDeliveries && s.push.Expect.Count == 0:
		return page.Fail, "nothing: the scenario does not say how many to expect"
	case (onDeliveries || t.onTotal()) && len(r.MissingShards()) > 0:
		return page.Skip, "needs every shard"
	case s.push != nil && s.Succeeded == 0:
		return page.Fail, "nothing: it never came"
	case t.request != "" && s.Succeeded+s.Failed == 0:
		return page.Fail, "nothing: it never ran"
	case (t.onLatency() || t.metric == metricHandshake) && t.samples(r, s).Count() == 0:
		return page.Fail, "no samples"
	}
	return "", ""
}

// samples returns the times that t is on, if it is on any.
func (t Threshold) samples(r *Result, s subject) Histogram {
	if t.metric == metricHandshake {
		return r.Handshakes
	}
	return s.Latency
}
