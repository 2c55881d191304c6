package benchmarks

import (
	"bytes"
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/framewire-go/framewire/internal/testkit/testrepo"
)

const (
	subjectModule = "module subject\n\ngo 1.26\n"

	subjectCode = `package subject

var Kept []byte

func Store(allocate bool) {
	// allocation
}

//go:noinline
func Steady() (sum int) {
	for i := range 2000 {
		sum += i * sum
	}
	return sum
}

//go:noinline
func Changed() (sum int) {
	for i := range 200 {
		sum += i * sum
	}
	return sum
}
`

	subjectTests = `package subject

import (
	"fmt"
	"os"
	"testing"
)

func BenchmarkStore(b *testing.B) {
	os.WriteFile("litter", nil, 0o600)
	for _, name := range []string{"x(1)", "x(1)-2", "x(1)/y", "removed"} {
		b.Run(name, func(b *testing.B) {
			fmt.Println("a log line")
			for b.Loop() {
				Store(name == "x(1)")
			}
			b.ReportMetric(0, "ns/op")
		})
	}
}

func BenchmarkWork(b *testing.B) {
	for b.Loop() {
		Steady()
		Changed()
	}
}
`
)

func subjectRepository(t *testing.T) string {
	t.Helper()
	return testrepo.New(t, t.TempDir(), testrepo.Files{"go.mod": subjectModule, "a.go": subjectCode, "a_test.go": subjectTests})
}

// The judgement rests on allocations and names alone, so a busy machine cannot change it.
func TestWorkingTreeAgainstARevision(t *testing.T) {
	t.Parallel()
	dir, out := subjectRepository(t), t.TempDir()
	testrepo.Write(t, dir, testrepo.Files{
		"a.go":          strings.Replace(subjectCode, "// allocation", "if allocate { Kept = make([]byte, 64) }", 1),
		"a_test.go":     strings.Replace(subjectTests, `, "removed"`, "", 1),
		"new/b_test.go": "package b\nimport \"testing\"\nfunc BenchmarkStoreMore(b *testing.B) { b.ReportMetric(0, \"ns/op\") }\n",
	})
	status := testrepo.Git(t, dir, "status", "--short", "--ignored")

	var progress bytes.Buffer
	r := Revision{Base: "main", Dir: dir, Packages: []string{".", "./new"}, Bench: "Store", SampleTime: time.Millisecond, Output: out, Progress: &progress}
	report, err := CompareRevision(t.Context(), r, Options{})
	if err != nil {
		t.Fatal(err)
	}
	if report.Summary != "2 worse, 2 vanished, 4 same, 2 added" {
		t.Errorf("got %+v", report)
	}
	for _, row := range report.Rows {
		if row.Outcome == OutcomeWorse && (row.OldSamples != firstLook || row.NewSamples != firstLook) {
			t.Errorf("got %+v, want %d samples a side", row, firstLook)
		}
	}
	if c := report.Causes; len(c) != 1 || c[0].Function != "subject.Store" || c[0].Position != "a.go:6" || c[0].Unit != unitAllocs || c[0].Old != 0 || c[0].New != 1 {
		t.Errorf("causes: %+v", c)
	}
	if !strings.Contains(progress.String(), "running 3 benchmarks for 10 rounds") {
		t.Errorf("progress:\n%s", &progress)
	}
	if now := testrepo.Git(t, dir, "status", "--short", "--ignored"); now != status {
		t.Errorf("the working tree was\n%s\nand is\n%s", status, now)
	}

	saved := func(name string) string {
		content, err := os.ReadFile(filepath.Join(out, name))
		if err != nil {
			t.Fatal(err)
		}
		return string(content)
	}
	if again := mustCompare(t, saved("old.txt"), saved("new.txt"), Options{}); !slices.Equal(again.Rows, report.Rows) {
		t.Errorf("the saved samples give %+v", again.Rows)
	}
	if !strings.Contains(saved("report.md"), "| subject.Store a.go:6 |") || !strings.Contains(saved("report.json"), `"function": "subject.Store"`) {
		t.Errorf("the saved reports lack the cause:\n%s%s", saved("report.md"), saved("report.json"))
	}
}

// The slowdown is fiftyfold, which no busy machine hides.
func TestNamesTheFunctionThatGotSlower(t *testing.T) {
	t.Parallel()
	dir := subjectRepository(t)
	testrepo.Write(t, dir, testrepo.Files{"a.go": strings.Replace(subjectCode, "range 200 ", "range 100000 ", 1)})
	report, err := CompareRevision(t.Context(), Revision{Base: "HEAD", Dir: dir, Bench: "Work", SampleTime: 10 * time.Millisecond}, Options{})
	if err != nil {
		t.Fatal(err)
	}
	if c := report.Causes; report.Verdict != VerdictFail || len(c) != 1 || c[0].Function != "subject.Changed" || c[0].New < 10*c[0].Old {
		t.Errorf("got %+v", report)
	}
}

func TestRevisionsThatAreNotAlike(t *testing.T) {
	t.Parallel()
	const broken = subjectTests + "func BenchmarkStoreBadly(b *testing.B) { b.Fatal(`no disk`) }\n"
	whole := testrepo.Files{"go.mod": subjectModule, "a.go": subjectCode, "a_test.go": subjectTests}
	for want, c := range map[string]struct {
		base, change testrepo.Files
		r            Revision
	}{
		"pass: 8 added": {base: testrepo.Files{"README": ""}, change: whole},
		"error: 8 same; the new run failed: subject did not": {base: whole, change: testrepo.Files{"a_test.go": broken}},
		"building subject on the new side":                   {base: whole, change: testrepo.Files{"a.go": "package subject\n"}},
		`no benchmark matches "Typo" in ./...`:               {base: whole, r: Revision{Bench: "Typo"}},
		"no such package on either side: ./typo":             {base: whole, r: Revision{Packages: []string{".", "./typo"}}},
		"not in a Go module":                                 {base: testrepo.Files{"README": ""}},
	} {
		c.r.Dir, c.r.Base, c.r.SampleTime, c.r.MaxRounds = testrepo.New(t, t.TempDir(), c.base), "HEAD", time.Millisecond, 1
		if c.r.Bench == "" {
			c.r.Bench = "Store"
		}
		testrepo.Write(t, c.r.Dir, c.change)
		report, err := CompareRevision(t.Context(), c.r, Options{})
		if err == nil {
			err = errors.New(string(report.Verdict) + ": " + report.Summary)
		}
		if !strings.Contains(err.Error(), want) {
			t.Errorf("got %q, want %q", err, want)
		}
	}
}

// onProgress calls itself with each line of progress.
type onProgress func(line string)

func (f onProgress) Write(p []byte) (int, error) {
	f(string(p))
	return len(p), nil
}

func TestCancellingLeavesNothingBehind(t *testing.T) {
	dir, scratch := subjectRepository(t), t.TempDir()
	t.Setenv("TMPDIR", scratch)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	r := Revision{Base: "HEAD", Dir: dir, Bench: "Work", SampleTime: time.Millisecond, Progress: onProgress(func(line string) {
		if strings.HasPrefix(line, "running") {
			cancel()
		}
	})}
	if _, err := CompareRevision(ctx, r, Options{}); !errors.Is(err, context.Canceled) {
		t.Errorf("error %v", err)
	}
	if left, err := os.ReadDir(scratch); len(left) > 0 || err != nil {
		t.Errorf("left behind: %v, error %v", left, err)
	}
}
