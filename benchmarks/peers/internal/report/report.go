// Package report turns measurements into Markdown tables and an SVG chart.
package report

import (
	"fmt"
	"math"
	"slices"
	"strings"
)

// Spread is a median and the quartiles around it.
type Spread struct{ Low, Median, High float64 }

// Quantile returns the value at q, from 0 to 1, of one or more values.
func Quantile[T ~int64 | ~float64](values []T, q float64) T {
	sorted := slices.Sorted(slices.Values(values))
	position := q * float64(len(sorted)-1)
	below, above := sorted[int(position)], sorted[int(math.Ceil(position))]
	return below + T(float64(above-below)*(position-math.Floor(position)))
}

// Ratio compares two series round by round, which cancels any drift in the
// machine's speed that is slower than a round.
func Ratio(ours, theirs []float64) Spread {
	ratios := make([]float64, len(ours))
	for i := range ratios {
		ratios[i] = ours[i] / theirs[i]
	}
	return Spread{Quantile(ratios, 0.25), Quantile(ratios, 0.5), Quantile(ratios, 0.75)}
}

// String gives the median, then the quartiles in brackets.
func (s Spread) String() string { return fmt.Sprintf("%.2f (%.2f–%.2f)", s.Median, s.Low, s.High) }

// Rate writes a count with three or four figures, as in "12.3 M".
func Rate(v float64) string {
	switch {
	case v >= 1e9:
		return fmt.Sprintf("%.2f G", v/1e9)
	case v >= 1e6:
		return fmt.Sprintf("%.2f M", v/1e6)
	case v >= 1e3:
		return fmt.Sprintf("%.1f k", v/1e3)
	}
	return fmt.Sprintf("%.0f", v)
}

// Table is a titled Markdown table.
type Table struct {
	Title, Note string
	Header      []string
	Rows        [][]string
}

// Add appends a row.
func (t *Table) Add(cells ...string) { t.Rows = append(t.Rows, cells) }

// Set fills the last row's cell in the named column, which it adds if it is new.
func (t *Table) Set(column, cell string) {
	if !slices.Contains(t.Header, column) {
		t.Header = append(t.Header, column)
	}
	row := &t.Rows[len(t.Rows)-1]
	*row = t.padded(*row)
	(*row)[slices.Index(t.Header, column)] = cell
}

// blank stands in a cell that has no figure.
const blank = "–"

func (t *Table) padded(row []string) []string {
	return slices.Concat(row, slices.Repeat([]string{blank}, len(t.Header)-len(row)))
}

// String renders the table, or nothing if it has no rows.
func (t *Table) String() string {
	if len(t.Rows) == 0 {
		return ""
	}
	var b strings.Builder
	fmt.Fprintf(&b, "\n## %s\n\n%s\n\n", t.Title, t.Note)
	for _, row := range slices.Concat([][]string{t.Header, slices.Repeat([]string{"---"}, len(t.Header))}, t.Rows) {
		for _, cell := range t.padded(row) {
			fmt.Fprintf(&b, "| %s ", strings.ReplaceAll(cell, "|", `\|`))
		}
		b.WriteString("|\n")
	}
	return b.String()
}
