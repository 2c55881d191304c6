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
