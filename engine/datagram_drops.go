package engine

import (
	"fmt"

	"github.com/framewire-go/framewire/engine/internal/datagram"
)

// DropCause says why a datagram was dropped. OnDrop, logs and counters all start from the same value.
type DropCause uint8

// The causes for which a datagram on its way in is dropped. Later releases may add more. Messages
// that came before the fault in the same datagram have been handled.
const (
	DropKernel      = DropCause(datagram.Kernel)      // the socket's receive buffer was full; only Linux tells
	DropEmpty       = DropCause(datagram.Empty)       // it had no bytes
	DropTruncated   = DropCause(datagram.Truncated)   // it was longer than MaxDatagramSize
	DropMalformed   = DropCause(datagram.Malformed)   // it broke the protocol, or ended inside a message
	DropApplication = DropCause(datagram.Application) // OnMessage returned an error
	DropPanic       = DropCause(datagram.Panic)       // a callback or the Codec panicked
)

// The causes for which a datagram on its way out is dropped. The last two apply to both ways.
const (
	DropTooLarge    = DropCause(datagram.TooLarge)    // it was over a limit of ours or of the network
	DropQueueFull   = DropCause(datagram.QueueFull)   // our queue was full, or the kernel's, or a Unix peer's
	DropUnreachable = DropCause(datagram.Unreachable) // an ICMP error or the kernel said that it cannot get there
	DropNetwork     = DropCause(datagram.Network)     // the socket failed in another way
	DropShutdown    = DropCause(datagram.Shutdown)    // the socket was closed or cut off first
)

// String returns the cause's name in logs and metric labels, such as "too_large".
func (c DropCause) String() string { return datagram.Cause(c).String() }

// DropError says why a datagram was dropped. It unwraps to Err, which gives the detail.
type DropError struct {
	Cause DropCause
	Err   error
}

func (e *DropError) Error() string { return fmt.Sprintf("datagram dropped (%v): %v", e.Cause, e.Err) }

// Unwrap returns Err.
func (e *DropError) Unwrap() error { return e.Err }
