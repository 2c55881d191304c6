package websocket

import (
	"net/url"
	"strings"
)

// Request is the HTTP request that opens a connection. It never changes, and may
// be kept.
type Request struct {
	// Target is the path and the query as they were sent, such as "/a%20b?x=1".
	Target string

	// Header is the request's header fields, Host among them.
	Header Header
}

// Path returns the path without the query, and with its percent escapes decoded.
// It is not cleaned: it may hold ".." and "//".
func (r Request) Path() string {
	raw, _, _ := strings.Cut(r.Target, "?")
	path, _ := url.PathUnescape(raw) // the handshake refuses a bad escape
	return path
}

// Query parses the query. It leaves out pairs that are malformed.
func (r Request) Query() url.Values {
	_, raw, _ := strings.Cut(r.Target, "?")
	values, _ := url.ParseQuery(raw)
	return values
}

// Cookie returns the value of the first cookie with exactly the given name,
// without any quotes around it, and whether there is one.
func (r Request) Cookie(name string) (value string, ok bool) {
	for cookies := range r.Header.values("Cookie") {
		for cookie := range strings.SplitSeq(cookies, ";") {
			key, value, _ := strings.Cut(cookie, "=")
			if trimSpace(key) != name || name == "" {
				continue
			}
			if value = trimSpace(value); len(value) >= 2 && value[0] == '"' && value[len(value)-1] == '"' {
				value = value[1 : len(value)-1]
			}
			return value, true
		}
	}
	return "", false
}

// Subprotocols returns the subprotocols that the client offers, in its order.
func (r Request) Subprotocols() []string {
	var offered []string
	for name := range r.Header.elements(protocolField) {
		offered = append(offered, name)
	}
	return offered
}

// isTarget reports whether s is a path, perhaps with a query, that a request line
// can carry and Path can decode.
func isTarget(s string) bool {
	path, _, _ := strings.Cut(s, "?")
	_, err := url.PathUnescape(path)
	return err == nil && isWord(s) && s[0] == '/' && !strings.Contains(s, "#")
}
