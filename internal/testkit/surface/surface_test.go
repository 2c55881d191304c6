package surface

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

type spy struct {
	testing.TB
	complaints string
}

func (s *spy) Errorf(format string, args ...any) { s.complaints += fmt.Sprintf(format, args...) }

func TestCheck(t *testing.T) {
	for _, c := range []struct {
		features         string
		record           bool
		complaint, after string
	}{
		{"c a", false, "", "a\nc\n"},
		{"a", false, "breaks users:\nc", "a\nc\n"},
		{"a b c", false, "make api:\nb", "a\nc\n"},
		{"a b c", true, "", "a\nb\nc\n"},
		{"a b", true, "breaks users:\nc", "a\nb\nc\n"},
	} {
		path := filepath.Join(t.TempDir(), "record.txt")
		if err := os.WriteFile(path, []byte("a\nc\n"), 0o600); err != nil {
			t.Fatal(err)
		}
		*recording = c.record
		s := &spy{TB: t}
		Check(s, path, strings.Fields(c.features))
		after, _ := os.ReadFile(path)
		if !strings.HasSuffix(s.complaints, c.complaint) || (s.complaints == "") != (c.complaint == "") || string(after) != c.after {
			t.Errorf("%+v: complained %q and left %q", c, s.complaints, after)
		}
	}
}
