//go:build linux

package raw

import (
	"encoding/binary"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

// DatagramRoom is the most of a datagram that an [Inbox] keeps.
const DatagramRoom = 2048

// The limits of one message with UDP_SEGMENT: see udp(7).
const (
	maxRunDatagrams = 64
	maxRunBytes     = 65507
)

// Peer is the IPv4 address and the port of a socket.
type Peer = unix.RawSockaddrInet4

// message is struct mmsghdr.
type message struct {
	unix.Msghdr
	transferred uint32
}

// setPeer is sound because only the kernel reads the pointer, and no further than Namelen.
func (m *message) setPeer(peer *Peer) {
	m.Name, m.Namelen = (*byte)(unsafe.Pointer(peer)), unix.SizeofSockaddrInet4
}

// transferMessages may skip the scheduler because the call cannot block. The messages
// hold Go pointers, so all that they refer to is live until it returns.
func (s Socket) transferMessages(call uintptr, messages []message) (int, unix.Errno) {
	n, _, errno := unix.RawSyscall6(call, uintptr(s), uintptr(unsafe.Pointer(&messages[0])), uintptr(len(messages)), 0, 0, 0)
	return int(n), errno
}

func vectorOf(p []byte) unix.Iovec {
	vector := unix.Iovec{Base: &p[0]}
	vector.SetLen(len(p))
	return vector
}

// Inbox receives many datagrams in one recvmmsg(2).
type Inbox struct {
	messages []message
	slots    []slot
}

type slot struct {
	vector unix.Iovec
	from   Peer
	room   [DatagramRoom]byte
}

// NewInbox returns an Inbox for up to n datagrams at a time.
func NewInbox(n int) *Inbox {
	in := &Inbox{make([]message, n), make([]slot, n)}
	for i := range n {
		m, s := &in.messages[i], &in.slots[i]
		s.vector = vectorOf(s.room[:])
		m.Iov, m.Iovlen = &s.vector, 1
		m.setPeer(&s.from)
	}
	return in
}

// Receive returns how many datagrams it took from s, which is zero if none has arrived.
func (in *Inbox) Receive(s Socket) (int, error) {
	switch n, errno := s.transferMessages(unix.SYS_RECVMMSG, in.messages); errno {
	case 0:
		return n, nil
	case unix.EAGAIN, unix.EINTR:
		return 0, nil
	default:
		return 0, os.NewSyscallError("recvmmsg", errno)
	}
}

// At returns a datagram and its sender, both borrowed until the next Receive.
func (in *Inbox) At(i int) (datagram []byte, from *Peer) {
	return in.slots[i].room[:in.messages[i].transferred], &in.slots[i].from
}

// Outbox sends many datagrams in one sendmmsg(2). It borrows whatever it is given
// until [Outbox.Flush]. No datagram may be empty.
type Outbox struct {
	// These never outgrow their first arrays, into which the messages point.
	messages []message
	vectors  []unix.Iovec
	options  []segmentOption

	run run // the last message
}

// run is datagrams of one size for one peer.
type run struct {
	to          Peer
	size, count int
}

// segmentOption is the control message that has the kernel cut a message into datagrams.
type segmentOption struct {
	unix.Cmsghdr
	size [2]byte
}

// NewOutbox returns an Outbox for up to n datagrams at a time.
func NewOutbox(n int) *Outbox {
	return &Outbox{messages: make([]message, 0, n), vectors: make([]unix.Iovec, 0, n), options: make([]segmentOption, n)}
}

// Add adds a datagram for the peer of a connected socket, as a message of its own.
func (out *Outbox) Add(datagram []byte) {
	out.messages = append(out.messages, message{Msghdr: unix.Msghdr{Iov: out.addVector(datagram), Iovlen: 1}})
	out.run = run{}
}

// AddTo adds a datagram for a peer. A run of one size for one peer becomes one message
// with UDP_SEGMENT, and so passes through most of the kernel only once.
func (out *Outbox) AddTo(datagram []byte, to *Peer) {
	r := out.run
	if r.to != *to || r.size != len(datagram) || r.count == maxRunDatagrams || (r.count+1)*r.size > maxRunBytes {
		out.Add(datagram)
		out.messages[len(out.messages)-1].setPeer(to)
		out.run = run{*to, len(datagram), 1}
		return
	}
	out.addVector(datagram)
	out.run.count++
	last := len(out.messages) - 1
	out.messages[last].Iovlen++
	out.messages[last].segment(&out.options[last], r.size)
}

func (out *Outbox) addVector(datagram []byte) *unix.Iovec {
	n := len(out.vectors)
	out.vectors = out.vectors[:n+1]
	out.vectors[n] = vectorOf(datagram)
	return &out.vectors[n]
}

// segment is sound because option has the layout of a control message, and only the
// kernel reads the pointer.
func (m *message) segment(option *segmentOption, size int) {
	length := unix.CmsgLen(len(option.size))
	option.Level, option.Type = unix.SOL_UDP, unix.UDP_SEGMENT
	option.SetLen(length)
	binary.NativeEndian.PutUint16(option.size[:], uint16(size))
	m.Control = (*byte)(unsafe.Pointer(option))
	m.SetControllen(length)
}

// Flush sends what was added, and leaves out empty. A full socket is a failure, since
// loopback takes each datagram off it at once.
func (out *Outbox) Flush(s Socket) error {
	unsent := out.messages
	out.messages, out.vectors, out.run = out.messages[:0], out.vectors[:0], run{}
	for len(unsent) > 0 {
		n, errno := s.transferMessages(unix.SYS_SENDMMSG, unsent)
		if errno != 0 {
			return os.NewSyscallError("sendmmsg", errno)
		}
		unsent = unsent[n:]
	}
	return nil
}
