// Package address reads the addresses that the engine, the load generator and the
// command take: "host:port", "unix:PATH" and "udp:HOST:PORT".
package address

import "strings"

// Split returns the network of addr, which is "tcp", "unix" or "udp", and the rest as
// package net wants it. "udp:9000" is a TCP port on a host that is named udp.
func Split(addr string) (network, rest string) {
	if path, ok := strings.CutPrefix(addr, "unix:"); ok {
		return "unix", path
	}
	if hostPort, ok := strings.CutPrefix(addr, "udp:"); ok && strings.Contains(hostPort, ":") {
		return "udp", hostPort
	}
	return "tcp", addr
}

// IsUDP reports whether addr is for datagrams.
func IsUDP(addr string) bool {
	network, _ := Split(addr)
	return network == "udp"
}
