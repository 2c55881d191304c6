package websocket

// This file is the server's side of the handshake (RFC 6455, section 4.2).

import (
	"bytes"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/pool"
)

// tlsHandshake is the first byte that a TLS client sends.
const tlsHandshake = 0x16

func (l *layer) serve(dst *pool.Buffer, src []byte) (n int, next codec.Step, err error) {
	p := l.pending
	if p.stage <= stageReading {
		var refusal *RefusedError
		if n, refusal = l.readRequest(src); refusal != nil {
			p.refuse(dst, refusal)
			return 0, codec.NeedInput, refusal
		}
		if n == 0 {
			return 0, codec.NeedInput, nil
		}
		if p.stage = stageDecided; p.accept != nil {
			p.stage = stageDeciding
		}
	}
	switch p.stage {
	case stageDeciding:
		return n, codec.NeedCompute, nil
	case stageRefused:
		return 0, codec.NeedInput, errors.New("websocket: the upgrade has been refused")
	}
	if err := l.respond(dst); err != nil {
		return n, codec.NeedInput, err
	}
	l.pending = nil
	return n, codec.Established, nil
}

// readRequest stores and checks the request, once all of it has come.
func (l *layer) readRequest(src []byte) (int, *RefusedError) {
	p := l.pending
	if len(src) == 0 {
		return 0, nil
	}
	p.stage = stageReading
	if src[0] == tlsHandshake {
		return 0, refuse(statusBadRequest, "the client speaks TLS, but this port does not")
	} else if !isTokenByte(src[0]) {
		return 0, refuse(statusBadRequest, "the request is not HTTP")
	}
	// The first line is judged at once, since another protocol may send no more.
	if l.target == "" {
		from, to := p.scanner.scanned, min(len(src), p.maxHead)
		if i := bytes.IndexByte(src[from:to], '\n'); i >= 0 {
			if refusal := l.readRequestLine(trimEnding(string(src[:from+i]))); refusal != nil {
				return 0, refusal
			}
		}
	}
	n, err := p.scanner.scan(src, p.maxHead)
	if err != nil {
		return 0, refuse(statusHeadTooLarge, "the request is longer than %d bytes", p.maxHead)
	} else if n == 0 {
		return 0, nil
	}
	if _, l.header, err = splitHead(string(src[bytes.IndexByte(src, '\n'):n])); err != nil {
		return 0, refuse(statusBadRequest, "%v", err)
	}
	return n, p.checkFields(l.header)
}

func (l *layer) readRequestLine(line string) *RefusedError {
	method, rest, _ := strings.Cut(line, " ")
	target, version, _ := strings.Cut(rest, " ")
	l.pending.headOnly = method == "HEAD"
	switch {
	case !isToken(method) || !isWord(target) || !isHTTPVersion(version):
		return refuse(statusBadRequest, "the request line %.60q is malformed", line)
	case version == "HTTP/1.0":
		return refuse(statusBadRequest, "an upgrade needs HTTP/1.1; a proxy on the way may be using HTTP/1.0")
	case !strings.HasPrefix(version, "HTTP/1."):
		return refuse(statusBadVersion, "an upgrade needs HTTP/1.1")
	case method != "GET":
		return refuse(statusBadMethod, "an upgrade needs the method GET").with(field("Allow", "GET"))
	}
	if l.target = withoutAuthority(target); !isTarget(l.target) {
		return refuse(statusBadRequest, "the path %.60q is malformed", target)
	}
	return nil
}

func isHTTPVersion(s string) bool {
	return len(s) == len("HTTP/1.1") && strings.HasPrefix(s, "HTTP/") && isDigit(s[5]) && s[6] == '.' && isDigit(s[7])
}

func isDigit(b byte) bool { return '0' <= b && b <= '9' }

// withoutAuthority reduces a target that is a whole URL to its path and query.
func withoutAuthority(target string) string {
	scheme, rest, ok := strings.Cut(target, "://")
	if !ok || !slices.Contains([]string{"http", "https", "ws", "wss"}, strings.ToLower(scheme)) {
		return target
	}
	i := strings.IndexAny(rest, "/?")
	if i < 0 {
		return "/"
	}
	return "/" + strings.TrimPrefix(rest[i:], "/")
}

const (
	upgradeFields = "Upgrade: websocket\r\nConnection: Upgrade\r\n"
	version       = "13"
	wantedFields  = "Upgrade: websocket\r\n" + versionField + ": " + version + "\r\n"
)

