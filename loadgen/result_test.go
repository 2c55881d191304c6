package loadgen

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	hdr "github.com/HdrHistogram/hdrhistogram-go"
)

var someStart = time.Date(2026, 1, 2, 3, 4, 5, 0, time.UTC)

func thresholds(tb testing.TB, texts ...string) (parsed []Threshold) {
	tb.Helper()
	for _, text := range texts {
		t, err := ParseThreshold(text)
		if err != nil {
			tb.Fatal(err)
		}
		parsed = append(parsed, t)
	}
	return parsed
}

// madeUp records latencies, spread over length, as a real run would.
func madeUp(c Config, start time.Time, length time.Duration, latencies ...time.Duration) *Result {
	r := newRun(c.withDefaults())
	l := new(lane)
	l.init(r, nil, 0)
	for i, latency := range latencies {
		at := length * time.Duration(i) / time.Duration(len(latencies))
		l.succeed(flight{start: at, size: 40}, at+latency)
		r.recorder.closeSecond(at - time.Second)
	}
	r.recorder.addSuccesses(&l.successes)
	info := newRunInfo(&r.config)
	info.Start, info.Elapsed = start, length
	r.result.Start, r.result.Elapsed, r.result.Runs = start, length, []RunInfo{info}
	r.recorder.finish()
	return r.result
}

func TestMergeEqualsOneHistogram(t *testing.T) {
	random := rand.New(rand.NewPCG(5, 5))
	whole := hdr.New(1, int64(maxLatency), totalDigits)
	var (
		all    []time.Duration
		shards []*Result
	)
	// The shards differ so much that an average of their percentiles is far off.
	for shard, scale := range []time.Duration{50 * time.Microsecond, time.Millisecond, 40 * time.Millisecond} {
		latencies := make([]time.Duration, 9000>>(2*shard))
		for i := range latencies {
			latencies[i] = time.Duration(random.ExpFloat64() * float64(scale))
			if err := whole.RecordValue(int64(latencies[i])); err != nil {
				t.Fatal(err)
			}
		}
		all = append(all, latencies...)
		shards = append(shards, throughFile(t, madeUp(Config{Shard: shard, Shards: 3}, someStart, 3*time.Second, latencies...)))
	}
	firstTwo, err := Merge(shards[1], shards[0])
	if err != nil {
		t.Fatal(err)
	}
	if missing := firstTwo.MissingShards(); !slices.Equal(missing, []int{2}) {
		t.Errorf("missing shards %v, want 2", missing)
	}
	merged, err := Merge(shards[2], throughFile(t, firstTwo))
	if err != nil {
		t.Fatal(err)
	}

	encoded, _ := throughFile(t, merged).Latency.MarshalText()
	if got, err := hdr.Decode(encoded); err != nil || !got.Equals(whole) {
		t.Errorf("the merged histogram differs from one of all the samples (%v)", err)
	}
	slices.Sort(all)
	for _, p := range []float64{50, 90, 99, 99.9, 100} {
		if got, want := merged.Latency.Percentile(p), all[int(p/100*float64(len(all))+0.5)-1]; got < want || got > want+want/1000 {
			t.Errorf("p%v is %v, and %v by sorting", p, got, want)
		}
	}
	if merged.Throughput() != float64(len(all))/3 || shards[0].Latency.Count() != 9000 {
		t.Errorf("throughput %v, and the first shard now has %d samples", merged.Throughput(), shards[0].Latency.Count())
	}
}

func TestMergeRunsInTurn(t *testing.T) {
	run := func(after time.Duration) *Result {
		return madeUp(Config{}, someStart.Add(after), 2*time.Second, 1, 2, 3, 4)
	}
	merged, err := Merge(run(time.Hour), run(0), run(time.Second))
	if err != nil {
		t.Fatal(err)
	}
	var series []string
	for _, s := range merged.Series {
		series = append(series, fmt.Sprint(s.Offset, ":", s.Succeeded))
	}
	if got := strings.Join(series, " "); got != "0:2 1:4 2:2 3600:2 3601:2" || merged.Elapsed != 5*time.Second {
		t.Errorf("series %s over %v", got, merged.Elapsed)
	}
}

