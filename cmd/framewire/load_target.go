package main

import (
	"cmp"
	"encoding/base64"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/textproto"
	"net/url"
	"strings"

	"github.com/framewire-go/framewire/internal/address"
)

// maxSources is far more addresses than the most connections need.
const maxSources = 1024

// target is one of load's arguments: an address, or a WebSocket URL.
type target struct {
	addr string

	// The rest are empty for a plain address.
	scheme, host, path, authorization string
}

func parseTarget(text string) (target, error) {
	if address.IsUDP(text) {
		return target{addr: text}, checkUDPTarget(text)
	}
	if strings.HasPrefix(text, "unix:") || !strings.Contains(text, "://") {
		return target{addr: text}, checkAddress("ADDR", text)
	}
	u, err := url.Parse(text)
	if err != nil {
		return target{}, usagef("ADDR is not a URL: %w", errors.Unwrap(err)) // the outer error would repeat a password
	}
	port := map[string]string{"ws": "80", "wss": "443"}[u.Scheme]
	t := target{addr: net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), port)), scheme: u.Scheme, host: u.Host, path: u.RequestURI()}
	switch {
	case port == "":
		return target{}, usagef("ADDR: only ws:// and wss:// are known, not %s://; for another protocol give HOST:PORT and --proto", u.Scheme)
	case u.Hostname() == "" || !isAddress(t.addr):
		return target{}, usagef("ADDR: the URL needs a host and a port up to 65535, as in ws://127.0.0.1:9000/chat")
	case strings.Contains(text, "#"):
		return target{}, usagef("ADDR: a WebSocket URL has no fragment; write %%23 for a # in the path")
	case u.User != nil:
		password, _ := u.User.Password()
		t.authorization = "Basic " + base64.StdEncoding.EncodeToString([]byte(u.User.Username()+":"+password))
	}
	return t, nil
}

// setTargets takes the servers from the arguments, and from a URL also the
// protocol, TLS and the request that opens a WebSocket. Every server is sent the
// same request, which names the first one's host.
func (j *loadJob) setTargets(args []string) error {
	var first target
	for i, arg := range args {
		t, err := parseTarget(arg)
		if err != nil {
			return err
		}
		if i == 0 {
			first = t
		}
		if t.scheme != first.scheme || t.path != first.path || t.authorization != first.authorization {
			return usagef("several targets must all be addresses, or URLs that differ only in host and port")
		}
		j.config.Addrs = append(j.config.Addrs, t.addr)
	}
	if len(args) == 1 {
		j.config.Addr, j.config.Addrs = first.addr, nil
	}

	ws := &j.protocol.websocket
	switch {
	case first.scheme == "":
		if !strings.HasPrefix(first.addr, "unix:") && !strings.HasPrefix(first.addr, ":") {
			ws.host = first.addr
		}
		return nil
	case j.protocol.name != "" && j.protocol.name != "ws" && j.protocol.over == "":
		return usagef("a %s:// URL is --proto ws, not %s; to carry that over WebSocket, add --over ws", first.scheme, j.protocol.name)
	case first.scheme == "ws" && j.tls != (clientTLSFlags{}):
		return usagef("a ws:// URL is in clear, so it takes no --tls flags; for TLS write wss://")
	}
	if j.protocol.over == "" {
		j.protocol.name = "ws"
	}
	j.tls.enabled = first.scheme == "wss"
	ws.host, ws.path = first.host, first.path
	if first.authorization != "" && ws.header["Authorization"] == nil {
		ws.addHeader("Authorization", first.authorization)
	}
	return nil
}

// parseHeader splits a field as curl's -H takes it. Package websocket checks the
// characters of the two parts.
func parseHeader(text string) (name, value string, err error) {
	name, value, ok := strings.Cut(text, ":")
	if name = strings.TrimSpace(name); !ok || name == "" {
		return "", "", errors.New("give a name, a colon and a value, such as 'Cookie: session=k3y'")
	}
	return textproto.CanonicalMIMEHeaderKey(name), strings.TrimSpace(value), nil
}

// appendSources reads a list of IP addresses and ranges of them.
func appendSources(sources []netip.Addr, list string) ([]netip.Addr, error) {
	for item := range strings.SplitSeq(list, ",") {
		from, to := item, item
		if _, err := netip.ParseAddr(strings.TrimSpace(item)); err != nil { // the zone of one address may hold a dash
			from, to, _ = strings.Cut(item, "-")
		}
		first, firstErr := netip.ParseAddr(strings.TrimSpace(from))
		last, lastErr := netip.ParseAddr(strings.TrimSpace(to))
		if firstErr != nil || lastErr != nil || first.BitLen() != last.BitLen() || last.Less(first) {
			return nil, fmt.Errorf("%q is not an IP address, or a range such as 127.0.0.2-127.0.0.9", item)
		}
		for addr := first; addr.IsValid() && !last.Less(addr); addr = addr.Next() {
			if sources = append(sources, addr); len(sources) > maxSources {
				return nil, fmt.Errorf("there are more than %d source addresses", maxSources)
			}
		}
	}
	return sources, nil
}
