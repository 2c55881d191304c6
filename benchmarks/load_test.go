package benchmarks

import (
	"bytes"
	"crypto/rand"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	hdr "github.com/HdrHistogram/hdrhistogram-go"

	"github.com/framewire-go/framewire/loadgen"
)

// loadRun describes a made-up run of ten seconds.
type loadRun struct {
	rate    int64
	latency time.Duration
	errors  int64 // in its first second
	stall   int   // seconds at the end in which nothing happened
	change  func(*loadgen.Result)
}

func (l loadRun) histogram(t *testing.T, n int64) (h loadgen.Histogram) {
	t.Helper()
	packed := hdr.NewPacked(1, int64(24*time.Hour), 3)
	if err := packed.RecordValues(int64(l.latency), n); err != nil {
		t.Fatal(err)
	}
	text, err := packed.Encode()
	if err == nil {
		err = h.UnmarshalText(text)
	}
	if err != nil {
		t.Fatal(err)
	}
	return h
}

// file returns the given number of such runs, back to back.
func (l loadRun) file(t *testing.T, runs int) string {
	t.Helper()
	var out bytes.Buffer
	for run := range runs {
		r := loadgen.Result{
			Config:  loadgen.Config{Protocol: "mq", Connections: 8, Depth: 1, Duration: 10 * time.Second},
			Runs:    []loadgen.RunInfo{{ID: rand.Text()}},
			Elapsed: 10 * time.Second,
		}
		for second := range 10 - l.stall {
			n := l.rate + int64(second+run)
			r.Series = append(r.Series, loadgen.Second{Offset: second, Succeeded: n, Latency: l.histogram(t, n)})
			r.Succeeded += n
		}
		if r.Latency = l.histogram(t, r.Succeeded); l.errors > 0 {
			r.Errors, r.Series[0].Errors = map[loadgen.Cause]int64{"connect": l.errors}, l.errors
		}
		if l.change != nil {
			l.change(&r)
		}
		if err := r.WriteJSON(&out); err != nil {
			t.Fatal(err)
		}
	}
	return out.String()
}

func TestLoadVerdicts(t *testing.T) {
	const ms = time.Millisecond
	base := loadRun{rate: 10_000, latency: ms}
	for name, c := range map[string]struct {
		after loadRun
		runs  int
		want  Verdict
		worse []string
	}{
		"same":              {base, 1, VerdictPass, nil},
		"better":            {loadRun{rate: 20_000, latency: ms / 2}, 1, VerdictPass, nil},
		"less throughput":   {loadRun{rate: 8_000, latency: ms}, 1, VerdictFail, []string{"throughput"}},
		"more latency":      {loadRun{rate: 10_000, latency: 2 * ms}, 1, VerdictFail, []string{"p50", "p99"}},
		"one error":         {loadRun{rate: 10_000, latency: ms, errors: 1}, 1, VerdictFail, []string{"errors"}},
		"a stall":           {loadRun{rate: 10_000, latency: ms, stall: 2}, 1, VerdictInconclusive, nil},
		"interrupted":       {loadRun{rate: 10_000, latency: ms, change: func(r *loadgen.Result) { r.Interrupted = true }}, 1, VerdictError, nil},
		"five runs, slower": {loadRun{rate: 8_000, latency: ms}, 5, VerdictFail, []string{"throughput"}},
		"two runs, slower":  {loadRun{rate: 8_000, latency: ms}, 2, VerdictInconclusive, nil},
	} {
		report := mustCompare(t, base.file(t, c.runs), "\uFEFF"+c.after.file(t, c.runs), Options{})
		var worse []string
		for _, row := range report.Rows {
			if row.Outcome == OutcomeWorse {
				worse = append(worse, row.Name)
			}
		}
		if report.Verdict != c.want || !slices.Equal(worse, c.worse) {
			t.Errorf("%s: want %s and %v worse, got %+v", name, c.want, c.worse, report)
		}
	}
}

func TestLoadsThatCannotBeCompared(t *testing.T) {
	base := loadRun{rate: 100, latency: time.Millisecond}
	wider := base
	wider.change = func(r *loadgen.Result) { r.Config.Connections = 64 }
	one := base.file(t, 1)
	for want, text := range map[string]string{
		"connections: 8 against 64":          wider.file(t, 1),
		"result 2: the load settings differ": one + wider.file(t, 1),
		"result 2: it repeats":               one + one,
		"not a load result":                  one[:len(one)/2],
		"the other is benchmark output":      clean,
	} {
		after, err := Read(strings.NewReader(text))
		if err == nil {
			_, err = Compare(mustRead(t, one), after, Options{})
		}
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestRecordedLoadResult(t *testing.T) {
	raw, err := os.ReadFile("../loadgen/testdata/result-v1.json")
	if err != nil {
		t.Fatal(err)
	}
	report := mustCompare(t, string(raw), string(raw), Options{})
	if row := report.Rows[0]; report.Summary != "4 same" || int(row.Old) != 3449 || row.OldSamples != 10 {
		t.Errorf("got %+v", report)
	}
}

// These files have requests by name, but not their seconds.
func TestRecordedScenarioResults(t *testing.T) {
	stored := func(name string) string {
		raw, err := os.ReadFile("../loadgen/testdata/d692680/" + name + ".json")
		if err != nil {
			t.Fatal(err)
		}
		return string(raw)
	}
	report := mustCompare(t, stored("mix1"), stored("mix2"), Options{})
	if len(report.Rows) != 4 || report.Rows[0].New != 200 || !strings.Contains(strings.Join(report.Notes, ""), "not compared by name") {
		t.Errorf("got %+v", report)
	}
	both := stored("mix1") + stored("mix2")
	if report := mustCompare(t, both, both, Options{}); len(report.Rows) != 4+3*3 || report.Rows[5].Name != "get:p99" {
		t.Errorf("got %+v", report)
	}
}
