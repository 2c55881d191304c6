package page

import (
	_ "embed"
	"html/template"
	"io"
	"sync"

	"github.com/framewire-go/framewire/internal/units"
)

//go:embed report.html
var pageSource string

var pageTemplate = sync.OnceValue(func() *template.Template {
	functions := template.FuncMap{"int": units.Int, "duration": units.Duration, "rate": rateLabel, "outcome": Trial.outcome}
	return template.Must(template.New("report").Funcs(functions).Parse(pageSource))
})

// layout is a Report with what the template cannot work out from it.
type layout struct {
	*Report
	BaselineName string
	Figures      []figure
	Tables       []table
	Charts       []chart
	Times        table
}

// figure is a card at the top of the page.
type figure struct {
	Name, Value, Detail string
	Baseline            string
	Bad                 bool
}

// WriteHTML writes r as one page that needs no network and no script.
func (r *Report) WriteHTML(w io.Writer) error {
	return pageTemplate().Execute(w, layout{r, r.comparison().name, r.figures(), r.tables(), r.charts(), r.timesTable()})
}

func (r *Report) figures() (figures []figure) {
	old := r.comparison()
	if r.HighestRate > 0 {
		figures = append(figures, figure{Name: "Highest rate", Baseline: old.capacity, Value: rateLabel(r.HighestRate), Detail: "that passed, in " + units.Plural(len(r.Trials), "trial")})
	}
	if !r.ListensOnly {
		figures = append(figures, r.requestFigures(old)...)
	}
	if len(r.Pushes) > 0 {
		figures = append(figures, r.pushFigures(old)...)
	}
	if r.ListensOnly && r.MostConnections > 0 {
		figures = append(figures, figure{Name: "Connections", Value: units.Int(r.MostConnections), Detail: "open at once, at most"})
	}
	if r.Churns {
		figures = append(figures, figure{Name: "Handshakes", Value: rateLabel(r.HandshakeRate), Detail: "p99 " + units.Duration(r.Handshakes.P99)})
	}
	return append(figures, figure{Name: "Errors", Baseline: old.errors, Value: units.Int(r.Errors), Detail: when(r.Errors > 0, r.errorShare()), Bad: r.Errors > 0})
}

func (r *Report) requestFigures(old comparison) []figure {
	figures := []figure{
		{Name: "Throughput", Baseline: old.throughput, Value: rateLabel(r.Throughput), Detail: when(r.PayloadRate > 0, units.Bytes(r.PayloadRate)+"/s of payload")},
		{Name: "Requests succeeded", Value: units.Int(r.Succeeded), Detail: r.SuccessWord + " in " + units.Duration(r.Elapsed)},
	}
	if t := r.Latency; t.Count > 0 {
		figures = append(figures,
			figure{Name: "Median latency", Baseline: old.p50, Value: units.Duration(t.P50), Detail: "mean " + units.Duration(t.Mean)},
			figure{Name: "p99 latency", Baseline: old.p99, Value: units.Duration(t.P99), Detail: "max " + units.Duration(t.Max)})
	}
	return figures
}

func (r *Report) pushFigures(old comparison) []figure {
	all := r.allPushes()
	figures := []figure{{Name: "Pushes", Baseline: old.pushRate, Value: rateLabel(all.Throughput), Detail: units.Int(all.Count) + " in " + units.Duration(r.Listened)}}
	if t := r.PushLatency; t.Count > 0 {
		figures = append(figures, figure{Name: "p99 of pushes", Baseline: old.pushP99, Value: units.Duration(t.P99), Detail: "median " + units.Duration(t.P50)})
	}
	if all.Known {
		figures = append(figures, figure{Name: "Missing pushes", Baseline: old.missing, Value: units.Int(all.Missing), Detail: "of " + units.Int(all.Expected) + " expected", Bad: all.Missing > 0})
	}
	return figures
}

// errorShare says how many of the errors are failed requests, since only those are
// among the latency samples.
func (r *Report) errorShare() string {
	return units.Share(r.ErrorRate) + when(r.Failed != r.Errors && !r.ListensOnly, "; "+units.Int(r.Failed)+" of them failed requests")
}
