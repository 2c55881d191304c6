//go:build dragonfly || freebsd || netbsd || openbsd

package sock

import "golang.org/x/sys/unix"

// ipv4Message is an address alone. IP_SENDSRCADDR has the number of IP_RECVDSTADDR.
var ipv4Message = addressMessage{level: unix.IPPROTO_IP, kind: unix.IP_RECVDSTADDR, option: unix.IP_RECVDSTADDR, size: 4}
