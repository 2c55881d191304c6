package main

import (
	"fmt"
	"strings"
	"testing"
)

func TestCompare(t *testing.T) {
	results := func(name string, ns, allocs, samples int) (out string) {
		for i := range samples {
			out += fmt.Sprintf("Benchmark%s-2\t1000\t%d ns/op\t%d allocs/op\r\n", name, ns+i, allocs)
		}
		return out
	}
	base := results("A", 1000, 0, 10)
	old := writeTemp(t, "old.txt", []byte("\uFEFF"+base))
	for _, c := range []struct {
		flags, input string
		code         int
		want         string
	}{
		{"", base, 0, "pass: 2 same"},
		{"", results("A", 1200, 0, 10), exitVerdict, "fail: 1 worse"},
		{"--min-effect 25%", results("A", 1200, 0, 10), 0, "pass"},
		{"--min-effect 0", results("A", 1020, 0, 10), exitVerdict, "fail"},
		{"--format markdown", results("A", 1000, 1, 10), exitVerdict, "**fail**"},
		{"--format json", results("A", 2000, 0, 1), 0, `"verdict": "inconclusive"`},
		{"--strict", results("A", 2000, 0, 1), exitVerdict, "too few samples"},
		{"", results("B", 1000, 0, 10), exitFailure, "2 vanished"},
		{"--ignore ^A", base, exitFailure, "nothing is left"},
		{"", "hello\n", exitFailure, "standard input: no benchmark results"},
		{"", "PASS\n", exitFailure, "new run has no benchmark results"},
		{"--ignore Staedy", base, 0, `"Staedy", matches no row`},
		{"--bench A", base, exitUsage, "--bench needs --base"},
		{"--base HEAD", base, exitUsage, "old.txt is a file"},
		{"--base=", base, exitUsage, "needs a git revision"},
		{"--base HEAD --rounds 0", base, exitUsage, "--rounds"},
		{"--base HEAD --benchtime 0s", base, exitUsage, "--benchtime"},
		{"--base HEAD --bench (", base, exitUsage, "--bench"},
		{"--alpha 5", base, exitUsage, "--alpha"},
		{"--min-effect 5", base, exitUsage, "--min-effect"},
		{"--ignore (", base, exitUsage, "--ignore"},
		{"third.txt", base, exitUsage, "2 arg"},
	} {
		got := runCLI(t, c.input, append([]string{"compare", old, "-"}, strings.Fields(c.flags)...)...)
		if got.code != c.code || !strings.Contains(got.stdout+got.stderr, c.want) {
			t.Errorf("%s: got %+v, want exit %d and %q", c.flags, got, c.code, c.want)
		}
	}
}
