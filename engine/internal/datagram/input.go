package datagram

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"
	"unsafe"

	"github.com/framewire-go/framewire/engine/internal/driver"
	"github.com/framewire-go/framewire/engine/internal/fifo"
	"github.com/framewire-go/framewire/engine/internal/sock"
	"github.com/framewire-go/framewire/pool"
)

// lookEvery is how often a busy socket asks for the kernel's drops, so that they reach the log.
const lookEvery = time.Second

var (
	errEmpty      = errors.New("the datagram is empty")
	errUnhandled  = errors.New("the socket was closed before the datagram was handled")
	errHasHandler = errors.New("engine: Receive on a socket whose messages go to OnMessage")
)

// backlog is the datagrams that wait for a worker or for Receive. While they fill
// MaxQueuedInput the socket is not read, and so the kernel drops what it has no room for.
type backlog struct {
	held   int  // bytes
	paused bool // until half of them are gone

	queue   fifo.Queue[Held] // for Receive
	arrived chan struct{}
}

// Held is a copy of a datagram, or an ICMP error, that has left the loop.
type Held struct {
	socket *Socket
	From   sock.Route
	Data   pool.Buffer
	Err    error
}

func (d *Held) cost() int { return d.Data.Cap() + int(unsafe.Sizeof(*d)) }

// read takes one batch, and reports whether more may be waiting.
func (s *Socket) read() (more bool) {
	switch stopping := s.is() > open; {
	case s.readEnd:
		return false
	case stopping:
		s.socket.StopReading()
	case !s.readable || s.paused():
		return false
	}
	got, more, err := s.socket.Read(s.Scratch())
	s.readable, s.readEnd = more, err != nil
	if err != nil && (s.is() == open || !errors.Is(err, io.EOF)) {
		s.fail(fmt.Errorf("engine: reading datagrams: %w", err), draining)
	}
	s.deliver(got)
	if more {
		if now := s.host.System.Now(); now-s.lookedAt >= lookEvery {
			s.lookedAt = now
			s.countKernelDrops()
		}
	}
	return more
}

func (s *Socket) paused() bool {
	if s.host.handlesOnLoop() {
		return false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.in.paused && s.in.held >= s.host.MaxQueuedInput {
		s.in.paused = true
		s.traffic.pauses.Add(1)
	}
	return s.in.paused
}

// deliver sends each datagram of a batch on its way.
func (s *Socket) deliver(batch []sock.Incoming) {
	defer func() {
		if len(batch) > 0 { // a callback has called runtime.Goexit, which must cost only its own datagram
			s.deliver(batch)
		}
	}()
	for len(batch) > 0 {
		in := &batch[0]
		batch = batch[1:]
		if in.Err != nil {
			s.failed(in)
			continue
		}
		s.traffic.datagramsIn.Add(1)
		s.traffic.bytesIn.Add(uint64(len(in.Data)))
		switch {
		case len(in.Data) == 0:
			s.Drop(&in.Route, Empty, errEmpty)
		case len(in.Data) > s.host.MaxDatagramSize:
			s.Drop(&in.Route, Truncated, fmt.Errorf("the datagram has more than the %d bytes of MaxDatagramSize", s.host.MaxDatagramSize))
		case s.host.handlesOnLoop():
			s.handle(&in.Route, in.Data)
		case !s.hold(in):
			s.Drop(&in.Route, Shutdown, errUnhandled)
		}
	}
}

// failed is for what the socket reports in place of a datagram.
func (s *Socket) failed(in *sock.Incoming) {
	if !in.HasAddr() {
		in.Route = s.peer
	}
	cause := causeOf(in.Err)
	if cause == Unreachable && s.host.Receives && s.Peer != nil {
		s.hold(in) // as with package net, the caller need not wait for a reply that will not come
	}
	s.Drop(&in.Route, cause, in.Err)
}

func (s *Socket) handle(from *sock.Route, data []byte) {
	if s.is() >= flushing {
		s.Drop(from, Shutdown, errUnhandled)
		return
	}
	s.Guard(from, func() error { return s.app.Handle(*from, data) })
}

// CountMessage counts one that has been decoded.
func (s *Socket) CountMessage() { s.traffic.messagesIn.Add(1) }

// hold leaves a copy for a worker or for Receive, unless it is too late for that.
func (s *Socket) hold(in *sock.Incoming) (held bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.is() >= flushing {
		return false
	}
	d := Held{socket: s, From: in.Route, Err: in.Err}
	d.Data.Append(in.Data)
	if s.in.held += d.cost(); s.host.Receives {
		s.in.queue.Push(d)
		signal(s.in.arrived)
	} else {
		s.host.workers.Submit(d)
	}
	s.Readied()
	return true
}

// release needs the lock. It takes a datagram off the account.
func (s *Socket) release(cost int) {
	s.in.held -= cost
	if s.in.paused && s.in.held <= s.host.MaxQueuedInput/2 || s.in.held == 0 && s.is() == draining {
		s.in.paused = false
		s.Wake()
	}
}

func (d Held) work() {
	s := d.socket
	defer func() {
		cost := d.cost()
		d.Data.Release()
		s.mu.Lock()
		defer s.mu.Unlock()
		s.release(cost)
	}()
	s.handle(&d.From, d.Data.Bytes())
}

// Receive waits for the next datagram, whose Data the caller must release. Those that were
// read before the close still come.
func (s *Socket) Receive(ctx context.Context) (Held, error) {
	if !s.host.Receives {
		return Held{}, errHasHandler
	}
	for {
		if d, ok, err := s.next(); ok || err != nil {
			return d, err
		}
		if driver.OnLoop() {
			return Held{}, driver.ErrOnLoop
		}
		if err := s.host.System.Wait(ctx, s.in.arrived); err != nil {
			return Held{}, err
		}
	}
}

func (s *Socket) next() (d Held, ok bool, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch in := &s.in; {
	case in.queue.Len() > 0:
		d = in.queue.Pop()
		s.release(d.cost())
		return d, true, nil
	case s.is() >= flushing:
		signal(in.arrived) // for anybody else who waits
		return d, false, errors.Join(errClosed, s.failure)
	}
	return d, false, nil
}
