package benchmarks

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
	"reflect"
	"strings"
	"testing"
	"unicode/utf16"
)

const (
	firstName   = "BenchmarkEcho/size=40-2   \t"
	firstResult = " 1000\t  49.5 ns/op\t 886.60 MB/s\t  0 B/op\t  0 allocs/op\n"
	clean       = "goos: linux\npkg: example.com/p\n" + firstName + firstResult +
		"BenchmarkEcho/size=40-2   \t 1000\t  50 ns/op\t 880.00 MB/s\t  0 B/op\t  0 allocs/op\nPASS\nok  \texample.com/p\t1.2s\n"
)

func TestRealLogsReadAsCleanOutput(t *testing.T) {
	wide, err := binary.Append(nil, binary.LittleEndian, utf16.Encode([]rune("\uFEFF"+strings.ReplaceAll(clean, "\n", "\r\n"))))
	if err != nil {
		t.Fatal(err)
	}
	var events bytes.Buffer
	for part := range strings.SplitAfterSeq(clean, "\t") {
		if err := json.NewEncoder(&events).Encode(map[string]string{"Action": "output", "Package": "p", "Output": part}); err != nil {
			t.Fatal(err)
		}
	}
	logged := func(log string) string { return strings.Replace(clean, firstResult, log+firstResult, 1) }
	want := mustRead(t, clean).metrics
	if len(want) != 4 || len(want[0].samples) != 2 || want[0].metricKey != (metricKey{"example.com/p", "Echo/size=40-2", unitTime}) {
		t.Fatalf("read %d metrics, the first %+v", len(want), want[0])
	}
	for name, text := range map[string]string{
		"PowerShell":            string(wide),
		"go test -json":         events.String(),
		"go test -v":            strings.ReplaceAll(clean, firstName, "BenchmarkEcho\nBenchmarkEcho/size=40\n    a_test.go:9: took 3 ns/op\n"+firstName),
		"log inside a result":   logged("2026/01/02 15:04:05 listening\nlevel: debug\n"),
		"log of numbers":        logged("3 5 workers\n"),
		"log with no line end":  logged("dialling..."),
		"log like a name":       logged("x\nBenchmarking now\nBenchmark finished in 3 s\nUnit tests are off\nFAIL over to replica\n"),
		"binary log":            logged("\xff\x00\xe9\n"),
		"very long log":         logged(strings.Repeat("x", 70_000) + "\n"),
		"JSON log first":        `{"level":"info"}` + "\n" + clean,
		"indented":              "    " + strings.ReplaceAll(clean, "\n", " \n    "),
		"no-break spaces":       strings.NewReplacer("\t", "\u00a0").Replace(clean),
		"quoted result":         logged("\n    a_test.go:9: BenchmarkOld 10 5 ns\n"),
		"results beside events": "go: downloading x\n" + events.String(),
		"CI log":                strings.ReplaceAll("\n"+clean, "\n", "\x1b[0m\n2026-01-02T15:04:05.1234567Z "),
	} {
		run, err := Read(strings.NewReader(text))
		if err != nil || run.failure != "" || !reflect.DeepEqual(run.metrics, want) {
			t.Errorf("%s: got %+v, %v", name, run, err)
		}
	}
}

func TestPrefixedLines(t *testing.T) {
	split := strings.Replace(clean, firstResult, "listening\n"+firstResult, 1)
	var events strings.Builder
	for line := range strings.Lines(split) {
		fmt.Fprintf(&events, `{"Action":"output","Package":"p","Output":%q}`+"\n", line)
	}
	want := mustRead(t, clean).metrics
	for _, prefix := range []string{ // %d is the line's number
		"2026-03-04T10:15:%02d.1234567Z ",
		"bench (ubuntu, 1.26)\tRun benchmarks\t2026-03-04T10:15:%02d.1234567Z ",
		"[2026-03-04T10:15:%02d.123Z] ",
		"10:15:%02d  ",
		"2026-03-04T10:15:%02d.123456Z 01O \x1b[0K",
		"\x1b_bk;t=17000000%d\x07",
		"#12 %d.345 ",
		"\x1b[36mbench-%d  |\x1b[0m ",
		"[10:15:%02d] :\t [Step 1/2] ",
		"Mar  4 10:15:%02d host go[123]: ",
		"%6d\t",
		"[%d]",
	} {
		for form, text := range map[string]string{"plain": split, "spaces": strings.ReplaceAll(split, "\t", "    "), "events": events.String()} {
			log := "Set up job\n"
			for i, line := range strings.Split(text, "\n") {
				log += fmt.Sprintf(prefix, i+5) + line + "\n"
			}
			if run, err := Read(strings.NewReader(log)); err != nil || !reflect.DeepEqual(run.metrics, want) {
				t.Errorf("%q, %s: got %+v, %v", prefix, form, run, err)
			}
		}
	}
}