// checkFields follows the list in section 4.2.1.
func (p *pending) checkFields(h Header) *RefusedError {
	host, hosts := h.only("Host")
	key, keys := h.only(keyField)
	nonce, keyErr := base64.StdEncoding.DecodeString(key)
	origin, origins := h.only("Origin")
	asked, versions := h.only(versionField)
	length, lengths := h.only("Content-Length")
	_, encodings := h.only("Transfer-Encoding")
	switch {
	case hosts != 1 || !isHost(host):
		return refuse(statusBadRequest, "the request needs one valid Host header")
	case !h.lists("Upgrade", "websocket"):
		return refuse(statusUpgradeRequired, "this is a WebSocket server, and the request has no \"Upgrade: websocket\"").with(wantedFields)
	case !h.lists("Connection", "upgrade"):
		return refuse(statusBadRequest, "the request has no \"Connection: Upgrade\"")
	case versions != 1:
		return refuse(statusBadRequest, "the request needs one %s header", versionField).with(wantedFields)
	case asked != version:
		return refuse(statusUpgradeRequired, "the WebSocket version is %.20q, not %s", asked, version).with(wantedFields)
	case keys != 1 || keyErr != nil || len(nonce) != nonceSize:
		return refuse(statusBadRequest, "the request needs one %s header, of %d bytes in base64", keyField, nonceSize)
	case encodings > 0 || lengths > 1 || lengths == 1 && length != "0":
		// A proxy would take for the body what we would take for frames.
		return refuse(statusBadRequest, "an upgrade cannot have a body")
	case origins > 1:
		return refuse(statusBadRequest, "the request has more than one Origin header")
	case origins == 1 && !p.allowsOrigin(origin, host):
		return refuse(statusForbidden, "pages from the origin %.80q may not connect to %.80q", origin, host)
	}
	p.key = key
	return nil
}

// Compute implements [codec.Layer]. It keeps an error for respond, which can
// answer the client.
func (l *layer) Compute(ctx context.Context) error {
	p := l.pending
	p.response, p.err = p.accept(ctx, Request{l.target, l.header})
	p.stage = stageDecided
	return nil
}

// respond sends the application's decision (section 4.2.2).
func (l *layer) respond(dst *pool.Buffer) error {
	p, r := l.pending, &l.pending.response
	offered := Request{Header: l.header}.Subprotocols()
	fields, err := formatFields(r.Header)
	switch accepts := r.Status == 0 || r.Status == statusSwitching; {
	case p.err != nil:
		err = p.err
	case err != nil:
	case !accepts && (r.Status < 300 || r.Status > 599):
		err = fmt.Errorf("the status %d neither accepts nor refuses", r.Status)
	case !accepts:
		p.stage = stageRefused
		appendRefusal(dst, r.Status, fields, r.Body, false)
		return &RefusedError{Status: r.Status}
	case r.Subprotocol != "" && !slices.Contains(offered, r.Subprotocol):
		err = fmt.Errorf("the client did not offer the subprotocol %q", r.Subprotocol)
	}
	if err != nil {
		refusal := &RefusedError{Status: statusInternalError}
		p.refuse(dst, refusal)
		return fmt.Errorf("%w: Config.Accept: %w", refusal, err)
	}

	l.identity, l.subprotocol = r.Identity, r.Subprotocol
	for _, name := range p.subprotocols {
		if l.subprotocol == "" && slices.Contains(offered, name) {
			l.subprotocol = name
		}
	}
	var extension string
	if !r.NoCompression {
		l.terms, extension = acceptDeflate(l.header, p.compression)
	}
	appendStrings(dst, "HTTP/1.1 101 Switching Protocols\r\n", upgradeFields, field(acceptField, acceptValue(p.key)),
		optionalField(protocolField, l.subprotocol), optionalField(extensionsField, extension), p.fields, fields, "\r\n")
	return nil
}

// refuse sends a refusal of our own, with its explanation as the body.
func (p *pending) refuse(dst *pool.Buffer, e *RefusedError) {
	body := statusLine(e.Status)
	if e.why != "" {
		body += ": " + e.why
	}
	p.stage = stageRefused
	appendRefusal(dst, e.Status, e.fields, body+"\n", p.headOnly)
}

// Close implements [codec.Closer]. If a server's handshake ends without an answer,
// it tells the client why.
func (l *layer) Close(dst *pool.Buffer, reason codec.Reason, _ error) {
	p := l.pending
	if p == nil || l.client || p.stage == stageRefused {
		return
	}
	switch {
	case reason == codec.ReasonRefused:
		p.refuse(dst, refuse(statusUnavailable, "the server has too many connections"))
	case p.stage == stageStart:
		// The client has asked for nothing, as when a browser connects ahead of need.
	case reason == codec.ReasonPanic:
		p.refuse(dst, &RefusedError{Status: statusInternalError})
	case reason == codec.ReasonHandshakeTimeout && p.stage == stageReading:
		p.refuse(dst, refuse(statusTimeout, "the request took too long to arrive"))
	case reason == codec.ReasonHandshakeFailed && p.stage == stageReading:
		p.refuse(dst, refuse(statusBadRequest, "the request is incomplete"))
	default:
		p.refuse(dst, &RefusedError{Status: statusUnavailable})
	}
}
