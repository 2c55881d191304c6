//go:build !framewire_portable

package sock

import (
	"context"
	"encoding/binary"
	"io"
	"net"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A run of datagrams that the kernel is to segment has at most so many, and so many bytes.
const maxRun, maxRunBytes = 64, 65507

// mmsgSocket is a PacketSocket that moves many datagrams in each system call.
type mmsgSocket struct {
	fdSocket // whose field thorough here means that ICMP errors may be waiting
	addresses

	borrowed     net.PacketConn  // what it is a duplicate of, if that is still open
	givenUp      context.Context // ends when the application has closed what it gave the engine
	stopWatching func() bool

	wildcard    bool
	unicastOnly bool // another socket on its port gets a copy of each broadcast and multicast
	stopped     bool
	maxSegment  int // the largest datagram that may be part of a run
}

func (s *mmsgSocket) Open(p *Poller, h Handler) error {
	s.stopWatching = context.AfterFunc(s.givenUp, func() { h.Notify(Readable) })
	return s.fdSocket.Open(p, h)
}

func (s *mmsgSocket) Read(scratch *Scratch) (got []Incoming, more bool, err error) {
	switch {
	case s.stopped:
		return nil, false, io.EOF
	case s.givenUp.Err() != nil:
		return nil, false, net.ErrClosed
	}
	mem := scratch.get()
	b := &mem.in
	if got = mem.got[:0]; s.thorough && s.family != unix.AF_UNIX {
		got = s.readErrors(b, got)
	}
	n, errno := s.receive(b, 0)
	for i := range n {
		h := &b.headers[i]
		in := Incoming{Data: mem.slots[i*slotSize:][:h.length:h.length]}
		if s.wildcard {
			var forMany bool
			if in.Local, forMany = destination(b.controls[i][:h.Controllen]); forMany && s.unicastOnly {
				continue
			}
		}
		s.parse(&in.Route, s.fd, b.names[i][:h.Namelen])
		got = append(got, in)
	}
	mem.got = got

	// An ICMP error fails one call, and is also in the queue of errors.
	failed := errno != 0 && errno != unix.EAGAIN
	s.thorough = s.thorough && s.family != unix.AF_UNIX || failed
	return got, n == batchSize || s.thorough, nil
}

func (s *mmsgSocket) receive(b *batch, flags int) (int, unix.Errno) {
	room := 0 // a Unix socket would otherwise take descriptors from its senders
	if s.wildcard || flags&unix.MSG_ERRQUEUE != 0 {
		room = controlRoom
	}
	for i := range b.headers {
		b.headers[i].Namelen = uint32(len(b.names[i]))
		b.headers[i].SetControllen(room)
	}
	return b.call(unix.SYS_RECVMMSG, s.fd, batchSize, flags)
}

// readErrors appends the ICMP errors that wait. They take up the socket's receive buffer,
// so it reads more of them than one turn is likely to have caused.
func (s *mmsgSocket) readErrors(b *batch, got []Incoming) []Incoming {
	const size = int(unsafe.Sizeof(unix.SockExtendedErr{}))
	for read := 0; s.thorough && read < maxWaitingErrors; read += batchSize {
		n, _ := s.receive(b, unix.MSG_ERRQUEUE)
		for i := range n {
			for m := range controlMessages(b.controls[i][:b.headers[i].Controllen]) {
				if !m.is(unix.IPPROTO_IP, unix.IP_RECVERR, size) && !m.is(unix.IPPROTO_IPV6, unix.IPV6_RECVERR, size) {
					continue
				}
				// A failure on this machine has been returned by the call that it failed.
				if origin := m.data[4]; origin == unix.SO_EE_ORIGIN_ICMP || origin == unix.SO_EE_ORIGIN_ICMP6 {
					in := Incoming{Err: unix.Errno(binary.NativeEndian.Uint32(m.data))}
					s.parse(&in.Route, s.fd, b.names[i][:b.headers[i].Namelen])
					got = append(got, in)
				}
			}
		}
		s.thorough = n == batchSize
	}
	return got
}

func (s *mmsgSocket) StopReading() { s.stopped = true }

func (s *mmsgSocket) Write(scratch *Scratch, list []Outgoing, data []byte) (int, error) {
	b := &scratch.get().out
	n, errno := s.send(b, list, data)
	if errno != 0 && errno != unix.EAGAIN && s.family != unix.AF_UNIX {
		n, errno = s.sendAgain(b, list, data)
	}
	// No event tells that a Unix socket which is not this one's peer has room again, and the
	// datagrams for others must not wait for it.
	full := errno == unix.EAGAIN && (s.family != unix.AF_UNIX || !list[0].HasAddr())
	if was := s.wantWritable; full != was {
		s.wantWritable = full
		if err := s.poller.wantWritable(&s.fdSocket, was); err != nil && full {
			s.wantWritable = false
			return 0, err
		}
	}
	if errno != 0 && !full {
		return 0, os.NewSyscallError("sendmmsg", errno)
	}
	return n, nil
}

// sendAgain follows a failure that need not be the first datagram's own. An ICMP error about an
// earlier datagram fails one call. And the kernel refuses to segment a run if the datagrams would
// have to be fragmented, or if the socket, the route or the device lacks what it needs.
func (s *mmsgSocket) sendAgain(b *batch, list []Outgoing, data []byte) (n int, errno unix.Errno) {
	if n, errno = s.send(b, list, data); errno == 0 || errno == unix.EAGAIN {
		return n, errno
	}
	refused := b.runs[0] > 1 && (errno == unix.EINVAL || errno == unix.EIO || errno == unix.EMSGSIZE)
	if n, errno = s.send(b, list[:1], data); errno == 0 && refused {
		s.maxSegment = list[0].Size - 1
	}
	return n, errno
}

// send makes one system call, and returns how many datagrams it sent.
func (s *mmsgSocket) send(b *batch, list []Outgoing, data []byte) (sent int, errno unix.Errno) {
	n := 0
	for ; n < batchSize && len(list) > 0; n++ {
		first, h := &list[0], &b.headers[n]
		count, bytes := s.run(list)
		b.runs[n], b.parts[n].Base = count, unsafe.SliceData(data)
		b.parts[n].SetLen(bytes)
		if h.Namelen, h.Name = uint32(s.format(&b.names[n], s.fd, &first.Route)), &b.names[n][0]; h.Namelen == 0 {
			h.Name = nil
		}
		messages := appendSource(b.controls[n][:0], first.Local)
		if count > 1 {
			var size [2]byte
			binary.NativeEndian.PutUint16(size[:], uint16(first.Size))
			messages = appendControl(messages, unix.IPPROTO_UDP, unix.UDP_SEGMENT, size[:])
		}
		h.SetControllen(len(messages))
		list, data = list[count:], data[bytes:]
	}
	n, errno = b.call(unix.SYS_SENDMMSG, s.fd, n, unix.MSG_NOSIGNAL)
	for _, count := range b.runs[:n] {
		sent += count
	}
	return sent, errno
}

// run returns how many datagrams at the start of list the kernel can cut from one message, and
// their size. They must have the same ends and the same size, except that the last may be shorter.
func (s *mmsgSocket) run(list []Outgoing) (count, bytes int) {
	first := &list[0]
	count, bytes = 1, first.Size
	for first.Size <= s.maxSegment && first.Other == nil && count < min(len(list), maxRun) && list[count-1].Size == first.Size {
		next := &list[count]
		if next.Route != first.Route || next.Size == 0 || next.Size > first.Size || bytes+next.Size > maxRunBytes {
			break
		}
		count, bytes = count+1, bytes+next.Size
	}
	return count, bytes
}

func (s *mmsgSocket) KernelDrops() uint32 { return kernelDrops(s.fd) }

func (s *mmsgSocket) Close() {
	if s.stopWatching != nil {
		s.stopWatching()
	}
	if s.borrowed != nil {
		_ = s.borrowed.Close()
	}
	s.fdSocket.Close(false)
}
