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

// carrier moves one connection's bytes through its socket. It never waits.
type carrier interface {
	// Write takes only what fits, which is not an error.
	Write(p []byte) (int, error)

	// deliver reads once, and has c check what came. It may use buf to do so.
	deliver(c *conn, buf []byte) error
}

type streamCarrier struct{ raw.Socket }

func carryStream(s raw.Socket, _ Traffic) carrier { return streamCarrier{s} }

func (s streamCarrier) deliver(c *conn, buf []byte) error {
	n, err := s.Read(buf)
	switch {
	case n == 0:
		return err
	case c.transport == nil:
		return c.check(buf[:n])
	}
	return c.transport.open(buf[:n], c)
}

type conn struct {
	socket    raw.Socket
	carrier   carrier
	transport transport // nil in plaintext
	request   []byte    // random for each connection; also the reply
	outgoing  []byte    // the request as it is sent, before any encryption
	matched   int       // bytes of the next reply seen so far
	inFlight  int
	unsent    []byte
	due       []time.Time // when each request in flight was meant to leave
}

var (
	errWrongReply   = errors.New("a reply differs from its request")
	errUnaskedReply = errors.New("a reply came without a request")
	errLostReply    = errors.New("a request was never answered")
)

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
	socket, err := d.open()
	if err != nil {
		return nil, err
	}
	if c.transport, err = d.saturating(&d.site, socket, c.request); err != nil {
		return nil, errors.Join(err, socket.Close())
	}
	c.socket, err = raw.Take(socket)
	c.carrier = d.carry(c.socket, d.Traffic)
	return c, err
}

func (c *conn) send() (err error) {
	out, n := c.outgoing, 0
	if c.transport != nil {
		out, err = c.transport.seal(out)
	}
	if err == nil && len(c.unsent) == 0 {
		n, err = c.carrier.Write(out)
	}
	c.unsent = append(c.unsent, out[n:]...)
	return err
}

func (c *conn) flush() error {
	n, err := c.carrier.Write(c.unsent)
	c.unsent = c.unsent[n:]
	return err
}

// receive reads once, and returns how many requests that completed.
func (c *conn) receive(buf []byte) (int, error) {
	before := c.inFlight
	err := c.carrier.deliver(c, buf)
	return before - c.inFlight, err
}

func (c *conn) check(reply []byte) error {
	for len(reply) > 0 {
		if c.inFlight == 0 {
			return errUnaskedReply
		}
		want := c.request[c.matched:]
		n := min(len(want), len(reply))
		if !bytes.Equal(reply[:n], want[:n]) {
			return errWrongReply
		}
		reply = reply[n:]
		c.advance(n)
	}
	return nil
}

// advance counts n more bytes of the next reply as seen.
func (c *conn) advance(n int) {
	if c.matched += n; c.matched == len(c.request) {
		c.matched = 0
		c.inFlight--
	}
}
