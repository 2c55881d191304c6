//go:build linux

package driver

import (
	"bytes"
	"errors"
	"fmt"
	"time"

	"github.com/framewire-go/framewire/benchmarks/peers/internal/raw"
	"github.com/framewire-go/framewire/benchmarks/peers/internal/wire"
)

// Pace is a turn at a fixed rate.
type Pace struct {
	Turn time.Duration
	Rate int // requests a second, over all connections
}

// Paced sends on schedule whether or not replies have come, and returns each
// request's delay from when it was due.
func (d *Driver) Paced(pace Pace, delays *[]time.Duration) error {
	total := max(1, int(pace.Turn.Seconds()*float64(pace.Rate)))
	d.delays = make([]time.Duration, 0, total)
	for start, sent := time.Now(), 0; sent < total; {
		if due := start.Add(time.Duration(sent) * time.Second / time.Duration(pace.Rate)); !time.Now().Before(due) {
			if err := d.sendTimed(d.conns[sent%len(d.conns)], due); err != nil {
				return err
			}
			sent++
		}
		if err := d.poll(d.recordDelay); err != nil {
			return err
		}
	}
	err := d.drain(d.recordDelay)
	*delays = d.delays
	return err
}

func (d *Driver) sendTimed(c *conn, due time.Time) error {
	c.due = append(c.due, due)
	return d.send(c)
}

func (d *Driver) recordDelay(c *conn, now time.Time) error {
	d.delays = append(d.delays, now.Sub(c.due[0]))
	c.due = append(c.due[:0], c.due[1:]...)
	return nil
}

// Burst starts n Dtronix handshakes at once. Until all are answered it echoes on
// the first connection, a millisecond apart, and returns each echo's delay.
func (d *Driver) Burst(n int, delays *[]time.Duration) error {
	sockets := make([]raw.Socket, n)
	for i := range sockets {
		socket, err := d.open()
		if err != nil {
			return err
		}
		if sockets[i], err = raw.Take(socket); err != nil {
			return err
		}
	}
	b := burst{sockets: sockets, hello: wire.KeyRecord(d.key)}
	d.delays = nil
	for start, lastEcho := time.Now(), (time.Time{}); b.answered < n; {
		now := time.Now()
		if now.Sub(start) > 2*patience {
			return fmt.Errorf("only %d of %d handshakes were answered", b.answered, n)
		}
		if d.inFlight == 0 && now.Sub(lastEcho) > time.Millisecond {
			if err := d.sendTimed(d.conns[0], now); err != nil {
				return err
			}
			lastEcho = now
		}
		if err := errors.Join(b.step(), d.poll(d.recordDelay)); err != nil {
			return err
		}
	}
	err := d.drain(d.recordDelay)
	*delays = d.delays
	return err
}

type burst struct {
	sockets           []raw.Socket
	hello             []byte
	started, answered int
	reply             [wire.KeyRecordSize]byte
	have              int
}

// step starts the next handshake or, once all have started, looks for the next
// answer. It never waits.
func (b *burst) step() error {
	if b.started < len(b.sockets) {
		b.started++
		_, err := b.sockets[b.started-1].Write(b.hello)
		return err
	}
	n, err := b.sockets[b.answered].Read(b.reply[b.have:])
	if b.have += n; b.have == len(b.reply) {
		_, err = wire.ReadKey(bytes.NewReader(b.reply[:]))
		b.answered, b.have = b.answered+1, 0
	}
	if err != nil {
		return fmt.Errorf("after %d handshakes: %w", b.answered, err)
	}
	return nil
}

// Flood sends on the first connection without reading, until limit bytes have
// gone or the server has taken none for a second. Then it reads every reply,
// and returns how many bytes it sent.
func (d *Driver) Flood(limit int, sent *int) error {
	c := d.conns[0]
	for progress := time.Now(); *sent < limit && time.Since(progress) < time.Second; {
		if len(c.unsent) > 0 {
			if err := d.flush(); err != nil {
				return err
			}
			continue
		}
		if err := d.send(c); err != nil {
			return err
		}
		*sent, progress = *sent+len(c.request), time.Now()
	}
	return d.drain(nil)
}
