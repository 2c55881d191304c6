package pattern

import (
	"regexp/syntax"
	"slices"
	"unicode"
	"unicode/utf8"
)

// A step is a part of a simple pattern, which is one that repeats nothing but
// single characters. Its steps therefore form a graph without cycles.
type step struct {
	kind      kind
	next      *step
	preferred *step
	text      []byte
	class     *class
	slot      int
}

type kind uint8

const (
	accept  kind = iota
	literal      // the bytes of text
	one          // a character of class
	many         // any number of characters of class, the more the better
	choice       // preferred, or else next
	mark         // where a group starts or ends, which is kept in slot
	atStart
	atEnd
)

// compileSteps returns steps that match re and go on to next. It returns nil if
// re is not simple, or if next is nil.
func compileSteps(re *syntax.Regexp, next *step) *step {
	if next == nil {
		return nil
	}
	if isExact(re) {
		return &step{kind: literal, text: []byte(string(re.Rune)), next: next}
	}
	if c := classOf(re); c != nil {
		return &step{kind: one, class: c, next: next}
	}
	greedy := re.Flags&syntax.NonGreedy == 0
	switch re.Op {
	case syntax.OpEmptyMatch:
		return next
	case syntax.OpBeginText:
		return &step{kind: atStart, next: next}
	case syntax.OpEndText:
		return &step{kind: atEnd, next: next}
	case syntax.OpConcat:
		for _, sub := range slices.Backward(re.Sub) {
			next = compileSteps(sub, next)
		}
		return next
	case syntax.OpCapture:
		if inside := compileSteps(re.Sub[0], &step{kind: mark, slot: 2*re.Cap + 1, next: next}); inside != nil {
			return &step{kind: mark, slot: 2 * re.Cap, next: inside}
		}
	case syntax.OpAlternate:
		first := compileSteps(re.Sub[0], next)
		for _, sub := range re.Sub[1:] {
			first = either(first, compileSteps(sub, next))
		}
		return first
	case syntax.OpQuest:
		if greedy {
			return either(compileSteps(re.Sub[0], next), next)
		}
	case syntax.OpStar, syntax.OpPlus:
		if c := classOf(re.Sub[0]); c != nil && greedy {
			next = &step{kind: many, class: c, next: next}
			if re.Op == syntax.OpPlus {
				next = &step{kind: one, class: c, next: next}
			}
			return next
		}
	}
	return nil
}

func either(first, second *step) *step {
	if first == nil || second == nil {
		return nil
	}
	return &step{kind: choice, preferred: first, next: second}
}

// isExact reports whether re is a literal that only its own bytes match. U+FFFD
// is not one, since regexp reads each byte of invalid UTF-8 as that character.
func isExact(re *syntax.Regexp) bool {
	return re.Op == syntax.OpLiteral && re.Flags&syntax.FoldCase == 0 &&
		!slices.ContainsFunc(re.Rune, func(r rune) bool { return r == utf8.RuneError || !utf8.ValidRune(r) })
}

// A class is a set of characters.
type class struct {
	ranges []rune // the first and last of each range, in ascending order
	ascii  [utf8.RuneSelf]bool
}

// classOf returns nil unless re matches just one character.
func classOf(re *syntax.Regexp) *class {
	var ranges []rune
	switch {
	case re.Op == syntax.OpCharClass:
		ranges = re.Rune
	case re.Op == syntax.OpAnyChar:
		ranges = []rune{0, unicode.MaxRune}
	case re.Op == syntax.OpAnyCharNotNL:
		ranges = []rune{0, '\n' - 1, '\n' + 1, unicode.MaxRune}
	case isExact(re) && len(re.Rune) == 1:
		ranges = []rune{re.Rune[0], re.Rune[0]}
	default:
		return nil
	}
	c := &class{ranges: ranges}
	for r := range c.ascii {
		c.ascii[r] = c.has(rune(r))
	}
	return c
}

func (c *class) has(r rune) bool {
	i, onEdge := slices.BinarySearch(c.ranges, r)
	return onEdge || i%2 == 1
}

// span returns the size of the run of c's characters that text begins with. The
// run ends once it has the given number of bytes, which text must have too.
func (c *class) span(text []byte, enough int) int {
	n := 0
	for n < enough {
		if b := text[n]; b < utf8.RuneSelf {
			if !c.ascii[b] {
				break
			}
			n++
			continue
		}
		r, size := utf8.DecodeRune(text[n:])
		if !c.has(r) {
			break
		}
		n += size
	}
	return n
}
