package dtronix

import (
	"errors"
	"strconv"

	"github.com/framewire-go/framewire/codec"
)

// CloseCode tells the peer why a connection is closing. Any byte may be used.
//
// A CloseCode is an error. To choose the code, return it from a handler or pass
// it to CloseWithError, alone or wrapped. Otherwise a Secure connection sends
// the code nearest to its [codec.Reason], and a Plain one sends none.
type CloseCode uint8

// The codes that the C# library names.
const (
	CodeUnknown               CloseCode = 0
	CodeServerShutdown        CloseCode = 1
	CodeClosing               CloseCode = 2
	CodeApplicationError      CloseCode = 4
	CodeSocketError           CloseCode = 5
	CodeTimeout               CloseCode = 6
	CodeProtocolError         CloseCode = 7
	CodeInternalError         CloseCode = 8
	CodeAuthenticationFailure CloseCode = 9
	CodeAuthorizationFailure  CloseCode = 10
	CodeConnectionRefused     CloseCode = 11
)

var codeNames = map[CloseCode]string{
	CodeUnknown:               "unknown",
	CodeServerShutdown:        "server_shutdown",
	CodeClosing:               "closing",
	CodeApplicationError:      "application_error",
	CodeSocketError:           "socket_error",
	CodeTimeout:               "timeout",
	CodeProtocolError:         "protocol_error",
	CodeInternalError:         "internal_error",
	CodeAuthenticationFailure: "authentication_failure",
	CodeAuthorizationFailure:  "authorization_failure",
	CodeConnectionRefused:     "connection_refused",
}

// Error returns the code's name, such as "protocol_error" or "code_200".
func (c CloseCode) Error() string {
	if name, ok := codeNames[c]; ok {
		return name
	}
	return "code_" + strconv.Itoa(int(c))
}

// PeerCloseError reports a close record or disconnect command from the peer.
// With [errors.Is] it matches both [codec.ErrPeerClosed] and its Code.
type PeerCloseError struct {
	Code CloseCode
}

// Error names the peer's code.
func (e *PeerCloseError) Error() string {
	return "dtronix: " + codec.ErrPeerClosed.Error() + ": " + e.Code.Error()
}

// Unwrap returns [codec.ErrPeerClosed] and the Code.
func (e *PeerCloseError) Unwrap() []error { return []error{codec.ErrPeerClosed, e.Code} }

// closeCode chooses the code of a close record. The peer's own code is echoed.
func closeCode(client bool, reason codec.Reason, cause error) CloseCode {
	if code, ok := errors.AsType[CloseCode](cause); ok {
		return code
	}
	switch reason {
	case codec.ReasonClosed, codec.ReasonPeerClosed:
		return CodeClosing
	case codec.ReasonShutdown:
		if client {
			return CodeClosing
		}
		return CodeServerShutdown
	case codec.ReasonApplication:
		return CodeApplicationError
	case codec.ReasonPanic:
		return CodeInternalError
	case codec.ReasonNetwork:
		return CodeSocketError
	case codec.ReasonMalformed, codec.ReasonTooLarge, codec.ReasonHandshakeFailed:
		return CodeProtocolError
	case codec.ReasonRefused, codec.ReasonOverloaded:
		return CodeConnectionRefused
	case codec.ReasonHandshakeTimeout, codec.ReasonIdleTimeout, codec.ReasonMessageTimeout, codec.ReasonWriteTimeout,
		codec.ReasonReadTimeout, codec.ReasonSlowConsumer:
		return CodeTimeout
	}
	return CodeUnknown
}