func TestResultsWithoutATime(t *testing.T) {
	for _, text := range []string{
		"BenchmarkTail-2   \t   10000\t      1500 p99-ms\n",
		"BenchmarkTail-2            10000              1500 p99-ms\n",
		"BenchmarkTail-2 10000 1500 p99-ms\n",
		"BenchmarkTail-2   \tlistening\n   10000\t      1500 p99-ms\n4 2 workers\n",
		"BenchmarkTail-2         3 5 workers\n   10000              1500 p99-ms\n",
		"BenchmarkTail-2 listening\n3 5 workers\n10000 1500 p99-ms\nPASS\n4 2 workers\n",
		"BenchmarkParent\n3 5 workers\nBenchmarkTail\nBenchmarkTail-2 10000 1500 p99-ms\n",
	} {
		got := mustRead(t, text).metrics
		if len(got) != 1 || got[0].metricKey != (metricKey{"", "Tail-2", "p99-ms"}) || !reflect.DeepEqual(got[0].samples, []float64{1500}) {
			t.Errorf("%q: got %d metrics, %+v", text, len(got), got)
		}
	}
}

func TestUnreadableOutput(t *testing.T) {
	for text, want := range map[string]string{
		"":                             "no benchmark results",
		"hello\n":                      "no benchmark results",
		"Unit x better=more\n" + clean: `line 1: better is "more"`,
		"Unit x better=lower\nUnit x better=higher\n" + clean: "line 2",
		"[12:00:01] FAIL\tp [build failed]\n":                 "build failed",
		"FAIL\tp [build failed]\n":                            "build failed",
		clean + "BenchmarkA 10 12,5 ns/op\n":                  "line 7 is a damaged",
		clean + "BenchmarkA 10 12 ns/op 0":                    "line 7 is a damaged",
		clean + "  10 12 ns/op\n":                             "line 7 is a damaged",
		"BenchmarkA 10 1.2.3 ns/op":                           "line 1: parsing measurement",
		"BenchmarkA 10 NaN ns/op":                             "line 1: NaN is not a possible sec/op",
		"BenchmarkA 10 -1 allocs/op":                          "not a possible allocs/op",
	} {
		if _, err := Read(strings.NewReader(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func FuzzRead(f *testing.F) {
	f.Add(clean, "interleaved: x\n"+clean)
	f.Add("BenchmarkA 1 0 ns/op 1e308 x/s", "BenchmarkA\tlog\n 1 5 ns/op 1e-300 x/s")
	f.Add("[10:15:01] BenchmarkA-2 \tlog\n[10:15:02] 1 5 p99-ms\n", "Unit p99-ms assume=exact\nBenchmarkA-2 1 9 p99-ms")
	f.Fuzz(func(t *testing.T, a, b string) {
		before, errA := Read(strings.NewReader(a))
		after, errB := Read(strings.NewReader(b))
		if errA != nil || errB != nil {
			return
		}
		if report, err := Compare(before, before, Options{}); !before.empty() && (err != nil || report.Verdict == VerdictFail) {
			t.Fatalf("against itself: %+v, %v", report, err)
		}
		if report, err := Compare(before, after, Options{}); err == nil {
			for _, write := range []func(io.Writer) error{report.WriteText, report.WriteMarkdown, report.WriteJSON} {
				if err := write(io.Discard); err != nil {
					t.Fatal(err)
				}
			}
		}
	})
}
