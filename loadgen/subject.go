package loadgen

// This file finds the request, step or push that a threshold names.

import (
	"slices"
	"strings"

	"github.com/framewire-go/framewire/loadgen/internal/scenario"
)

// isSubjectName reports whether text could name a request, a push, or a step after
// its flow.
func isSubjectName(text string) bool {
	valid := scenario.RequestName.MatchString
	for i, c := range text {
		if (c == '/' || c == '.') && valid(text[:i]) && valid(text[i+1:]) {
			return true
		}
	}
	return valid(text)
}

// splitStep divides the full name of a step. Only the flow's name may have slashes.
func splitStep(name string) (flow, step string) {
	i := strings.LastIndexByte(name, '/')
	return name[:max(i, 0)], name[i+1:]
}

// subjectIn returns the one of names that t is about. They are the full names of
// every request, step and push. The step "checkout/pay" is also found as
// "checkout.pay" and as "pay", unless that is another's full name or fits several
// steps.
func (t Threshold) subjectIn(names []string) (name string, ok bool) {
	if t.request == "" {
		return "", false
	}
	if slices.Contains(names, t.request) {
		return t.request, true
	}
	for _, full := range names {
		flow, step := splitStep(full)
		if (t.request == step || t.request == flow+"."+step) && slices.Contains(names, flow) {
			if ok {
				return "", false
			}
			name, ok = full, true
		}
	}
	return name, ok
}

// fullNames returns the full names of r's requests, steps and pushes.
func fullNames(r *Result) (all []string) {
	for _, p := range slices.Concat(r.ByRequest, r.ByStep) {
		all = append(all, p.Name)
	}
	for _, p := range r.Received {
		all = append(all, p.Name)
	}
	return all
}

// subject is the figures that a threshold is judged on: those of a whole run, or of
// one request, step or push. Pushes that arrived count as Succeeded.
type subject struct {
	Part
	push       *Push // nil unless it is one
	throughput float64
	errors     int64 // of a whole run, they include those that belong to no request
	errorRate  float64
}

// subject reports false if t names something that r does not have.
func (t Threshold) subject(r *Result) (s subject, ok bool) {
	if t.request == "" {
		whole := Part{Succeeded: r.Succeeded, Failed: r.Failed, Latency: r.Latency}
		return subject{Part: whole, throughput: r.Throughput(), errors: r.countErrors(anyCause), errorRate: r.ErrorRate()}, true
	}
	name, ok := t.subjectIn(fullNames(r))
	if !ok {
		return subject{}, false
	}
	if i := slices.IndexFunc(r.Received, func(p Push) bool { return p.Name == name }); i >= 0 {
		p := &r.Received[i]
		s = subject{Part: Part{Name: name, Succeeded: p.Count, Latency: p.Latency}, push: p}
		s.throughput, s.errorRate, _ = r.Delivered(*p)
		return s, true
	}
	p, _ := findPart(slices.Concat(r.ByRequest, r.ByStep), name)
	return subject{
		Part: p, throughput: perSecond(p.Succeeded, r.Elapsed),
		errors: p.Failed, errorRate: float64(p.Failed) / float64(max(p.Succeeded+p.Failed, 1)),
	}, true
}

// excusedNames returns the full names that a threshold on errors is about. The
// empty name stands for the whole run.
func excusedNames(r *Result, thresholds []Threshold) map[string]bool {
	excused := map[string]bool{}
	for _, t := range thresholds {
		if s, ok := t.subject(r); ok && t.onErrors() {
			excused[s.Name] = true
		}
	}
	return excused
}
