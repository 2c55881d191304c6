package loadgen

// This file records a run's figures by name and by server.

import (
	"math"

	"github.com/framewire-go/framewire/loadgen/internal/scenario"
)

// counts is the figures of one part, over the run or in one second.
type counts struct {
	succeeded, failed int64
	early             int64   // latencies below zero
	latency           sampler // made for the first sample, since it can take 300 kB
}

func (c *counts) add(s sample, succeeded bool, digits int) {
	if succeeded {
		c.succeeded += s.count
	} else {
		c.failed += s.count
	}
	if s.latency == untimed {
		return
	}
	if c.latency.dense == nil {
		c.latency = newSamplerOf(digits)
	}
	if c.latency.record(s.latency, s.count); s.latency < 0 {
		c.early += s.count
	}
}

func (c *counts) histogram(digits int) Histogram {
	if c.latency.dense == nil {
		return Histogram{}
	}
	return c.latency.histogram(digits)
}

func (c *counts) part(name string) Part {
	return Part{name, c.succeeded, c.failed, c.histogram(totalDigits)}
}

// reset keeps the memory.
func (c *counts) reset() {
	if *c = (counts{latency: c.latency}); c.latency.dense != nil {
		c.latency.dense.Reset()
	}
}

// addNamed counts s in its part of the scenario, if there is one.
func (r *recorder) addNamed(second *openSecond, s sample, succeeded bool) {
	switch {
	case len(r.parts) == 0 || s.count == 0:
	case s.part == unchosen:
		r.divide(second, s)
	default:
		r.named[s.part].add(s, succeeded, totalDigits)
		second.named[s.part].add(s, succeeded, secondDigits)
	}
}

// divide counts failures in all the requests, by their weights.
func (r *recorder) divide(second *openSecond, s sample) {
	_, r.rounding = math.Modf(r.rounding + math.Phi)
	var total, reached float64
	for _, p := range r.parts {
		total += p.Share
	}
	var given int64
	for i, p := range r.parts {
		reached += p.Share
		upTo := min(int64(float64(s.count)*(reached/total)+r.rounding), s.count)
		r.addNamed(second, sample{latency: s.latency, count: upTo - given, part: int32(i)}, false)
		given = upTo
	}
}

func (r *recorder) addToTarget(target int, s sample, succeeded bool) {
	if len(r.targets) > 0 {
		r.targets[target].add(s, succeeded, totalDigits)
	}
}

// closeNamed adds a second that is over to the series of each name.
func (r *recorder) closeNamed(second *openSecond) {
	for i, p := range r.parts {
		c := &second.named[i]
		if c.succeeded+c.failed == 0 {
			continue
		}
		if p.Role != scenario.RoleKind {
			s := Second{Offset: second.Offset, Succeeded: c.succeeded, Errors: c.failed, Latency: c.histogram(secondDigits)}
			r.result.SeriesByName[p.Name] = append(r.result.SeriesByName[p.Name], s)
		}
		c.reset()
	}
}

// writeNamed puts the figures of the scenario's parts in result. Packing histograms holds up the
// lanes, so it can leave them out.
func (r *recorder) writeNamed(result *Result, latencies bool) {
	part := func(i int) Part {
		c := r.named[i]
		if !latencies {
			c.latency = sampler{}
		}
		return c.part(r.parts[i].Name)
	}
	for i, p := range r.parts {
		switch p.Role {
		case scenario.RoleRequest:
			result.ByRequest = append(result.ByRequest, part(i))
		case scenario.RoleStep:
			result.ByStep = append(result.ByStep, part(i))
		case scenario.RoleKind:
			result.Kinds = append(result.Kinds, ReplyKind{p.Of, p.Name, r.named[i].succeeded})
		case scenario.RolePush:
		}
	}
	for _, push := range r.pushes {
		p := part(push.Part)
		result.Received = append(result.Received, Push{p.Name, p.Succeeded, p.Latency, r.named[push.Part].early, Deliveries(push.Expect)})
	}
}
