package websocket

import (
	"encoding/binary"
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/pool"
)

// CloseCode is the status code of a close frame. Applications may define their
// own from 4000 to 4999.
type CloseCode uint16

// The codes of RFC 6455, section 7.4.1, and of IANA's registry.
const (
	CloseNormal          CloseCode = 1000
	CloseGoingAway       CloseCode = 1001
	CloseProtocolError   CloseCode = 1002
	CloseUnsupportedData CloseCode = 1003
	CloseNoStatus        CloseCode = 1005 // stands for a close frame without a code
	CloseInvalidData     CloseCode = 1007
	ClosePolicyViolation CloseCode = 1008
	CloseTooLarge        CloseCode = 1009
	CloseInternalError   CloseCode = 1011
	CloseServiceRestart  CloseCode = 1012
	CloseTryAgainLater   CloseCode = 1013
)

// onWire reports whether a close frame may carry c.
func (c CloseCode) onWire() bool {
	return 1000 <= c && c <= 1003 || 1007 <= c && c <= 1014 || 3000 <= c && c <= 4999
}

// CloseError is the content of a close frame.
//
// When the peer sends one, the connection's error wraps a *CloseError, which
// errors.As finds. To send one, return it from a handler or pass it to the
// connection's CloseWithError.
type CloseError struct {
	// Code says why the connection ends. In place of a code that the protocol
	// forbids, CloseInternalError is sent.
	Code CloseCode

	// Reason is text for people. Only its first 123 bytes can be sent.
	Reason string
}

func (e *CloseError) Error() string {
	if e.Reason == "" {
		return fmt.Sprintf("websocket: close code %d", e.Code)
	}
	return fmt.Sprintf("websocket: close code %d, %q", e.Code, e.Reason)
}

// violation is a fault of the peer, with the code that tells the peer so.
type violation struct {
	code CloseCode
	text string
}

func (v *violation) Error() string { return "websocket: " + v.text }

func malformed(format string, args ...any) error {
	return &violation{CloseProtocolError, fmt.Sprintf(format, args...)}
}

var errNotUTF8 = &violation{CloseInvalidData, "a text message is not UTF-8"}

// parseClose reads a close frame's payload (RFC 6455, section 5.5.1).
func parseClose(payload []byte) (*CloseError, error) {
	switch len(payload) {
	case 0:
		return &CloseError{Code: CloseNoStatus}, nil
	case 1:
		return nil, malformed("a close frame has half a code")
	}
	code, reason := CloseCode(binary.BigEndian.Uint16(payload)), payload[2:]
	if !code.onWire() {
		return nil, malformed("close code %d may not be sent", code)
	}
	if !utf8.Valid(reason) {
		return nil, &violation{CloseInvalidData, "the reason in a close frame is not UTF-8"}
	}
	return &CloseError{code, string(reason)}, nil
}

// closeFor chooses the close frame for the end of a connection. The text of an
// application's other errors is not sent, since it may be private.
func closeFor(reason codec.Reason, cause error) CloseError {
	if chosen, ok := errors.AsType[*CloseError](cause); ok {
		return *chosen // the application's choice, or the echo of the peer's frame
	}
	switch reason {
	case codec.ReasonClosed, codec.ReasonPeerClosed:
		return CloseError{Code: CloseNormal}
	case codec.ReasonShutdown:
		return CloseError{Code: CloseGoingAway}
	case codec.ReasonIdleTimeout:
		return CloseError{CloseGoingAway, "idle timeout"}
	case codec.ReasonReadTimeout:
		return CloseError{CloseGoingAway, "read timeout"}
	case codec.ReasonMessageTimeout:
		return CloseError{ClosePolicyViolation, "message timeout"}
	case codec.ReasonWriteTimeout:
		return CloseError{ClosePolicyViolation, "write timeout"}
	case codec.ReasonSlowConsumer:
		return CloseError{ClosePolicyViolation, "slow consumer"}
	case codec.ReasonTooLarge:
		return CloseError{CloseTooLarge, "message too large"}
	case codec.ReasonOverloaded, codec.ReasonRefused:
		return CloseError{Code: CloseTryAgainLater}
	case codec.ReasonMalformed:
		if v, ok := errors.AsType[*violation](cause); ok {
			return CloseError{v.code, v.text}
		}
		return CloseError{Code: CloseProtocolError}
	}
	return CloseError{Code: CloseInternalError}
}

// appendClose appends a close frame that any peer will accept, whatever e holds.
func appendClose(dst *pool.Buffer, e CloseError, client bool) {
	payload := make([]byte, 0, maxShortLength)
	if e.Code != CloseNoStatus {
		if !e.Code.onWire() {
			e.Code = CloseInternalError
		}
		payload = binary.BigEndian.AppendUint16(payload, uint16(e.Code))
		reason := strings.ToValidUTF8(e.Reason, string(utf8.RuneError))
		payload = append(payload, reason[:min(len(reason), maxShortLength-len(payload))]...)
		payload = payload[:2+wholeRunes(payload[2:])]
	}
	appendFrame(dst, opClose, payload, client)
}

// wholeRunes returns the length of text without a last character that is valid so
// far but unfinished.
func wholeRunes(text []byte) int {
	for i := len(text) - 1; i >= 0 && i > len(text)-utf8.UTFMax; i-- {
		if utf8.RuneStart(text[i]) {
			if !utf8.FullRune(text[i:]) {
				return i
			}
			break
		}
	}
	return len(text)
}
