// Package surface holds what users can depend on against a record of it, one
// feature a line.
package surface

import (
	"errors"
	"flag"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

var recording = flag.Bool("record", false, "add new features to the recorded surface")

// Check fails the test if the file at path and features differ. Under -record it
// adds new features to the file. It never removes one.
func Check(tb testing.TB, path string, features []string) {
	tb.Helper()
	text, err := os.ReadFile(path)
	switch missing := errors.Is(err, fs.ErrNotExist); {
	case missing && !*recording:
		tb.Skipf("%s does not exist: run make api", path)
	case err != nil && !missing:
		tb.Fatal(err)
	}
	recorded := strings.FieldsFunc(string(text), func(r rune) bool { return r == '\n' || r == '\r' })
	if lost := without(recorded, features); len(lost) > 0 {
		tb.Errorf("removed or changed, which breaks users:\n%s", strings.Join(lost, "\n"))
	}
	added := without(features, recorded)
	if len(added) == 0 {
		return
	}
	if !*recording {
		tb.Errorf("not yet recorded; if these are meant to stay for good, run make api:\n%s", strings.Join(added, "\n"))
		return
	}
	all := slices.Concat(recorded, added)
	slices.Sort(all)
	text = []byte(strings.Join(slices.Compact(all), "\n") + "\n")
	if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o777), os.WriteFile(path, text, 0o666)); err != nil {
		tb.Fatal(err)
	}
}

func without(lines, others []string) []string {
	return slices.DeleteFunc(slices.Clone(lines), func(line string) bool { return slices.Contains(others, line) })
}
