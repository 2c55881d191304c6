package loadgen

import (
	"fmt"
	"reflect"
	"testing"
	"time"
)

func TestMergeAddsUpConversations(t *testing.T) {
	first, second := asShard(shopResult(), 0, 0), asShard(shopResult(), 1, time.Second)
	second.Received[0].Early, second.Aborted = 3, "broken"
	before := throughFile(t, first)
	merged, err := Merge(first, second)
	if err != nil {
		t.Fatal(err)
	}
	merged = throughFile(t, merged)
	var pushes, connections []int64
	for i, s := range merged.SeriesByName["news"] {
		pushes, connections = append(pushes, s.Succeeded), append(connections, merged.Series[i].Connections)
	}
	news, pay := merged.Received[0], merged.ByStep[1]
	rate, missing, known := merged.Delivered(news)
	got := fmt.Sprintln(news.Count, news.Latency.Count(), news.Early, rate, missing, known, pay.Succeeded, merged.Kinds, pushes, connections, merged.Aborted)
	if want := "2000 2000 3 400 0 true 80 [{post queued 50} {checkout/pay declined 8}] [250 500 500 500 250] [10 20 20 20 10] broken\n"; got != want {
		t.Errorf("got  %swant %s", got, want)
	}
	if !reflect.DeepEqual(throughFile(t, first), before) {
		t.Error("Merge changed its argument")
	}
}

func TestMergeDropsSeriesByNameThatWouldBePartial(t *testing.T) {
	older := shopResult()
	older.SeriesByName = nil
	if merged, err := Merge(older, shopResult()); err != nil || merged.SeriesByName != nil {
		t.Errorf("got %+v, and %v", merged, err)
	}
}
