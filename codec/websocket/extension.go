package websocket

// This file negotiates permessage-deflate (RFC 7692, sections 5 and 7.1).

import (
	"fmt"
	"strconv"
	"strings"
)

const (
	deflateName = "permessage-deflate"

	serverNoContext = "server_no_context_takeover"
	clientNoContext = "client_no_context_takeover"
	serverWindow    = "server_max_window_bits"
	clientWindow    = "client_max_window_bits"

	minWindowBits = 8
	maxWindowBits = 15
)

// deflateTerms is what a handshake agreed about compression, seen from this side.
// The zero value means no compression. The peer's window does not matter, because
// the decompressor always has the largest.
type deflateTerms struct {
	sendBits       uint8 // our window is 1<<sendBits bytes
	sendContext    bool  // our messages may refer to earlier ones
	receiveContext bool  // and so may the peer's
}

func (t deflateTerms) agreed() bool { return t.sendBits != 0 }

// deflateParams is one offer of the extension, or the answer to one.
type deflateParams struct {
	serverNoContext, clientNoContext bool
	serverBits, clientBits           uint8 // zero if not given
}

// parseDeflate reads one element of Sec-WebSocket-Extensions.
func parseDeflate(element string, offer bool) (p deflateParams, err error) {
	name, rest, _ := strings.Cut(element, ";")
	if !strings.EqualFold(trimSpace(name), deflateName) {
		return p, fmt.Errorf("the extension is not %s", deflateName)
	}
	for param := range splitOutsideQuotes(rest, ';') {
		key, value, hasValue := strings.Cut(param, "=")
		bits := windowBits(trimSpace(value))
		switch key = strings.ToLower(trimSpace(key)); {
		case key == serverNoContext && !hasValue && !p.serverNoContext:
			p.serverNoContext = true
		case key == clientNoContext && !hasValue && !p.clientNoContext:
			p.clientNoContext = true
		case key == serverWindow && bits != 0 && p.serverBits == 0:
			p.serverBits = bits
		case key == clientWindow && bits != 0 && p.clientBits == 0:
			p.clientBits = bits
		case key == clientWindow && !hasValue && offer && p.clientBits == 0:
			p.clientBits = maxWindowBits
		default:
			return p, fmt.Errorf("the parameter %.40q is unknown, repeated or out of range", param)
		}
	}
	return p, nil
}

// windowBits returns zero unless value is a number from 8 to 15, perhaps quoted.
func windowBits(value string) uint8 {
	if len(value) > 2 && value[0] == '"' && value[len(value)-1] == '"' {
		value = strings.ReplaceAll(value[1:len(value)-1], `\`, "")
	}
	bits, err := strconv.ParseUint(value, 10, 8)
	if err != nil || value[0] == '0' || bits < minWindowBits || bits > maxWindowBits {
		return 0
	}
	return uint8(bits)
}

// String formats p as a server's answer, which never limits the client's window.
func (p deflateParams) String() string {
	s := deflateName
	if p.serverNoContext {
		s += "; " + serverNoContext
	}
	if p.clientNoContext {
		s += "; " + clientNoContext
	}
	if p.serverBits != 0 {
		s += "; " + serverWindow + "=" + strconv.Itoa(int(p.serverBits))
	}
	return s
}

func orLargest(bits uint8) uint8 {
	if bits == 0 {
		return maxWindowBits
	}
	return bits
}

// acceptDeflate takes the client's first offer that is well formed, and returns
// the answer to it. It declines the others, as section 5 requires.
func acceptDeflate(request Header, mode Compression) (terms deflateTerms, answer string) {
	if mode == NoCompression {
		return terms, ""
	}
	for offer := range request.elements(extensionsField) {
		p, err := parseDeflate(offer, true)
		if err != nil {
			continue
		}
		if mode == CompressEach {
			p.serverNoContext, p.clientNoContext = true, true
		}
		return deflateTerms{orLargest(p.serverBits), !p.serverNoContext, !p.clientNoContext}, p.String()
	}
	return terms, ""
}

// offerDeflate returns a client's offer, which lets the server limit its window.
func offerDeflate(mode Compression) string {
	if mode == NoCompression {
		return ""
	}
	alone := mode == CompressEach
	return deflateParams{serverNoContext: alone, clientNoContext: alone}.String() + "; " + clientWindow
}

// confirmDeflate checks the server's answer to offerDeflate.
func confirmDeflate(response Header, mode Compression) (terms deflateTerms, err error) {
	for answer := range response.elements(extensionsField) {
		if mode == NoCompression || terms.agreed() {
			return terms, fmt.Errorf("websocket: the server chose the extension %.80q, which was not offered", answer)
		}
		p, err := parseDeflate(answer, false)
		if err != nil {
			return terms, fmt.Errorf("websocket: the server chose the extension %.80q: %w", answer, err)
		}
		terms = deflateTerms{orLargest(p.clientBits), mode == CompressWithContext && !p.clientNoContext, !p.serverNoContext}
	}
	return terms, nil
}
