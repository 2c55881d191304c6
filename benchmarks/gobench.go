package benchmarks

// Real logs are not in the benchmark format: "go test" prints a benchmark's name
// before running it, so whatever the benchmark logs lands between the name and
// the result. This file puts each result back on one line for benchfmt.

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/perf/benchfmt"
	"golang.org/x/perf/benchunit"
)

const (
	number       = `(?:[-+]?[\d.]+(?:[eE][-+]?\d+)?|NaN|[-+]Inf)`
	measurements = `((?:\s+` + number + `\s+\d*[^\s\d.]\S*)+)$`
	name         = `(Benchmark(?:[^\p{Ll}\s]\S*)?)`
)

var (
	wholeLine  = regexp.MustCompile(`^` + name + `\s+(\d+)` + measurements)
	nameFirst  = regexp.MustCompile(`^` + name + `(?:\s*\t|\s\s|$)|^(Benchmark[^\p{Ll}\s]\S*-\d+) `)
	resultLast = regexp.MustCompile(`(?:^|\s)(\d+)` + measurements)
	resultLike = regexp.MustCompile(`^(?:Benchmark[^\p{Ll}\s]\S*\s.*|\d+\s.*)\b(?:ns|B|allocs)/op\b`)
	setting    = regexp.MustCompile(`^(?:(?:pkg|goos|goarch|cpu|` + interleavedKey + `|` + looksKey + `): |Unit\s+\S+(?:\s+[^\s=]+=\S*)+$)`)
	failed     = regexp.MustCompile(`^(?:--- FAIL: |FAIL(?:\s+\S+\s+(?:[\d.]+s|\[.*\]))?$)`)
	passed     = regexp.MustCompile(`^(?:PASS$|ok\s+\S+\s+(?:[\d.]+s|\(cached\))|\?\s+\S+\s+\[no test files\])`)
)

func readBenchmarks(text []byte) (*Run, error) {
	t, err := tidy(text)
	if err != nil {
		return nil, err
	}
	run := &Run{config: map[string]string{}, units: map[string]declaration{}, failure: t.failure}
	index := map[metricKey]*metric{}
	reader := benchfmt.NewReader(strings.NewReader(strings.Join(t.lines, "\n")), "")
	for err == nil && reader.Scan() {
		switch record := reader.Result().(type) {
		case *benchfmt.SyntaxError:
			err = fmt.Errorf("line %d: %s", record.Line, record.Msg)
		case *benchfmt.UnitMetadata:
			err = run.declare(record)
		case *benchfmt.Result:
			err = run.add(index, record)
		}
	}
	switch err := errors.Join(err, reader.Err()); {
	case err != nil:
		return nil, err
	case run.empty() && run.failure != "":
		return nil, fmt.Errorf("no benchmark results: %s", run.failure)
	case run.empty() && !t.passed:
		return nil, errors.New(`no benchmark results: want the output of "go test -bench" or of "framewire load --json"`)
	}
	return run, nil
}

// tidied is benchmark output without its log lines.
type tidied struct {
	lines   []string // a result, a setting or nothing, for each line of the input
	failure string   // the first sign that a test failed
	passed  bool     // some package passed
}

func tidy(text []byte) (tidied, error) {
	t := tidied{lines: bareLines(text)}
	var (
		waiting string // a benchmark whose result has not come for certain
		started bool   // its name had text after it, so it is no mere heading from "go test -v"
		guess   = -1   // the line that is its result unless a later one is
	)
	for i, line := range t.lines {
		t.lines[i] = ""
		result, m := "", wholeLine.FindStringSubmatch(line)
		if m != nil {
			waiting, started, guess = m[1], true, -1
			result, m = line, m[1:]
		} else {
			if named := nameFirst.FindStringSubmatch(line); named != nil {
				waiting, guess = named[1]+named[2], -1
				started = line != waiting
			}
			if waiting != "" {
				m = resultLast.FindStringSubmatch(line)
			}
			if m != nil && (isResult(m[2]) || started && m[0] == line) {
				result = waiting + " " + m[1] + m[2]
			}
		}
		switch {
		case result != "":
			if guess >= 0 {
				t.lines[guess] = ""
			}
			if t.lines[i], guess = result, i; isResult(m[2]) {
				waiting, guess = "", -1
			}
		case resultLike.MatchString(line):
			return t, fmt.Errorf("line %d is a damaged benchmark result: %.120q", i+1, line)
		case setting.MatchString(line):
			t.lines[i] = line
		case failed.MatchString(line):
			if waiting = ""; t.failure == "" {
				t.failure = fmt.Sprintf("line %d says %.120q", i+1, line)
			}
		case passed.MatchString(line):
			waiting, t.passed = "", true
		}
	}
	return t, nil
}

// isResult tells measurements for certain from a log line of numbers and words.
// They have a unit per operation, or the testing package's columns.
func isResult(measurements string) bool {
	return strings.Contains(measurements, "/op") || strings.HasPrefix(measurements, "\t") || strings.HasPrefix(measurements, "  ")
}

// declare records one key of a Unit line. The format allows keys that it does not define.
func (run *Run) declare(u *benchfmt.UnitMetadata) error {
	d, allowed := run.units[u.Unit], []string{u.Value}
	switch u.Key {
	case "better":
		d.better, allowed = u.Value, []string{"higher", "lower"}
	case "assume":
		d.assume, allowed = u.Value, []string{"nothing", "exact"}
	}
	if !slices.Contains(allowed, u.Value) {
		_, line := u.Pos()
		return fmt.Errorf("line %d: %s is %q, and must be %s", line, u.Key, u.Value, strings.Join(allowed, " or "))
	}
	run.units[u.Unit] = d
	return nil
}

func (run *Run) add(index map[metricKey]*metric, result *benchfmt.Result) error {
	for _, c := range result.Config {
		if was := run.config[c.Key]; was != "" && was != string(c.Value) && slices.Contains(machineKeys, c.Key) {
			run.doubt("mixes results from more than one " + c.Key)
		}
		run.config[c.Key] = string(c.Value)
	}
	for _, v := range result.Values {
		value, unit := benchunit.Tidy(v.Value, v.Unit) // the reader leaves a zero untidied
		if math.IsNaN(value) || math.IsInf(value, 0) || value < 0 {
			if unit == unitTime || unit == unitAllocs || unit == unitBytes {
				_, line := result.Pos()
				return fmt.Errorf("line %d: %v is not a possible %s", line, value, unit)
			}
			run.doubt(fmt.Sprintf("has values of %s in %s that are negative or not numbers, which are left out", unit, result.Name))
			continue
		}
		key := metricKey{result.GetConfig("pkg"), result.Name.String(), unit}
		if index[key] == nil {
			index[key] = &metric{metricKey: key}
			run.metrics = append(run.metrics, index[key])
		}
		index[key].samples = append(index[key].samples, value)
	}
	return nil
}

func (run *Run) doubt(text string) {
	const most = 20
	switch {
	case slices.Contains(run.doubts, text) || len(run.doubts) > most:
	case len(run.doubts) == most:
		run.doubts = append(run.doubts, "has more faults than are listed here")
	default:
		run.doubts = append(run.doubts, text)
	}
}
