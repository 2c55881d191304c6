package proto

import (
	"cmp"
	"encoding/base64"
	"errors"
	"net"
	"net/textproto"
	"net/url"
	"slices"
	"strings"

	"github.com/framewire-go/framewire/cmd/framewire/internal/cli"
	"github.com/framewire-go/framewire/codec/websocket"
	"github.com/framewire-go/framewire/loadgen"
)

// openingRequest is what load's clients ask a WebSocket server for, by a URL and -H. The
// resource and the headers' values may hold placeholders.
type openingRequest struct {
	host     string // empty without a URL
	resource resource
	headers  []header
}

// resource is all of a URL but its scheme, host and port. Around its placeholders, each
// part is escaped as in a URL.
type resource struct {
	path, query    string // the query has its question mark
	user, password string
	hasUser        bool
}

type header struct{ name, value string }

// addHeader takes a field as curl's -H does. Package websocket checks the characters of its
// two parts.
func (r *openingRequest) addHeader(text string) error {
	name, value, ok := strings.Cut(text, ":")
	switch name = strings.TrimSpace(name); {
	case HasPlaceholder(name):
		return errors.New("a header's name cannot hold a placeholder; its value can")
	case !ok || name == "":
		return errors.New("give a name, a colon and a value, such as 'Cookie: session=k3y'")
	case isUnclosed(value):
		return errUnclosed
	}
	r.headers = append(r.headers, header{textproto.CanonicalMIMEHeaderKey(name), strings.TrimSpace(value)})
	return nil
}

// takeURL returns the address in a ws:// or wss:// URL. Every server is sent the same
// request, which names the first one's host.
func (r *openingRequest) takeURL(text string) (addr string, err error) {
	if isUnclosed(text) {
		return "", cli.Usagef("ADDR: %w", errUnclosed)
	}
	text, restore := hidePlaceholders(text)
	if HasPlaceholder(restore(hostAndPort(text))) {
		return "", ErrPlaceholderInAddress
	}
	u, err := url.Parse(text)
	if err != nil {
		return "", cli.Usagef("ADDR is not a URL: %w", errors.Unwrap(err)) // the outer error would repeat a password
	}
	addr = net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), map[string]string{"ws": "80", "wss": "443"}[u.Scheme]))
	path, _, _ := strings.Cut(u.RequestURI(), "?")
	user, password, _ := strings.Cut(u.User.String(), ":")
	wanted := resource{
		path: restore(path), query: restore(u.RequestURI()[len(path):]),
		user: restore(user), password: restore(password), hasUser: u.User != nil,
	}
	switch {
	case u.Hostname() == "" || !cli.IsAddress(addr):
		return "", cli.Usagef("ADDR: the URL needs a host and a port up to 65535, as in ws://127.0.0.1:9000/chat")
	case strings.Contains(text, "#"):
		return "", cli.Usagef("ADDR: a WebSocket URL has no fragment; write %%23 for a # in the path")
	case r.host == "":
		r.host, r.resource = u.Host, wanted
	case r.resource != wanted:
		return "", ErrMixedTargets
	}
	return addr, nil
}

// hostAndPort finds them in a URL that may not parse.
func hostAndPort(text string) string {
	_, authority, _ := strings.Cut(text, "://")
	if end := strings.IndexAny(authority, "/?#"); end >= 0 {
		authority = authority[:end]
	}
	return authority[strings.LastIndex(authority, "@")+1:]
}

// hostOf returns the Host field for a load that has no URL: its first address, if that
// names a host.
func hostOf(c *loadgen.Config) string {
	addr := c.Addr
	if len(c.Addrs) > 0 {
		addr = c.Addrs[0]
	}
	if strings.HasPrefix(addr, "unix:") || strings.HasPrefix(addr, ":") {
		return ""
	}
	return addr
}

func (r *openingRequest) hasPlaceholders() bool {
	u := r.resource
	return slices.ContainsFunc([]string{u.path, u.query, u.user, u.password}, HasPlaceholder) ||
		slices.ContainsFunc(r.headers, func(h header) bool { return HasPlaceholder(h.value) })
}

// apply returns c with one connection's request. A header that has a setting of its own
// goes there.
func (r *openingRequest) apply(c websocket.Config, fill filler) (websocket.Config, error) {
	c.Host, c.Header = cmp.Or(r.host, c.Host), map[string][]string{}
	c.Path = fill(r.resource.path, url.PathEscape) + fill(r.resource.query, url.QueryEscape)
	for _, h := range r.headers {
		switch value := fill(h.value, nil); h.name {
		case "Host":
			c.Host = value
		case "Sec-Websocket-Protocol":
			c.Subprotocols = slices.Concat(c.Subprotocols, listItems([]string{value}))
		default:
			c.Header[h.name] = append(c.Header[h.name], value)
		}
	}
	if !r.resource.hasUser || c.Header["Authorization"] != nil {
		return c, nil
	}
	credentials, err := r.resource.credentials(fill)
	c.Header["Authorization"] = []string{"Basic " + base64.StdEncoding.EncodeToString([]byte(credentials))}
	return c, err
}

// credentials returns the user name and the password as Basic authentication joins them.
// The values are escaped only so that decoding the text around them leaves them as they were.
func (u resource) credentials(fill filler) (string, error) {
	user := fill(u.user, url.PathEscape)
	if strings.Contains(user, ":") {
		return "", errors.New("a placeholder puts a colon in the URL's user name, where the server would take it for the start of the password")
	}
	return url.PathUnescape(user + ":" + fill(u.password, url.PathEscape))
}
