package table

import (
	"encoding/csv"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"
)

// FuzzScanner holds the scanner to the rows, lines and errors of encoding/csv.
func FuzzScanner(f *testing.F) {
	for _, seed := range []string{users, "a, \"b\"\"\n\"\"\",\n\n \n,c", "a\n\"b\" ,c", "a§¢§\"b\"§", "a\n\"", "a\"", "a  b \n c"} {
		for kind := range uint8(8) {
			f.Add(seed, kind)
		}
	}
	f.Fuzz(func(t *testing.T, text string, kind uint8) {
		if !utf8.ValidString(text) || strings.Contains(text, "\r") || len(text) >= maxColumns {
			return
		}
		reader := csv.NewReader(strings.NewReader(text))
		reader.Comma, reader.TrimLeadingSpace, reader.FieldsPerRecord = []rune(",\t §")[kind%4], kind&4 != 0, -1
		s := scanner{rest: []byte(text), separator: []byte(string(reader.Comma)), skipSpace: reader.TrimLeadingSpace}
		for {
			want, err := reader.Read()
			if err == nil && strings.TrimSpace(strings.Join(want, "")) == "" {
				continue
			}
			more := s.scan()
			if mistake, ok := errors.AsType[*csv.ParseError](err); ok {
				if more || !errors.Is(s.err, mistake.Err) || s.line != mistake.StartLine {
					t.Fatalf("got %v, want %v", s.err, err)
				}
				return
			}
			if more == errors.Is(err, io.EOF) || s.err != nil {
				t.Fatalf("got %q and %v, want %q", s.row, s.err, want)
			}
			if !more {
				return
			}
			line, _ := reader.FieldPos(0)
			if s.line != line || !slices.EqualFunc(s.row, want, func(a []byte, b string) bool { return string(a) == b }) {
				t.Fatalf("got %q on line %d, want %q on line %d", s.row, s.line, want, line)
			}
		}
	})
}
