package machine

import (
	"fmt"
	"testing"

	"github.com/framewire-go/framewire/codec"
)

func TestProtocolFailure(t *testing.T) {
	for cause, want := range map[error]codec.Reason{
		codec.ErrPeerClosed: codec.ReasonPeerClosed,
		codec.ErrTooLarge:   codec.ReasonTooLarge,
		errMalformed:        codec.ReasonHandshakeFailed,
	} {
		err := fmt.Errorf("wrapped: %w", cause)
		equal(t, "the failure", *ProtocolFailure(err, codec.ReasonHandshakeFailed), Failure{want, err})
	}
}

func TestOrderly(t *testing.T) {
	for f, want := range map[Failure]bool{
		{codec.ReasonClosed, nil}:                     true,
		{codec.ReasonPeerClosed, codec.ErrPeerClosed}: true,
		{codec.ReasonShutdown, nil}:                   true,
		{codec.ReasonShutdown, errCutOff}:             false,
		{codec.ReasonNetwork, nil}:                    false,
	} {
		equal(t, fmt.Sprint(f), f.Orderly(), want)
	}
}

func TestTruncated(t *testing.T) {
	const message = "the stream ended 7 bytes into a message: unexpected EOF"
	equal(t, "the cause", truncated(7, nil).Cause.Error(), message)
	equal(t, "the cause", truncated(7, errReset).Cause.Error(), message+" (connection reset)")
}
