package pattern

import (
	"bytes"
	"unicode/utf8"
)

// Backtracking can take far more than linear time, so a search has a budget.
// Each step that it takes and each byte that it reads costs 1.
const (
	baseBudget    = 256
	budgetPerByte = 16
)

// search finds the leftmost match of the steps from first on, and puts its groups
// in bounds unless that is nil. It is not sure if first is nil or the budget ran out.
func search(first *step, text []byte, bounds []int) (found, sure bool) {
	if first == nil {
		return false, false
	}
	for i := range bounds {
		bounds[i] = -1
	}
	lead := first
	for lead.kind == mark {
		lead = lead.next
	}
	w := walker{text, bounds, baseBudget + budgetPerByte*int64(len(text))}
	for at := 0; ; {
		if lead.kind == literal {
			skip := bytes.Index(text[at:], lead.text)
			if skip < 0 {
				return false, true
			}
			at += skip
		}
		end := w.walk(first, at)
		switch {
		case w.budget < 0:
			return false, false
		case end != noMatch:
			if bounds != nil {
				bounds[0], bounds[1] = at, end
			}
			return true, true
		case lead.kind == atStart || at == len(text):
			return false, true
		}
		_, size := utf8.DecodeRune(text[at:])
		at += size
	}
}

const noMatch = -1

type walker struct {
	text   []byte
	bounds []int
	budget int64
}

// walk returns where a match ends that takes step s at a place in the text. It
// tries the ways in the order that regexp prefers them. If it finds none, it
// leaves the bounds as they were.
func (w *walker) walk(s *step, at int) int {
	for ; w.budget >= 0; s = s.next {
		w.budget -= int64(1 + len(s.text))
		rest := w.text[at:]
		switch s.kind {
		case accept:
			return at
		case literal:
			if !bytes.HasPrefix(rest, s.text) {
				return noMatch
			}
			at += len(s.text)
		case one:
			size := s.class.span(rest, min(1, len(rest)))
			if size == 0 {
				return noMatch
			}
			at += size
		case many:
			n := s.class.span(rest, len(rest))
			for w.budget -= int64(n); n > 0 && w.budget >= 0; {
				if end := w.walk(s.next, at+n); end != noMatch {
					return end
				}
				_, size := utf8.DecodeLastRune(rest[:n])
				n -= size
			}
		case choice:
			if end := w.walk(s.preferred, at); end != noMatch {
				return end
			}
		case mark:
			if w.bounds == nil {
				continue
			}
			// Marking on the way back from a match leaves nothing to undo. A count
			// can repeat a group, and then the last time is marked first, and stays.
			end := w.walk(s.next, at)
			if end != noMatch && w.bounds[s.slot] < 0 {
				w.bounds[s.slot] = at
			}
			return end
		case atStart, atEnd:
			if s.kind == atStart && at > 0 || s.kind == atEnd && len(rest) > 0 {
				return noMatch
			}
		}
	}
	return noMatch
}
