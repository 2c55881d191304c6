// Package table reads the CSV files of a scenario, and keeps each in the memory
// that it was read into.
//
// Parse packs the cells over the text that it has passed, row by row. Each cell
// is a byte of length and then its value, which never takes more room than the
// value and its separator did. An index gives the place of every eighth cell, so
// it adds half a byte for each, and Cell steps over at most seven.
package table

import (
	"bytes"
	"fmt"
	"math"
	"slices"
)

const (
	stride   = 8             // how many cells share an entry of the index
	longCell = math.MaxUint8 // as a length, it says that the real one is in Table.long
)

// Table is a CSV file whose first row names its columns. Any number of
// goroutines may use it.
type Table struct {
	header     [][]byte
	headerLine int
	cells      int
	packed     []byte
	index      []uint32          // where in packed each stride of cells begins
	long       map[uint32]uint32 // the lengths that do not fit a byte, by the cell's place in packed
}

// Rows returns the number of rows under the header, which is at least 1.
func (t *Table) Rows() int { return t.cells / len(t.header) }

// Column finds the column with just that name, or else with that name in another
// case. Its errors are worded to follow the file's path.
func (t *Table) Column(name string) (int, error) {
	named := func(s []byte) bool { return string(s) == name }
	if !slices.ContainsFunc(t.header, named) {
		named = func(s []byte) bool { return bytes.EqualFold(s, []byte(name)) }
	}
	i := slices.IndexFunc(t.header, named)
	switch {
	case i < 0:
		return 0, fmt.Errorf("has no column %q: its header, on line %d, names %.40q", name, t.headerLine, t.header[:min(len(t.header), 20)])
	case slices.ContainsFunc(t.header[i+1:], named):
		return 0, fmt.Errorf("has two columns named %q", name)
	}
	return i, nil
}

// Cell returns a value, given a row from 0 to Rows()-1 and a result of Column.
// The value is borrowed for the Table's life, and must not be changed.
func (t *Table) Cell(row, column int) []byte {
	cell := uint(row*len(t.header) + column)
	at := t.index[cell/stride]
	for range cell % stride {
		at = t.end(at)
	}
	end := t.end(at)
	return t.packed[at+1 : end : end]
}

// end returns where the cell that begins at a place in packed ends.
func (t *Table) end(at uint32) uint32 {
	length := uint32(t.packed[at])
	if length == longCell {
		length = t.long[at]
	}
	return at + 1 + length
}

// add packs the next cell. The value may lie in the spare capacity of packed,
// anywhere after its first byte.
func (t *Table) add(value []byte) {
	at := uint32(len(t.packed))
	if t.cells%stride == 0 {
		t.index = append(t.index, at)
	}
	if len(value) >= longCell {
		t.long[at] = uint32(len(value))
	}
	t.packed = append(append(t.packed, byte(min(len(value), longCell))), value...)
	t.cells++
}
