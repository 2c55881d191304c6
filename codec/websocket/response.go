package websocket

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/framewire-go/framewire/pool"
)

// Response is an application's answer to a Request. The zero value accepts it.
type Response struct {
	// Status refuses the request, with an HTTP status from 300 to 599. Zero, or
	// 101, accepts it.
	Status int

	// Header holds fields to add to the response, such as Set-Cookie or
	// WWW-Authenticate. It may be an http.Header.
	Header map[string][]string

	// Body is the content of a refusal. It is plain text unless Header gives a
	// Content-Type.
	Body string

	// Subprotocol is the one to speak, which the client must have offered. Empty
	// leaves the choice to Config.Subprotocols.
	Subprotocol string

	// Identity is not sent. It reaches the handlers as Handshake.Identity, so that
	// they need not look up again who the client is. For a value of another type, see
	// engine.StateOf.
	Identity string

	// NoCompression declines this client's offer to compress, whatever Config allows.
	NoCompression bool
}

// RefusedError reports a request that was answered with an HTTP status other than
// 101. A client finds it in the error from Dial, and a server in OnReject's.
type RefusedError struct {
	// Status is the HTTP status, such as 403.
	Status int

	// Header is the response's fields, such as Location or Retry-After. It is
	// empty on a server.
	Header Header

	// Body is the start of the response's content, from the first 4 KiB behind its
	// header. It is empty on a server.
	Body string

	why    string // what was wrong with the request, where this side knows
	fields string // lines to add to the response
}

func (e *RefusedError) Error() string {
	text := "websocket: the upgrade was refused with " + strings.TrimSpace(statusLine(e.Status))
	if e.why != "" {
		text += ": " + e.why
	}
	if body := strings.TrimSpace(e.Body); body != "" {
		text += fmt.Sprintf(": %.200q", body)
	}
	return text
}

func refuse(status int, format string, args ...any) *RefusedError {
	return &RefusedError{Status: status, why: fmt.Sprintf(format, args...)}
}

func (e *RefusedError) with(fields string) *RefusedError {
	e.fields = fields
	return e
}

// appendRefusal appends a whole response. The answer to a HEAD request has no body.
func appendRefusal(dst *pool.Buffer, status int, fields, body string, headOnly bool) {
	h := Header{fields}
	if h.Get("Content-Type") == "" {
		// The body may quote the request, so a browser must not take it for a page.
		fields += field("Content-Type", "text/plain; charset=utf-8") + field("X-Content-Type-Options", "nosniff")
	}
	connection := "close"
	if h.Get("Upgrade") != "" {
		connection = "Upgrade, close"
	}
	appendStrings(dst, "HTTP/1.1 ", statusLine(status), "\r\n", fields,
		field("Content-Length", strconv.Itoa(len(body))), field("Connection", connection), "\r\n")
	if !headOnly {
		appendStrings(dst, body)
	}
}

func appendStrings(dst *pool.Buffer, parts ...string) {
	for _, s := range parts {
		copy(dst.Extend(len(s)), s)
	}
}

// statusLine returns a status with its usual phrase. HTTP allows an empty one.
func statusLine(status int) string { return strconv.Itoa(status) + " " + statusPhrases[status] }

// The statuses that the handshake itself answers with.
const (
	statusSwitching       = 101
	statusBadRequest      = 400
	statusForbidden       = 403
	statusBadMethod       = 405
	statusTimeout         = 408
	statusUpgradeRequired = 426
	statusHeadTooLarge    = 431
	statusInternalError   = 500
	statusUnavailable     = 503
	statusBadVersion      = 505
)

var statusPhrases = map[int]string{
	200: "OK",
	301: "Moved Permanently",
	302: "Found",
	307: "Temporary Redirect",
	308: "Permanent Redirect",
	400: "Bad Request",
	401: "Unauthorized",
	403: "Forbidden",
	404: "Not Found",
	405: "Method Not Allowed",
	408: "Request Timeout",
	426: "Upgrade Required",
	429: "Too Many Requests",
	431: "Request Header Fields Too Large",
	500: "Internal Server Error",
	502: "Bad Gateway",
	503: "Service Unavailable",
	504: "Gateway Timeout",
	505: "HTTP Version Not Supported",
}
