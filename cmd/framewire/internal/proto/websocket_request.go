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

// openingRequest is what load's clients ask a WebSocket server for, by a URL and -H.
type openingRequest struct {
	host     string // empty without a URL
	resource resource
	headers  []header
}

// resource is all of a URL but its scheme, host and port.
type resource struct{ path, authorization string }

type header struct{ name, value string }

// addHeader takes a field as curl's -H does. Package websocket checks the characters of its
// two parts.
func (r *openingRequest) addHeader(text string) error {
	name, value, ok := strings.Cut(text, ":")
	if name = strings.TrimSpace(name); !ok || name == "" {
		return errors.New("give a name, a colon and a value, such as 'Cookie: session=k3y'")
	}
	r.headers = append(r.headers, header{textproto.CanonicalMIMEHeaderKey(name), strings.TrimSpace(value)})
	return nil
}

// takeURL returns the address in a ws:// or wss:// URL. Every server is sent the same
// request, which names the first one's host.
func (r *openingRequest) takeURL(text string) (addr string, err error) {
	u, err := url.Parse(text)
	if err != nil {
		return "", cli.Usagef("ADDR is not a URL: %w", errors.Unwrap(err)) // the outer error would repeat a password
	}
	addr = net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), map[string]string{"ws": "80", "wss": "443"}[u.Scheme]))
	wanted := resource{path: u.RequestURI()}
	if u.User != nil {
		password, _ := u.User.Password()
		wanted.authorization = "Basic " + base64.StdEncoding.EncodeToString([]byte(u.User.Username()+":"+password))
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

// apply adds the request to c. A header that has a setting of its own goes there.
func (r *openingRequest) apply(c websocket.Config) websocket.Config {
	c.Host, c.Path, c.Header = cmp.Or(r.host, c.Host), r.resource.path, map[string][]string{}
	for _, h := range r.headers {
		switch h.name {
		case "Host":
			c.Host = h.value
		case "Sec-Websocket-Protocol":
			c.Subprotocols = slices.Concat(c.Subprotocols, listItems([]string{h.value}))
		default:
			c.Header[h.name] = append(c.Header[h.name], h.value)
		}
	}
	if r.resource.authorization != "" && c.Header["Authorization"] == nil {
		c.Header["Authorization"] = []string{r.resource.authorization}
	}
	return c
}
