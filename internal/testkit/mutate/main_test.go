package main

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"
)

// sample has every kind of mutant, and code that must be left alone to compile.
var sample = map[string]string{
	"go.mod": "module sample\n\ngo 1.26\n",
	"sample.go": `package sample

func Sum(n int) (sum int) {
	for i := 0; i < n; i++ {
		sum += i
	}
	return sum
}

func Fits(a, b int, force bool) bool {
	return force || min(a, b)-1 > 0 && !force
}

func Name(v error, c chan int) string {
	const size, on = 1 + 2, true
	var a [size - 1]bool
	select {
	case c <- 1:
	default:
	}
	switch v.(type) {
	case nil:
		if a[0] = true; a[0] == on {
			return "no" + v.Error()
		}
	}
	panic(v)
}
`,
	"sample_test.go": `package sample

import "testing"

func TestSum(t *testing.T) {
	if Sum(4) != 6 || Fits(1, 5, false) {
		t.Fail()
	}
}
`,
	"more/more_test.go": `package more

import (
	"flag"
	"sample"
	"testing"
)

var a = flag.Int("a", 0, "")

func TestFits(t *testing.T) {
	if !sample.Fits(*a, 5, false) {
		t.Fail()
	}
}
`,
}

// enter makes a directory with the given files the current one.
func enter(t *testing.T, files map[string]string) {
	t.Chdir(t.TempDir())
	for name, content := range files {
		if err := os.MkdirAll(filepath.Dir(name), 0o700); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(name, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
}

// report returns the lines of a run's report, up to its percentage.
func report(target, only string, then ...string) ([]string, error) {
	var out strings.Builder
	err := run(&out, options{target: target, then: then, only: regexp.MustCompile(only), minimum: 90, timeout: time.Minute})
	text, _, _ := strings.Cut(out.String(), "%)")
	return strings.Split(text, "\n"), err
}

func TestRun(t *testing.T) {
	enter(t, sample)
	mutate := func(only string, then ...string) ([]string, error) { return report(".", only, then...) }

	got, err := mutate("", "./more -a 2")
	want := []string{
		"sample.go:11:9: force => false",
		"sample.go:11:37: !force => true",
		"sample.go:23:6: a[0] = true => deleted (never reached)",
		"sample.go:23:13: true => false (never reached)",
		"sample.go:23:19: a[0] == on => !(a[0] == on) (never reached)",
		"sample.go:23:19: a[0] == on => false (never reached)",
		"sample.go:23:19: a[0] == on => true (never reached)",
		"sample caught 12, of which 2 by not ending",
		"./more caught 3, of which 0 by not ending",
		"caught 15 of 22 mutants (68.2",
	}
	if !slices.Equal(got, want) {
		t.Errorf("report:\n%s\nwant:\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
	if err == nil || !strings.Contains(err.Error(), "at least 90%") {
		t.Errorf("with too many survivors: %v", err)
	}

	if got, err := mutate(`^sample.go:[45]:`); err != nil || got[len(got)-1] != "caught 6 of 6 mutants (100.0" {
		t.Errorf("with no survivor: %q, %v", got, err)
	}
	if _, err := mutate("", "./more -a 0"); err == nil || !strings.Contains(err.Error(), "FAIL: TestFits") {
		t.Errorf("tests that always fail would catch everything, yet: %v", err)
	}
	if _, err := mutate("other.go"); err == nil || !strings.Contains(err.Error(), "no mutant") {
		t.Errorf("with nothing to try: %v", err)
	}
}

func TestAMutantMeetsItsOwnTestsAndThenTheOthers(t *testing.T) {
	enter(t, map[string]string{
		"go.mod": "module whole\n\ngo 1.26\n",
		"same.go": `package whole

import "whole/part"

func All() bool { return part.Both() == part.Above() }
`,
		"same_test.go": `package whole

import "testing"

func TestAll(t *testing.T) {
	if !All() {
		t.Fail()
	}
}
`,
		"part/same.go": `package part

func Both() bool    { return true }
func Above() bool   { return true }
func Neither() bool { return true }
`,
		"part/same_test.go": `package part

import "testing"

func TestBoth(t *testing.T) {
	if !Both() {
		t.Fail()
	}
}
`,
	})
	got, _ := report("./...", "")
	want := []string{
		"part/same.go:5:30: true => false (never reached)",
		"whole caught 2, of which 0 by not ending",
		"whole/part caught 1, of which 0 by not ending",
		"caught 3 of 4 mutants (75.0",
	}
	if !slices.Equal(got, want) {
		t.Errorf("report:\n%s\nwant:\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
}
