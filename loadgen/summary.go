package loadgen

// This file has the summary at the top of a result file, which spares scripts from
// decoding histograms. It is never read back.

import "time"

type fileDigest struct {
	Passed     bool                     `json:"passed"`
	Throughput float64                  `json:"throughput"`
	ErrorRate  float64                  `json:"error_rate"`
	Latency    map[string]time.Duration `json:"latency_ns"`
	Notes      []string                 `json:"notes,omitempty"`
	Lag        map[string]time.Duration `json:"lag_ns,omitempty"`
	Requests   map[string]partDigest    `json:"requests,omitempty"`
	Received   map[string]pushDigest    `json:"received,omitempty"`
}

type partDigest struct {
	Succeeded  int64                    `json:"succeeded"`
	Failed     int64                    `json:"failed"`
	Throughput float64                  `json:"throughput"`
	Latency    map[string]time.Duration `json:"latency_ns"`
	Kinds      map[string]int64         `json:"kinds,omitempty"`
	Steps      map[string]partDigest    `json:"steps,omitempty"`
}

type pushDigest struct {
	Count      int64                    `json:"count"`
	Throughput float64                  `json:"throughput"`
	Expected   *int64                   `json:"expected,omitzero"`
	Missing    *int64                   `json:"missing,omitzero"`
	Latency    map[string]time.Duration `json:"latency_ns"`
}

func summaryOf(r *Result) fileDigest {
	d := fileDigest{
		Passed: r.Err() == nil, Throughput: r.Throughput(), ErrorRate: r.ErrorRate(), Notes: r.notes(),
		Latency: statisticsByName(r.Latency), Lag: statisticsByName(totalLag(r.Runs)),
		Requests: map[string]partDigest{}, Received: map[string]pushDigest{},
	}
	for _, p := range r.ByRequest {
		request := partSummary(r, p)
		for _, step := range stepsOf(r.ByStep, p.Name) {
			_, name := splitStep(step.Name)
			request.Steps[name] = partSummary(r, step)
		}
		d.Requests[p.Name] = request
	}
	for _, p := range r.Received {
		push := pushDigest{Count: p.Count, Latency: statisticsByName(p.Latency)}
		push.Throughput, _, _ = r.Delivered(p)
		if expected, known := r.expectedOf(p); known {
			push.Expected, push.Missing = &expected, new(p.missingOf(expected))
		}
		d.Received[p.Name] = push
	}
	return d
}

func partSummary(r *Result, p Part) partDigest {
	d := partDigest{p.Succeeded, p.Failed, perSecond(p.Succeeded, r.Elapsed), statisticsByName(p.Latency), map[string]int64{}, map[string]partDigest{}}
	for _, kind := range r.Kinds {
		if kind.Of == p.Name {
			d.Kinds[kind.Name] = kind.Count
		}
	}
	return d
}

func statisticsByName(h Histogram) map[string]time.Duration {
	if h.Count() == 0 {
		return map[string]time.Duration{}
	}
	t := timesOf(h)
	return map[string]time.Duration{"p50": t.P50, "p90": t.P90, "p99": t.P99, "p99.9": t.P999, "max": t.Max, "mean": t.Mean}
}
