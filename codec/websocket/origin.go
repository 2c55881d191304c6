package websocket

import (
	"fmt"
	"strings"
)

// A browser lets any page open a WebSocket to any server, with the user's cookies.
// Only the Origin field tells the server which page is asking (RFC 6455, 10.2).

// allowsOrigin reports whether a page at origin may connect to host.
func (s *settings) allowsOrigin(origin, host string) bool {
	origin = normalOrigin(origin)
	// A proxy may have ended TLS, so the scheme that the client used is unknown.
	if scheme, _, ok := strings.Cut(origin, "://"); ok && origin == normalOrigin(scheme+"://"+host) {
		return true
	}
	for _, allowed := range s.origins {
		prefix, suffix, wild := strings.Cut(allowed, "*")
		if origin == allowed || wild && len(origin) >= len(allowed) && strings.HasPrefix(origin, prefix) && strings.HasSuffix(origin, suffix) {
			return true
		}
	}
	return false
}

// normalOrigin returns an origin as a browser writes it: in lower case, without
// the default port of its scheme, and without a slash at the end of its host.
func normalOrigin(origin string) string {
	// Unicode's rules would turn the Kelvin sign into a "k", and one name into another.
	lower := []byte(origin)
	for i, b := range lower {
		if 'A' <= b && b <= 'Z' {
			lower[i] += 'a' - 'A'
		}
	}
	origin = string(lower)
	if !strings.HasSuffix(origin, "://") {
		origin = strings.TrimSuffix(origin, "/")
	}
	switch {
	case strings.HasPrefix(origin, "http://"):
		return strings.TrimSuffix(origin, ":80")
	case strings.HasPrefix(origin, "https://"):
		return strings.TrimSuffix(origin, ":443")
	}
	return origin
}

// parseOrigin checks an entry of Config.Origins.
func parseOrigin(entry string) (string, error) {
	origin := normalOrigin(entry)
	if origin == "*" || origin == "null" {
		return origin, nil
	}
	scheme, host, ok := strings.Cut(origin, "://")
	hostless := ok && host == "" && scheme != "http" && scheme != "https"
	host = strings.TrimPrefix(host, "*.")
	if !isToken(scheme) || scheme == "ws" || scheme == "wss" || !isWord(host) && !hostless || strings.ContainsAny(scheme+host, "*/?#@,") {
		return "", fmt.Errorf(`%q is not a page's origin, such as "https://example.com", "https://*.example.com", "file://" or "*"`, entry)
	}
	return origin, nil
}
