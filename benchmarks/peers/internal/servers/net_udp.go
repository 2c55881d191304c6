//go:build linux

package servers

import (
	"net"

	"github.com/framewire-go/framewire/benchmarks/peers/internal/raw"
)

// serveNetUDP uses the two calls of package net that do not allocate.
func serveNetUDP(c *net.UDPConn) error {
	buf := make([]byte, raw.DatagramRoom)
	for {
		n, from, err := c.ReadFromUDPAddrPort(buf)
		if err != nil {
			return err
		}
		if _, err := c.WriteToUDPAddrPort(buf[:n], from); err != nil {
			return err
		}
	}
}

// serveNetUDPWorkers has a pool of goroutines share the socket. Each reads and writes
// for itself, so none hands a datagram to another.
func serveNetUDPWorkers(c *net.UDPConn) error {
	failed := make(chan error, workers)
	for range workers {
		go func() { failed <- serveNetUDP(c) }()
	}
	return <-failed
}
