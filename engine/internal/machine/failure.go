package machine

import (
	"errors"
	"fmt"
	"io"

	"github.com/framewire-go/framewire/codec"
)

// Failure says why a connection closed. It has the same fields as the engine's
// CloseError, so that a pointer to one converts to a pointer to the other.
type Failure struct {
	Reason codec.Reason
	Cause  error
}

// ErrNeverSpoke is the cause when a peer closes without having begun its
// handshake, as a health probe does.
var ErrNeverSpoke = fmt.Errorf("the peer left before its handshake: %w", io.ErrUnexpectedEOF)

var (
	errLeftHandshake   = fmt.Errorf("the peer left during the handshake: %w", io.ErrUnexpectedEOF)
	errCutOff          = errors.New("cut off before its output was written")
	errEndedBeforeTLS  = errors.New("the input ended as TLS was about to start")
	errStreamBeforeTLS = errors.New("a file or a reader was sent as TLS was about to start")
	errLeftStream      = errors.New("the peer closed before it had all of a file or a reader")
	errSentAhead       = errors.New("the peer sent plaintext behind its request to start TLS")
)

func failuref(reason codec.Reason, format string, args ...any) *Failure {
	return &Failure{reason, fmt.Errorf(format, args...)}
}

// ProtocolFailure chooses the reason for an error from a Codec or Layer.
func ProtocolFailure(err error, otherwise codec.Reason) *Failure {
	switch {
	case errors.Is(err, codec.ErrPeerClosed):
		otherwise = codec.ReasonPeerClosed
	case errors.Is(err, codec.ErrTooLarge):
		otherwise = codec.ReasonTooLarge
	}
	return &Failure{otherwise, err}
}

// Orderly reports whether f promises that all output was written.
func (f *Failure) Orderly() bool {
	return f.Reason == codec.ReasonClosed || f.Reason == codec.ReasonPeerClosed ||
		f.Reason == codec.ReasonShutdown && f.Cause == nil
}

// truncated describes a stream that ended inside a message. If a Layer reported
// the end, how is its error.
func truncated(length int, how error) *Failure {
	cause := fmt.Errorf("the stream ended %d bytes into a message: %w", length, io.ErrUnexpectedEOF)
	if how != nil {
		cause = fmt.Errorf("%w (%w)", cause, how)
	}
	return &Failure{codec.ReasonMalformed, cause}
}
