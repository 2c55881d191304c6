package loadgen

import (
	"fmt"
	"regexp"
	"strings"
	"testing"
	"time"
)

func TestReportsShowStepsKindsAndPushes(t *testing.T) {
	r := shopResult()
	withIdle(r)
	r.Baseline = shopResult()
	r.Baseline.ByStep[1].Latency, r.Baseline.Received[0].Latency = histogramOf(40, 4*time.Millisecond), histogramOf(1000, 60*time.Millisecond)
	summary, page := reportsOf(t, r)
	wantAll(t, summary, "\n              checkout  ", "\n                pay  ")
	wantAll(t, strings.Join(strings.Fields(summary), " "),
		"Pushes 1,008 received in 4s, 252/s, 100 missing", "4ms (now +100.0%) By kind", "post: queued 25 25%", "checkout/pay: declined 4 10%",
		"news 1,000 250/s 1,100 100 (9.09%) 30ms", "60ms (now -50.0%) tick 8 2/s - - -", "missing pushes 0")
	wantAll(t, page, `<tr class="step"><td>pay</td>`, "<td>checkout/pay: declined</td>", "<span>Missing pushes</span>", "60ms (now -50.0%)",
		"<h2>Latency over time, by request", "<h2>Latency over time, by step", "<h2>Latency over time, by push", "<h2>Pushes <small>", "<h2>Open connections",
		"checkout/pay: p50 8ms", "3s to 4s\nreceived 252/s\nnews 250/s")
	if bad := regexp.MustCompile(`NaN|Inf|ZgotmplZ`).FindString(page); bad != "" {
		t.Errorf("the page holds %q", bad)
	}
	if _, page := reportsOf(t, ofD692680(t, "mix1")); strings.Contains(page, "Open connections") || strings.Contains(page, "over time, by") {
		t.Error("the page draws what was never counted")
	}
}

func TestReportsOfAListenerSayNothingOfRequests(t *testing.T) {
	r := listener()
	r.Baseline, r.Errors[CauseClosed] = listener(), 1
	summary, page := reportsOf(t, r)
	wantAll(t, summary, "only listening, 10 connections, made.yaml\n\n  Pushes      200 received in 2s, 100/s\n  Connections up to 10 open")
	wantAll(t, page, "<div class=\"figures\">\n<div class=\"figure\"><span>Pushes</span>", "<span>Connections</span>")
	if bad := regexp.MustCompile(`(?i)closed loop|depth|throughput|request|replies`).FindString(summary + page); bad != "" {
		t.Errorf("the reports speak of %q", bad)
	}
}

func TestReportsShowPushLatencyWithoutReplies(t *testing.T) {
	r := shopResult()
	r.Config.Replies, r.Config.Thresholds, r.Latency, r.ByStep, r.Kinds = NoReplies, thresholds(t, "news:p99<50ms"), Histogram{}, nil, nil
	r.ByRequest[0].Latency, r.ByRequest[1].Latency = Histogram{}, Histogram{}
	r.SeriesByName = map[string][]Second{"news": r.SeriesByName["news"]}
	summary, page := reportsOf(t, throughFile(t, r))
	wantAll(t, summary, "pass  news:p99<50ms  (30ms)")
	wantAll(t, page, "<h2>Latency over time, by push", "<h2>Latency by push")
}

func TestPageSaysWhichNamesItLeavesOut(t *testing.T) {
	r := handmade(1)
	for i := range 20 {
		putRequests(r, fmt.Sprint("r", i), 0, int64(1+i), 0, time.Millisecond)
	}
	_, page := reportsOf(t, r)
	wantAll(t, page, "only the 18 most frequent of 20", "only the 6 most frequent of 20", "</i>r2</span>", "</i>r19</span>")
	if strings.Contains(page, "</i>r1</span>") {
		t.Error("a rare request is drawn")
	}
}

func TestColumnsAddPushesButNotConnections(t *testing.T) {
	r := handmade(600)
	r.Series[1].Connections = 7
	putPushes(r, "news", 2, 5, 0)
	putPushes(r, "news", 3, 6, 0)
	v := viewOf(r)
	if a, b := v.Columns[0], v.Columns[1]; a.Connections != 7 || b.Connections != 10 || b.Received != 11 || v.Pushes[0].Columns[1].Succeeded != 11 {
		t.Errorf("the first columns are %+v and %+v", a, b)
	}
}

func TestNamesStayText(t *testing.T) {
	const text = "<script>\x1b[2J\t"
	r := handmade(1)
	r.Aborted = text
	for _, name := range []string{text + "a", text + "b"} {
		putRequests(r, name, 0, 1, 0, 1)
		putPart(r, &r.ByStep, name+"/"+text, 0, 1, 0, 1)
		putPushes(r, name+"c", 0, 1, 1)
		r.Kinds = append(r.Kinds, ReplyKind{name, text, 1})
	}
	r.Received[0].Early, r.Received[1].Expect.Count = 1, 2
	summary, page := reportsOf(t, r)
	r.Aborted = ""
	if strings.Contains(page, "<script") || strings.Contains(summary+page+r.Err().Error(), "\x1b") {
		t.Errorf("a name is passed on as it stands:\n%s", summary)
	}
}

func TestThroughputChartEndsWithTheLoad(t *testing.T) {
	r := shopResult()
	r.Elapsed = 1500 * time.Millisecond
	_, page := reportsOf(t, r)
	if wantAll(t, page, "1s to 1.5s\nsucceeded 140/s"); strings.Contains(page, "succeeded 0/s") {
		t.Error("the time spent waiting for pushes is drawn as a stall")
	}
}
