package sock

// A socket on a wildcard address would answer from whichever address the routing table
// prefers, and a client that asked another one would ignore the answer. So each datagram is
// read with a control message that gives its destination, and the answer is sent with one
// that makes this its source. The systems differ only in numbers, which are in cmsg_*.go.

import (
	"encoding/binary"
	"iter"
	"net/netip"
)

// controlRoom holds the control messages of one datagram, with any that its owner has asked for.
const controlRoom = 256

// addressMessage is the layout of the control message that carries a local address.
type addressMessage struct {
	level, kind int
	option      int // makes the kernel attach the message
	size        int // of the message's data

	// These are offsets in the data. At source is the address to answer from, unless that
	// is left zero. At destination is the one in the packet's header.
	source, destination int
}

var addressMessages = [...]*addressMessage{&ipv4Message, &ipv6Message}

// askForDestinations ignores failures, since a socket may lack one of the families.
func askForDestinations(fd int) {
	for _, m := range addressMessages {
		enableOption(fd, m.level, m.option)
	}
}

// destination returns the address to answer a datagram from, if its control messages give
// one. It also reports whether the datagram was for many, as a broadcast or a multicast is.
func destination(messages []byte) (local netip.Addr, forMany bool) {
	var asked netip.Addr
	for m := range controlMessages(messages) {
		if v4 := &ipv4Message; m.is(v4.level, v4.kind, v4.size) {
			local, asked = netip.AddrFrom4([4]byte(m.data[v4.source:])), netip.AddrFrom4([4]byte(m.data[v4.destination:]))
			break // on a socket for both families it tells more than the other
		}
		if v6 := &ipv6Message; m.is(v6.level, v6.kind, v6.size) {
			asked = netip.AddrFrom16([16]byte(m.data[v6.destination:])).Unmap()
			local = asked
		}
	}
	if local.IsUnspecified() {
		local = asked
	}
	if local.IsMulticast() || local == netip.AddrFrom4([4]byte{255, 255, 255, 255}) {
		local = netip.Addr{}
	}
	return local, local != asked
}

// appendSource appends the control message that sends from local, if that is valid.
func appendSource(messages []byte, local netip.Addr) []byte {
	var data [20]byte
	switch {
	case local.Is4():
		*(*[4]byte)(data[ipv4Message.source:]) = local.As4()
		return appendControl(messages, ipv4Message.level, ipv4Message.kind, data[:ipv4Message.size])
	case local.Is6():
		*(*[16]byte)(data[ipv6Message.source:]) = local.As16()
		return appendControl(messages, ipv6Message.level, ipv6Message.kind, data[:ipv6Message.size])
	}
	return messages
}

// controlMessage is one of cmsg(3). Its header is its length, which takes lengthSize bytes,
// its level and its kind. The header and the data are each padded.
type controlMessage struct {
	level, kind int
	data        []byte
}

func (m controlMessage) is(level, kind, size int) bool {
	return m.level == level && m.kind == kind && len(m.data) >= size && size > 0
}

const headerSize = lengthSize + 4 + 4

// controlMessages yields those that are whole. Package unix would allocate for each.
func controlMessages(b []byte) iter.Seq[controlMessage] {
	return func(yield func(controlMessage) bool) {
		for start := padded(headerSize); len(b) >= start; {
			length := uint64(binary.NativeEndian.Uint32(b))
			if lengthSize == 8 {
				length = binary.NativeEndian.Uint64(b)
			}
			if length < uint64(start) || length > uint64(len(b)) {
				return
			}
			level, kind := binary.NativeEndian.Uint32(b[lengthSize:]), binary.NativeEndian.Uint32(b[lengthSize+4:])
			if !yield(controlMessage{int(level), int(kind), b[start:length]}) {
				return
			}
			b = b[min(padded(int(length)), len(b)):]
		}
	}
}

func appendControl(b []byte, level, kind int, data []byte) []byte {
	var zeros [16]byte
	length := padded(headerSize) + len(data)
	if lengthSize == 8 {
		b = binary.NativeEndian.AppendUint64(b, uint64(length))
	} else {
		b = binary.NativeEndian.AppendUint32(b, uint32(length))
	}
	b = binary.NativeEndian.AppendUint32(b, uint32(level))
	b = binary.NativeEndian.AppendUint32(b, uint32(kind))
	b = append(b, zeros[:padded(headerSize)-headerSize]...)
	b = append(b, data...)
	return append(b, zeros[:padded(length)-length]...)
}
