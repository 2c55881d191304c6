package loadgen

import (
	"slices"
	"strings"
)

// Part is the requests of a run that have one name, or that went to one server, or
// one step of a flow.
type Part struct {
	Name string `json:"name"`

	// Succeeded, Failed and Latency are as in [Result]. Requests that were never
	// sent have no name yet, so they are divided among the names by weight.
	Succeeded int64     `json:"succeeded"`
	Failed    int64     `json:"failed"`
	Latency   Histogram `json:"latency"`
}

func findPart(parts []Part, name string) (Part, bool) {
	if i := slices.IndexFunc(parts, func(p Part) bool { return p.Name == name }); i >= 0 {
		return parts[i], true
	}
	return Part{}, false
}

// stepsOf returns those of steps that belong to a flow.
func stepsOf(steps []Part, flow string) (own []Part) {
	for _, step := range steps {
		if of, _ := splitStep(step.Name); of == flow {
			own = append(own, step)
		}
	}
	return own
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
