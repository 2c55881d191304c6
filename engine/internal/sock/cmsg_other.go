//go:build !(linux || darwin || dragonfly || freebsd || netbsd || openbsd || windows)

package sock

// On this system no control messages are asked for, and the kernel chooses each source.

const lengthSize = 4

var ipv4Message, ipv6Message addressMessage

func padded(size int) int { return size }

func enableOption(_, _, _ int) {}
