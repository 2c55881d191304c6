package loadgen

import (
	"fmt"
	"math"
	"slices"
	"strings"
)

// Part is the requests of a run that have one name, or that went to one server.
type Part struct {
	Name string `json:"name"`

	// Succeeded, Failed and Latency are as in [Result]. Requests that were never
	// sent have no name yet, so they are divided among the names by weight.
	Succeeded int64     `json:"succeeded"`
	Failed    int64     `json:"failed"`
	Latency   Histogram `json:"latency"`
}

// partTallies is a list of Parts that is being recorded. It may be empty.
type partTallies struct {
	timed   bool
	tallies []partTally
	offset  float64 // from 0 to 1; it moves on, so that rounding favours no part
}

type partTally struct {
	Part
	latency sampler // made for the first sample, since it takes 300 kB
	end     float64 // the share of the weight that this part and those before it have
}

func requestTallies(c *Config) partTallies {
	p := partTallies{timed: c.Replies != NoReplies}
	if c.Scenario != nil {
		for i, request := range c.Scenario.compiled.Requests {
			p.tallies = append(p.tallies, partTally{Part: Part{Name: request.Name}, end: c.Scenario.compiled.ShareUpTo(i)})
		}
	}
	return p
}

func targetTallies(c *Config) partTallies {
	p := partTallies{timed: c.Replies != NoReplies}
	if len(c.Addrs) > 1 {
		for _, addr := range c.Addrs {
			p.tallies = append(p.tallies, partTally{Part: Part{Name: addr}})
		}
	}
	return p
}

// add counts s in part i, which may be unchosen.
func (p *partTallies) add(i int, s sample, succeeded bool) {
	if len(p.tallies) == 0 || s.count == 0 {
		return
	}
	if i == unchosen {
		p.divide(s)
		return
	}
	t := &p.tallies[i]
	if succeeded {
		t.Succeeded += s.count
	} else {
		t.Failed += s.count
	}
	if p.timed {
		if t.latency.dense == nil {
			t.latency = newSampler()
		}
		t.latency.record(s.latency, s.count)
	}
}

// divide counts failures in all the parts, by their weights.
func (p *partTallies) divide(s sample) {
	_, p.offset = math.Modf(p.offset + math.Phi)
	var given int64
	for i := range p.tallies {
		upTo := min(int64(float64(s.count)*p.tallies[i].end+p.offset), s.count)
		p.add(i, sample{latency: s.latency, count: upTo - given}, false)
		given = upTo
	}
}

func (p *partTallies) parts() (parts []Part) {
	for _, t := range p.tallies {
		if t.latency.dense != nil {
			t.Latency = t.latency.histogram(totalDigits)
		}
		parts = append(parts, t.Part)
	}
	return parts
}

func findPart(parts []Part, name string) (Part, bool) {
	if i := slices.IndexFunc(parts, func(p Part) bool { return p.Name == name }); i >= 0 {
		return parts[i], true
	}
	return Part{}, false
}

// addParts adds more to sum by name. It keeps nothing of more.
func addParts(sum, more []Part) []Part {
	for _, p := range more {
		i := slices.IndexFunc(sum, func(s Part) bool { return s.Name == p.Name })
		if i < 0 {
			i, sum = len(sum), append(sum, Part{Name: p.Name})
		}
		sum[i].Succeeded += p.Succeeded
		sum[i].Failed += p.Failed
		sum[i].Latency.add(p.Latency)
	}
	return sum
}

// mergeTargets divides several results by server, if they had more than one.
func mergeTargets(results []*Result) (sum []Part) {
	for _, r := range results {
		switch {
		case len(r.ByTarget) > 0:
			sum = addParts(sum, r.ByTarget)
		case strings.Contains(r.Config.Addr, ", "):
			return nil // an earlier release merged it, and did not keep the parts
		default:
			sum = addParts(sum, []Part{{r.Config.Addr, r.Succeeded, r.Failed, r.Latency}})
		}
	}
	if len(sum) < 2 || len(sum) > maxTargets {
		return nil
	}
	return sum
}

// checkParts checks that parts from a file add up to r.
func (r *Result) checkParts(parts []Part, by string) error {
	var sum Part
	for _, p := range parts {
		samples := p.Succeeded + p.Failed
		if r.Config.Replies == NoReplies {
			samples = 0
		}
		if len(parts) > maxTargets || min(p.Succeeded, p.Failed) < 0 || max(p.Succeeded, p.Failed) > maxCount || p.Latency.Count() != samples {
			return fmt.Errorf("the figures of the %s %q are out of range or disagree", by, p.Name)
		}
		sum.Succeeded, sum.Failed = sum.Succeeded+p.Succeeded, sum.Failed+p.Failed
	}
	if len(parts) > 0 && (sum.Succeeded != r.Succeeded || sum.Failed != r.Failed) {
		return fmt.Errorf("it has %d successes and %d failures in all, but %d and %d by %s", r.Succeeded, r.Failed, sum.Succeeded, sum.Failed, by)
	}
	return nil
}
