package loadgen

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf16"
)

func throughFile(tb testing.TB, r *Result) *Result {
	tb.Helper()
	var file bytes.Buffer
	if err := r.WriteJSON(&file); err != nil {
		tb.Fatal(err)
	}
	return readOne(tb, file.String())
}

func readOne(tb testing.TB, file string) *Result {
	tb.Helper()
	results, err := ReadResults(strings.NewReader(file))
	if len(results) != 1 {
		tb.Fatalf("got %d results, and %v", len(results), err)
	}
	return results[0]
}

func version1(tb testing.TB) string { return readTestdata(tb, "result-v1.json") }

func readTestdata(tb testing.TB, name string) string {
	tb.Helper()
	file, err := os.ReadFile("testdata/" + name)
	if err != nil {
		tb.Fatal(err)
	}
	return string(file)
}

// contains reports the first place where got lacks something that is in want.
func contains(got, want any, path string) string {
	switch want := want.(type) {
	case map[string]any:
		object, _ := got.(map[string]any)
		for key, value := range want {
			if lack := contains(object[key], value, path+"."+key); lack != "" {
				return lack
			}
		}
	case []any:
		list, _ := got.([]any)
		if len(list) != len(want) {
			return path
		}
		for i := range want {
			if lack := contains(list[i], want[i], path+"[]"); lack != "" {
				return lack
			}
		}
	default:
		var a, b Histogram // the compressor's output may change between releases of Go
		text, _ := want.(string)
		other, _ := got.(string)
		if got != want && (text == "" || a.UnmarshalText([]byte(text)) != nil || b.UnmarshalText([]byte(other)) != nil || !reflect.DeepEqual(a, b)) {
			return path
		}
	}
	return ""
}

// Every later release must read all of these files. They are never regenerated.
func TestVersion1OpensWhole(t *testing.T) {
	opensWhole(t, version1(t))
	opensWhole(t, readTestdata(t, "search-v1.json"))
	for name := range strings.FieldsSeq("shard0 shard1 merged closed1 closed2 oneway wrong flow search") {
		opensWhole(t, readTestdata(t, "d64c8be/"+name+".json"))
	}
}

