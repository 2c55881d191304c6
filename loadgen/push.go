package loadgen

import (
	"math"
	"slices"
	"time"
)

// Push is the messages that one entry of a scenario's receive list has counted, on
// all the connections together.
type Push struct {
	Name  string `json:"name"`
	Count int64  `json:"count"`

	// Latency runs from the stamp in each message to its arrival. It is empty if the
	// entry's pattern has no group named stamp.
	Latency Histogram `json:"latency"`

	// Early is how many stamps lay in the future, as they can when the sender's clock
	// is ahead. Each counts as no latency at all.
	Early int64 `json:"early,omitzero"`

	// Expect is zero unless the scenario says how many should arrive.
	Expect Deliveries `json:"expect,omitzero"`
}

// Deliveries is how many pushes a run expects: Count in all, or Count for each
// connection, for each success of a request, or for each pair of the two.
type Deliveries struct {
	Count         int64  `json:"count"`
	PerConnection bool   `json:"per_connection,omitzero"` // idle ones included
	PerRequest    string `json:"per_request,omitzero"`    // the request's name
}

// ReplyKind is the replies that one entry of a step's count has matched, such as the
// misses of a cache. Their steps succeeded.
type ReplyKind struct {
	Of    string `json:"of"` // the name in Result.ByRequest or Result.ByStep
	Name  string `json:"name"`
	Count int64  `json:"count"`
}

// Delivered returns how many of p, which is one of r.Received, arrived in a second,
// and the share of those expected that did not arrive. That share is known only if
// the scenario says how many to expect, and no shard is missing.
func (r *Result) Delivered(p Push) (throughput, missing float64, known bool) {
	expected, known := r.expectedOf(p)
	return perSecond(p.Count, listened(r.Runs)), float64(p.missingOf(expected)) / float64(max(expected, 1)), known
}

// listened returns the time in which at least one of the runs was taking pushes.
func listened(runs []RunInfo) time.Duration {
	longer := slices.Clone(runs)
	for i, run := range runs {
		longer[i].Elapsed = max(run.Elapsed, run.Listened)
	}
	return covered(longer)
}

func (p Push) missingOf(expected int64) int64 { return max(expected-p.Count, 0) }

// expectedOf returns how many of p should have arrived. That is not known if the
// scenario does not say, or while a shard is missing, since one shard's requests
// cause pushes on the connections of the others. A number too large for an int64
// is given as the largest that fits.
func (r *Result) expectedOf(p Push) (n int64, known bool) {
	c := &r.Config
	if p.Expect.Count <= 0 || len(r.MissingShards()) > 0 {
		return 0, false
	}
	n = p.Expect.Count
	if p.Expect.PerConnection {
		n = saturatingProduct(n, int64(c.Connections)+int64(c.Idle))
	}
	if p.Expect.PerRequest == "" {
		repetitions := max(len(r.Runs)/max(c.Shards, 1), 1) // a run under way has no Runs yet
		return saturatingProduct(n, int64(repetitions)), true
	}
	request, known := findPart(r.ByRequest, p.Expect.PerRequest)
	return saturatingProduct(n, request.Succeeded), known
}

// saturatingProduct takes numbers that are not negative.
func saturatingProduct(a, b int64) int64 {
	if b > 0 && a > math.MaxInt64/b {
		return math.MaxInt64
	}
	return a * b
}

func countPushes(pushes []Push) (total int64) {
	for _, p := range pushes {
		total += p.Count
	}
	return total
}

// addPushes adds more to sum by name. It keeps nothing of more.
func addPushes(sum, more []Push) []Push {
	for _, p := range more {
		i := slices.IndexFunc(sum, func(s Push) bool { return s.Name == p.Name })
		if i < 0 {
			i, sum = len(sum), append(sum, Push{Name: p.Name, Expect: p.Expect})
		}
		sum[i].Count += p.Count
		sum[i].Early += p.Early
		sum[i].Latency.add(p.Latency)
	}
	return sum
}

func addKinds(sum, more []ReplyKind) []ReplyKind {
	for _, k := range more {
		if i := slices.IndexFunc(sum, func(s ReplyKind) bool { return s.Of == k.Of && s.Name == k.Name }); i >= 0 {
			sum[i].Count += k.Count
		} else {
			sum = append(sum, k)
		}
	}
	return sum
}
