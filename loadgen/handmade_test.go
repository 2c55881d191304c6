package loadgen

// This file builds the results of conversations by hand, so that the tests of files
// and reports do not depend on how a run records.

import (
	"crypto/rand"
	"slices"
	"time"
)

func histogramOf(n int64, latency time.Duration) Histogram {
	s := newSampler()
	s.record(latency, n)
	return s.histogram(totalDigits)
}

// handmade returns a run of a scenario on ten connections, in which nothing has
// happened yet.
func handmade(seconds int) *Result {
	length := time.Duration(seconds) * time.Second
	r := &Result{
		Config:   Config{Protocol: "line", Connections: 10, Depth: 1, Duration: length, Timeout: time.Second, Replies: VerifyReplies},
		Scenario: "made.yaml", PayloadDigest: "0a0b0c0d", Start: someStart, Elapsed: length,
		Runs:       []RunInfo{{ID: rand.Text(), Start: someStart, Elapsed: length, CPUs: 2, Loops: 2}},
		Handshakes: histogramOf(10, time.Millisecond), Errors: map[Cause]int64{}, SeriesByName: map[string][]Second{},
	}
	secondAt(r, seconds-1)
	return r
}

func secondAt(r *Result, offset int) *Second {
	for len(r.Series) <= offset {
		r.Series = append(r.Series, Second{Offset: len(r.Series), Connections: 10})
	}
	return &r.Series[offset]
}

// putPart adds what one name had in a second. Its seconds must come in order.
func putPart(r *Result, parts *[]Part, name string, offset int, succeeded, failed int64, latency time.Duration) Second {
	s := Second{Offset: offset, Succeeded: succeeded, Errors: failed, Latency: histogramOf(succeeded+failed, latency)}
	*parts = addParts(*parts, []Part{{name, succeeded, failed, s.Latency}})
	r.SeriesByName[name] = append(r.SeriesByName[name], s)
	return s
}

func putRequests(r *Result, name string, offset int, succeeded, failed int64, latency time.Duration) {
	s := putPart(r, &r.ByRequest, name, offset, succeeded, failed, latency)
	secondAt(r, offset).add(s)
	r.Succeeded, r.Failed = r.Succeeded+succeeded, r.Failed+failed
	r.Latency.add(s.Latency)
	if failed > 0 {
		r.Errors[CauseRejected] += failed
	}
}

// putPushes takes a latency of zero for pushes that have no stamp.
func putPushes(r *Result, name string, offset int, n int64, latency time.Duration) {
	s := Second{Offset: offset, Succeeded: n}
	if latency > 0 {
		s.Latency = histogramOf(n, latency)
	}
	r.Received = addPushes(r.Received, []Push{{Name: name, Count: n, Latency: s.Latency}})
	r.SeriesByName[name] = append(r.SeriesByName[name], s)
	secondAt(r, offset).Received += n
	r.Runs[0].Listened = max(r.Runs[0].Listened, time.Duration(offset+1)*time.Second)
}

// shopResult lasts two seconds and listens for two more. It has 100 posts, each
// of which reaches all ten connections as news, 40 flows of two steps, and 8 ticks.
func shopResult() *Result {
	const ms = time.Millisecond
	r := handmade(2)
	for second := range 2 {
		putRequests(r, "post", second, 50, 0, ms)
		putRequests(r, "checkout", second, 20, 0, 10*ms)
		putPart(r, &r.ByStep, "checkout/create", second, 20, 0, 2*ms)
		putPart(r, &r.ByStep, "checkout/pay", second, 20, 0, 8*ms)
	}
	for second := range 4 {
		putPushes(r, "news", second, 250, 30*ms)
		putPushes(r, "tick", second, 2, 0)
	}
	r.Received[0].Expect = Deliveries{Count: 1, PerConnection: true, PerRequest: "post"}
	r.Kinds = []ReplyKind{{"post", "queued", 25}, {"checkout/pay", "declined", 4}}
	return r
}

// listener only listens, and gets all the 200 pushes that it expects.
func listener() *Result {
	r := handmade(2)
	putPushes(r, "news", 0, 100, time.Millisecond)
	putPushes(r, "news", 1, 100, time.Millisecond)
	r.Received[0].Expect = Deliveries{Count: 20, PerConnection: true}
	return r
}

// asShard makes r one of two shards, which began that much after the first.
func asShard(r *Result, shard int, after time.Duration) *Result {
	r.Config.Shards, r.Runs[0].Shard = 2, shard
	r.Start, r.Runs[0].Start = someStart.Add(after), someStart.Add(after)
	return r
}

// withIdle adds a connection that got no news, so that 100 of 1,100 are missing.
func withIdle(r *Result) { r.Config.Idle = 1 }

// failPay makes ten more flows fail in their second step.
func failPay(r *Result) {
	putRequests(r, "checkout", 2, 0, 10, time.Millisecond)
	putPart(r, &r.ByStep, "checkout/create", 2, 10, 0, time.Millisecond)
	putPart(r, &r.ByStep, "checkout/pay", 2, 0, 10, time.Millisecond)
}

// withUnused adds a request, a step and a push of which there were none.
func withUnused(r *Result) {
	r.ByRequest = append(r.ByRequest, Part{Name: "rare"})
	r.ByStep = append(r.ByStep, Part{Name: "rare/first"})
	r.Received = slices.Concat(r.Received, []Push{{Name: "alarm"}})
}
