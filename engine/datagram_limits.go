package engine

import (
	"time"

	"github.com/framewire-go/framewire/engine/internal/machine"
	"github.com/framewire-go/framewire/engine/internal/sock"
)

// DatagramLimits bounds what a DatagramServer or DatagramClient spends. In every field zero
// means the default, and a negative value turns the limit off.
type DatagramLimits struct {
	// MaxDatagramSize is the most bytes in one datagram, sent or received. The default is 65,507,
	// which is all that IPv4 can carry, and it is never above 65,535. Datagrams of more than 1,232
	// bytes may be fragmented on the Internet, and are then more often lost.
	MaxDatagramSize int

	// MaxInflatedSize is the most payload bytes in a message of a Codec that compresses: its
	// Env.MaxMessageSize. The default is 16 MiB, and it is never below MaxDatagramSize.
	MaxInflatedSize int

	// MaxQueuedOutput is how many unsent bytes a socket may hold before Send returns
	// ErrQueueFull. Each datagram counts 80 bytes more than it has. The default is 4 MiB.
	MaxQueuedOutput int

	// MaxQueuedInput is how much memory a socket's datagrams may hold while they wait for Receive,
	// or until a worker has handled them. Beyond it the socket is not read, and the kernel drops what
	// it has no room for. The 32 datagrams of one read may pass it. The default is 1 MiB.
	MaxQueuedInput int

	// MaxKernelInput is the receive buffer that is asked for each socket of ListenPacket and Dial
	// (SO_RCVBUF), which holds a burst until it can be read. Linux gives at most
	// net.core.rmem_max. The default is 4 MiB, and a negative value leaves the socket as it is.
	MaxKernelInput int

	// CloseTimeout is how long a closing socket may take to write what was sent, and how long Serve
	// drains once its context has ended. The default is 30 seconds.
	CloseTimeout time.Duration
}

// resolved returns l with a positive value in every field but MaxKernelInput.
func (l DatagramLimits) resolved() DatagramLimits {
	const off = machine.Unlimited
	resolve(&l.MaxDatagramSize, 65507, sock.MaxDatagram)
	resolve(&l.MaxInflatedSize, 16<<20, off)
	l.MaxInflatedSize = max(l.MaxInflatedSize, l.MaxDatagramSize) // or codec.Raw would cut a datagram up
	resolve(&l.MaxQueuedOutput, 4<<20, off)
	resolve(&l.MaxQueuedInput, 1<<20, off)
	resolve(&l.CloseTimeout, 30*time.Second, machine.Never)
	if l.MaxKernelInput >= 0 {
		resolve(&l.MaxKernelInput, 4<<20, 1<<30)
	}
	return l
}
