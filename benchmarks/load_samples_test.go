package benchmarks

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/framewire-go/framewire/loadgen"
)

// conversation describes the names of a made-up run. A tenth of its requests are the
// flow "buy", each of which causes one push.
type conversation struct {
	buy, pay, news time.Duration // their latencies
	lost           int64         // pushes in each second
	edit           func(*loadgen.Result)
}

func (c conversation) file(t *testing.T, runs int) string {
	t.Helper()
	return loadRun{rate: 1000, latency: time.Millisecond, change: func(r *loadgen.Result) {
		r.Scenario, r.Runs[0].Elapsed, r.SeriesByName = "s.yaml", r.Elapsed, map[string][]loadgen.Second{}
		part := func(name string, latency time.Duration, of func(loadgen.Second) int64) (p loadgen.Part) {
			histogram := loadRun{latency: latency}.histogram
			for _, s := range r.Series {
				p.Succeeded += of(s)
				r.SeriesByName[name] = append(r.SeriesByName[name], loadgen.Second{Offset: s.Offset, Succeeded: of(s), Latency: histogram(t, of(s))})
			}
			return loadgen.Part{Name: name, Succeeded: p.Succeeded, Latency: histogram(t, p.Succeeded)}
		}
		flows := func(loadgen.Second) int64 { return 100 }
		r.ByRequest = []loadgen.Part{part("look", time.Millisecond, func(s loadgen.Second) int64 { return s.Succeeded - 100 }), part("buy", c.buy, flows)}
		r.ByStep = []loadgen.Part{part("buy/pay", c.pay, flows)}
		news := part("news", c.news, func(loadgen.Second) int64 { return 100 - c.lost })
		r.Received = []loadgen.Push{{Name: "news", Count: news.Succeeded, Latency: news.Latency, Expect: loadgen.Deliveries{Count: 1, PerRequest: "buy"}}}
		for i := range r.Series {
			r.Series[i].Received = 100 - c.lost
		}
		if c.edit != nil {
			c.edit(r)
		}
	}}.file(t, runs)
}

func rowNames(report *Report, wanted func(Row) bool) string {
	var names []string
	for _, row := range report.Rows {
		if wanted(row) {
			names = append(names, row.Name)
		}
	}
	return strings.Join(names, " ")
}

func isWorse(row Row) bool { return row.Outcome == OutcomeWorse }

func TestLoadRowsByName(t *testing.T) {
	const us = time.Microsecond
	base := conversation{buy: us, pay: us, news: us}
	for want, after := range map[string]conversation{
		"":                             base,
		"buy:p50 buy:p99":              {buy: 2 * us, pay: us, news: us},
		"buy/pay:p50 buy/pay:p99":      {buy: us, pay: 2 * us, news: us},
		"news:p50 news:p99":            {buy: us, pay: us, news: 2 * us},
		"news:missing":                 {buy: us, pay: us, news: us, lost: 1},
		"news:throughput news:missing": {buy: us, pay: us, news: us, lost: 50},
		"buy/pay:errors":               {buy: us, pay: us, news: us, edit: func(r *loadgen.Result) { r.ByStep[0].Failed = 1 }},
	} {
		for _, runs := range []int{1, 8} {
			report := mustCompare(t, base.file(t, runs), after.file(t, runs), Options{})
			if got := rowNames(report, isWorse); got != want || (report.Verdict == VerdictPass) != (want == "") {
				t.Errorf("with %d runs the verdict is %s, and %q are worse, want %q", runs, report.Verdict, got, want)
			}
		}
	}
}

func TestLoadRowsThatAreLeftOut(t *testing.T) {
	with := func(edit func(*loadgen.Result)) string {
		return conversation{buy: 1, pay: 1, news: 1, edit: edit}.file(t, 1)
	}
	single := with(func(r *loadgen.Result) {
		r.ByRequest = []loadgen.Part{{Name: "buy", Succeeded: r.Succeeded, Latency: r.Latency}}
		r.Received[0].Expect = loadgen.Deliveries{}
		delete(r.SeriesByName, "look")
	})
	listening := with(func(r *loadgen.Result) {
		r.ByRequest, r.ByStep, r.Succeeded, r.Latency, r.Received[0].Expect = nil, nil, 0, loadgen.Histogram{}, loadgen.Deliveries{Count: 1000}
		r.SeriesByName = map[string][]loadgen.Second{"news": r.SeriesByName["news"]}
		for i := range r.Series {
			r.Series[i] = loadgen.Second{Offset: i, Received: 100}
		}
	})
	stepless := with(func(r *loadgen.Result) {
		r.ByStep[0] = loadgen.Part{Name: "buy/pay"}
		delete(r.SeriesByName, "buy/pay")
	})
	for want, files := range map[string][2]string{
		"throughput p50 p99 errors buy/pay:p50 buy/pay:p99 buy/pay:errors news:throughput news:p50 news:p99": {single, single},

		"errors news:throughput news:p50 news:p99 news:missing": {listening, listening},

		"throughput p50 p99 errors look:p50 look:p99 look:errors buy:p50 buy:p99 buy:errors news:throughput news:p50 news:p99 news:missing": {with(nil), stepless},
	} {
		report := mustCompare(t, files[0], files[1], Options{})
		if got := rowNames(report, func(Row) bool { return true }); got != want || report.Verdict != VerdictPass {
			t.Errorf("the verdict is %s on %q, want a pass on %q", report.Verdict, got, want)
		}
	}
}

func TestNamesLeaveFiveRunsEnoughForTheTotals(t *testing.T) {
	base := conversation{buy: 1, pay: 1, news: 1}
	slower := base
	slower.edit = func(r *loadgen.Result) { r.Elapsed *= 2 }
	report := mustCompare(t, base.file(t, 5), slower.file(t, 5), Options{})
	if !slices.ContainsFunc(report.Rows, isWorse) {
		t.Errorf("half the throughput gives %s", report.Summary)
	}
	for after, want := range map[*conversation]Verdict{&base: VerdictPass, {buy: 1, pay: 9, news: 1}: VerdictInconclusive} {
		if report := mustCompare(t, base.file(t, 5), after.file(t, 5), Options{}); report.Verdict != want {
			t.Errorf("%+v gives %s, want %s", after, report.Summary, want)
		}
	}
}

func TestAStrayFailureMayMoveToAnotherName(t *testing.T) {
	failing := func(request int) string {
		return conversation{buy: 1, pay: 1, news: 1, edit: func(r *loadgen.Result) {
			p, name := &r.ByRequest[request], r.ByRequest[request].Name
			p.Succeeded, p.Failed, r.Succeeded, r.Failed = p.Succeeded-1, 1, r.Succeeded-1, 1
			for _, s := range []*loadgen.Second{&r.Series[0], &r.SeriesByName[name][0]} {
				s.Succeeded, s.Errors = s.Succeeded-1, 1
			}
			r.Errors, r.Received[0].Expect = map[loadgen.Cause]int64{loadgen.CauseTimeout: 1}, loadgen.Deliveries{}
		}}.file(t, 1)
	}
	if worse := rowNames(mustCompare(t, failing(0), failing(1), Options{}), isWorse); worse != "" {
		t.Errorf("%s is worse", worse)
	}
}
