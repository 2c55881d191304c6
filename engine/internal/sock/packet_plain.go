package sock

import (
	"errors"
	"io"
	"net"
	"os"
	"sync"
	"syscall"
	"time"
)

const (
	// The reader waits while it has so many datagrams, or bytes, that the loop has not taken.
	readAheadCount, readAheadBytes = 32, 64 << 10

	// After so many failures in a row, the reader pauses before each further read.
	failuresBeforePause, failurePause = 64, 10 * time.Millisecond
)

// plainPackets is a PacketSocket for any net.PacketConn. One goroutine reads it and
// another writes it, a datagram at a time, and both report to the loop.
type plainPackets struct {
	conn     net.PacketConn
	udp      *net.UDPConn // conn, if it is bare
	wildcard bool
	handler  Handler
	running  sync.WaitGroup

	mu      sync.Mutex
	changed sync.Cond
	closed  bool

	arrived, lent copies
	readEnd       error // why no more will arrive

	list     []Outgoing // what the writer is at, or nil
	data     []byte
	written  int // its result, until Write has returned it
	writeErr error
}

// copies are datagrams in memory of their own.
type copies struct {
	list []Incoming
	data []byte
}

func newPlainPackets(c net.PacketConn) *plainPackets {
	s := &plainPackets{conn: c}
	s.changed.L = &s.mu
	if s.udp, _ = c.(*net.UDPConn); s.udp != nil && onWildcard(s.udp) {
		s.wildcard = control(s.udp, askForDestinations) == nil
	}
	return s
}

func (s *plainPackets) Open(_ *Poller, h Handler) error {
	s.handler = h
	s.running.Go(s.read)
	s.running.Go(s.write)
	return nil
}

func (s *plainPackets) read() {
	buffer, messages := make([]byte, MaxDatagram+1), make([]byte, controlRoom)
	for failures := 0; s.awaitRoom(); {
		in := s.readOne(buffer, messages)
		if endsReading(in.Err) {
			s.endReading(in.Err)
			s.handler.Notify(Readable)
			return
		}
		s.arrive(in)
		if failures++; in.Err == nil || IsUnreachable(in.Err) {
			failures = 0
		} else if failures > failuresBeforePause {
			time.Sleep(failurePause)
		}
	}
}

// endsReading reports whether every later read would fail too. Any other error may be a
// wrapper's opinion of one datagram, which must not let a stranger stop the server.
func endsReading(err error) bool {
	return errors.Is(err, net.ErrClosed) || errors.Is(err, io.EOF) || errors.Is(err, io.ErrClosedPipe) || errors.Is(err, os.ErrDeadlineExceeded)
}

func (s *plainPackets) readOne(buffer, messages []byte) Incoming {
	if s.udp == nil {
		n, from, err := s.conn.ReadFrom(buffer)
		in := Incoming{Route: RouteTo(from), Data: buffer[:max(n, 0)], Err: err}
		if in.Remote.IsValid() {
			in.Other = from
		}
		return in
	}
	n, size, _, from, err := s.udp.ReadMsgUDPAddrPort(buffer, messages)
	if err != nil {
		return Incoming{Err: err}
	}
	in := Incoming{Route: RouteToIP(from), Data: buffer[:n]}
	if s.wildcard {
		in.Local, _ = destination(messages[:size])
	}
	return in
}

// awaitRoom reports false if the reader is to end.
func (s *plainPackets) awaitRoom() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	for s.readEnd == nil && (len(s.arrived.list) >= readAheadCount || len(s.arrived.data) >= readAheadBytes) {
		s.changed.Wait()
	}
	return s.readEnd == nil
}

func (s *plainPackets) arrive(in Incoming) {
	s.mu.Lock()
	a := &s.arrived
	a.data = append(a.data, in.Data...) // earlier datagrams keep the old storage if this moves
	in.Data = a.data[len(a.data)-len(in.Data):]
	a.list = append(a.list, in)
	s.mu.Unlock()
	s.handler.Notify(Readable)
}

