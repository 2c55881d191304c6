package scenario

import (
	"bytes"
	"fmt"
	"io"
	"iter"
	"strconv"

	"github.com/framewire-go/framewire/loadgen/internal/table"
)

// The ways in which requests take rows.
const (
	orderSequence   = "sequence"
	orderRandom     = "random"
	orderConnection = "connection"
)

// data is an entry of data: a CSV file, and the order in which its rows are taken.
type data struct {
	*table.Table
	path  string
	order string
	salt  uint64
}

// column is a column that a placeholder takes its values from.
type column struct {
	*data
	index   int
	longest int // bytes in a value
}

// column finds a column, and writes its values to digest.
func (d *data) column(name string, digest io.Writer) (column, error) {
	index, err := d.Column(name)
	if err != nil {
		return column{}, fmt.Errorf("%s %w", d.path, err)
	}
	c := column{data: d, index: index}
	var entry []byte
	for row := range d.Rows() {
		cell := d.Cell(row, index)
		c.longest = max(c.longest, len(cell))
		entry = append(append(strconv.AppendInt(entry[:0], int64(len(cell)), 10), ':'), cell...)
		_, _ = digest.Write(entry) // a hash takes everything
	}
	return c, nil
}

// placeholder takes the same row for all the columns that one request uses.
func (c column) placeholder(connecting bool) part {
	count := uint64(c.Rows())
	row, traits := func(v *Values) uint64 { return v.number % count }, varies
	switch {
	case c.order == orderRandom:
		row = func(v *Values) uint64 { return uint64(between(v.random(c.salt, 0), 0, int64(count-1))) }
	case c.order == orderConnection || connecting:
		row, traits = func(v *Values) uint64 { return v.connection % count }, 0
	}
	return part{size: c.longest, traits: traits, fill: func(dst []byte, v *Values) []byte {
		if r := v.rehearsal; r != nil {
			return append(dst, c.Cell(r.rowOf(c.data), c.index)...)
		}
		return append(dst, c.Cell(int(row(v)), c.index)...)
	}}
}

// riskyRows yields the rows whose value a protocol might refuse: the first of the longest,
// and all that are blank or hold a control character, a quote or a backslash.
func (c column) riskyRows() iter.Seq[int] {
	special := func(r rune) bool { return r < ' ' || r == '"' || r == '\'' || r == '\\' }
	return func(yield func(int) bool) {
		longest := c.longest
		for row := range c.Rows() {
			cell := c.Cell(row, c.index)
			risky := len(bytes.TrimSpace(cell)) == 0 || bytes.ContainsFunc(cell, special)
			if len(cell) == longest {
				risky, longest = true, -1
			}
			if risky && !yield(row) {
				return
			}
		}
	}
}
