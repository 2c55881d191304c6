//go:build linux

package driver

import (
	"net"

	"github.com/framewire-go/framewire/benchmarks/peers/internal/raw"
)

// upstream is the echo server behind a relay. It runs on the Driver's own thread. As a
// process on the same core it would have to wait for that thread, which never sleeps.
type upstream struct {
	listener raw.Socket
	poller   *raw.Poller
	conns    []*conn
}

// listenerTag marks the listener's events. A connection's tag is its index.
const listenerTag = -1

// Listen makes d the upstream of its server as well, and returns the address for the
// server to dial. The upstream echoes while d waits for replies.
func (d *Driver) Listen(_ struct{}, addr *string) error {
	ln, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		return err
	}
	u := new(upstream)
	*addr = ln.Addr().String()
	if u.listener, err = raw.Take(ln); err != nil {
		return err
	}
	if u.poller, err = raw.NewPoller(); err != nil {
		return err
	}
	d.upstream = u
	return u.poller.Add(u.listener, listenerTag)
}

// serveUpstream does whatever the upstream can do without waiting.
func (d *Driver) serveUpstream() (err error) {
	for _, event := range d.upstream.poller.Poll() {
		if event.Fd == listenerTag {
			err = d.upstream.accept()
		} else {
			err = d.echoBack(d.upstream.conns[event.Fd])
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (u *upstream) accept() error {
	socket, err := u.listener.Accept()
	if err != nil {
		return err
	}
	u.conns = append(u.conns, &conn{socket: socket, carrier: streamCarrier{socket}})
	return u.poller.Add(socket, len(u.conns)-1)
}

func (d *Driver) echoBack(c *conn) error {
	n, err := c.socket.Read(d.buf)
	if n == 0 {
		return err
	}
	c.outgoing = d.buf[:n]
	return d.write(c)
}
