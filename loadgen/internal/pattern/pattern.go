// Package pattern matches the regular expressions of a scenario against messages.
//
// The answers are always those of package regexp, but that allocates whenever it
// reports groups. So simple patterns have a matcher here that does not. They are
// made of literals, classes, ^ and $, groups, alternatives, ? and counts, with *
// and + on single characters only. Lazy repeats, ignoring case, \b and the line
// anchors of (?m) are left to regexp, and so is a text that needs too much
// backtracking.
package pattern

import (
	"regexp"
	"regexp/syntax"
	"slices"
)

// Pattern is a compiled regular expression. Any number of goroutines may use it.
type Pattern struct {
	re    *regexp.Regexp
	first *step // nil unless the pattern is simple
}

// Compile takes the syntax of package regexp.
func Compile(text string) (*Pattern, error) {
	re, err := regexp.Compile(text)
	if err != nil {
		return nil, err
	}
	tree, err := syntax.Parse(text, syntax.Perl)
	if err != nil {
		return nil, err
	}
	return &Pattern{re, compileSteps(tree.Simplify(), &step{kind: accept})}, nil
}

// String returns the text that p was compiled from.
func (p *Pattern) String() string { return p.re.String() }

// Groups returns the name of each group, which is empty if it has none. Group 0 is the
// whole match.
func (p *Pattern) Groups() []string { return p.re.SubexpNames() }

// Match reports whether text holds a match.
func (p *Pattern) Match(text []byte) bool {
	if found, sure := search(p.first, text, nil); sure {
		return found
	}
	return p.re.Match(text)
}

// Find looks for the leftmost match in text, and describes it in m. It reuses the
// memory of m, so a copy of m does not keep an earlier match.
func (p *Pattern) Find(text []byte, m *Match) bool {
	slots := 2 * (p.re.NumSubexp() + 1)
	m.text, m.bounds = text, slices.Grow(m.bounds[:0], slots)[:slots]
	if found, sure := search(p.first, text, m.bounds); sure {
		return found
	}
	return copy(m.bounds, p.re.FindSubmatchIndex(text)) > 0
}

// Match is where a Pattern has matched. It borrows the text. The zero value is ready
// for Find, and one Match can serve for call after call.
type Match struct {
	text   []byte
	bounds []int // the start and end of each group, or -1
}

// Start returns where in the text the match begins.
func (m *Match) Start() int { return m.bounds[0] }

// Group returns what group i matched. It reports false if that took no part in the match.
func (m *Match) Group(i int) ([]byte, bool) {
	from, to := m.bounds[2*i], m.bounds[2*i+1]
	if from < 0 {
		return nil, false
	}
	return m.text[from:to], true
}
