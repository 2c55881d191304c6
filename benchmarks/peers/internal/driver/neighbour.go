//go:build linux

package driver

import (
	"errors"
	"time"
)

// headStart is how long a connection is busy before its neighbour asks.
const headStart = 10 * time.Millisecond

// Probe is one request beside a busy connection.
type Probe struct {
	Busy Traffic // what the first connection sends, over and over
	Dial bool    // the request is on a new connection, and not on the second
}

// Neighbour keeps the first connection busy until one request on another has been
// answered, and returns how long that took, with any connecting.
func (o *Ordinary) Neighbour(probe Probe, delay *time.Duration) error {
	busy, idle := *o.conns[0], o.conns[1]
	busy.request = o.newRequest(probe.Busy)
	busy.reply = make([]byte, len(busy.request))
	deadline := time.Now().Add(patience)
	if err := errors.Join(busy.socket.SetDeadline(deadline), idle.socket.SetDeadline(deadline)); err != nil {
		return err
	}
	answered, stopped := make(chan struct{}), make(chan error)
	go func() { stopped <- busy.echoUntilClosed(answered) }()
	time.Sleep(headStart)

	ask, before := idle.exchange, len(o.conns)
	if probe.Dial {
		ask = o.connect
	}
	start := time.Now()
	err := ask()
	*delay = time.Since(start)
	close(answered)

	err = errors.Join(err, <-stopped)
	for _, c := range o.conns[before:] {
		err = errors.Join(err, c.socket.Close())
	}
	o.conns = o.conns[:before]
	return err
}

func (c *ordinaryConn) echoUntilClosed(stop <-chan struct{}) error {
	for {
		if err := c.exchange(); err != nil {
			return err
		}
		select {
		case <-stop:
			return nil
		default:
		}
	}
}
