//go:build !linux || framewire_portable

package sock

import "net"

// Scratch is what the PacketSockets of one loop share, which on this system is nothing.
type Scratch struct{}

// Release has nothing to free.
func (*Scratch) Release() {}

func takeBorrowed(c net.PacketConn) (PacketSocket, error) { return newPlainPackets(c), nil }

func takeOwn(o own, _, kernelInput int) ([]PacketSocket, error) {
	askForBuffer(o.UDPConn, kernelInput)
	return []PacketSocket{newPlainPackets(o.UDPConn)}, nil
}
