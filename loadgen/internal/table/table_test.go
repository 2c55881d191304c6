package table

import (
	"bytes"
	"encoding/csv"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"
)

const users = "name,city\nzoë,\"Paris, TX\"\n007,Oslo\n"

var crlf = strings.NewReplacer("\n", "\r\n").Replace

func asUTF16(text string) string {
	file := []byte{0xFF, 0xFE}
	for _, unit := range utf16.Encode([]rune(text)) {
		file = append(file, byte(unit), byte(unit>>8))
	}
	return string(file)
}

func mustParse(tb testing.TB, file string) *Table {
	tb.Helper()
	table, err := Parse([]byte(file), 0)
	if err != nil {
		tb.Fatalf("%.80q: %v", file, err)
	}
	return table
}

func allRows(table *Table) [][]string {
	rows := make([][]string, table.Rows())
	for row := range rows {
		for column := range table.header {
			rows[row] = append(rows[row], string(table.Cell(row, column)))
		}
	}
	return rows
}

func sameRows(a, b [][]string) bool { return slices.EqualFunc(a, b, slices.Equal) }

func TestFilesAsPeopleSaveThem(t *testing.T) {
	for form, file := range map[string]string{
		"plain":           users,
		"byte-order mark": "\uFEFF" + users,
		"CRLF":            crlf(users),
		"CR":              strings.ReplaceAll(users, "\n", "\r"),
		"UTF-16":          asUTF16(crlf(users)),
		"DOS":             crlf(users) + "\x1A",
		"blank rows":      "\n" + users + ",\n\n",
		"semicolons":      "name;city\nzoë;Paris, TX\n007;Oslo",
		"tabs":            "name\tcity\nzoë\tParis, TX\n007\tOslo\n",
		"Excel's sep=":    "sep=§\nname§city\nzoë§Paris, TX\n007§Oslo\n",
		"padded":          "Name, City\nzoë, \"Paris, TX\"\n007, Oslo \n",
		"other columns":   "city,id,name,\n\"Paris, TX\",1,zoë,\nOslo,2,007,\n",
	} {
		table := mustParse(t, file)
		var got []string
		for _, name := range []string{"name", "city"} {
			column, err := table.Column(name)
			if err != nil {
				t.Fatalf("%s: %v", form, err)
			}
			for _, row := range allRows(table) {
				got = append(got, row[column])
			}
		}
		if want := []string{"zoë", "007", "Paris, TX", "Oslo"}; !slices.Equal(got, want) {
			t.Errorf("%s: got %q, want %q", form, got, want)
		}
	}
}

func TestUnclearDataIsRefused(t *testing.T) {
	for file, want := range map[string]string{
		"name,city\nzo\xEB,Oslo\n":      "line 2 is not valid UTF-8",
		"name,city;zip\na,b;c\n":        "say which is the separator",
		"Our users\nname,city\na,b\n":   "line 2 has 2 values",
		"name,city\na,b\nc\n":           "line 3 has 1 values",
		"name,city\n\"a\n\nb\",c\nd\n":  "line 5 has 1 values",
		"name,city\na,b\nname,city\n":   "line 3 repeats the header",
		"name,city\na,5\" disk\n":       `line 2: bare "`,
		"name,city\na,b\n\"c,d\ne,f\n":  `line 3: extraneous or missing "`,
		"sep=;\nname;city\n\"a\"b;c\n":  `line 3: extraneous or missing "`,
		"sep=\"\nname\"city\na\"b\n":    `'"' cannot be a separator`,
		"name,city\n":                   "at least one row",
		"":                              "at least one row",
		"PK\x03\x04[Content_Types].xml": "save it as CSV",
	} {
		if _, err := Parse([]byte(file), 0); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", file, err, want)
		}
	}
}

func TestGivenSeparatorWins(t *testing.T) {
	table, err := Parse([]byte("sep=,\na,b;c\n1,2;3\n"), ';')
	if err != nil || !sameRows(allRows(table), [][]string{{"1,2", "3"}}) {
		t.Errorf("got %+v, %v", table, err)
	}
}

