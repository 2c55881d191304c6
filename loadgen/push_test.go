package loadgen

import (
	"math"
	"testing"
)

func TestExpectedDeliveries(t *testing.T) {
	const unknown = -1
	for name, c := range map[string]struct {
		expect Deliveries
		shards int
		runs   []RunInfo
		want   int64
	}{
		"not stated":        {Deliveries{}, 0, []RunInfo{{}}, unknown},
		"in all":            {Deliveries{Count: 3}, 0, []RunInfo{{}}, 3},
		"under way":         {Deliveries{Count: 3}, 0, nil, 3},
		"repeated":          {Deliveries{Count: 3, PerConnection: true}, 0, []RunInfo{{}, {}}, 60},
		"every shard":       {Deliveries{Count: 3, PerConnection: true}, 2, []RunInfo{{}, {Shard: 1}}, 30},
		"a shard missing":   {Deliveries{Count: 3}, 2, []RunInfo{{}}, unknown},
		"for each request":  {Deliveries{Count: 3, PerRequest: "post"}, 0, []RunInfo{{}, {}}, 21},
		"for each pair":     {Deliveries{Count: 1, PerConnection: true, PerRequest: "post"}, 0, []RunInfo{{}}, 70},
		"no such request":   {Deliveries{Count: 1, PerRequest: "get"}, 0, []RunInfo{{}}, unknown},
		"beyond an integer": {Deliveries{Count: 1 << 59, PerConnection: true, PerRequest: "post"}, 0, []RunInfo{{}}, math.MaxInt64},
	} {
		r := &Result{Config: Config{Connections: 2, Idle: 8, Shards: c.shards}, Runs: c.runs, ByRequest: []Part{{Name: "post", Succeeded: 7, Failed: 2}}}
		if got, known := r.expectedOf(Push{Expect: c.expect}); known != (c.want != unknown) || known && got != c.want {
			t.Errorf("%s: got %d, %v, want %d", name, got, known, c.want)
		}
	}
}
