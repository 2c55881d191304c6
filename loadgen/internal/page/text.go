package page

import (
	"fmt"
	"io"
	"strings"
	"text/tabwriter"

	"github.com/framewire-go/framewire/internal/units"
)

// WriteText writes r for a terminal.
func (r *Report) WriteText(w io.Writer) error {
	var b strings.Builder
	section := func(name string, lines ...string) {
		for _, line := range lines {
			if line != "" {
				fmt.Fprintf(&b, "  %-11s %s\n", name, strings.TrimRight(line, " "))
				name = ""
			}
		}
	}
	fmt.Fprintf(&b, "%s\n%s\n\n", r.Title, r.Subtitle)
	if r.ListensOnly {
		section("Pushes", r.pushLine())
		section("Connections", when(r.MostConnections > 0, "up to "+units.Int(r.MostConnections)+" open at once"))
	} else {
		section("Throughput", rateLabel(r.Throughput)+when(r.PayloadRate > 0, ", "+units.Bytes(r.PayloadRate)+"/s of payload"))
		section("Requests", fmt.Sprintf("%s %s in %s", units.Int(r.Succeeded), r.SuccessWord, units.Duration(r.Elapsed))+
			when(r.Failed > 0, ", "+units.Int(r.Failed)+" failed"))
		section("Latency", r.Latency.line())
		section("Send lag", r.Lag.line())
		section("Pushes", r.pushLine())
	}
	for _, t := range r.tables() {
		section(t.Title, t.lines()...)
	}
	if r.Handshakes.Count > 0 {
		section("Handshakes", units.Int(r.Handshakes.Count)+when(r.HandshakeRate > 0, ", "+rateLabel(r.HandshakeRate)+" while measuring"), r.Handshakes.line())
	}
	section("Replies", r.datagramLine())
	section("Errors", r.errorLines()...)
	section("Generator", r.generatorLines()...)
	section("Search", r.searchLines()...)
	section("Baseline", r.comparison().lines()...)
	section("Thresholds", r.verdictLines()...)
	if len(r.Notes) > 0 {
		fmt.Fprintf(&b, "\n%s\n", strings.Join(r.Notes, "\n"))
	}
	_, err := io.WriteString(w, b.String())
	return err
}

func (t table) lines() []string {
	if len(t.Rows) == 0 {
		return nil
	}
	var b strings.Builder
	compared := t.Compared()
	columns := tabwriter.NewWriter(&b, 0, 0, 2, ' ', 0)
	fmt.Fprintf(columns, "name\t%s%s\n", strings.ToLower(strings.Join(t.Heads, "\t")), when(compared, "\tbaseline's p99"))
	for _, row := range t.Rows {
		fmt.Fprintf(columns, "%s%s\t%s%s\n", when(row.Nested, "  "), row.Name, strings.Join(row.Cells, "\t"), when(compared, "\t"+row.Baseline))
	}
	_ = columns.Flush() // a Builder takes everything
	return strings.Split(b.String(), "\n")
}

func (c comparison) lines() []string {
	named := func(name, value string) string { return when(value != "", name+" "+value) }
	return []string{
		c.name, named("highest rate", c.capacity), named("throughput", c.throughput), named("p50", c.p50), named("p99", c.p99),
		named("pushes", c.pushRate), named("p50 of pushes", c.pushP50), named("p99 of pushes", c.pushP99), named("missing pushes", c.missing),
		named("errors", c.errors),
	}
}

func (r *Report) pushLine() string {
	all := r.allPushes()
	return when(len(r.Pushes) > 0, fmt.Sprintf("%s received in %s, %s", units.Int(all.Count), units.Duration(r.Listened), rateLabel(all.Throughput))+
		when(all.Missing > 0, ", "+units.Int(all.Missing)+" missing"))
}

func (r *Report) datagramLine() string {
	var counts []string
	for _, t := range r.Datagrams {
		counts = append(counts, units.Int(t.Count)+" "+t.Name)
	}
	return strings.Join(counts, ", ")
}

func (r *Report) errorLines() []string {
	if len(r.Causes) == 0 {
		return []string{"none"}
	}
	lines := []string{fmt.Sprintf("%s (%s)", units.Int(r.Errors), units.Share(r.ErrorRate))}
	for _, c := range r.Causes {
		lines = append(lines, units.Int(c.Count)+" "+c.Name+when(c.Meaning != "", ": "+c.Meaning), when(c.First != "", "    first: "+c.First))
	}
	return lines
}

func (r *Report) generatorLines() (lines []string) {
	for _, g := range r.Generators {
		line := g.Machine + "; " + g.Effort
		if len(r.Generators) > 1 {
			line = g.Name + ": " + line + when(g.Lag.Count > 0, "; p99 lag "+units.Duration(g.Lag.P99))
		}
		lines = append(lines, line)
	}
	return lines
}

func (r *Report) searchLines() []string {
	lines := []string{r.Search}
	for _, t := range r.Trials {
		lines = append(lines, fmt.Sprintf("%s  %12s  p99 %-7s %s", t.outcome(), t.Label, units.Duration(t.P99), t.Failure))
	}
	return lines
}

func (r *Report) verdictLines() (lines []string) {
	for _, v := range r.Verdicts {
		lines = append(lines, fmt.Sprintf("%s  %s  (%s)", v.Outcome, v.Threshold, v.Measured))
	}
	return lines
}
