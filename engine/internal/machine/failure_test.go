package machine

import (
	"fmt"
	"testing"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/internal/testkit/expect"
)

func TestProtocolFailure(t *testing.T) {
	for cause, want := range map[error]codec.Reason{
		codec.ErrPeerClosed: codec.ReasonPeerClosed,
		codec.ErrTooLarge:   codec.ReasonTooLarge,
		errMalformed:        codec.ReasonHandshakeFailed,
	} {
		err := fmt.Errorf("wrapped: %w", cause)
		expect.Equal(t, "the failure", *ProtocolFailure(err, codec.ReasonHandshakeFailed), Failure{want, err})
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
		expect.Equal(t, fmt.Sprint(f), f.Orderly(), want)
	}
}

func TestTruncated(t *testing.T) {
	const message = "the stream ended 7 bytes into a message: unexpected EOF"
	expect.Equal(t, "the cause", truncated(7, nil).Cause.Error(), message)
	expect.Equal(t, "the cause", truncated(7, errReset).Cause.Error(), message+" (connection reset)")
}