func TestMergeRefuses(t *testing.T) {
	run := func(c Config) *Result { return madeUp(c, someStart, time.Second, 1) }
	once := run(Config{})
	for want, results := range map[string][]*Result{
		"no results":                nil,
		"is repeated":               {once, once},
		"shard 1/3 is repeated":     {run(Config{Shard: 1, Shards: 3}), run(Config{Shards: 3}), run(Config{Shard: 1, Shards: 3})},
		"shards: 2 against 3":       {run(Config{Shards: 2}), run(Config{Shard: 1, Shards: 3})},
		"connections: 64 against 8": {once, run(Config{Connections: 8})},
		"payload":                   {run(Config{Payloads: [][]byte{{1}}}), run(Config{Payloads: [][]byte{{2}}})},
		"agreed start":              {run(Config{Shards: 2}), run(Config{Shard: 1, Shards: 2, StartAt: someStart})},
	} {
		if _, err := Merge(results...); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestThresholds(t *testing.T) {
	r := madeUp(Config{}, someStart, time.Second, append(slices.Repeat([]time.Duration{time.Millisecond}, 98), 100*time.Millisecond)...)
	r.Errors[CauseTimeout] = 1
	for text, passes := range map[string]bool{
		"p50<2ms": true, "P99 < 2 ms": true, "p99.9<2ms": false, "max<=101ms": true, "max<99ms": false, "mean<3ms": true, "mean<1.5ms": false,
		"throughput>98": true, "throughput>99": false, "throughput>=99/s": true, "rate>1k": false,
		"errors<=1%": true, "errors<1%": false, "errors<=0": false, "errors<0.02": true, "handshake-p99<1s": false,
	} {
		r.Config.Thresholds = thresholds(t, text, "errors<=100%")
		if err := r.Err(); passes && err != nil || !passes && !errors.Is(err, ErrThreshold) {
			t.Errorf("%s gives %v", text, err)
		}
	}
	r.Config.Thresholds = thresholds(t, "p50<1s")
	if err := r.Err(); err == nil || errors.Is(err, ErrThreshold) {
		t.Errorf("an error that no threshold allows for gives %v", err)
	}

	shard := madeUp(Config{Shards: 2, Thresholds: thresholds(t, "throughput>1M")}, someStart, time.Second, 1)
	if err := shard.Err(); err != nil {
		t.Errorf("one shard was held to the throughput of all: %v", err)
	}
}

func TestThresholdMistakes(t *testing.T) {
	for text, hint := range map[string]string{
		"p99": "'p99<5ms'", "p99=5ms": "'p99<5ms'", "p99<5": "500ms", "p99>5ms": "'p99<5ms'", "p999<5ms": "p99.9",
		"latency<5ms": "such as p99", "errors<1": "0.1%", "errors<0": "'errors<=0'", "throughput<10k": "'throughput>10k'",
		"count<5": "'count>5'", "count>1.5": "whole number", "9lives:p99<1s": "request, step or push",
	} {
		if _, err := ParseThreshold(text); err == nil || !strings.Contains(err.Error(), hint) {
			t.Errorf("%q gives %v, want a hint of %s", text, err, hint)
		}
	}
}

func FuzzParseThreshold(f *testing.F) {
	for _, seed := range []string{"p99.9<=5ms", "errors<0.1%", "throughput > 10k/s", "handshake-max<1s", "get one: p99<1ms"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if parsed, err := ParseThreshold(text); err == nil {
			if again, err := ParseThreshold(parsed.String()); err != nil || again != parsed {
				t.Errorf("%q is %+v, which reads back as %+v, %v", text, parsed, again, err)
			}
		}
	})
}

func TestValidate(t *testing.T) {
	latency := thresholds(t, "p99<1s")
	for want, c := range map[string]Config{
		"connections is -1":       {Connections: -1},
		"depth is 40000":          {Depth: 40_000},
		"shard is 2":              {Shard: 2, Shards: 2},
		"runs backwards":          {MinSize: 9, MaxSize: 8},
		"must be verify":          {Replies: "echo"},
		"leave out the duration":  {Duration: time.Second, Stages: []Stage{{time.Second, 1}}},
		"add up to no requests":   {Stages: []Stage{{time.Second, 0}}},
		"as many connections":     {Connections: 2, Shards: 3},
		"threshold is empty":      {Thresholds: []Threshold{{}}},
		"there is no latency":     {Replies: NoReplies, Thresholds: latency},
		"search needs":            {Search: true, Thresholds: thresholds(t, "throughput>1")},
		"search sets its own rat": {Search: true, Count: 5, Thresholds: latency},
	} {
		if err := c.Validate(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestNotes(t *testing.T) {
	for want, change := range map[string]func(*Result){
		"":                     func(*Result) {},
		"may be able to do":    func(r *Result) { r.Runs[0].CPU, r.Runs[0].Loops = 1900*time.Millisecond, 1 },
		"began 3s late":        func(r *Result) { r.Config.StartAt = someStart.Add(-3 * time.Second) },
		"depth of 8 was never": func(r *Result) { r.Config.Depth, r.Config.Churn = 8, 2 },
		"lack 3 of the 4 sh":   func(r *Result) { r.Config.Shards = 4 },
	} {
		r := madeUp(Config{}, someStart, 2*time.Second, 1)
		change(r)
		if notes := strings.Join(r.notes(), "\n"); !strings.Contains(notes, want) || want == "" && notes != "" {
			t.Errorf("notes %q, want %q", notes, want)
		}
	}
}
