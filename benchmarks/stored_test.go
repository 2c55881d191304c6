package benchmarks

import (
	"bytes"
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"testing"
)

// The first release wrote these files: the samples by "make bench-compare" on
// go.uber.org/multierr with a slowdown planted in it, and the report by
// "framewire compare --format json".
func TestFirstVersionOfAComparison(t *testing.T) {
	stored := func(name string) []byte {
		content, err := os.ReadFile(filepath.Join("testdata", "comparison-v1", name))
		if err != nil {
			t.Fatal(err)
		}
		return content
	}
	var then Report
	var again bytes.Buffer
	if err := json.Unmarshal(stored("report.json"), &then); err != nil {
		t.Fatal(err)
	}
	if err := then.WriteJSON(&again); err != nil || !bytes.Equal(again.Bytes(), stored("report.json")) {
		t.Errorf("error %v; the report was written back as:\n%s", err, &again)
	}

	now := mustCompare(t, string(stored("old.txt")), string(stored("new.txt")), Options{})
	alike := func(a, b Row) bool {
		a.Evidence, b.Evidence = "", "" // the interval is computed another way now
		return a == b
	}
	if now.Verdict != VerdictFail || !slices.EqualFunc(now.Rows, then.Rows, alike) {
		t.Errorf("the samples now give %s:\n%+v\nand gave:\n%+v", now.Verdict, now.Rows, then.Rows)
	}
}
