package benchmarks

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"

	"golang.org/x/perf/benchunit"

	"github.com/framewire-go/framewire/internal/textfile"
	"github.com/framewire-go/framewire/internal/units"
)

var (
	columns      = []string{"name", "unit", "old", "new", "change", "samples", "outcome", "evidence"}
	meanColumns  = []string{"geometric mean", "unit", "old", "new", "change"}
	causeColumns = []string{"what grew in", "unit", "old", "new", "function"}
)

// WriteText writes r as a table for a terminal, with the verdict last.
func (r *Report) WriteText(w io.Writer) error {
	var table, out bytes.Buffer
	tabs := tabwriter.NewWriter(&table, 0, 0, 2, ' ', 0)
	for i, row := range r.Rows {
		if i == 0 || row.Package != r.Rows[i-1].Package {
			if row.Package != "" {
				fmt.Fprintf(tabs, "\npkg: %s\n", textfile.Printable(row.Package))
			}
			fmt.Fprintln(tabs, strings.Join(columns, "\t"))
		}
		fmt.Fprintln(tabs, strings.Join(row.cells(textfile.Printable), "\t"))
	}
	if len(r.Means) > 0 {
		fmt.Fprintf(tabs, "\n%s\n", strings.Join(meanColumns, "\t"))
	}
	for _, mean := range r.Means {
		fmt.Fprintln(tabs, strings.Join(mean.cells(textfile.Printable), "\t"))
	}
	if len(r.Causes) > 0 {
		fmt.Fprintf(tabs, "\n%s\n", strings.Join(causeColumns, "\t"))
	}
	for _, cause := range r.Causes {
		fmt.Fprintln(tabs, strings.Join(cause.cells(textfile.Printable), "\t"))
	}
	if err := tabs.Flush(); err != nil {
		return err
	}
	for line := range strings.Lines(strings.TrimSpace(table.String())) {
		fmt.Fprintln(&out, strings.TrimSpace(line))
	}
	fmt.Fprintln(&out)
	for _, note := range r.Notes {
		fmt.Fprintln(&out, textfile.Printable(note))
	}
	fmt.Fprintf(&out, "%s: %s\n", r.Verdict, textfile.Printable(r.Summary))
	_, err := out.WriteTo(w)
	return err
}

// WriteMarkdown writes r for a pull request or job summary: the verdict, the rows
// that call for attention, and the others folded away.
func (r *Report) WriteMarkdown(w io.Writer) error {
	var out bytes.Buffer
	fmt.Fprintf(&out, "**%s**: %s\n", r.Verdict, markdown(r.Summary))
	quiet := func(row Row) bool { return row.Outcome == OutcomeSame || row.Outcome == OutcomeUnjudged }
	writeTables(&out, slices.DeleteFunc(slices.Clone(r.Rows), quiet))
	if len(r.Causes) > 0 {
		fmt.Fprintf(&out, "\n| %s |\n|---|---|--:|--:|---|\n", strings.Join(causeColumns, " | "))
	}
	for _, cause := range r.Causes {
		fmt.Fprintf(&out, "| %s |\n", strings.Join(cause.cells(markdown), " | "))
	}
	if len(r.Means) > 0 {
		fmt.Fprintf(&out, "\n| %s |\n|---|---|--:|--:|--:|\n", strings.Join(meanColumns, " | "))
	}
	for _, mean := range r.Means {
		fmt.Fprintf(&out, "| %s |\n", strings.Join(mean.cells(markdown), " | "))
	}
	if rest := slices.DeleteFunc(slices.Clone(r.Rows), func(row Row) bool { return !quiet(row) }); len(rest) > 0 {
		fmt.Fprintf(&out, "\n<details><summary>%s</summary>\n", units.Plural(len(rest), "other row"))
		writeTables(&out, rest)
		out.WriteString("\n</details>\n")
	}
	out.WriteString("\n")
	for _, note := range r.Notes {
		fmt.Fprintf(&out, "- %s\n", markdown(note))
	}
	_, err := out.WriteTo(w)
	return err
}

func writeTables(out *bytes.Buffer, rows []Row) {
	for i, row := range rows {
		if i == 0 || row.Package != rows[i-1].Package {
			if row.Package != "" {
				fmt.Fprintf(out, "\n#### %s\n", markdown(row.Package))
			}
			fmt.Fprintf(out, "\n| %s |\n|---|---|--:|--:|--:|--:|---|---|\n", strings.Join(columns, " | "))
		}
		fmt.Fprintf(out, "| %s |\n", strings.Join(row.cells(markdown), " | "))
	}
}

// WriteJSON writes r as one object, with a format name and version. Later
// releases may add fields within a version.
func (r *Report) WriteJSON(w io.Writer) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	return encoder.Encode(struct {
		Format  string `json:"format"`
		Version int    `json:"version"`
		*Report
	}{"framewire-compare", 1, r})
}

func (row Row) cells(escape func(string) string) []string {
	change := "-"
	if row.Old > 0 && row.NewSamples > 0 {
		change = fmt.Sprintf("%+.1f%%", 100*row.Change)
	}
	return []string{
		escape(row.Name), escape(row.Unit), row.figure(row.Old, row.OldSamples), row.figure(row.New, row.NewSamples),
		change, fmt.Sprintf("%d+%d", row.OldSamples, row.NewSamples), string(row.Outcome), escape(row.Evidence),
	}
}

func (m Mean) cells(escape func(string) string) []string {
	return []string{"of " + units.Plural(m.Rows, "row"), escape(m.Unit), figure(m.Old, m.Unit), figure(m.New, m.Unit), fmt.Sprintf("%+.1f%%", 100*m.Change)}
}

func (c Cause) cells(escape func(string) string) []string {
	return []string{escape(c.Name), escape(c.Unit), figure(c.Old, c.Unit), figure(c.New, c.Unit), escape(strings.TrimSpace(c.Function + " " + c.Position))}
}

func (row Row) figure(v float64, samples int) string {
	if samples == 0 {
		return "-"
	}
	return figure(v, row.Unit)
}

func figure(v float64, unit string) string {
	switch whole := math.Round(v); {
	case unit == unitShare:
		return units.Share(v)
	case v == 0 || !strings.Contains(unit, "sec") && math.Abs(v-whole) < 1e-9*v && v < 1e7:
		return strconv.Itoa(int(whole))
	}
	return benchunit.Scale(v, benchunit.Decimal)
}

// markdown keeps text from the input from being taken for markup.
func markdown(s string) string {
	var out strings.Builder
	for _, r := range textfile.Printable(s) {
		if strings.ContainsRune("\\`*_[]<>|&~#!$@", r) {
			out.WriteByte('\\')
		}
		out.WriteRune(r)
	}
	return out.String()
}