func TestVersion1MergesAsItDid(t *testing.T) {
	read := func(name string) *Result { return readOne(t, readTestdata(t, "d64c8be/"+name+".json")) }
	merged, err := Merge(read("shard0"), read("shard1"))
	if err != nil {
		t.Fatal(err)
	}
	got, want := throughFile(t, merged), read("merged")
	if len(got.ByTarget) != 2 {
		t.Errorf("the two servers became %+v", got.ByTarget)
	}
	if got.ByTarget = nil; !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func opensWhole(t *testing.T, file string) {
	t.Helper()
	r := readOne(t, file)
	var written bytes.Buffer
	if err := r.WriteJSON(&written); err != nil {
		t.Fatal(err)
	}
	var got, want map[string]any
	if json.Unmarshal(written.Bytes(), &got) != nil || json.Unmarshal([]byte(file), &want) != nil {
		t.Fatal("not JSON")
	}
	delete(want["summary"].(map[string]any), "notes") // their wording is free to change
	if lack := contains(got, want, ""); lack != "" {
		t.Errorf("%s was lost or changed", lack)
	}
}

func TestReadResultsAsWindowsSavesThem(t *testing.T) {
	file := []byte{0xFF, 0xFE}
	for _, unit := range utf16.Encode([]rune(strings.ReplaceAll(version1(t), "\n", "\r\n"))) {
		file = append(file, byte(unit), byte(unit>>8))
	}
	if !reflect.DeepEqual(readOne(t, string(file)), readOne(t, version1(t))) {
		t.Error("UTF-16 gives another result")
	}
}

func TestReadResultsBackToBack(t *testing.T) {
	first, second := version1(t), readTestdata(t, "search-v1.json")
	got, err := ReadResults(strings.NewReader(first + second))
	if !reflect.DeepEqual(got, []*Result{readOne(t, first), readOne(t, second)}) {
		t.Errorf("got %d results that differ from those read alone, and %v", len(got), err)
	}
	want := fmt.Sprintf("result 2: not a load result: line %d:", 1+strings.Count(first, "\n"))
	if _, err := ReadResults(strings.NewReader(first + "oops")); err == nil || !strings.HasPrefix(err.Error(), want) {
		t.Errorf("got %v, want %q", err, want)
	}
}

func TestReadResultsRefuses(t *testing.T) {
	good := version1(t)
	edit := func(from, to string) string { return regexp.MustCompile(from).ReplaceAllString(good, to) }
	for want, file := range map[string]string{
		"it is empty":          "",
		"unexpected end":       good[:len(good)/2],
		"its format is":        `{"name": "something else"}`,
		"has version 2":        edit(`"version": 1`, `"version": 2`),
		"are missing":          `{"format": "framewire-load", "version": 1}`,
		"latency samples":      edit(`"failed": \d+`, `"failed": 7777`),
		"errors by cause":      edit(`"closed": \d+`, `"closed": 7777`),
		"damaged histogram":    edit(`"latency": "HIST`, `"latency": "HISS`),
		"shard is 9":           edit(`"shard": 1`, `"shard": 9`),
		"out of order":         edit(`"offset": 1`, `"offset": 0`),
		"result: line":         edit(`"tls": false`, `"tls": "no"`),
		"is not a threshold":   edit(`p99<`, `p99=`),
		"connections is 99999": edit(`"connections": `, `"connections": 9999999`),
	} {
		if _, err := ReadResults(strings.NewReader(file)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func FuzzReadResults(f *testing.F) {
	var small bytes.Buffer
	if err := madeUp(Config{Rate: 2}, someStart, time.Second, 1, 2).WriteJSON(&small); err != nil {
		f.Fatal(err)
	}
	f.Add(small.String())
	for _, r := range []*Result{shopResult(), listener()} {
		var file strings.Builder
		if err := r.WriteJSON(&file); err != nil {
			f.Fatal(err)
		}
		f.Add(file.String())
	}
	f.Add(version1(f))
	f.Add(readTestdata(f, "d64c8be/search.json"))
	f.Fuzz(func(t *testing.T, file string) {
		results, err := ReadResults(strings.NewReader(file))
		if err != nil {
			return
		}
		r := results[len(results)-1]
		r.Baseline = results[0]
		if r.WriteText(io.Discard) != nil || r.WriteHTML(io.Discard) != nil {
			t.Error("a result that was read cannot be reported")
		}
		if again := throughFile(t, r); again.Succeeded != r.Succeeded || again.Latency.Max() != r.Latency.Max() {
			t.Error("a result changed on its way through a file")
		}
		_, _ = Merge(r)
	})
}

func TestReportsKeepTextAsText(t *testing.T) {
	const text = "<script>alert(1)</script>\x1b[2J\n"
	r := madeUp(Config{Addr: text, Protocol: text, Title: text}, someStart, time.Second, 1)
	r.Scenario, r.StoppedEarly, r.Diagnosis, r.Baseline = text, text, text, r
	r.ByRequest = []Part{{Name: text, Latency: r.Latency}, {Name: text, Latency: r.Latency}}
	r.ByTarget = r.ByRequest
	r.Runs[0].Host, r.Runs[0].AES, r.Errors[text], r.FirstErrors[text] = text, text, 1, text
	r.Trials = []Trial{{Failure: text, Doubt: text, Rate: 1, P99: 1}}
	var page, summary strings.Builder
	if r.WriteHTML(&page) != nil || r.WriteText(&summary) != nil {
		t.Fatal("cannot write")
	}
	if strings.Contains(page.String(), "<script") || !strings.Contains(page.String(), "&lt;script&gt;") {
		t.Error("the page does not escape markup")
	}
	if strings.Contains(summary.String(), "\x1b") {
		t.Error("the summary passes on a terminal escape")
	}
}

func TestPageIsCompleteAndSelfContained(t *testing.T) {
	r := readOne(t, version1(t))
	long := madeUp(Config{}, someStart, 1000*time.Second, slices.Repeat([]time.Duration{time.Millisecond}, 1000)...)
	for _, r := range []*Result{r, long} {
		var b strings.Builder
		if err := r.WriteHTML(&b); err != nil {
			t.Fatal(err)
		}
		page := b.String()
		for _, want := range []string{"<h2>Throughput", "<h2>Latency over time", "<h2>Latency by percentile", "<h2>Settings", "AES kernel"} {
			if !strings.Contains(page, want) {
				t.Errorf("the page lacks %q", want)
			}
		}
		if bad := regexp.MustCompile(`src=|href=|url\(|@import|NaN|Inf|ZgotmplZ`).FindString(page); bad != "" || len(page) > 200_000 {
			t.Errorf("the page holds %q and %d bytes", bad, len(page))
		}
	}
}

func TestPageTellsFailedRequestsFromOtherErrors(t *testing.T) {
	r := madeUp(Config{}, someStart, time.Second, time.Millisecond)
	r.Failed, r.Errors = 2, map[Cause]int64{CauseTimeout: 2, CauseConnect: 5}
	var page strings.Builder
	if err := r.WriteHTML(&page); err != nil {
		t.Fatal(err)
	}
	if want := "87.5%; 2 of them failed requests"; !strings.Contains(page.String(), want) {
		t.Errorf("the page lacks %q", want)
	}
}

func TestReadResultsRefusesAHugeFileUnread(t *testing.T) {
	file, err := os.CreateTemp(t.TempDir(), "")
	if err != nil || file.Truncate(maxFileSize) != nil {
		t.Fatal("cannot make a sparse file: ", err)
	}
	defer file.Close()
	_, err = ReadResults(file)
	if read, _ := file.Seek(0, io.SeekCurrent); err == nil || !strings.Contains(err.Error(), "2 GiB") || read > 0 {
		t.Errorf("got %v, after %d bytes", err, read)
	}
}
