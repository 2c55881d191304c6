//go:build linux || darwin

package sock

import "golang.org/x/sys/unix"

// ipv4Message is an in_pktinfo: an interface, a local address and the packet's destination.
var ipv4Message = addressMessage{
	level: unix.IPPROTO_IP, kind: unix.IP_PKTINFO, option: unix.IP_PKTINFO, size: unix.SizeofInet4Pktinfo, source: 4, destination: 8,
}
