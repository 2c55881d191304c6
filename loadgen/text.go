package loadgen

import (
	"fmt"
	"io"
	"strings"
	"text/tabwriter"

	"github.com/framewire-go/framewire/internal/units"
)

// WriteText writes a summary for people to read. Its layout may change between
// releases; scripts should use [Result.WriteJSON].
func (r *Result) WriteText(w io.Writer) error {
	var b strings.Builder
	section := func(name string, lines ...string) {
		for _, line := range lines {
			fmt.Fprintf(&b, "  %-11s %s\n", name, strings.TrimRight(line, " "))
			name = ""
		}
	}
	fmt.Fprintf(&b, "%s\n%s\n\n", r.title(), r.subtitle())
	section("Throughput", units.Count(r.Throughput())+"/s"+unlessZero(r.PayloadBytes, ", "+units.Bytes(r.perSecond(r.PayloadBytes))+"/s of payload"))
	section("Requests", fmt.Sprintf("%s %s in %s", units.Int(r.Succeeded), r.successWord(), units.Duration(r.Elapsed))+
		unlessZero(r.Failed, ", "+units.Int(r.Failed)+" failed"))
	if r.Latency.Count() > 0 {
		section("Latency", statisticsLine(r.Latency))
	}
	if lag := r.lag(); lag.Count() > 0 {
		section("Send lag", statisticsLine(lag))
	}
	section("By request", partLines(r.requestRows())...)
	section("By target", partLines(r.partRows(r.ByTarget))...)
	if r.Handshakes.Count() > 0 {
		rate := r.handshakeRate()
		section("Handshakes", units.Int(r.Handshakes.Count())+unlessZero(rate, ", "+units.Count(rate)+"/s while measuring"), statisticsLine(r.Handshakes))
	}
	section("Replies", r.datagramLines()...)
	section("Errors", r.errorLines()...)
	section("Generator", r.generatorLines()...)
	section("Search", r.searchLines()...)
	section("Baseline", r.comparison().lines()...)
	var verdicts []string
	for _, v := range r.verdicts() {
		verdicts = append(verdicts, fmt.Sprintf("%s  %s  (%s)", v.Outcome, v.Threshold, v.Measured))
	}
	section("Thresholds", verdicts...)
	if notes := r.notes(); len(notes) > 0 {
		fmt.Fprintf(&b, "\n%s\n", strings.Join(notes, "\n"))
	}
	_, err := io.WriteString(w, b.String())
	return err
}

func statisticsLine(h Histogram) string {
	var parts []string
	for _, s := range statistics(h) {
		parts = append(parts, s.name+" "+units.Duration(s.value))
	}
	return strings.Join(parts, "  ")
}

func partLines(rows []partRow) []string {
	if len(rows) == 0 {
		return nil
	}
	var b strings.Builder
	table := tabwriter.NewWriter(&b, 0, 0, 2, ' ', tabwriter.DiscardEmptyColumns)
	fmt.Fprintf(table, "name\vshare\v%s\vsucceeded\vfailed\vp50\vp90\vp99\vp99.9\vmax\vmean\n", unlessZero(rows[0].Throughput, "throughput"))
	for _, p := range rows {
		fmt.Fprintln(table, strings.Join(append([]string{p.Name, p.Share, p.Throughput, p.Succeeded, p.Failed}, p.Times...), "\v"))
	}
	_ = table.Flush() // a Builder takes everything
	return strings.Split(strings.TrimSuffix(b.String(), "\n"), "\n")
}

func (c comparison) lines() (lines []string) {
	for _, figure := range []row{{"", c.Name}, {"highest rate ", c.Capacity}, {"throughput ", c.Throughput}, {"p50 ", c.P50}, {"p99 ", c.P99}, {"errors ", c.Errors}} {
		if figure.Value != "" {
			lines = append(lines, figure.Name+figure.Value)
		}
	}
	return lines
}

func (r *Result) errorLines() []string {
	if len(r.Errors) == 0 {
		return []string{"none"}
	}
	lines := []string{fmt.Sprintf("%s (%s)", units.Int(r.countErrors(anyCause)), units.Share(r.ErrorRate()))}
	for _, e := range r.errorRows() {
		lines = append(lines, e.Count+" "+e.Cause+unlessZero(e.Meaning, ": "+e.Meaning))
		if e.First != "" {
			lines = append(lines, "    first: "+e.First)
		}
	}
	return lines
}

func (r *Result) generatorLines() []string {
	var lines []string
	for i := range r.Runs {
		run := &r.Runs[i]
		line := run.describeMachine() + "; " + run.describeEffort()
		if len(r.Runs) > 1 {
			line = r.runName(run) + ": " + line + unlessZero(run.Lag.Count(), "; p99 lag "+units.Duration(run.Lag.Percentile(99)))
		}
		lines = append(lines, line)
	}
	return lines
}

func (r *Result) searchLines() []string {
	if len(r.Trials) == 0 {
		return nil
	}
	lines := []string{r.describeSearch()}
	for _, t := range r.trialRows() {
		lines = append(lines, fmt.Sprintf("%s  %12s  p99 %-7s %s", t.Outcome, t.Rate, t.P99, t.Failure))
	}
	return lines
}