func (s *plainPackets) endReading(why error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.readEnd == nil {
		s.readEnd = why
	}
	s.changed.Broadcast()
}

func (s *plainPackets) Read(*Scratch) (got []Incoming, more bool, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.lent, s.arrived = s.arrived, copies{s.lent.list[:0], s.lent.data[:0]}
	s.changed.Broadcast()
	return s.lent.list, false, s.readEnd
}

// StopReading does not wait for a read that has begun. What that returns is as if it had
// been left with the kernel.
func (s *plainPackets) StopReading() { s.endReading(io.EOF) }

func (s *plainPackets) Write(_ *Scratch, list []Outgoing, data []byte) (n int, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.written > 0:
		n, s.written = s.written, 0
	case s.writeErr != nil:
		err, s.writeErr = s.writeErr, nil
	case s.list == nil:
		s.list, s.data = list, data
		s.changed.Broadcast()
	}
	return n, err
}

func (s *plainPackets) write() {
	source := make([]byte, 0, controlRoom)
	for {
		list, data := s.awaitOutput()
		if list == nil {
			return
		}
		var n int
		var err error
		for ; n < len(list); n++ {
			if err = s.writeOne(&list[n].Route, data[:list[n].Size], source); err != nil {
				break
			}
			data = data[list[n].Size:]
		}
		s.mu.Lock()
		s.list, s.data, s.written, s.writeErr = nil, nil, n, err
		s.mu.Unlock()
		s.handler.Notify(Writable)
	}
}

// awaitOutput returns nil if the writer is to end.
func (s *plainPackets) awaitOutput() ([]Outgoing, []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for s.list == nil && !s.closed {
		s.changed.Wait()
	}
	return s.list, s.data
}

// writeOne tries again where the failure need not be this datagram's own. source is
// room for a control message.
func (s *plainPackets) writeOne(to *Route, data, source []byte) error {
	err := s.send(to, data, appendSource(source, to.Local))
	if errors.Is(err, syscall.ECONNREFUSED) && !to.HasAddr() && s.conn.LocalAddr().Network() == "udp" {
		// A connected socket fails its next call after an ICMP error.
		s.refusedEarlier(err)
		return s.send(to, data, nil)
	}
	if err != nil && to.Local.IsValid() {
		// Not every system tells a broadcast address from one that it can send from.
		return s.send(to, data, nil)
	}
	return err
}

// refusedEarlier reports an ICMP error, unless the loop has enough to read.
func (s *plainPackets) refusedEarlier(err error) {
	s.mu.Lock()
	if len(s.arrived.list) < maxWaitingErrors {
		s.arrived.list = append(s.arrived.list, Incoming{Err: err})
	}
	s.mu.Unlock()
	s.handler.Notify(Readable)
}

func (s *plainPackets) send(to *Route, data, source []byte) (err error) {
	switch c, mayBeConnected := s.conn.(net.Conn); {
	case mayBeConnected && !to.HasAddr():
		_, err = c.Write(data)
	case s.udp != nil && to.Other == nil:
		_, _, err = s.udp.WriteMsgUDPAddrPort(data, source, to.Remote)
	default:
		_, err = s.conn.WriteTo(data, to.Addr())
	}
	return err
}

func (s *plainPackets) KernelDrops() (drops uint32) {
	if c, ok := search[syscall.Conn](s.conn, embedded[net.PacketConn]); ok {
		_ = control(c, func(fd int) { drops = kernelDrops(fd) }) // it fails only after a close
	}
	return drops
}

func (s *plainPackets) Close() {
	s.mu.Lock()
	s.closed = true
	s.mu.Unlock()
	s.endReading(net.ErrClosed)
	go func() { // a wrapper's Close may wait
		_ = s.conn.Close()
		s.running.Wait()
		s.handler.OnReleased()
	}()
}
