package sock

import (
	"math/bits"

	"golang.org/x/sys/windows"
)

const lengthSize = bits.UintSize / 8

// Each of these is an address and an interface.
var (
	ipv4Message = addressMessage{level: windows.IPPROTO_IP, kind: windows.IP_PKTINFO, option: windows.IP_PKTINFO, size: 4 + 4}
	ipv6Message = addressMessage{level: windows.IPPROTO_IPV6, kind: windows.IPV6_PKTINFO, option: windows.IPV6_PKTINFO, size: 16 + 4}
)

func padded(size int) int { return (size + lengthSize - 1) / lengthSize * lengthSize }

func enableOption(fd, level, name int) { _ = windows.SetsockoptInt(windows.Handle(fd), level, name, 1) }
