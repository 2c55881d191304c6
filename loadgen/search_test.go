package loadgen

import (
	"errors"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/framewire-go/framewire/loadgen/internal/pace"
)

// queue is a server that starts capacity requests a second, and takes a steady
// time over each. It returns the latencies of a trial.
func queue(c Config, capacity float64, steady time.Duration) (latencies []time.Duration) {
	for i := range int(c.Rate * c.Duration.Seconds()) {
		latencies = append(latencies, steady+pace.Seconds(max(float64(i)/capacity-float64(i)/c.Rate, 0)))
	}
	return latencies
}

func searchOn(t *testing.T, c Config, server func(Config) []time.Duration) *Result {
	t.Helper()
	c.Search, c.Duration = true, time.Second
	r, err := runOrSearch(c, func(c Config) (*Result, error) { return madeUp(c, someStart, c.Duration, server(c)...), nil })
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func TestSearchFindsCapacityAtAnyLatency(t *testing.T) {
	for _, capacity := range []float64{70, 5000, 12_345} {
		for _, steady := range []time.Duration{50 * time.Microsecond, 100 * time.Millisecond, 2 * time.Second} {
			r := searchOn(t, Config{Thresholds: thresholds(t, "p99<1m")}, func(c Config) []time.Duration { return queue(c, capacity, steady) })
			if found := r.highestRate(); r.Err() != nil || math.Abs(found/capacity-1) > 0.05 || r.searchNote() != "" {
				t.Errorf("found %v for %v at %v: %v %s", found, capacity, steady, r.Err(), r.searchNote())
			}
		}
	}
}

func TestSearchOutlivesOneStall(t *testing.T) {
	stalled := false
	r := searchOn(t, Config{Thresholds: thresholds(t, "p99<500ms")}, func(c Config) []time.Duration {
		if c.Rate == 2000 && !stalled {
			stalled = true
			return queue(c, 5000, time.Second)
		}
		return queue(c, 5000, time.Millisecond)
	})
	if found := r.highestRate(); found < 4750 || found > 5250 {
		t.Errorf("found %v in %+v", found, r.Trials)
	}
}

func TestSearchSaysWhyItFoundNoCapacity(t *testing.T) {
	const steady = 100 * time.Millisecond
	for want, c := range map[string]Config{
		"failed, with p99<50ms":     {Thresholds: thresholds(t, "p99<50ms")},
		"allow only 200 in flight,": {Thresholds: thresholds(t, "p99<1s"), Connections: 100, Depth: 2},
	} {
		r := searchOn(t, c, func(c Config) []time.Duration { return queue(c, 200/steady.Seconds(), steady) })
		if notes := strings.Join(r.notes(), "\n"); !strings.Contains(notes, "did not find the server's capacity") || !strings.Contains(notes, want) {
			t.Errorf("notes %q, want %q", notes, want)
		}
	}
}

// Of 1,000 requests, 100 have ended.
func TestHopelessOnlyWhenCertain(t *testing.T) {
	for _, c := range []struct {
		limit    string
		slow     int
		hopeless bool
	}{
		{"p99<5ms", 10, false}, {"p99<5ms", 13, true}, {"p50<5ms", 100, false}, {"max<5ms", 0, false}, {"max<5ms", 1, true},
		{"mean<5ms", 49, false}, {"mean<5ms", 51, true}, {"throughput>=100", 0, false}, {"throughput>101", 0, true},
	} {
		latencies := slices.Concat(slices.Repeat([]time.Duration{100 * time.Millisecond}, c.slow), make([]time.Duration, 100-c.slow))
		r := madeUp(Config{Rate: 100, Thresholds: thresholds(t, c.limit)}, someStart, time.Second, latencies...)
		if why := r.hopeless(1000); (why != "") != c.hopeless {
			t.Errorf("%s with %d slow requests gives %q", c.limit, c.slow, why)
		}
	}
	r := madeUp(Config{Thresholds: thresholds(t, "errors<1%")}, someStart, time.Second, 1)
	for failed, hopeless := range map[int64]bool{10: false, 11: true} {
		if r.Failed, r.Errors[CauseTimeout] = failed, failed; (r.hopeless(1000) != "") != hopeless {
			t.Errorf("%d failures give %q", failed, r.hopeless(1000))
		}
	}
}

func TestSearch(t *testing.T) {
	// The server's latency jumps above its capacity.
	search := func(capacity float64, limits ...string) *Result {
		c := Config{Search: true, Duration: 100 * time.Millisecond, Thresholds: thresholds(t, limits...)}
		r, err := runOrSearch(c, func(c Config) (*Result, error) {
			latency := time.Millisecond
			if c.Rate > capacity {
				latency = time.Second
			}
			return madeUp(c, someStart, c.Duration, slices.Repeat([]time.Duration{latency}, int(c.Rate/10)+1)...), nil
		})
		if err != nil {
			t.Fatal(err)
		}
		return r
	}
	for _, capacity := range []float64{300, 1000, 23_456} {
		r := search(capacity, "p99<5ms")
		if found := r.Config.Rate; r.Err() != nil || found > capacity || found < capacity/searchPrecision || found != r.highestRate() || len(r.Trials) > 12 {
			t.Errorf("found %v for a capacity of %v in %d trials: %v", found, capacity, len(r.Trials), r.Err())
		}
	}
	if err := search(0, "p99<5ms").Err(); !errors.Is(err, ErrThreshold) {
		t.Errorf("a server that is never fast enough gives %v", err)
	}
	if r := search(5000, "p99<5ms", "throughput>9k"); r.Config.Rate < 4000 || !errors.Is(r.Err(), ErrThreshold) {
		t.Errorf("a target beyond the capacity gives %v at %v", r.Err(), r.Config.Rate)
	}
}
