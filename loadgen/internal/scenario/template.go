package scenario

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
)

const (
	// MaxMessage is the most bytes that a template may give.
	MaxMessage = 16 << 20

	maxParts = 4096 // in one template, with the names from let written out
)

// Template is text with placeholders.
type Template struct{ parts []part }

// part is a piece of fixed text, or a placeholder.
type part struct {
	text   []byte
	fill   func(dst []byte, v *Values) []byte // nil for fixed text
	size   int                                // the most that it gives, not counting captured values
	traits traits
}

// traits are what is known about a placeholder's value.
type traits uint8

const (
	varies traits = 1 << iota // it differs between the requests of a connection
	ownID                     // it holds the id of the message that it is in
)

func fixed(text []byte) part { return part{text: text, size: len(text)} }

// Render returns the text, which it builds in *buffer unless it is fixed. It
// allocates only to grow the buffer.
func (t *Template) Render(buffer *[]byte, v *Values) []byte {
	if len(t.parts) == 1 && t.parts[0].fill == nil {
		return t.parts[0].text
	}
	*buffer = t.append((*buffer)[:0], v)
	return *buffer
}

func (t *Template) append(dst []byte, v *Values) []byte {
	for i := range t.parts {
		if p := &t.parts[i]; p.fill != nil {
			dst = p.fill(dst, v)
		} else {
			dst = append(dst, p.text...)
		}
	}
	return dst
}

func (t *Template) size() (total int) {
	for _, p := range t.parts {
		total += p.size
	}
	return total
}

func (t *Template) traits() (all traits) {
	for _, p := range t.parts {
		all |= p.traits
	}
	return all
}

// has takes a nil t too.
func (t *Template) has(trait traits) bool { return t != nil && t.traits()&trait != 0 }

// cut divides t where split divides its fixed text. What a placeholder gives is
// therefore never taken for a line end.
func (t *Template) cut(split func(text []byte) (first, rest []byte)) (pieces []*Template) {
	var outline []byte
	for _, p := range t.parts {
		if outline = append(outline, p.text...); p.fill != nil {
			outline = append(outline, 'x')
		}
	}
	for rest := outline; len(rest) > 0; {
		first, after := split(rest)
		if len(after) >= len(rest) {
			break // it would never end
		}
		from := len(outline) - len(rest) + bytes.Index(rest, first)
		pieces, rest = append(pieces, t.slice(from, from+len(first))), after
	}
	if len(pieces) == 0 {
		return []*Template{t}
	}
	return pieces
}

// slice returns the parts between two offsets, where a placeholder counts as one byte.
func (t *Template) slice(from, to int) *Template {
	piece := new(Template)
	for _, p := range t.parts {
		size := len(p.text)
		if p.fill != nil {
			size = 1
		}
		switch start, end := max(from, 0), min(to, size); {
		case start >= end:
		case p.fill != nil:
			piece.parts = append(piece.parts, p)
		default:
			piece.parts = append(piece.parts, fixed(p.text[start:end]))
		}
		from, to = from-size, to-size
	}
	return piece
}

func (t *Template) add(parts ...part) error {
	switch t.parts = append(t.parts, parts...); {
	case len(t.parts) > maxParts:
		return fmt.Errorf("the text has more than %d pieces", maxParts)
	case t.size() > MaxMessage:
		return errors.New("the text can be longer than the limit of 16 MiB")
	}
	return nil
}

// template compiles text. With inHex, what lies between the placeholders is
// pairs of hex digits.
func (s *scope) template(text string, inHex bool) (*Template, error) {
	t := new(Template)
	for text != "" {
		literal, placeholder, rest, err := cutPlaceholder(text)
		if err != nil {
			return nil, err
		}
		content := []byte(literal)
		if inHex {
			if content, err = decodeHex(literal); err != nil {
				return nil, err
			}
		}
		var parts []part
		if len(content) > 0 {
			parts = append(parts, fixed(content))
		}
		if len(literal) < len(text) {
			filled, err := s.placeholder(strings.TrimSpace(placeholder))
			if err != nil {
				return nil, fmt.Errorf("{{%.60s}}: %w", placeholder, err)
			}
			parts = append(parts, filled...)
		}
		if err := t.add(parts...); err != nil {
			return nil, err
		}
		text = rest
	}
	return t, nil
}

// cutPlaceholder splits text around its first placeholder, if it has one.
func cutPlaceholder(text string) (before, inside, after string, err error) {
	open := strings.Index(text, "{{")
	if open < 0 {
		return text, "", "", nil
	}
	for strings.HasPrefix(text[open+1:], "{{") {
		open++ // in {{{conn}}}, the outer braces are text
	}
	inside, after, closed := strings.Cut(text[open+2:], "}}")
	if !closed {
		return "", "", "", fmt.Errorf(`%.30q has no closing }}; to send two braces, write {{"{{"}}`, text[open:])
	}
	return text[:open], inside, after, nil
}

func decodeHex(text string) (content []byte, err error) {
	for word := range strings.FieldsSeq(strings.NewReplacer(":", " ", ",", " ").Replace(text)) {
		if content, err = hex.AppendDecode(content, []byte(strings.TrimPrefix(word, "0x"))); err != nil {
			return nil, fmt.Errorf("%.30q is not pairs of hex digits, such as 00 ff 1a", word)
		}
	}
	return content, nil
}
