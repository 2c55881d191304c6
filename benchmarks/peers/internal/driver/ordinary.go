//go:build linux

package driver

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"sync"
	"time"
)

// Ordinary is the client that a user would write: a goroutine for each
// connection, on package net and the standard library's ciphers. Unlike a
// [Driver] it is no faster than a server, so the server often finds only one
// connection ready, or none and goes to sleep.
//
// Its methods are those of a Driver, under the same rules.
type Ordinary struct {
	site
	conns []*ordinaryConn
}

type ordinaryConn struct {
	socket         net.Conn
	stream         io.ReadWriter
	request, reply []byte
}

// Aim sets the target. It comes before any other call.
func (o *Ordinary) Aim(target Target, _ *struct{}) error {
	if protocols[target.Protocol].ordinary == nil {
		return fmt.Errorf("no ordinary client speaks %q", target.Protocol)
	}
	return o.aim(target)
}

// Connect adds n connections, and has one request answered on each.
func (o *Ordinary) Connect(n int, _ *struct{}) error {
	for range n {
		if err := o.connect(); err != nil {
			return fmt.Errorf("connection %d: %w", len(o.conns)+1, err)
		}
	}
	return nil
}

func (o *Ordinary) connect() error {
	socket, err := o.open()
	if err != nil {
		return err
	}
	request := o.newRequest(o.Traffic)
	c := &ordinaryConn{socket: socket, request: request, reply: make([]byte, len(request))}
	if c.stream, err = o.ordinary(&o.site, socket); err == nil {
		err = c.exchange()
	}
	if err != nil {
		return errors.Join(err, socket.Close())
	}
	o.conns = append(o.conns, c)
	return nil
}

// Echo has each connection send its request and wait for the replies, over and
// over for a turn, and counts the messages that were answered.
func (o *Ordinary) Echo(turn time.Duration, messages *int) error {
	end := time.Now().Add(turn)
	requests, errs := make([]int, len(o.conns)), make([]error, len(o.conns))
	var clients sync.WaitGroup
	for i, c := range o.conns {
		clients.Go(func() { requests[i], errs[i] = c.echoUntil(end, o.lostAfter) })
	}
	clients.Wait()
	for i, err := range errs {
		*messages += requests[i] * o.Depth
		if err != nil {
			return fmt.Errorf("connection %d: %w", i+1, err)
		}
	}
	return nil
}

func (c *ordinaryConn) echoUntil(end time.Time, lostAfter time.Duration) (requests int, err error) {
	if err := c.socket.SetDeadline(end.Add(lostAfter)); err != nil {
		return 0, err
	}
	for ; requests == 0 || time.Now().Before(end); requests++ {
		if err := c.exchange(); err != nil {
			return requests, err
		}
	}
	return requests, nil
}

func (c *ordinaryConn) exchange() error {
	if _, err := c.stream.Write(c.request); err != nil {
		return err
	}
	if _, err := io.ReadFull(c.stream, c.reply); errors.Is(err, os.ErrDeadlineExceeded) {
		return fmt.Errorf("%w: %w", errLostReply, err)
	} else if err != nil {
		return err
	}
	if !bytes.Equal(c.reply, c.request) {
		return errWrongReply
	}
	return nil
}