func TestColumn(t *testing.T) {
	table := mustParse(t, "\nid,ID,City,name,name\n1,2,3,4,5\n")
	for name, want := range map[string]int{"id": 0, "ID": 1, "city": 2} {
		if got, err := table.Column(name); err != nil || got != want {
			t.Errorf("%s: got %d, %v, want %d", name, got, err, want)
		}
	}
	for name, want := range map[string]string{
		"nom":  `has no column "nom": its header, on line 2, names ["id" "ID" "City" "name" "name"]`,
		"name": `has two columns named "name"`,
		"Id":   `has two columns named "Id"`,
	} {
		if _, err := table.Column(name); err == nil || err.Error() != want {
			t.Errorf("%s: got %v, want %s", name, err, want)
		}
	}
}

func TestColumnLimit(t *testing.T) {
	commas := strings.Repeat(",", maxColumns-1)
	if got := mustParse(t, commas+"a\n"+commas+"1").Cell(0, maxColumns-1); string(got) != "1" {
		t.Errorf("the last column holds %q", got)
	}
	for i, file := range []string{commas + "a,b\n", "a\n1," + commas} {
		want := fmt.Sprintf("line %d is over the limit of 16384 columns", i+1)
		if _, err := Parse([]byte(file), 0); err == nil || err.Error() != want {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestCellsOfEveryLength(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	lengths := []int{0, 0, 1, 2, 9, longCell - 1, longCell, longCell + 1, 700}
	for columns := 1; columns <= 2*stride+1; columns++ {
		rows := [][]string{slices.Repeat([]string{"h"}, columns)}
		for n := range 50 {
			row := []string{fmt.Sprint(n)}
			for len(row) < columns {
				letters := []string{"abc", "a \"\n,"}[random.IntN(2)]
				value := make([]byte, lengths[random.IntN(len(lengths))])
				for i := range value {
					value[i] = letters[random.IntN(len(letters))]
				}
				row = append(row, string(value))
			}
			rows = append(rows, row)
		}
		var file strings.Builder
		if err := csv.NewWriter(&file).WriteAll(rows); err != nil {
			t.Fatal(err)
		}
		if got := allRows(mustParse(t, strings.TrimSuffix(file.String(), "\n"))); !sameRows(got, rows[1:]) {
			t.Errorf("%d columns: the cells are not those that were written", columns)
		}
	}
}

func TestAppendingToACellSparesTheNext(t *testing.T) {
	table := mustParse(t, "a,b\n1,2\n")
	_ = append(table.Cell(0, 0), 0, 0)
	if got := table.Cell(0, 1); string(got) != "2" {
		t.Errorf("got %q", got)
	}
}

// FuzzTable writes out each table that Parse accepts, and reads it again.
func FuzzTable(f *testing.F) {
	for _, seed := range []string{users, "sep=;\na;b\n1;2", "a\tb\n\"1\n2\"\t3", asUTF16(users)} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, raw []byte) {
		table, err := Parse(bytes.Clone(raw), 0)
		if err != nil {
			return
		}
		rows := allRows(table)
		if len(rows) == 0 || table.cells != len(rows)*len(table.header) {
			t.Fatalf("the rows %q do not fit the header %q", rows, table.header)
		}
		file := strings.Repeat("h,", len(table.header)) + "numbers\n"
		for i, row := range rows {
			for _, value := range row {
				file += `"` + strings.ReplaceAll(value, `"`, `""`) + `",`
			}
			file += fmt.Sprintln(i)
			rows[i] = append(row, fmt.Sprint(i))
		}
		again, err := readTable([]byte(file), ',')
		if err == nil && !sameRows(allRows(again), rows) || err != nil && len(table.header) < maxColumns {
			t.Errorf("the rows %q do not come back from %q: %v", rows, file, err)
		}
	})
}

func BenchmarkParse(b *testing.B) {
	file := "id,n\n" + strings.Repeat("12345,7\n", 1<<17)
	b.SetBytes(int64(len(file)))
	for b.Loop() {
		mustParse(b, file)
	}
}

func BenchmarkCell(b *testing.B) {
	const rows = 1 << 20
	table := mustParse(b, "id,n\n"+strings.Repeat("12345,7\n", rows))
	for i := 0; b.Loop(); i++ {
		table.Cell(i%rows, 1)
	}
}
