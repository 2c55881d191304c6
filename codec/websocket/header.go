package websocket

import (
	"fmt"
	"iter"
	"maps"
	"slices"
	"strings"
)

const (
	keyField        = "Sec-WebSocket-Key"
	acceptField     = "Sec-WebSocket-Accept"
	versionField    = "Sec-WebSocket-Version"
	protocolField   = "Sec-WebSocket-Protocol"
	extensionsField = "Sec-WebSocket-Extensions"
)

// Header is the header fields of a received HTTP request or response. It never
// changes, and may be kept. Names match without regard to case.
type Header struct {
	// lines is the text as it arrived, checked. A connection keeps it for life, and
	// a map would take several times the memory.
	lines string
}

// All yields the name and value of each field, in the order received.
func (h Header) All() iter.Seq2[string, string] {
	return func(yield func(name, value string) bool) {
		for line := range strings.Lines(h.lines) {
			name, value, ok := strings.Cut(trimEnding(line), ":")
			if ok && !yield(name, trimSpace(value)) {
				return
			}
		}
	}
}

// Get returns the value of the first field with the given name, or "".
func (h Header) Get(name string) string {
	for value := range h.values(name) {
		return value
	}
	return ""
}

// Values returns the values of all the fields with the given name.
func (h Header) Values(name string) []string { return slices.Collect(h.values(name)) }

func (h Header) values(name string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for line := range strings.Lines(h.lines) {
			if n := len(name); len(line) > n && line[n] == ':' && strings.EqualFold(line[:n], name) &&
				!yield(trimSpace(trimEnding(line[n+1:]))) {
				return
			}
		}
	}
}

// only returns the value of a field that may appear once, and how often it does.
func (h Header) only(name string) (value string, count int) {
	for value = range h.values(name) {
		count++
	}
	return value, count
}

// elements yields the items of a comma-separated list, which may span fields.
func (h Header) elements(name string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for value := range h.values(name) {
			for element := range splitOutsideQuotes(value, ',') {
				if !yield(element) {
					return
				}
			}
		}
	}
}

// lists reports whether a list field holds a word, without regard to case.
func (h Header) lists(name, word string) bool {
	for element := range h.elements(name) {
		if len(element) == len(word) && strings.EqualFold(element, word) {
			return true
		}
	}
	return false
}

// splitOutsideQuotes yields the trimmed parts of s that are not empty.
func splitOutsideQuotes(s string, separator byte) iter.Seq[string] {
	return func(yield func(string) bool) {
		start, quoted := 0, false
		for i := 0; i <= len(s); i++ {
			switch {
			case i == len(s) || s[i] == separator && !quoted:
				if part := trimSpace(s[start:i]); part != "" && !yield(part) {
					return
				}
				start = i + 1
			case s[i] == '"':
				quoted = !quoted
			case s[i] == '\\' && quoted && i+1 < len(s):
				i++
			}
		}
	}
}

func trimSpace(s string) string { return strings.Trim(s, " \t") }

func trimEnding(line string) string {
	return strings.TrimSuffix(strings.TrimSuffix(line, "\n"), "\r")
}

// splitHead cuts an HTTP head into its first line and its fields, and checks the
// fields (RFC 9112, section 5). It refuses what two parsers could read differently:
// a folded line, space before the colon, and a lone carriage return.
func splitHead(head string) (first string, h Header, err error) {
	first, lines, _ := strings.Cut(head, "\n")
	for line := range strings.Lines(lines) {
		if line = trimEnding(line); line == "" {
			break
		}
		if name, value, ok := strings.Cut(line, ":"); !ok || !isToken(name) || !isFieldValue(value) {
			return "", h, fmt.Errorf("the header line %.40q is malformed", line)
		}
	}
	return trimEnding(first), Header{lines}, nil
}

func isTokenByte(b byte) bool {
	return 'a' <= b|0x20 && b|0x20 <= 'z' || '0' <= b && b <= '9' || strings.IndexByte("-!#$%&'*+.^_`|~", b) >= 0
}

// isToken reports whether s can be a method, a field's name or a subprotocol.
func isToken(s string) bool {
	for i := range len(s) {
		if !isTokenByte(s[i]) {
			return false
		}
	}
	return s != ""
}

// isFieldValue reports whether s has no control character that could end its line.
func isFieldValue(s string) bool {
	for i := range len(s) {
		if b := s[i]; b < ' ' && b != '\t' || b == 0x7F {
			return false
		}
	}
	return true
}

// isWord reports whether s can be one of the parts of a request line, or a host.
func isWord(s string) bool { return s != "" && isFieldValue(s) && !strings.ContainsAny(s, " \t") }

// formatFields returns the lines for an application's header fields, sorted by
// name. It refuses what could break out of its line or disturb the handshake.
func formatFields(fields map[string][]string) (string, error) {
	if len(fields) == 0 {
		return "", nil
	}
	var lines strings.Builder
	for _, name := range slices.Sorted(maps.Keys(fields)) {
		if !isToken(name) {
			return "", fmt.Errorf("%q is not a header name", name)
		}
		if slices.ContainsFunc(reservedFields, func(r string) bool { return strings.EqualFold(r, name) }) {
			return "", fmt.Errorf("the header %s cannot be set, because the handshake depends on it", name)
		}
		for _, value := range fields[name] {
			if !isFieldValue(value) {
				// The value may be a secret, so it is not shown.
				return "", fmt.Errorf("the value of the header %s holds a line break or another control character", name)
			}
			lines.WriteString(field(name, value))
		}
	}
	return lines.String(), nil
}

var reservedFields = []string{
	"Host", "Connection", "Upgrade", "Content-Length", "Transfer-Encoding",
	keyField, acceptField, versionField, protocolField, extensionsField,
}

func field(name, value string) string { return name + ": " + value + "\r\n" }

// optionalField is field, or nothing if the value is empty.
func optionalField(name, value string) string {
	if value == "" {
		return ""
	}
	return field(name, value)
}
