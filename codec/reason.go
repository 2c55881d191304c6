package codec

import (
	"errors"
	"strconv"
)

// Errors that a Codec or Layer wraps to choose the close reason. Any other
// error gives ReasonMalformed, or ReasonHandshakeFailed during the handshake.
var (
	// ErrTooLarge reports a message over a limit in [Env].
	ErrTooLarge = errors.New("message too large")

	// ErrPeerClosed reports that the peer ended the stream in an orderly way,
	// as with a close record.
	ErrPeerClosed = errors.New("closed by the peer")
)

// Reason says why a connection closed. Handlers, logs, counters and the
// protocol's own close record all start from the same value.
type Reason uint8

// The reasons for a close. Later releases may add more.
const (
	ReasonClosed           Reason = iota // this side called Close
	ReasonPeerClosed                     // the peer ended the stream
	ReasonShutdown                       // the server or client was shut down
	ReasonApplication                    // a handler returned an error, or CloseWithError was called
	ReasonPanic                          // a handler, Codec or Layer panicked
	ReasonNetwork                        // a read or write failed, as on a reset
	ReasonMalformed                      // the peer broke the protocol, or stopped inside a message
	ReasonTooLarge                       // the peer sent a message over the limit
	ReasonRefused                        // there were too many connections or pending handshakes
	ReasonOverloaded                     // the peer stalled inside a message while others needed the memory
	ReasonHandshakeFailed                // the handshake was malformed, rejected or abandoned
	ReasonHandshakeTimeout               // the handshake took too long
	ReasonIdleTimeout                    // nothing happened for too long
	ReasonMessageTimeout                 // a message took too long to arrive
	ReasonWriteTimeout                   // the peer took none of our output for too long
	ReasonSlowConsumer                   // the peer took none of our output while others needed the memory
	ReasonReadTimeout                    // the peer sent nothing for too long
)

var reasonNames = [...]string{
	ReasonClosed:           "closed",
	ReasonPeerClosed:       "peer_closed",
	ReasonShutdown:         "shutdown",
	ReasonApplication:      "application",
	ReasonPanic:            "panic",
	ReasonNetwork:          "network",
	ReasonMalformed:        "malformed",
	ReasonTooLarge:         "too_large",
	ReasonRefused:          "refused",
	ReasonOverloaded:       "overloaded",
	ReasonHandshakeFailed:  "handshake_failed",
	ReasonHandshakeTimeout: "handshake_timeout",
	ReasonIdleTimeout:      "idle_timeout",
	ReasonMessageTimeout:   "message_timeout",
	ReasonWriteTimeout:     "write_timeout",
	ReasonSlowConsumer:     "slow_consumer",
	ReasonReadTimeout:      "read_timeout",
}

// String returns the reason's name in logs and metric labels, such as
// "idle_timeout".
func (r Reason) String() string {
	if int(r) < len(reasonNames) {
		return reasonNames[r]
	}
	return "reason_" + strconv.Itoa(int(r))
}
