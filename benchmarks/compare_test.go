package benchmarks

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// lines returns one result line for each value, which takes the place of "_".
func lines(pattern string, values ...float64) (out string) {
	for _, v := range values {
		out += strings.Replace(pattern, "_", fmt.Sprint(v), 1) + "\n"
	}
	return out
}

// around returns n distinct values within 1% above v.
func around(v float64, n int) (values []float64) {
	for i := range n {
		values = append(values, v*(1+0.01*float64(i)/float64(n)))
	}
	return values
}

func mustRead(t *testing.T, text string) *Run {
	t.Helper()
	run, err := Read(strings.NewReader(text))
	if err != nil {
		t.Fatal(err)
	}
	return run
}

func mustCompare(t *testing.T, before, after string, o Options) *Report {
	t.Helper()
	report, err := Compare(mustRead(t, before), mustRead(t, after), o)
	if err != nil {
		t.Fatal(err)
	}
	return report
}

func TestVerdicts(t *testing.T) {
	const a = "BenchmarkA-2 100 "
	times := func(v float64, n int) string { return lines(a+"_ ns/op", around(v, n)...) }
	rates := func(v float64) string { return lines(a+"_ msgs/s", around(v, 10)...) }
	hits := func(v float64) string { return lines(a+"_ hits/op", around(v, 10)...) }
	allocs := func(v ...float64) string { return lines(a+"_ allocs/op", v...) }
	other := lines("BenchmarkB-2 100 _ ns/op", around(5, 10)...)
	for name, c := range map[string]struct {
		before, after string
		options       Options
		want          Verdict
		mentions      string
	}{
		"same":                        {times(100, 10), times(100, 10), Options{}, VerdictPass, "-benchmem"},
		"20% slower":                  {times(100, 10), times(120, 10), Options{}, VerdictFail, "+20.0%"},
		"20% faster":                  {times(120, 10), times(100, 10), Options{}, VerdictPass, "1 better"},
		"3% slower":                   {times(100, 10), times(103, 10), Options{}, VerdictPass, "1 same"},
		"3% slower, any fails":        {times(100, 10), times(103, 10), Options{MinEffect: -1}, VerdictFail, ""},
		"three samples":               {times(100, 3), times(200, 3), Options{}, VerdictInconclusive, "need 4 a side"},
		"one against ten":             {times(100, 1), times(100, 10), Options{}, VerdictInconclusive, "too few"},
		"strict alpha":                {times(100, 5), times(200, 5), Options{Alpha: 0.001}, VerdictInconclusive, "need 7"},
		"noise":                       {lines(a+"_ ns/op", 50, 70, 100, 150, 200), lines(a+"_ ns/op", 60, 65, 130, 140, 210), Options{}, VerdictInconclusive, "too noisy"},
		"equal times":                 {lines(a+"_ ns/op", 5, 5, 5, 5, 5), lines(a+"_ ns/op", 5, 5, 5, 5, 5), Options{}, VerdictPass, ""},
		"from no time at all":         {lines(a+"_ ns/op", 0, 0, 0, 0, 0), times(5, 5), Options{}, VerdictFail, ""},
		"rate falls":                  {rates(120), rates(100), Options{}, VerdictFail, ""},
		"rate rises":                  {rates(100), rates(120), Options{}, VerdictPass, "1 better"},
		"percentile":                  {lines(a+"_ p99-ns/op", around(1, 9)...), lines(a+"_ p99-ns/op", around(2, 9)...), Options{}, VerdictFail, ""},
		"unknown unit":                {hits(100), hits(50), Options{}, VerdictInconclusive, "1 unjudged"},
		"declared unit":               {"Unit hits/op better=higher\n" + hits(100), hits(50), Options{}, VerdictFail, ""},
		"first allocation":            {allocs(0), allocs(1), Options{}, VerdictFail, ""},
		"one more in 1000":            {allocs(1000), allocs(1001), Options{}, VerdictPass, "within rounding"},
		"one more in 1000, any fails": {allocs(1000), allocs(1001), Options{MinEffect: -1}, VerdictFail, ""},
		"one more in 100":             {allocs(100), allocs(101), Options{MinEffect: 1}, VerdictFail, ""},
		"one more in 3":               {allocs(3), allocs(4), Options{}, VerdictFail, ""},
		"jitter within rounding":      {allocs(5000, 5003), allocs(5004, 5006), Options{}, VerdictPass, ""},
		"wavering count":              {allocs(2, 2, 2, 3, 3), allocs(2, 2, 3, 3, 3), Options{}, VerdictPass, ""},
		"a first allocation at times": {allocs(0, 0, 0, 0, 0), allocs(0, 0, 1, 1, 1), Options{}, VerdictInconclusive, ""},
		"rounded bytes":               {a + "10432 B/op 12 allocs/op", a + "10470 B/op 12 allocs/op", Options{}, VerdictPass, "within rounding"},
		"one byte more":               {a + "64 B/op 1 allocs/op", a + "65 B/op 1 allocs/op", Options{}, VerdictPass, ""},
		"wavering bytes":              {lines(a+"_ B/op", 0, 0, 0, 3, 4), lines(a+"_ B/op", 0, 0, 3, 3, 4), Options{}, VerdictPass, ""},
		"declared in the new run":     {hits(100), "Unit hits/op assume=nothing better=higher\n" + hits(50), Options{}, VerdictFail, ""},
		"declared both ways":          {"Unit hits/op better=higher\n" + hits(100), "Unit\thits/op\tbetter=lower\n" + hits(50), Options{}, VerdictPass, "disagree"},
		"declared against its name":   {"Unit msgs/s better=lower\n" + rates(100), rates(200), Options{}, VerdictFail, ""},
		"declared before tidying":     {"Unit MB/op better=lower\n" + lines(a+"_ MB/op", around(1, 9)...), lines(a+"_ MB/op", around(2, 9)...), Options{}, VerdictFail, ""},
		"declared exact":              {"Unit size assume=exact\nUnit size better=lower x=y\n" + a + "100 size", a + "120 size", Options{}, VerdictFail, "declared exact"},
		"declared exact, and small":   {"Unit size assume=exact better=lower\n" + a + "100 size", a + "101 size", Options{}, VerdictPass, ""},
		"errors appear":               {lines(a+"_ errors/s", 0, 0, 0, 0, 0), lines(a+"_ errors/s", 4, 5, 4, 6, 5), Options{}, VerdictFail, "lower is better for errors/s"},
		"not a number":                {times(100, 10), times(100, 10) + a + "NaN ratio", Options{}, VerdictPass, "new run has values of ratio in A-2"},
		"speed restates the time":     {lines(a+"100 ns/op _ MB/s", 10, 10, 10, 10), lines(a+"200 ns/op _ MB/s", 5, 5, 5, 5), Options{}, VerdictFail, "fail: 1 worse\n"},
		"speed of its own":            {lines(a+"100 ns/op _ MB/s", 10, 10, 10, 10, 10), lines(a+"100 ns/op _ MB/s", 5, 5, 5, 5, 5), Options{}, VerdictFail, "1 worse, 1 same"},
		"pattern matches nothing":     {other, other, Options{Ignore: regexp.MustCompile("BenchmarkB")}, VerdictPass, `"BenchmarkB", matches no row`},
		"no benchmarks yet":           {"PASS\nok  \tp\t0.1s\n", other, Options{}, VerdictPass, "1 added"},
		"no tests yet":                {"12:00:01 ?   \tp\t[no test files]\n", other, Options{}, VerdictPass, "1 added"},
		"no benchmarks left":          {other, "ok  \tp\t(cached)\n", Options{}, VerdictError, "new run has no benchmark results"},
		"two machines in a run":       {other, "cpu: x\n" + other + "cpu: y\n" + other, Options{}, VerdictPass, "more than one cpu"},
		"ties, no change":             {lines(a+"_ msgs/s", 80, 100, 100, 100, 100, 100, 100, 100, 100), lines(a+"_ msgs/s", 80, 80, 80, 100, 100), Options{}, VerdictInconclusive, "p=0.19"},
		"ties, a change":              {lines(a+"_ msgs/s", 100, 100, 100, 100, 100), lines(a+"_ msgs/s", 80, 80, 80, 80, 80, 80, 80, 80, 100), Options{}, VerdictFail, "p=0.006"},
		"fewer allocations":           {allocs(2), allocs(1), Options{}, VerdictPass, "1 better"},
		"jittery allocations":         {allocs(90, 91, 90, 91, 91), allocs(91, 90, 91, 90, 91), Options{}, VerdictPass, ""},
		"jittery and higher":          {allocs(90, 91, 90, 90, 90, 90), allocs(91, 92, 92, 91, 92, 92), Options{}, VerdictFail, ""},
		"larger allocation":           {a + "64 B/op 1 allocs/op", a + "72 B/op 1 allocs/op", Options{}, VerdictFail, ""},
		"set-up bytes":                {a + "0 B/op 0 allocs/op", a + "5 B/op 0 allocs/op", Options{}, VerdictInconclusive, ""},
		"rare allocation":             {lines(a+"_ B/op 0 allocs/op", 0, 0, 0, 0, 0), lines(a+"_ B/op 0 allocs/op", 6, 6, 6, 6, 6), Options{}, VerdictFail, ""},
		"vanished":                    {times(100, 10) + other, times(100, 10), Options{}, VerdictError, "1 vanished"},
		"vanished on purpose":         {times(100, 10) + other, times(100, 10), Options{Ignore: regexp.MustCompile("^B")}, VerdictPass, ""},
		"allocations vanished":        {times(100, 10) + allocs(0), times(100, 10), Options{}, VerdictError, ""},
		"added":                       {times(100, 10), times(100, 10) + other, Options{}, VerdictPass, "1 added"},
		"other GOMAXPROCS":            {other, strings.ReplaceAll(other, "B-2", "B-8"), Options{}, VerdictError, "same -cpu"},
		"other machine":               {"cpu: x\n" + other, "cpu: y\n" + other, Options{}, VerdictPass, "differ in cpu"},
		"one name, two pkgs":          {"pkg: x\n" + times(100, 9) + "pkg: y\n" + times(200, 9), "pkg: y\n" + times(100, 9) + "pkg: x\n" + times(200, 9), Options{}, VerdictFail, "1 worse, 1 better"},
		"package cut off":             {"pkg: x\n" + other, other, Options{}, VerdictPass, ""},
		"new run failed":              {other, other + "--- FAIL: BenchmarkC\n", Options{}, VerdictError, "line 11"},
		"old run failed":              {other + "FAIL\tx\t0.1s\n", other, Options{}, VerdictPass, "old run failed"},
	} {
		report := mustCompare(t, c.before, c.after, c.options)
		var text bytes.Buffer
		if err := report.WriteText(&text); err != nil || report.Verdict != c.want || !strings.Contains(text.String(), c.mentions) {
			t.Errorf("%s: want %s and %q, got %v\n%s", name, c.want, c.mentions, err, &text)
		}
		if err := report.WriteJSON(&text); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestUnusableOptions(t *testing.T) {
	run := mustRead(t, "BenchmarkA 1 1 ns/op")
	for _, o := range []Options{{Alpha: 1}, {Alpha: math.NaN()}, {MinEffect: math.NaN()}, {Ignore: regexp.MustCompile("")}} {
		if _, err := Compare(run, run, o); err == nil {
			t.Errorf("%+v was accepted", o)
		}
	}
}

// simulate returns two runs with log-normal noise, and a drift that both share
// round by round. The second run's first benchmark takes factor times as long.
func simulate(rng *rand.Rand, benchmarks, rounds int, noise, drift, factor float64) (before, after *Run) {
	before, after = new(Run), new(Run)
	if drift > 0 {
		before.config = map[string]string{"interleaved": "x"}
		after.config = before.config
	}
	for i := range benchmarks {
		a := metric{metricKey: metricKey{name: fmt.Sprint(i), unit: unitTime}}
		b := a
		for range rounds {
			speed := math.Exp(drift * rng.NormFloat64())
			a.samples = append(a.samples, speed*math.Exp(noise*rng.NormFloat64()))
			b.samples = append(b.samples, speed*math.Exp(noise*rng.NormFloat64())*factor)
		}
		before.metrics, after.metrics, factor = append(before.metrics, &a), append(after.metrics, &b), 1
	}
	return before, after
}

func TestErrorRatesOverManyBenchmarks(t *testing.T) {
	const trials = 200
	for name, c := range map[string]struct {
		rounds               int
		noise, drift, factor float64
	}{
		"identical":                {10, 0.2, 0, 1}, // without sharing out alpha, most trials would fail
		"identical, interleaved":   {30, 0.3, 0.4, 1},
		"20% slower":               {10, 0.04, 0, 1.2},
		"20% slower, amid a drift": {30, 0.06, 0.4, 1.2},
	} {
		rng, right := rand.New(rand.NewPCG(1, 2)), 0
		for range trials {
			before, after := simulate(rng, 50, c.rounds, c.noise, c.drift, c.factor)
			report, err := Compare(before, after, Options{})
			if err != nil {
				t.Fatal(err)
			}
			if c.factor == 1 && report.Verdict != VerdictFail || c.factor > 1 && report.Rows[0].Outcome == OutcomeWorse {
				right++
			}
		}
		if t.Logf("%s: right in %d of %d", name, right, trials); right < trials*19/20 {
			t.Fail()
		}
	}
}

func TestInterleavedRuns(t *testing.T) {
	const pattern = "BenchmarkA 1 _ ns/op"
	drifting := lines(pattern, 100, 300, 200, 500, 400, 700, 600, 800)
	slower := lines(pattern, 121, 360, 241, 600, 481, 840, 721, 960)
	wild := lines(pattern, 50, 600, 100, 1000, 400, 700, 300, 1600)
	for _, c := range []struct {
		before, after string
		want          Verdict
	}{
		{"interleaved: x\n" + drifting, "interleaved: x\n" + slower, VerdictFail},
		{"interleaved: x\n" + drifting, "interleaved: y\n" + slower, VerdictInconclusive},
		{"interleaved: x\n" + drifting, "interleaved: x\n" + wild, VerdictInconclusive},
		{"interleaved: x\n" + drifting, "interleaved: x\n" + drifting, VerdictPass},
		{"interleaved: x\n" + lines(pattern, 1, 1, 1), "interleaved: x\n" + lines(pattern, 2, 2, 2), VerdictInconclusive},
	} {
		if got := mustCompare(t, c.before, c.after, Options{}); got.Verdict != c.want {
			t.Errorf("got %+v, want %s", got, c.want)
		}
	}
}

func TestFormats(t *testing.T) {
	const name = "A/<b>|`x`\a"
	report := mustCompare(t,
		"pkg: p\nBenchmark"+name+" 1 0 allocs/op\nBenchmarkB 1 0 allocs/op",
		"pkg: p\nBenchmark"+name+" 1 2 allocs/op\nBenchmarkB 1 0 allocs/op", Options{})

	var text, md, js bytes.Buffer
	if report.WriteText(&text) != nil || report.WriteMarkdown(&md) != nil || report.WriteJSON(&js) != nil {
		t.Fatal("writing failed")
	}
	if strings.Contains(text.String(), "\a") || !strings.HasSuffix(text.String(), "fail: 1 worse, 1 same\n") {
		t.Errorf("text:\n%s", &text)
	}
	open, folded, _ := strings.Cut(md.String(), "<details>")
	if !strings.Contains(open, "| A/\\<b\\>\\|\\`x\\`\uFFFD | allocs/op | 0 | 2 | - | 1+1 | worse |") || !strings.Contains(folded, "| B |") {
		t.Errorf("Markdown:\n%s", &md)
	}
	var back struct {
		Version int
		Report
	}
	if err := json.Unmarshal(js.Bytes(), &back); err != nil || back.Version != 1 || back.Verdict != VerdictFail || !slices.Equal(back.Rows, report.Rows) {
		t.Errorf("JSON: %v\n%s", err, &js)
	}
}

func TestGeometricMean(t *testing.T) {
	report := mustCompare(t,
		"BenchmarkA 1 100 ns/op 0 B/op\nBenchmarkB 1 400 ns/op 8 B/op\nBenchmarkGone 1 9 ns/op",
		"BenchmarkA 1 400 ns/op 0 B/op\nBenchmarkB 1 900 ns/op 8 B/op", Options{})
	var text, md bytes.Buffer
	if report.WriteText(&text) != nil || report.WriteMarkdown(&md) != nil || len(report.Means) != 1 {
		t.Fatalf("means: %+v", report.Means)
	}
	for _, got := range []string{text.String(), strings.ReplaceAll(md.String(), "|", "")} {
		if !strings.Contains(strings.Join(strings.Fields(got), " "), "of 2 rows sec/op 200.0n 600.0n +200.0%") {
			t.Errorf("no mean in:\n%s", got)
		}
	}
}

func TestDirectionsOfUnits(t *testing.T) {
	for want, units := range map[Outcome]string{ // when the figure doubles
		OutcomeWorse: "p99-ms p99_us p50-µs p99Ms 99th-ms ms/op s/op secs/req latency latency(ms) gc-pause-ns gc-ms/s min-ms " +
			"errors/s errs/op %errors error-rate failures/sec drops/s timeouts cache-misses/op retries_per_second",
		OutcomeBetter:   "msgs/s ops/sec req/ms rows/min items_per_second qps Mbps MB/s GiB/s IOPS",
		OutcomeUnjudged: "hits/op ratio items conns min allocs/s GCs/s IDs",
	} {
		for unit := range strings.FieldsSeq(units) {
			pattern := "BenchmarkA 1 @ " + unit + "\n"
			report := mustCompare(t, strings.Repeat(strings.Replace(pattern, "@", "20", 1), 5), strings.Repeat(strings.Replace(pattern, "@", "40", 1), 5), Options{})
			if row := report.Rows[0]; row.Outcome != want || !strings.Contains(strings.Join(report.Notes, " "), row.Unit) && row.Unit != unitSpeed {
				t.Errorf("%s is %s, want %s and a note: %q", unit, row.Outcome, want, report.Notes)
			}
		}
	}
}
