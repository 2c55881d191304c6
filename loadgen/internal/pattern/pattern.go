// Package pattern matches the regular expressions of a scenario against messages.
package pattern

import "regexp"

// Pattern is a compiled regular expression. Any number of goroutines may use it.
type Pattern struct{ re *regexp.Regexp }

// Compile takes the syntax of package regexp.
func Compile(text string) (*Pattern, error) {
	re, err := regexp.Compile(text)
	if err != nil {
		return nil, err
	}
	return &Pattern{re}, nil
}

// String returns the text that p was compiled from.
func (p *Pattern) String() string { return p.re.String() }

// Groups returns the name of each group, which is empty if it has none. Group 0 is the
// whole match.
func (p *Pattern) Groups() []string { return p.re.SubexpNames() }

// Match reports whether text holds a match.
func (p *Pattern) Match(text []byte) bool { return p.re.Match(text) }

// Find looks for the leftmost match in text, and describes it in m.
func (p *Pattern) Find(text []byte, m *Match) bool {
	m.text, m.bounds = text, p.re.FindSubmatchIndex(text)
	return m.bounds != nil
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
