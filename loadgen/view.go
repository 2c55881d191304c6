package loadgen

// This file turns a Result into the view that package page presents.

import (
	"io"
	"strings"
	"time"

	"github.com/framewire-go/framewire/internal/textfile"
	"github.com/framewire-go/framewire/loadgen/internal/page"
)

// WriteText writes a summary for people to read. Its layout may change between
// releases; scripts should use [Result.WriteJSON].
func (r *Result) WriteText(w io.Writer) error { return viewOf(r).WriteText(w) }

// WriteHTML writes a report as one page that needs no network and no script.
func (r *Result) WriteHTML(w io.Writer) error { return viewOf(r).WriteHTML(w) }

func viewOf(r *Result) *page.Report {
	v := figuresOf(r)
	v.Subtitle, v.Notes = subtitle(r), r.notes()
	if err := r.Err(); err != nil {
		v.Failure = strings.TrimPrefix(err.Error(), ErrThreshold.Error()+": ") // the page says "Failed"
	}
	for _, t := range r.Config.Thresholds {
		v.Verdicts = append(v.Verdicts, t.judge(r))
	}
	for _, s := range settings {
		if text := s.describe(r); text != "" && (!v.ListensOnly || !s.onRequests()) {
			v.Settings = append(v.Settings, page.Setting{Name: s.name, Value: text})
		}
	}
	for i := range r.Runs {
		run := &r.Runs[i]
		v.Generators = append(v.Generators, page.Generator{
			Name: run.name(&r.Config), Start: clockTime(run.Start), Version: textfile.Printable(run.Framewire),
			Machine: run.describeMachine(), Effort: run.describeEffort(), Lag: timesOf(run.Lag),
		})
	}
	if r.Baseline != nil {
		v.Baseline = figuresOf(r.Baseline)
	}
	return v
}

// figuresOf returns the part of a view that a baseline has too.
func figuresOf(r *Result) *page.Report {
	line := newTimeline(r)
	v := &page.Report{
		Title: title(r), Start: clockTime(r.Start.Truncate(time.Second)), ListensOnly: r.listensOnly(),

		Elapsed: r.Elapsed, Succeeded: r.Succeeded, Failed: r.Failed, SuccessWord: successWord(r),
		Throughput: r.Throughput(), PayloadRate: perSecond(r.PayloadBytes, r.Elapsed),
		Latency: timesOf(r.Latency), Lag: timesOf(totalLag(r.Runs)),
		Requests: requestViews(r, line),

		Pushes: pushViews(r, line), Listened: listened(r.Runs),

		Handshakes: timesOf(r.Handshakes), HandshakeRate: r.handshakeRate(), Churns: r.Config.Churn > 0,

		Errors: r.countErrors(anyCause), ErrorRate: r.ErrorRate(), Causes: causeTallies(r), Datagrams: datagramTallies(r),

		Columns: line.totals(),

		Search: describeSearch(r), HighestRate: r.highestRate(), Trials: trialViews(r.Trials),
	}
	for _, p := range r.ByTarget {
		v.Targets = append(v.Targets, partView(p, r.Elapsed))
	}
	var pushLatency Histogram
	for _, p := range r.Received {
		pushLatency.add(p.Latency)
	}
	v.PushLatency = timesOf(pushLatency)
	for _, s := range r.Series {
		v.MostConnections = max(v.MostConnections, s.Connections)
	}
	return v
}

func timesOf(h Histogram) page.Times {
	return page.Times{
		Count: h.Count(), P50: h.Percentile(50), P90: h.Percentile(90), P99: h.Percentile(99), P999: h.Percentile(99.9),
		Max: h.Max(), Mean: h.Mean(), Percentile: h.Percentile,
	}
}

func partView(p Part, elapsed time.Duration) page.Part {
	return page.Part{
		Name: textfile.Printable(p.Name), Succeeded: p.Succeeded, Failed: p.Failed,
		Throughput: perSecond(p.Succeeded, elapsed), Latency: timesOf(p.Latency),
	}
}

func requestViews(r *Result, line timeline) (views []page.Part) {
	named := func(p Part) page.Part {
		v := partView(p, r.Elapsed)
		v.Columns = line.group(r.SeriesByName[p.Name])
		for _, k := range r.Kinds {
			if k.Of == p.Name {
				v.Kinds = append(v.Kinds, page.Tally{Name: textfile.Printable(k.Name), Count: k.Count})
			}
		}
		return v
	}
	for _, p := range r.ByRequest {
		request := named(p)
		for _, step := range stepsOf(r.ByStep, p.Name) {
			v := named(step)
			_, v.Name = splitStep(v.Name)
			request.Steps = append(request.Steps, v)
		}
		views = append(views, request)
	}
	return views
}

func pushViews(r *Result, line timeline) (views []page.Push) {
	for _, p := range r.Received {
		v := page.Push{Name: textfile.Printable(p.Name), Count: p.Count, Latency: timesOf(p.Latency), Columns: line.group(r.SeriesByName[p.Name])}
		v.Throughput, _, _ = r.Delivered(p)
		v.Expected, v.Known = r.expectedOf(p)
		v.Missing = p.missingOf(v.Expected)
		views = append(views, v)
	}
	return views
}

func causeTallies(r *Result) (tallies []page.Tally) {
	for _, c := range byFrequency(r.Errors) {
		tallies = append(tallies, page.Tally{Name: textfile.Printable(string(c)), Count: r.Errors[c], Meaning: causeMeanings[c], First: textfile.Printable(r.FirstErrors[c])})
	}
	return tallies
}

// datagramTallies returns nothing unless the run expected replies over UDP.
func datagramTallies(r *Result) []page.Tally {
	d := r.Datagrams
	if d == nil || r.Config.Replies == NoReplies || r.listensOnly() {
		return nil
	}
	tallies := []page.Tally{
		{Name: "lost", Count: r.Errors[CauseLost], Meaning: "no reply came within the timeout; these are errors"},
		{Name: "late", Count: d.Late, Meaning: "came after the request had been counted as lost"},
		{Name: "reordered", Count: d.Reordered, Meaning: "came in time, but after the reply to a later request"},
		{Name: "repeated", Count: d.Repeated, Meaning: "answered a request once more"},
	}
	if d.DroppedHere > 0 {
		tallies = append(tallies, page.Tally{Name: "dropped here", Count: d.DroppedHere, Meaning: "found a buffer of the generator's own machine full"})
	}
	return tallies
}

func trialViews(trials []Trial) (views []page.Trial) {
	for _, t := range trials {
		views = append(views, page.Trial{Label: exactRate(t.Rate), Rate: t.Rate, Throughput: t.Throughput, P50: t.P50, P99: t.P99, Failure: textfile.Printable(t.Failure)})
	}
	return views
}
