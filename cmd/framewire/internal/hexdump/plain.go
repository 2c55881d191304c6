package hexdump

import (
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

// separators may stand between bytes, as may any white space.
const separators = ":,;-_\\\"'`[]{}()\u200b\ufeff"

// plain reads groups of digits. A group is whole bytes, with two exceptions: one
// digit behind 0x, and a long group that goes on in the next line.
type plain struct {
	column   int
	digits   int  // in the group so far
	high     byte // the first half of a byte, if digits is odd
	prefixed bool // the group began with 0x or \x
	wrapped  bool // a line ended inside a byte
	comment  bool
	previous rune
}

func (p *plain) parse(dst []byte, piece string) ([]byte, error) {
	for _, r := range piece {
		p.column++
		var err error
		if dst, err = p.next(dst, r); err != nil {
			return dst, err
		}
		if p.previous = r; r == '\n' || r == '\r' {
			p.column, p.comment = 0, false
		}
	}
	return dst, nil
}

func (p *plain) next(dst []byte, r rune) ([]byte, error) {
	value, isDigit := digit(r)
	odd := p.digits%2 == 1
	switch {
	case p.comment:
	case isDigit:
		if odd {
			dst = append(dst, p.high<<4|value)
		}
		p.high, p.wrapped = value, false
		p.digits++
	case (r == 'x' || r == 'X') && (p.previous == '\\' || p.previous == '0' && odd):
		p.digits, p.prefixed = 0, true
	case p.wrapped && unicode.IsSpace(r):
	case odd && p.digits > 1 && (r == '\n' || r == '\r'):
		p.wrapped = true
	case r == '#' || unicode.IsSpace(r) || strings.ContainsRune(separators, r):
		p.comment = r == '#'
		return p.endGroup(dst)
	case r == utf8.RuneError || unicode.IsControl(r):
		return dst, fmt.Errorf("column %d is not text: is this a binary capture?", p.column)
	default:
		return dst, fmt.Errorf("%q in column %d is not a hex digit", r, p.column)
	}
	return dst, nil
}

func (p *plain) endGroup(dst []byte) ([]byte, error) {
	switch {
	case p.prefixed && p.digits == 1:
		dst = append(dst, p.high)
	case p.digits%2 == 1:
		return dst, fmt.Errorf("an odd number of digits before column %d", p.column)
	}
	p.digits, p.prefixed = 0, false
	return dst, nil
}

func (p *plain) end(dst []byte) ([]byte, error) {
	if p.wrapped {
		return dst, errors.New("the digits end inside a byte")
	}
	p.column++
	return p.endGroup(dst)
}

func digit(r rune) (value byte, ok bool) {
	switch {
	case '0' <= r && r <= '9':
		return byte(r - '0'), true
	case 'a' <= r|0x20 && r|0x20 <= 'f':
		return byte(r|0x20-'a') + 10, true
	}
	return 0, false
}
