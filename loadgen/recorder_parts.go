package loadgen

import "math"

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
