package benchmarks

// A unit decides how its rows are judged. A "Unit" line in either run has the
// last word; without one, the words in the unit's name are the only guide.

import (
	"cmp"
	"regexp"
	"slices"
	"strings"
)

// The units of the testing package, as benchfmt names them.
const (
	unitTime   = "sec/op"
	unitAllocs = "allocs/op"
	unitBytes  = "B/op"
	unitSpeed  = "B/s"
)

// policy is how the rows of one unit are judged.
type policy struct {
	rule   rule
	higher bool // is better
	exact  bool // one sample is as good as many
	detail bool // it is of one request, step or push of a load
}

type rule uint8

const (
	ruleNone   rule = iota // nothing says which way is better
	ruleTime               // fails if significant and above the least effect
	ruleCount              // any rise beyond rounding fails
	ruleBytes              // as ruleCount if steady, else as ruleTime
	ruleErrors             // fails if there were none before, else as ruleTime
)

// declaration is what Unit lines say of a unit. A key that they lack is empty.
type declaration struct{ better, assume string }

// choosePolicies gives each match the policy of its unit, and notes each
// direction that was inferred or is unknown.
func (r *Report) choosePolicies(matches []match, before, after map[string]declaration) {
	chosen := map[string]policy{}
	var lower, higher, unknown []string
	for i, m := range matches {
		unit := m.either().unit
		if _, ok := chosen[unit]; !ok {
			was, is := before[unit], after[unit]
			if was.better != "" && is.better != "" && was.better != is.better {
				r.note("The runs disagree on whether higher %s is better; the new run's Unit line holds.", unit)
			}
			declared := declaration{cmp.Or(is.better, was.better), cmp.Or(is.assume, was.assume)}
			p := policyFor(unit, declared)
			switch chosen[unit] = p; {
			case declared.better != "" || slices.Contains([]string{unitTime, unitAllocs, unitBytes, unitSpeed}, unit):
			case p.rule == ruleNone:
				unknown = append(unknown, unit)
			case p.higher:
				higher = append(higher, unit)
			default:
				lower = append(lower, unit)
			}
		}
		matches[i].policy = chosen[unit]
	}
	if lower != nil {
		r.note("Going by the name, lower is better for %s.", strings.Join(lower, ", "))
	}
	if higher != nil {
		r.note("Going by the name, higher is better for %s.", strings.Join(higher, ", "))
	}
	if unknown != nil {
		r.note(`Nothing says which way is better for %s. To have a unit judged, print a line such as "Unit %s better=lower".`,
			strings.Join(unknown, ", "), unknown[0])
	}
}

func policyFor(unit string, declared declaration) policy {
	p := inferPolicy(unit)
	if higher := declared.better == "higher"; declared.better != "" && (p.rule == ruleNone || p.higher != higher) {
		p = policy{rule: ruleTime, higher: higher}
	}
	p.exact = declared.assume == "exact"
	return p
}

var (
	word = regexp.MustCompile(`\p{Lu}+\p{Ll}*|\p{Ll}+`) // "p99-ms", "p99_ms" and "p99Ms" have the same words

	timeWord    = anyOf(`[nuµμm]?s|[nuµμm]?secs?|(nano|micro|milli)(s|secs?|seconds?)|seconds?|minutes?|latency|duration`)
	periodWord  = anyOf(`min|h|hr|hour`) // these are times only after the slash: "min" also means the least
	rateWord    = anyOf(`[qrtfm]ps|[kmg]?[bp]ps|iops|throughput`)
	troubleWord = anyOf(`err(or)?s?|fail(s|ed|ures?)?|drop(s|ped)?|timeouts?|retr(y|ies|ansmits?)|miss(es|ed)?|lost|loss(es)?|` +
		`reject(s|ed|ions?)?|refused|faults?|stalls?|conflicts?|aborts?|collisions?|panics?`)
	// More of these in a second may mean faster code, or more wasteful code.
	costWord = anyOf(`m?allocs?|allocations?|allocated|gcs?|syscalls?|evictions?|wakeups?|switches|pauses?`)
)

func anyOf(words string) func(string) bool {
	return regexp.MustCompile(`^(?:` + words + `)$`).MatchString
}

func inferPolicy(unit string) policy {
	var what, per []string // the words before and after the slash
	for i, part := range strings.Split(unit, "/") {
		for _, w := range word.FindAllString(part, -1) {
			if w = strings.ToLower(w); i > 0 || per != nil || w == "per" {
				per = append(per, w)
			} else {
				what = append(what, w)
			}
		}
	}
	isRate := slices.ContainsFunc(per, timeWord) || slices.ContainsFunc(per, periodWord)
	switch {
	case unit == unitBytes:
		return policy{rule: ruleBytes}
	case strings.HasPrefix(unit, "allocs/") && !isRate, unit == "allocs":
		return policy{rule: ruleCount}
	case slices.ContainsFunc(what, troubleWord):
		return policy{rule: ruleTime}
	case slices.ContainsFunc(what, rateWord):
		return policy{rule: ruleTime, higher: true}
	case slices.ContainsFunc(what, timeWord):
		return policy{rule: ruleTime}
	case isRate && !slices.ContainsFunc(what, costWord):
		return policy{rule: ruleTime, higher: true}
	}
	return policy{}
}
