package table

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/framewire-go/framewire/internal/textfile"
)

const (
	// maxSize keeps every place in a table within 32 bits, even if decoding
	// makes the text longer.
	maxSize = 1 << 30

	// separators are those that a file is searched for.
	separators = ",;\t|"
)

// separatorLine is how Excel is told a file's separator.
var separatorLine = regexp.MustCompile(`^"?sep=(.)"?\n`)

var errNoRows = errors.New("it needs a header that names the columns, and at least one row under it")

// Parse reads a CSV file of up to 1 GiB and 16,384 columns. A separator of zero
// is found from the file. Parse takes raw over, and overwrites it even if it fails.
func Parse(raw []byte, separator rune) (*Table, error) {
	if len(raw) > maxSize {
		return nil, fmt.Errorf("it is over the limit of %d GiB", maxSize>>30)
	}
	if bytes.HasPrefix(raw, []byte("PK\x03\x04")) || bytes.HasPrefix(raw, []byte("\xD0\xCF\x11\xE0")) {
		return nil, errors.New("it is a workbook or an archive: save it as CSV")
	}
	text, err := textfile.DecodeInPlace(raw)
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
	if !utf8.ValidRune(separator) || strings.ContainsRune("\"\r\n\uFFFD", separator) {
		return nil, fmt.Errorf("%q cannot be a separator", separator)
	}
	return readTable(text, separator)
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

// isPadded reports whether the header has spaces around its names. Otherwise
// spaces belong to the values.
func isPadded(text []byte, separator rune) bool {
	header, _, _ := bytes.Cut(bytes.TrimLeft(text, " \t\n"), []byte("\n"))
	return bytes.Contains(header, []byte(string(separator)+" ")) ||
		bytes.Contains(header, []byte(" "+string(separator))) ||
		bytes.HasSuffix(header, []byte(" "))
}

func readTable(text []byte, separator rune) (*Table, error) {
	padded := isPadded(text, separator)
	s := scanner{rest: text, separator: []byte(string(separator)), skipSpace: padded && separator != '\t'}
	if !s.scan() {
		return nil, cmp.Or(s.err, errNoRows)
	}
	header := slices.Clone(s.row)
	trim(header)
	for len(header[len(header)-1]) == 0 {
		header = header[:len(header)-1]
	}
	mostCells := bytes.Count(s.rest, s.separator) + bytes.Count(s.rest, []byte("\n")) + 1
	t := &Table{
		header:     header,
		headerLine: s.line,
		// Beginning on the header's line end keeps the packing a byte behind the scanner.
		packed: text[len(text)-len(s.rest)-1:][:0],
		index:  make([]uint32, 0, mostCells/stride+1),
		long:   make(map[uint32]uint32),
	}
	for s.scan() {
		if padded {
			trim(s.row)
		}
		if len(s.row) < len(header) || !blank(s.row[len(header):]) {
			return nil, fmt.Errorf("line %d has %d values separated by %q, but the header on line %d has %d; the header must come first, and a value that holds the separator needs quotes",
				s.line, len(s.row), separator, t.headerLine, len(header))
		}
		row := s.row[:len(header)]
		if slices.EqualFunc(row, header, bytes.Equal) {
			return nil, fmt.Errorf("line %d repeats the header", s.line)
		}
		for _, value := range row {
			t.add(value)
		}
	}
	if s.err != nil || t.cells == 0 {
		return nil, cmp.Or(s.err, errNoRows)
	}
	return t, nil
}

func trim(values [][]byte) {
	for i, value := range values {
		values[i] = bytes.TrimSpace(value)
	}
}
