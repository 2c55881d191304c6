package websocket

// This file is the client's side of the handshake (RFC 6455, section 4.1).

import (
	"bytes"
	"crypto/rand"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/pool"
)

const responsePrefix = "HTTP/1."

func (l *layer) dial(dst *pool.Buffer, src []byte) (n int, next codec.Step, err error) {
	p := l.pending
	if p.stage == stageStart {
		p.stage = stageReading
		p.appendRequest(dst)
	}
	for p.refusal == nil {
		status, size, err := l.readResponse(src[n:])
		n += size
		switch {
		case err != nil || size == 0:
			return n, codec.NeedInput, err
		case status == statusSwitching:
			if err := l.checkResponse(); err != nil {
				return n, codec.NeedInput, err
			}
			l.pending = nil
			return n, codec.Established, nil
		case status >= 200:
			p.refusal = newRefusal(status, l.header, bytes.HasPrefix(src[n-size:], []byte("HTTP/1.0")))
		}
		p.interim += size // such as 103 Early Hints, which the real response follows
	}
	if complete := p.refusal.readBody(src[n:]); complete {
		err = l.Refusal()
	}
	return n, codec.NeedInput, err
}

// Refusal lets the engine report a refusal whose body is cut short, or never comes.
func (l *layer) Refusal() error {
	if l.pending == nil || l.pending.refusal == nil {
		return nil
	}
	return &l.pending.refusal.RefusedError
}

func (p *pending) appendRequest(dst *pool.Buffer) {
	var nonce [nonceSize]byte
	rand.Read(nonce[:])
	p.key = base64.StdEncoding.EncodeToString(nonce[:])
	appendStrings(dst, "GET ", p.path, " HTTP/1.1\r\n", field("Host", p.host), upgradeFields,
		field(keyField, p.key), field(versionField, version),
		optionalField(protocolField, strings.Join(p.subprotocols, ", ")),
		optionalField(extensionsField, offerDeflate(p.compression)), p.fields, "\r\n")
}

// readResponse stores one response's fields, and returns its status and size. The
// size is zero until all of it has come.
func (l *layer) readResponse(src []byte) (status, n int, err error) {
	p := l.pending
	if start := src[:min(len(src), len(responsePrefix))]; !strings.HasPrefix(responsePrefix, string(start)) {
		return 0, 0, fmt.Errorf("websocket: the server's answer is not HTTP/1: it starts with %.20q", src)
	}
	if n, err = p.scanner.scan(src, p.maxHead-p.interim); err != nil {
		return 0, 0, fmt.Errorf("websocket: the server's response is longer than %d bytes", p.maxHead)
	} else if n == 0 {
		return 0, 0, nil
	}
	line, header, err := splitHead(string(src[:n]))
	if err != nil {
		return 0, 0, fmt.Errorf("websocket: in the server's response, %w", err)
	}
	status, ok := parseStatusLine(line)
	if !ok {
		return 0, 0, fmt.Errorf("websocket: the server's status line %.60q is malformed", line)
	}
	l.header = header
	return status, n, nil
}

func parseStatusLine(line string) (status int, ok bool) {
	version, rest, _ := strings.Cut(line, " ")
	digits, _, _ := strings.Cut(rest, " ")
	status, err := strconv.Atoi(digits)
	return status, err == nil && isHTTPVersion(version) && len(digits) == 3 && status >= 100
}

// checkResponse follows the list at the end of section 4.1.
func (l *layer) checkResponse() (err error) {
	p, h := l.pending, l.header
	proof, proofs := h.only(acceptField)
	subprotocol, subprotocols := h.only(protocolField)
	switch {
	case !h.lists("Upgrade", "websocket"):
		return errors.New(`websocket: the server's response has no "Upgrade: websocket"`)
	case !h.lists("Connection", "upgrade"):
		return errors.New(`websocket: the server's response has no "Connection: Upgrade"`)
	case proofs != 1 || proof != acceptValue(p.key):
		return fmt.Errorf("websocket: the server's %s does not match our key", acceptField)
	case subprotocols > 1:
		return errors.New("websocket: the server chose more than one subprotocol")
	case subprotocol != "" && !slices.Contains(p.subprotocols, subprotocol):
		return fmt.Errorf("websocket: the server chose the subprotocol %.40q, which was not offered", subprotocol)
	}
	l.subprotocol = subprotocol
	l.terms, err = confirmDeflate(h, p.compression)
	return err
}
