package resp

// Commands and replies as people type and read them.

import (
	"encoding/hex"
	"errors"
	"strconv"
	"strings"
)

var (
	errNoWords     = errors.New("resp: the command is empty")
	errOpenQuote   = errors.New("resp: a quote in the command is never closed")
	errAfterQuotes = errors.New("resp: a closing quote in the command is not followed by a space")
)

// ParseCommand returns the command on a line such as `SET key "two words"`, as an
// Array that borrows the line. It allocates nothing.
//
// The rules are those of redis-cli. Spaces separate the words. Double quotes
// understand \n, \r, \t, \b, \a and \xHH, and a backslash makes any other byte
// stand for itself. Single quotes understand only \'. If the line is blank or its
// quotes are wrong, sending the Value fails with the error that is returned here.
func ParseCommand(line []byte) (Value, error) {
	if line == nil {
		line = []byte{}
	}
	count, err := countWords(line)
	if count == 0 && err == nil {
		err = errNoWords
	}
	return Value{Kind: Array, count: count, words: line}, err
}

func countWords(line []byte) (count int, err error) {
	for w := new(word); len(line) > 0; count++ {
		if line, err = w.cut(line); err != nil {
			return 0, err
		}
		if !w.found() {
			break
		}
	}
	return count, nil
}

// word is one argument as it was typed: a plain part, a quoted part, or both.
type word struct {
	plain, quoted []byte
	quote         byte // zero if there is no quoted part
	size          int  // of the argument itself
}

func (w *word) found() bool { return w.size > 0 || w.quote != 0 }

func isSpace(b byte) bool { return b == ' ' || '\t' <= b && b <= '\r' }

func isQuote(b byte) bool { return b == '"' || b == '\'' }

// cut takes the first word off line, into w. At the end of the line none is found.
func (w *word) cut(line []byte) (rest []byte, err error) {
	for len(line) > 0 && isSpace(line[0]) {
		line = line[1:]
	}
	n := 0
	for n < len(line) && (line[n] > '\'' || !isSpace(line[n]) && !isQuote(line[n])) { // most bytes pass the first test
		n++
	}
	w.plain, w.quoted, w.quote, w.size = line[:n:n], nil, 0, n
	if line = line[n:]; len(line) == 0 || !isQuote(line[0]) {
		return line, nil
	}
	w.quote, line = line[0], line[1:]
	end := 0
	for ; end < len(line) && line[end] != w.quote; w.size++ {
		_, n := unescape(line[end:], w.quote)
		end += n
	}
	switch {
	case end == len(line):
		return nil, errOpenQuote
	case end+1 < len(line) && !isSpace(line[end+1]):
		return nil, errAfterQuotes
	}
	w.quoted = line[:end:end]
	return line[end+1:], nil
}

// The letters that follow a backslash, and the bytes that they stand for.
const escapeLetters, escapedBytes = "nrtba", "\n\r\t\b\a"

// unescape returns the byte that the first n bytes of quoted text stand for.
func unescape(text []byte, quote byte) (b byte, n int) {
	if text[0] != '\\' || len(text) == 1 || quote == '\'' && text[1] != '\'' {
		return text[0], 1
	}
	if text[1] == 'x' && len(text) >= 4 {
		var decoded [1]byte
		if _, err := hex.Decode(decoded[:], text[2:4]); err == nil {
			return decoded[0], 4
		}
	}
	if i := strings.IndexByte(escapeLetters, text[1]); i >= 0 {
		return escapedBytes[i], 2
	}
	return text[1], 2
}

// bytes returns the argument, as a view if it stands in the line as it is.
func (w *word) bytes() []byte {
	switch {
	case w.size == len(w.plain):
		return w.plain
	case w.size == len(w.quoted) && len(w.plain) == 0:
		return w.quoted
	}
	return w.appendTo(make([]byte, 0, w.size))
}

func (w *word) appendTo(dst []byte) []byte {
	dst = append(dst, w.plain...)
	for text := w.quoted; len(text) > 0; {
		b, n := unescape(text, w.quote)
		dst, text = append(dst, b), text[n:]
	}
	return dst
}

// String returns v as text:
//
//   - A string or a number is itself, and a Boolean is "(true)" or "(false)".
//   - A null is "(nil)", and an error is "(error) " and its message.
//   - An aggregate is its elements with spaces between them. There a string is
//     quoted if it needs to be, and an aggregate is in square brackets. The text
//     of a command is therefore what [ParseCommand] reads.
//
// Attributes, and the format of a VerbatimString, are left out.
func (v Value) String() string { return string(v.appendText(nil, false)) }

// AppendText appends what String returns. It never fails.
func (v Value) AppendText(dst []byte) ([]byte, error) { return v.appendText(dst, false), nil }

func (v Value) appendText(dst []byte, isElement bool) []byte {
	text := v.Bytes
	switch {
	case v.IsNull():
		return append(dst, "(nil)"...)
	case v.Kind == Integer:
		return strconv.AppendInt(dst, v.Int, 10)
	case v.Kind == Boolean:
		return append(strconv.AppendBool(append(dst, '('), v.Int != 0), ')')
	case v.Kind.isAggregate() && isElement:
		return append(v.appendText(append(dst, '['), false), ']')
	case v.Kind.isAggregate():
		for v.count > 0 {
			if dst = v.shift().appendText(dst, true); v.count > 0 {
				dst = append(dst, ' ')
			}
		}
		return dst
	case v.Kind == SimpleError || v.Kind == BulkError:
		dst = append(dst, "(error) "...)
	case v.Kind == VerbatimString:
		text = text[min(len(text), len("txt:")):]
	}
	if isElement && needsQuotes(text) {
		return appendQuoted(dst, text)
	}
	return append(dst, text...)
}

func needsQuotes(text []byte) bool {
	for _, b := range text {
		if b <= ' ' || b > '~' || isQuote(b) || b == '[' || b == ']' {
			return true
		}
	}
	return len(text) == 0 || text[0] == '('
}

func appendQuoted(dst, text []byte) []byte {
	dst = append(dst, '"')
	for at, b := range text {
		switch i := strings.IndexByte(escapedBytes, b); {
		case i >= 0:
			dst = append(dst, '\\', escapeLetters[i])
		case b == '"' || b == '\\':
			dst = append(dst, '\\', b)
		case b < ' ' || b > '~':
			dst = hex.AppendEncode(append(dst, `\x`...), text[at:at+1])
		default:
			dst = append(dst, b)
		}
	}
	return append(dst, '"')
}
