//go:build linux

package driver

import (
	"errors"
	"fmt"
	"io"
	"syscall"
	"time"
)

// Broadcast has the first connection send a publication, which the server passes
// to all of them, over and over for a turn. It counts the copies of messages
// that arrived.
func (d *Driver) Broadcast(turn time.Duration, copies *int) error {
	for end := time.Now().Add(turn); *copies == 0 || time.Now().Before(end); *copies += len(d.conns) * d.Publication.Depth {
		if err := d.publish(); err != nil {
			return err
		}
		if err := d.drain(nil); err != nil {
			return err
		}
	}
	return nil
}

// publish has the first connection send a new publication, and all expect it.
func (d *Driver) publish() error {
	publisher, messages := d.conns[0], d.newRequest(d.Publication)
	for _, c := range d.conns[1:] {
		c.request = messages
		c.inFlight++
		d.inFlight++
	}
	publisher.request, publisher.outgoing = messages, d.outgoing(messages, d.Publication)
	return d.send(publisher)
}

// Publish has the first connection send one publication, and waits until the server
// has begun to send it on every connection or has closed that connection. It
// reads nothing, so [Driver.CatchUp] must follow.
func (d *Driver) Publish(struct{}, *struct{}) error {
	if err := d.publish(); err != nil {
		return err
	}
	reached := map[int32]bool{}
	for deadline := time.Now().Add(patience); len(reached) < len(d.conns); {
		if err := d.flush(); err != nil {
			return err
		}
		for _, event := range d.poller.Poll() {
			reached[event.Fd] = true
		}
		if time.Now().After(deadline) {
			return fmt.Errorf("the publication reached only %d of %d connections", len(reached), len(d.conns))
		}
	}
	return nil
}

// CatchUp reads the publication on every connection, and counts those that the
// server closed before it was all there. No other call may follow.
func (d *Driver) CatchUp(_ struct{}, refused *int) error {
	for {
		err := d.drain(nil)
		failure, ok := errors.AsType[connError](err)
		if closed := errors.Is(err, io.EOF) || errors.Is(err, syscall.ECONNRESET); !ok || !closed {
			return err
		}
		c := d.conns[failure.index]
		*refused += c.inFlight
		d.inFlight -= c.inFlight
		if err := c.socket.Close(); err != nil {
			return err
		}
	}
}
