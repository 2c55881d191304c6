//go:build linux

package servers

import (
	"errors"
	"net"
	"syscall"

	"golang.org/x/sys/unix"
)

// Listen opens a server's socket at [Config.Addr].
type Listen func(Config) (Listening, error)

// Listening is a server that clients may send to.
type Listening struct {
	Addr  net.Addr
	Serve func() error // it returns only if it fails
}

// receiveBuffer is the SO_RCVBUF that every UDP server asks for, and is framewire's default.
// Where Linux grants only 208 KiB, that still holds all that a workload has in flight.
const receiveBuffer = 4 << 20

// OnTCP returns the Listen of a server that takes over a listener.
func OnTCP(serve func(*net.TCPListener, Config) error) Listen {
	return func(config Config) (Listening, error) {
		listener, err := net.Listen("tcp", config.Addr)
		if err != nil {
			return Listening{}, err
		}
		ln := listener.(*net.TCPListener)
		if config.SendBuffer != 0 {
			err = setOption(ln, unix.SO_SNDBUF, config.SendBuffer) // its connections inherit it
		}
		return Listening{ln.Addr(), func() error { return serve(ln, config) }}, err
	}
}

// OnUDP returns the Listen of a server that takes over a UDP socket.
func OnUDP(serve func(*net.UDPConn) error) Listen {
	return func(config Config) (Listening, error) {
		socket, err := net.ListenPacket("udp", config.Addr)
		if err != nil {
			return Listening{}, err
		}
		c := socket.(*net.UDPConn)
		return Listening{c.LocalAddr(), func() error { return serve(c) }}, c.SetReadBuffer(receiveBuffer)
	}
}

func setOption(c syscall.Conn, option, value int) error {
	socket, err := c.SyscallConn()
	if err != nil {
		return err
	}
	controlErr := socket.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, option, value) })
	return errors.Join(controlErr, err)
}
