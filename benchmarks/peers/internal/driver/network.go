//go:build linux

package driver

import (
	"errors"
	"net"
	"syscall"
	"time"

	"github.com/framewire-go/framewire/benchmarks/peers/internal/raw"
)

// network is how the two clients reach a server.
type network struct {
	dial func(addr string) (socket, error)

	// carry returns what moves one connection's traffic for a [Driver].
	carry func(raw.Socket, Traffic) carrier

	// saturate is [Driver.Echo], in the way that keeps a server busiest.
	saturate func(d *Driver, end time.Time, messages *int) error

	// lostAfter is how long a client waits for a reply before it gives up.
	lostAfter time.Duration
}

// socket is a connection that [raw.Take] accepts.
type socket interface {
	net.Conn
	syscall.Conn
}

// Nothing sends a lost datagram again, so a long wait for one would gain nothing.
var (
	tcp = network{dialTCP, carryStream, (*Driver).echoSteadily, patience}
	udp = network{dialUDP, carryDatagrams, (*Driver).echoInWaves, 5 * time.Second}
)

// dialTCP gives a server that is still starting a few seconds to listen.
func dialTCP(addr string) (socket, error) {
	for start := time.Now(); ; time.Sleep(10 * time.Millisecond) {
		c, err := net.DialTimeout("tcp", addr, patience)
		if errors.Is(err, syscall.ECONNREFUSED) && time.Since(start) < 5*time.Second {
			continue
		}
		if err != nil {
			return nil, err
		}
		// Closing with a reset leaves no port in TIME_WAIT.
		conn := c.(*net.TCPConn)
		return conn, conn.SetLinger(0)
	}
}

func dialUDP(addr string) (socket, error) {
	c, err := net.Dial("udp", addr)
	if err != nil {
		return nil, err
	}
	return c.(*net.UDPConn), nil
}

// open connects to the target, with a deadline for the handshake and the first reply.
func (s *site) open() (socket, error) {
	c, err := s.dial(s.Addr)
	if err != nil {
		return nil, err
	}
	return c, c.SetDeadline(time.Now().Add(s.lostAfter))
}
