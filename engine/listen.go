package engine

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"syscall"
	"time"

	"github.com/framewire-go/framewire/engine/internal/sock"
	"github.com/framewire-go/framewire/internal/address"
)

// Listen opens a listener for [Server.Serve] on "host:port" or "unix:PATH". It
// replaces a socket file that a dead process left, and touches nothing else at
// that path.
func Listen(addr string) (net.Listener, error) {
	network, address, err := streamAddr(addr)
	if err != nil {
		return nil, err
	}
	var config net.ListenConfig
	l, err := config.Listen(context.Background(), network, address)
	if network == "unix" && errors.Is(err, syscall.EADDRINUSE) && isStaleSocket(address) && os.Remove(address) == nil {
		return config.Listen(context.Background(), network, address)
	}
	return l, err
}

// ListenPacket opens a UDP socket for [DatagramServer.Serve] on "udp:HOST:PORT" or
// "host:port". On Linux, Serve adds a socket on the same port for each further loop. So
// options that are set on this one would apply to only some of the datagrams: to set any,
// open a socket with package net.
func ListenPacket(addr string) (net.PacketConn, error) {
	hostPort, err := datagramAddr(addr)
	if err != nil {
		return nil, err
	}
	conn, err := new(net.ListenConfig).ListenPacket(context.Background(), "udp", hostPort)
	if err != nil {
		return nil, err
	}
	return sock.Own(conn), nil
}

func streamAddr(addr string) (network, rest string, err error) {
	if network, rest = address.Split(addr); network == "udp" {
		err = fmt.Errorf("engine: %w: %q is an address for datagrams, which need a DatagramServer or a DatagramClient", errors.ErrUnsupported, addr)
	}
	return network, rest, err
}

func datagramAddr(addr string) (hostPort string, err error) {
	network, hostPort := address.Split(addr)
	if network == "unix" {
		err = fmt.Errorf("engine: %w: %q is an address for streams: open a \"unixgram\" socket with package net, and give it to Serve or Adopt", errors.ErrUnsupported, addr)
	}
	return hostPort, err
}

func isStaleSocket(path string) bool {
	if info, err := os.Lstat(path); err != nil || info.Mode().Type() != fs.ModeSocket {
		return false
	}
	c, err := (&net.Dialer{Timeout: time.Second}).Dial("unix", path)
	if err == nil {
		_ = c.Close()
	}
	return errors.Is(err, syscall.ECONNREFUSED)
}
