package loadgen

import (
	"slices"
	"strings"
	"testing"
	"time"
)

func reportsOf(t *testing.T, r *Result) (summary, page string) {
	t.Helper()
	var text, html strings.Builder
	if r.WriteText(&text) != nil || r.WriteHTML(&html) != nil {
		t.Fatal("cannot write")
	}
	return text.String(), html.String()
}

func wantAll(t *testing.T, report string, wanted ...string) {
	t.Helper()
	for _, want := range wanted {
		if !strings.Contains(report, want) {
			t.Errorf("the report lacks %q:\n%.3000s", want, report)
		}
	}
}

func TestReportsShowTitleRequestsAndBaseline(t *testing.T) {
	run := func(n int, latency time.Duration) *Result {
		r := madeUp(Config{Title: "Monday"}, someStart, 2*time.Second, slices.Repeat([]time.Duration{latency}, n)...)
		r.ByRequest = []Part{{Name: "get", Succeeded: int64(n), Latency: r.Latency}, {Name: "never"}}
		return r
	}
	r := run(300, time.Millisecond)
	r.Config.Title, r.Baseline = "Tuesday", run(200, 2*time.Millisecond)
	summary, page := reportsOf(t, r)
	wantAll(t, strings.Join(strings.Fields(summary), " "), "Tuesday load, closed loop", "get 100% 150/s 300 0 1ms", "never 0% 0/s 0 0 - -", "Baseline Monday", "throughput 100/s (now +50.0%)", "p99 2ms (now -50.0%)")
	wantAll(t, page, "<h1>Tuesday</h1>", "Baseline: Monday", "<td>get</td>", "was 100/s (now &#43;50.0%)", `<g class="succeeded baseline"><path d="M`, `<g class="p99 baseline"><path d="M`)

	r.Baseline.Config.Connections = 8
	summary, _ = reportsOf(t, r)
	wantAll(t, summary, "different tests (connections: 64 against 8)")
}

func TestPageDrawsTheSearch(t *testing.T) {
	r := searchOn(t, Config{Thresholds: thresholds(t, "p99<1s")}, func(c Config) []time.Duration { return queue(c, 3000, time.Millisecond) })
	r.Baseline = readOne(t, readTestdata(t, "d64c8be/search.json"))
	_, page := reportsOf(t, r)
	wantAll(t, page, "<h2>Latency by offered rate", "<span>Highest rate</span>", `<g class="p99 baseline">`)
	if differences := strings.Join(baselineDifferences(r), "; "); differences == "" || strings.Contains(differences, "open loop") {
		t.Errorf("two searches differ in %q", differences)
	}
}

func TestLagIsAFigureAndAWarning(t *testing.T) {
	for lag, warned := range map[time.Duration]bool{2 * time.Microsecond: false, 60 * time.Microsecond: true} {
		r := madeUp(Config{Rate: 1}, someStart, time.Second, 100*time.Microsecond)
		r.Runs[0].Lag = madeUp(Config{}, someStart, time.Second, lag).Latency
		summary, _ := reportsOf(t, r)
		if wantAll(t, summary, "Send lag    p50 "+lag.String()); strings.Contains(summary, "lag matters") != warned {
			t.Errorf("with a lag of %v:\n%s", lag, summary)
		}
	}
	r := madeUp(Config{Rate: 3}, someStart, time.Second, time.Millisecond, time.Millisecond, 90*time.Millisecond)
	r.Runs[0].Lag = madeUp(Config{}, someStart, time.Second, 1, 1, 30*time.Millisecond).Latency
	summary, _ := reportsOf(t, r)
	wantAll(t, summary, "lag matters: it sent 30ms late at p99")
}

// The CPU time is read a little after the last reply, which counts in a short run.
func TestAShortRunGivesNoShareOfTheCores(t *testing.T) {
	for elapsed, want := range map[time.Duration]string{2 * time.Millisecond: "500ms of CPU time on 2 cores", time.Second: "0.50 of 2 cores busy"} {
		run := RunInfo{CPUs: 2, CPU: 500 * time.Millisecond, Elapsed: elapsed}
		if got := run.describeEffort(); got != want {
			t.Errorf("after %v the effort is %q, want %q", elapsed, got, want)
		}
	}
}
