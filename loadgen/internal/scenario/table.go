package scenario

import (
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"

	"github.com/framewire-go/framewire/internal/textfile"
)

// The ways in which requests take rows.
const (
	orderSequence   = "sequence"
	orderRandom     = "random"
	orderConnection = "connection"
)

// separators are those that a file is searched for.
const separators = ",;\t|"

// separatorLine is how Excel is told a file's separator.
var separatorLine = regexp.MustCompile(`^"?sep=(.)"?\n`)

// table is a CSV file whose first row names its columns.
type table struct {
	path       string
	header     []string
	headerLine int
	rows       [][]string
	order      string
	salt       uint64
	digest     io.Writer // takes the values of each column that is used
}

// column returns the placeholder for a column. All the columns that one request
// uses come from the same row.
func (t *table) column(name string, connecting bool) (part, error) {
	named := func(s string) bool { return s == name }
	if !slices.ContainsFunc(t.header, named) {
		named = func(s string) bool { return strings.EqualFold(s, name) }
	}
	i := slices.IndexFunc(t.header, named)
	switch {
	case i < 0:
		return part{}, fmt.Errorf("%s has no column %q: its header, on line %d, names %.40q", t.path, name, t.headerLine, t.header[:min(len(t.header), 20)])
	case slices.ContainsFunc(t.header[i+1:], named):
		return part{}, fmt.Errorf("%s has two columns named %q", t.path, name)
	}
	count := uint64(len(t.rows))
	row := func(v *Values) uint64 { return v.number % count }
	switch {
	case t.order == orderRandom:
		row = func(v *Values) uint64 { return uint64(between(v.random(t.salt, 0), 0, int64(count-1))) }
	case t.order == orderConnection || connecting:
		row = func(v *Values) uint64 { return v.Connection % count }
	}
	p := part{fill: func(dst []byte, v *Values) []byte { return append(dst, t.rows[row(v)][i]...) }}
	for _, r := range t.rows {
		p.size = max(p.size, len(r[i]))
		fmt.Fprintf(t.digest, "%d:%s", len(r[i]), r[i])
	}
	return p, nil
}

// parseTable reads a CSV file. A separator of zero is found from the file.
func parseTable(raw []byte, separator rune) (*table, error) {
	if bytes.HasPrefix(raw, []byte("PK\x03\x04")) || bytes.HasPrefix(raw, []byte("\xD0\xCF\x11\xE0")) {
		return nil, errors.New("it is a workbook or an archive: save it as CSV")
	}
	text, err := textfile.Decode(raw)
	if err != nil {
		return nil, err
	}
	text = bytes.TrimSuffix(text, []byte("\x1A")) // DOS ends a file so
	if m := separatorLine.FindSubmatch(text); m != nil {
		if text = text[len(m[0])-1:]; separator == 0 { // the line end stays, for the line numbers
			separator = bytes.Runes(m[1])[0]
		}
	}
	if separator == 0 {
		if separator, err = findSeparator(text); err != nil {
			return nil, err
		}
	}
	return readRows(text, separator)
}

// findSeparator looks in the first line that is not blank, outside its quotes.
func findSeparator(text []byte) (rune, error) {
	var found []rune
	quoted := false
	for _, b := range bytes.TrimLeft(text, " \t\n") {
		if b == '\n' && !quoted {
			break
		}
		if b == '"' {
			quoted = !quoted
		} else if r := rune(b); !quoted && strings.ContainsRune(separators, r) && !slices.Contains(found, r) {
			found = append(found, r)
		}
	}
	if len(found) > 1 {
		return 0, fmt.Errorf("its header holds both %q and %q: say which is the separator, as in separator: %q", found[0], found[1], string(found[0]))
	}
	return append(found, ',')[0], nil
}

func readRows(text []byte, separator rune) (*table, error) {
	reader := csv.NewReader(bytes.NewReader(text))
	reader.Comma, reader.FieldsPerRecord = separator, -1
	// Spaces belong to a value, unless the header shows that the file is padded.
	header, _, _ := bytes.Cut(bytes.TrimLeft(text, " \t\n"), []byte("\n"))
	padded := bytes.Contains(header, []byte(string(separator)+" ")) || bytes.Contains(header, []byte(" "+string(separator))) || bytes.HasSuffix(header, []byte(" "))
	reader.TrimLeadingSpace = padded && separator != '\t'

	t := new(table)
	for {
		row, err := reader.Read()
		if errors.Is(err, io.EOF) {
			break
		}
		if parse, ok := errors.AsType[*csv.ParseError](err); ok {
			return nil, fmt.Errorf(`line %d: %w; put a value with quotes in quotes, and double those inside it`, parse.StartLine, parse.Err)
		} else if err != nil {
			return nil, fmt.Errorf("%q cannot be a separator", separator)
		}
		line, _ := reader.FieldPos(0)
		if padded || t.header == nil {
			for i := range row {
				row[i] = strings.TrimSpace(row[i])
			}
		}
		switch {
		case blank(row):
		case t.header == nil:
			for row[len(row)-1] == "" {
				row = row[:len(row)-1]
			}
			t.header, t.headerLine = row, line
		case len(row) < len(t.header) || !blank(row[len(t.header):]):
			return nil, fmt.Errorf("line %d has %d values separated by %q, but the header on line %d has %d; the header must come first, and a value that holds the separator needs quotes",
				line, len(row), separator, t.headerLine, len(t.header))
		case slices.Equal(row[:len(t.header)], t.header):
			return nil, fmt.Errorf("line %d repeats the header", line)
		default:
			t.rows = append(t.rows, row[:len(t.header)])
		}
	}
	if len(t.rows) == 0 {
		return nil, errors.New("it needs a header that names the columns, and at least one row under it")
	}
	return t, nil
}

func blank(values []string) bool {
	return !slices.ContainsFunc(values, func(s string) bool { return strings.TrimSpace(s) != "" })
}
