package table

import (
	"bytes"
	"encoding/csv"
	"fmt"
	"slices"
	"unicode"
)

// maxColumns bounds the values of any one row. It is as many as Excel can save.
const maxColumns = 16384

// scanner splits text with "\n" line ends into rows, as encoding/csv does. That
// package copies each row several times, and has no bound on its values. A
// scanner undoes the quotes in place, and never looks back at a row.
type scanner struct {
	rest      []byte
	separator []byte
	skipSpace bool // whether space before a value is passed over
	lineEnds  int  // how many lie before rest

	row  [][]byte // the values are parts of the text, and the next scan reuses the list
	line int      // where row begins
	err  error
}

// scan reads the next row that is not blank. It reports false at the end of the
// text, or once it has set err.
func (s *scanner) scan() bool {
	for len(s.rest) > 0 {
		if s.err = s.readRow(); s.err != nil {
			return false
		}
		if !blank(s.row) {
			return true
		}
	}
	return false
}

func (s *scanner) readRow() error {
	s.row, s.line = s.row[:0], s.lineEnds+1
	for len(s.row) < maxColumns {
		value, err := s.readValue()
		if err != nil {
			return fmt.Errorf("line %d: %w; put a value with quotes in quotes, and double those inside it", s.line, err)
		}
		s.row = append(s.row, value)
		switch {
		case len(s.rest) == 0:
			return nil
		case s.rest[0] == '\n':
			s.rest = s.rest[1:]
			s.lineEnds++
			return nil
		}
		s.rest = s.rest[len(s.separator):]
	}
	return fmt.Errorf("line %d is over the limit of %d columns", s.line, maxColumns)
}

// readValue stops before a separator, a line end or the end of the text.
func (s *scanner) readValue() ([]byte, error) {
	if s.skipSpace {
		s.rest = bytes.TrimLeftFunc(s.rest, func(r rune) bool { return r != '\n' && unicode.IsSpace(r) })
	}
	if startsWithQuote(s.rest) {
		return s.readQuoted()
	}
	text, n := s.rest, 0
	for ; !s.endsValue(text[n:]); n++ {
		if text[n] == '"' {
			return nil, csv.ErrBareQuote
		}
	}
	s.rest = text[n:]
	return text[:n], nil
}

func (s *scanner) readQuoted() ([]byte, error) {
	value := s.rest[:0]
	for {
		part, rest, closed := bytes.Cut(s.rest[1:], []byte(`"`))
		s.lineEnds += bytes.Count(part, []byte("\n"))
		value, s.rest = append(value, part...), rest
		switch {
		case closed && s.endsValue(rest):
			return value, nil
		case !startsWithQuote(rest):
			return nil, csv.ErrQuote
		}
		value = append(value, '"')
	}
}

func (s *scanner) endsValue(rest []byte) bool {
	return len(rest) == 0 || rest[0] == '\n' || rest[0] == s.separator[0] && bytes.HasPrefix(rest, s.separator)
}

func startsWithQuote(text []byte) bool { return len(text) > 0 && text[0] == '"' }

func blank(values [][]byte) bool {
	return !slices.ContainsFunc(values, func(value []byte) bool { return len(bytes.TrimSpace(value)) > 0 })
}
