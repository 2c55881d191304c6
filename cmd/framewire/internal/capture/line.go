package capture

import (
	"encoding/hex"
	"fmt"
	"iter"
	"strconv"
	"unicode"
	"unicode/utf8"
)

// Line is a JSON object being written. Keys keep the order they are added in,
// and must need no escaping.
type Line struct{ json []byte }

// separate adds a comma, unless an object or a list has only just begun.
func (l *Line) separate() {
	if last := l.json[len(l.json)-1]; last != '{' && last != '[' {
		l.json = append(l.json, ',')
	}
}

func (l *Line) key(key string) {
	l.separate()
	l.json = append(append(append(l.json, '"'), key...), '"', ':')
}

// Int adds a number.
func (l *Line) Int(key string, value int64) {
	l.key(key)
	l.json = strconv.AppendInt(l.json, value, 10)
}

// Bool adds true or false.
func (l *Line) Bool(key string, value bool) {
	l.key(key)
	l.json = strconv.AppendBool(l.json, value)
}

// Hex adds bytes as lower-case hex.
func (l *Line) Hex(key string, value []byte) {
	l.key(key)
	l.appendHex(value)
}

// HexList adds an array of what Hex would write.
func (l *Line) HexList(key string, values iter.Seq[[]byte]) {
	l.List(key, func() {
		for value := range values {
			l.separate()
			l.appendHex(value)
		}
	})
}

// List adds an array, whose elements fill adds with Object.
func (l *Line) List(key string, fill func()) {
	l.key(key)
	l.json = append(l.json, '[')
	fill()
	l.json = append(l.json, ']')
}

// Object adds an element to a List. Whatever fill adds goes into it.
func (l *Line) Object(fill func()) {
	l.separate()
	l.json = append(l.json, '{')
	fill()
	l.json = append(l.json, '}')
}

func (l *Line) appendHex(value []byte) {
	l.json = append(hex.AppendEncode(append(l.json, '"'), value), '"')
}

// Text adds a string, with whatever a terminal might act on escaped. A value
// that is not UTF-8 goes under key + "_hex" instead, so that no byte is lost.
func (l *Line) Text(key, value string) {
	if !utf8.ValidString(value) {
		l.Hex(key+"_hex", []byte(value))
		return
	}
	l.key(key)
	l.json = append(l.json, '"')
	for _, r := range value {
		switch {
		case r == '"' || r == '\\':
			l.json = append(l.json, '\\', byte(r))
		case r <= 0xFFFF && !unicode.IsPrint(r):
			l.json = fmt.Appendf(l.json, `\u%04x`, r)
		default:
			l.json = utf8.AppendRune(l.json, r)
		}
	}
	l.json = append(l.json, '"')
}

// Merge adds the members of a compact JSON object that has at least one.
func (l *Line) Merge(object []byte) {
	l.json = append(append(l.json, ','), object[1:len(object)-1]...)
}
