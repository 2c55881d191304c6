package engine

import (
	"errors"
	"fmt"
	"io"
	"net"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine/internal/driver"
	"github.com/framewire-go/framewire/engine/internal/machine"
)

var (
	// ErrQueueFull is what Send returns while a connection holds
	// Limits.MaxQueuedOutput unsent bytes, or more than its share of
	// Limits.OutputBudget. The message was not queued, and the connection carries on.
	ErrQueueFull = errors.New("engine: output queue is full")

	// ErrShutdown is what Serve, Dial and Adopt return when called after Shutdown.
	ErrShutdown = errors.New("engine: shut down")
)

var driverErrors = driver.Errors{
	QueueFull:   ErrQueueFull,
	WriteClosed: fmt.Errorf("engine: send after CloseWrite: %w", net.ErrClosed),
	TooLate:     errors.New("engine: StartTLS on a connection whose input is ending"),
	TooEarly:    errors.New("engine: StartTLS while a file or a reader is still unsent: wait for it with Flush or AfterFlush"),
	Shutdown:    ErrShutdown,
	Closed:      closeError,
}

// closeError returns nil for nil.
func closeError(why *machine.Failure) error {
	if why == nil {
		return nil
	}
	return (*CloseError)(why)
}

// CloseError says why a connection closed. It unwraps to its Cause, and matches
// [net.ErrClosed], and [io.EOF] too if the peer ended its stream in good order.
type CloseError struct {
	Reason codec.Reason

	// Cause gives the detail. It is nil where the Reason says everything.
	Cause error
}

func (e *CloseError) Error() string {
	if e.Cause == nil {
		return fmt.Sprintf("connection closed (%v)", e.Reason)
	}
	return fmt.Sprintf("connection closed (%v): %v", e.Reason, e.Cause)
}

// Unwrap returns the Cause.
func (e *CloseError) Unwrap() error { return e.Cause }

// Is reports whether target is [net.ErrClosed], or is [io.EOF] and the Reason is
// [codec.ReasonPeerClosed].
func (e *CloseError) Is(target error) bool {
	return target == net.ErrClosed || target == io.EOF && e.Reason == codec.ReasonPeerClosed
}
