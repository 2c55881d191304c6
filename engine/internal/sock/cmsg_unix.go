//go:build linux || darwin || dragonfly || freebsd || netbsd || openbsd

package sock

import "golang.org/x/sys/unix"

const lengthSize = unix.SizeofCmsghdr - 4 - 4

// ipv6Message is the in6_pktinfo of RFC 3542: an address and an interface.
var ipv6Message = addressMessage{level: unix.IPPROTO_IPV6, kind: unix.IPV6_PKTINFO, option: unix.IPV6_RECVPKTINFO, size: unix.SizeofInet6Pktinfo}

func padded(size int) int { return unix.CmsgSpace(size) - unix.CmsgSpace(0) }

func enableOption(fd, level, name int) { _ = unix.SetsockoptInt(fd, level, name, 1) }
