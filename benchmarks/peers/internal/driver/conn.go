//go:build linux

package driver

import (
	"bytes"
	"errors"
	"fmt"
	"time"

	"github.com/framewire-go/framewire/benchmarks/peers/internal/raw"
)

// transport is what lies between one connection's messages and its socket, such
// as encryption.
type transport interface {
	// seal returns the bytes that send request, borrowed until the next call.
	seal(request []byte) ([]byte, error)

	// open has c check the content of src. It may change src.
	open(src []byte, c *conn) error
}

type conn struct {
	socket    raw.Socket
	transport transport // nil in plaintext
	request   []byte    // random for each connection; also the reply
	outgoing  []byte    // the request as it is sent, before any encryption
	matched   int       // bytes of the next reply seen so far
	inFlight  int
	unsent    []byte
	due       []time.Time // when each request in flight was meant to leave
}

var errWrongReply = errors.New("a reply differs from its request")

// connError is the failure of one of a Driver's connections.
type connError struct {
	index int
	cause error
}

func (e connError) Error() string { return fmt.Sprintf("connection %d: %v", e.index+1, e.cause) }

func (e connError) Unwrap() error { return e.cause }

func (d *Driver) dial() (*conn, error) {
	c := &conn{request: d.newRequest(d.Traffic)}
	c.outgoing = d.outgoing(c.request, d.Traffic)
	tcp, err := d.dialTCP()
	if err != nil {
		return nil, err
	}
	if c.transport, err = d.saturating(&d.site, tcp, c.request); err != nil {
		return nil, errors.Join(err, tcp.Close())
	}
	c.socket, err = raw.Take(tcp)
	return c, err
}

func (c *conn) send() (err error) {
	out, n := c.outgoing, 0
	if c.transport != nil {
		out, err = c.transport.seal(out)
	}
	if err == nil && len(c.unsent) == 0 {
		n, err = c.socket.Write(out)
	}
	c.unsent = append(c.unsent, out[n:]...)
	return err
}

func (c *conn) flush() error {
	n, err := c.socket.Write(c.unsent)
	c.unsent = c.unsent[n:]
	return err
}

// receive reads once, and returns how many requests that completed.
func (c *conn) receive(buf []byte) (int, error) {
	before := c.inFlight
	n, err := c.socket.Read(buf)
	switch {
	case n == 0:
	case c.transport == nil:
		err = c.check(buf[:n])
	default:
		err = c.transport.open(buf[:n], c)
	}
	return before - c.inFlight, err
}

func (c *conn) check(reply []byte) error {
	for len(reply) > 0 {
		if c.inFlight == 0 {
			return errors.New("a reply came without a request")
		}
		want := c.request[c.matched:]
		n := min(len(want), len(reply))
		if !bytes.Equal(reply[:n], want[:n]) {
			return errWrongReply
		}
		reply, c.matched = reply[n:], c.matched+n
		if n == len(want) {
			c.matched = 0
			c.inFlight--
		}
	}
	return nil
}
