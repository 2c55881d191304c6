//go:build linux

// Package driver puts load on one server and checks every byte of every reply.
//
// It has two clients. A [Driver] must be quicker than any server. So it is one
// thread that never sleeps, on raw sockets, and each connection repeats one
// request that was made in advance. An [Ordinary] is written as a user would
// write it. protocols.go says how each of them speaks each protocol.
package driver

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/framewire-go/framewire/benchmarks/peers/internal/raw"
	"github.com/framewire-go/framewire/benchmarks/peers/internal/wire"
)

// patience is how long a server may take over what should be immediate.
const patience = time.Minute

// Target is a server, and the traffic for each connection to it.
type Target struct {
	Addr      string
	Authority []byte // the certificate, in PEM, that signed the server's
	Protocol  wire.Protocol
	Hub       bool   // the server passes a long message to every connection
	Resume    uint16 // unless it is zero, the TLS version of a session that each connection but the first resumes
	Traffic
	Publication Traffic // what the first connection sends to a hub
}

// Traffic describes a request: the messages that are in flight together.
type Traffic struct {
	Payload int // bytes in each message, at least 40
	Frames  int // frames in each message
	Depth   int // messages in each request
}

// Driver holds the connections to one server. Its methods have the shape that
// net/rpc asks for, and must not overlap.
type Driver struct {
	site
	poller    *raw.Poller
	conns     []*conn
	backlog   []*conn // those with output that did not fit in the socket
	inFlight  int     // requests
	completed int     // requests, since the start
	buf       []byte
	delays    []time.Duration
	upstream  *upstream // nil unless the server is a relay
}

// Aim sets the target. It comes before any other call but [Driver.Listen].
func (d *Driver) Aim(target Target, _ *struct{}) (err error) {
	if err := d.aim(target); err != nil {
		return err
	}
	d.buf = make([]byte, 256<<10)
	d.poller, err = raw.NewPoller()
	return err
}

// Connect adds n connections, and has one request answered on each.
func (d *Driver) Connect(n int, _ *struct{}) error {
	const together = 64 // well within a listener's backlog
	for i := range n {
		c, err := d.dial()
		if err != nil {
			return fmt.Errorf("connection %d: %w", len(d.conns)+1, err)
		}
		if err := d.poller.Add(c.socket, len(d.conns)); err != nil {
			return err
		}
		d.conns = append(d.conns, c)
		if err = d.send(c); err == nil && i%together == together-1 {
			err = d.drain(nil)
		}
		if err != nil {
			return err
		}
	}
	return d.drain(nil)
}

// Echo sends requests for a turn, one at a time on each connection, and counts
// the messages that were answered.
func (d *Driver) Echo(turn time.Duration, messages *int) error {
	return d.saturate(d, time.Now().Add(turn), messages)
}

// echoSteadily sends a connection's next request as soon as its last is answered.
func (d *Driver) echoSteadily(end time.Time, messages *int) error {
	if err := d.sendOnAll(); err != nil {
		return err
	}
	return d.drain(func(c *conn, now time.Time) error {
		*messages += d.Depth
		if now.Before(end) {
			return d.send(c)
		}
		return nil
	})
}

// echoInWaves sends on every connection before it reads from any. To send a datagram
// and read its reply costs as much as to echo it. So if a Driver did both in turn, it
// would set the pace of any server that is quicker than package net, and hide its lead.
func (d *Driver) echoInWaves(end time.Time, messages *int) error {
	for ; *messages == 0 || time.Now().Before(end); *messages += len(d.conns) * d.Depth {
		if err := d.sendOnAll(); err != nil {
			return err
		}
		if err := d.drain(nil); err != nil {
			return err
		}
	}
	return nil
}

// Handshakes connects, echoes one request and disconnects, over and over for a
// turn, and counts how often.
func (d *Driver) Handshakes(turn time.Duration, count *int) error {
	for end := time.Now().Add(turn); *count == 0 || time.Now().Before(end); *count++ {
		if err := d.Connect(1, nil); err != nil {
			return err
		}
		last := len(d.conns) - 1
		if err := d.conns[last].socket.Close(); err != nil {
			return err
		}
		d.conns = d.conns[:last]
	}
	return nil
}

// answered is told of each request whose replies have all come back.
type answered func(c *conn, now time.Time) error

func (d *Driver) send(c *conn) error {
	d.inFlight++
	c.inFlight++
	return d.write(c)
}

func (d *Driver) sendOnAll() error {
	for _, c := range d.conns {
		if err := d.send(c); err != nil {
			return err
		}
	}
	return nil
}

// write sends c.outgoing, and leaves what does not fit for flush.
func (d *Driver) write(c *conn) error {
	waiting := len(c.unsent) > 0
	if err := c.send(); err != nil {
		return err
	}
	if !waiting && len(c.unsent) > 0 {
		d.backlog = append(d.backlog, c)
	}
	return nil
}

func (d *Driver) flush() (err error) {
	d.backlog = slices.DeleteFunc(d.backlog, func(c *conn) bool {
		err = errors.Join(err, c.flush())
		return len(c.unsent) == 0
	})
	return err
}

// poll does whatever can be done without waiting.
func (d *Driver) poll(done answered) error {
	if err := d.flush(); err != nil {
		return err
	}
	if d.upstream != nil {
		if err := d.serveUpstream(); err != nil {
			return fmt.Errorf("the upstream: %w", err)
		}
	}
	for _, event := range d.poller.Poll() {
		c := d.conns[event.Fd]
		n, err := c.receive(d.buf)
		d.inFlight -= n
		d.completed += n
		for ; n > 0 && err == nil && done != nil; n-- {
			err = done(c, time.Now())
		}
		if err != nil {
			return connError{int(event.Fd), err}
		}
	}
	return nil
}

// drain polls until nothing is in flight, or until no request has been answered for too long.
func (d *Driver) drain(done answered) error {
	for progress := time.Now(); d.inFlight > 0; {
		before := d.completed
		if err := d.poll(done); err != nil {
			return err
		}
		if d.completed > before {
			progress = time.Now()
		} else if time.Since(progress) > d.lostAfter {
			waiting := slices.IndexFunc(d.conns, func(c *conn) bool { return c.inFlight > 0 })
			return connError{waiting, fmt.Errorf("%w (%d in all)", errLostReply, d.inFlight)}
		}
	}
	return nil
}
