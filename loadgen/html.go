package loadgen

import (
	_ "embed"
	"html/template"
	"io"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/framewire-go/framewire/internal/units"
)

//go:embed report.html
var pageSource string

var pageTemplate = sync.OnceValue(func() *template.Template {
	return template.Must(template.New("report").Parse(pageSource))
})

type page struct {
	Title, Subtitle, Start string
	Baseline               string // its name, or empty
	Parts                  []partTable
	Failure                string // empty if the run passed
	Notes                  []string
	Figures                []figure
	Verdicts               []verdict
	Search                 string
	Trials                 []trialRow
	Charts                 []chart
	Times                  []timesRow
	Errors, Datagrams      []errorRow
	Settings               []row
	Generators             []generatorRow
}

type figure struct {
	Name, Value, Detail string
	Baseline            string
	Bad                 bool
}

type partTable struct {
	Title                string
	Rows                 []partRow
	Throughput, Baseline bool // whether it has those columns
}

type timesRow struct {
	Name, Count string
	Values      []string
}

type generatorRow struct{ Name, Start, Version, Machine, Effort string }

// WriteHTML writes a report as one page that needs no network and no script.
func (r *Result) WriteHTML(w io.Writer) error {
	p := page{
		Title: r.title(), Subtitle: r.subtitle(), Start: clockTime(r.Start.Truncate(time.Second)),
		Baseline: r.comparison().Name, Notes: r.notes(), Figures: r.figures(), Verdicts: r.verdicts(),
		Search: r.describeSearch(), Trials: r.trialRows(), Charts: r.charts(), Errors: r.errorRows(), Datagrams: r.datagramRows(),
		Settings: slices.DeleteFunc(r.settings(), func(s row) bool { return s.Value == "" }),
	}
	if err := r.Err(); err != nil {
		p.Failure = strings.TrimPrefix(err.Error(), ErrThreshold.Error()+": ") // the banner says "Failed"
	}
	p.addParts("By request", r.requestRows())
	p.addParts("By target", r.partRows(r.ByTarget))
	p.addTimes("Requests", r.Latency)
	if r.Baseline != nil {
		p.addTimes("Requests in the baseline", r.Baseline.Latency)
	}
	p.addTimes("Handshakes", r.Handshakes)
	for i := range r.Runs {
		run := &r.Runs[i]
		p.Generators = append(p.Generators, generatorRow{r.runName(run), clockTime(run.Start), run.Framewire, run.describeMachine(), run.describeEffort()})
	}
	p.addTimes("Send lag of the generator", r.lag())
	return pageTemplate().Execute(w, p)
}

func (p *page) addTimes(name string, h Histogram) {
	if h.Count() > 0 {
		p.Times = append(p.Times, timesRow{name, units.Int(h.Count()), printedStatistics(h)})
	}
}

func (p *page) addParts(title string, rows []partRow) {
	if len(rows) > 0 {
		compared := slices.ContainsFunc(rows, func(row partRow) bool { return row.Baseline != "" })
		p.Parts = append(p.Parts, partTable{title, rows, rows[0].Throughput != "", compared})
	}
}

func (r *Result) figures() []figure {
	errs, old := r.countErrors(anyCause), r.comparison()
	figures := []figure{
		{Name: "Throughput", Baseline: old.Throughput, Value: units.Count(r.Throughput()) + "/s", Detail: unlessZero(r.PayloadBytes, units.Bytes(r.perSecond(r.PayloadBytes))+"/s of payload")},
		{Name: "Requests succeeded", Value: units.Int(r.Succeeded), Detail: r.successWord() + " in " + units.Duration(r.Elapsed)},
	}
	if rate := r.highestRate(); rate > 0 {
		figures = slices.Insert(figures, 0, figure{Name: "Highest rate", Baseline: old.Capacity, Value: rateLabel(rate), Detail: "that passed, in " + units.Plural(len(r.Trials), "trial")})
	}
	if h := r.Latency; h.Count() > 0 {
		figures = append(figures,
			figure{Name: "Median latency", Baseline: old.P50, Value: units.Duration(h.Percentile(50)), Detail: "mean " + units.Duration(h.Mean())},
			figure{Name: "p99 latency", Baseline: old.P99, Value: units.Duration(h.Percentile(99)), Detail: "max " + units.Duration(h.Max())})
	}
	if r.Config.Churn > 0 {
		figures = append(figures, figure{Name: "Handshakes", Value: units.Count(r.handshakeRate()) + "/s", Detail: "p99 " + units.Duration(r.Handshakes.Percentile(99))})
	}
	return append(figures, figure{Name: "Errors", Baseline: old.Errors, Value: units.Int(errs), Detail: unlessZero(errs, r.describeErrorShare()), Bad: errs > 0})
}

// describeErrorShare says how many of the errors are failed requests, since only
// those are among the latency samples.
func (r *Result) describeErrorShare() string {
	share := units.Share(r.ErrorRate())
	if r.Failed == r.countErrors(anyCause) {
		return share
	}
	return share + "; " + units.Int(r.Failed) + " of them failed requests"
}
