package flow

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"math"
	"net/netip"

	"github.com/gopacket/gopacket/layers"
)

const (
	udpPortsSize  = 4
	udpHeaderSize = 8
)

// Datagram describes a UDP datagram. The Bytes of its Event are the payload.
type Datagram struct {
	Number   int // counts from 1, in the order of their Events
	Src, Dst netip.AddrPort
	HasPorts bool // if not, the capture lacks them, and the datagram passes any filter
	Size     int  // of the payload that was sent, or zero if that is unknown

	// Fault says why Bytes are only the start of the payload, or none of it.
	Fault error
}

// Addrs returns Src and Dst as host:port, or as hosts if the ports are unknown.
func (d *Datagram) Addrs() (src, dst string) {
	if d.HasPorts {
		return d.Src.String(), d.Dst.String()
	}
	return d.Src.Addr().String(), d.Dst.Addr().String()
}

// udpReader makes an Event of each datagram.
type udpReader struct {
	filter    Filter
	emit      func(Event)
	fragments *reassembler
	count     int
}

func newUDPReader(filter Filter, emit func(Event)) *udpReader {
	r := &udpReader{filter: filter, emit: emit}
	r.fragments = newReassembler(r.read)
	return r
}

// add takes in a packet of any protocol, since each one moves the capture's clock.
func (r *udpReader) add(ip ipPacket) {
	r.fragments.expire(ip.time)
	switch {
	case !ip.isFragment:
		r.read(ip, nil)
	case mayBeUDP(ip):
		r.fragments.add(ip)
	}
}

// mayBeUDP allows for the IPv6 options that are fragmented along with a datagram.
func mayBeUDP(ip ipPacket) bool {
	return ip.protocol == layers.IPProtocolUDP || ip.src.Is6() && ip.protocol == layers.IPProtocolIPv6Destination
}

// read takes in a whole packet, or the start of one that could not be reassembled.
func (r *udpReader) read(ip ipPacket, fault error) {
	ip.skipOptions()
	if ip.protocol != layers.IPProtocolUDP {
		if fault == nil || !mayBeUDP(ip) {
			return
		}
		ip.payload = nil // the capture lacks the options, and so all that follows them
	}
	d := &Datagram{HasPorts: len(ip.payload) >= udpPortsSize}
	var src, dst uint16
	if d.HasPorts {
		src, dst = binary.BigEndian.Uint16(ip.payload), binary.BigEndian.Uint16(ip.payload[2:])
	}
	if d.Src, d.Dst = netip.AddrPortFrom(ip.src, src), netip.AddrPortFrom(ip.dst, dst); d.HasPorts && !r.filter.hasPort(d.Src, d.Dst) {
		return
	}
	var payload []byte
	if fault == nil {
		payload, d.Size, fault = udpPayload(ip)
	} else if len(ip.payload) >= udpHeaderSize {
		d.Size = max(udpLength(ip.payload)-udpHeaderSize, 0)
	}
	r.count++
	d.Number, d.Fault = r.count, fault
	r.emit(Event{Kind: UDP, Time: ip.time, Bytes: payload, Datagram: d})
}

func udpLength(header []byte) int { return int(binary.BigEndian.Uint16(header[udpPortsSize:])) }

// udpPayload returns what the capture holds of a payload, and the size that was sent.
func udpPayload(ip ipPacket) (payload []byte, size int, fault error) {
	switch {
	case ip.size < udpHeaderSize:
		return nil, 0, fmt.Errorf("the IP packet carries %d bytes, too few for a UDP header", ip.size)
	case len(ip.payload) < udpHeaderSize:
		return nil, 0, cutShort(ip.size - len(ip.payload))
	}
	length := udpLength(ip.payload)
	if ip.size > math.MaxUint16 {
		length = cmp.Or(length, ip.size) // RFC 2675, section 4
	}
	if length < udpHeaderSize || length > ip.size {
		return nil, 0, fmt.Errorf("the UDP header gives a length of %d, and the IP packet carries %d bytes", length, ip.size)
	}
	if length > len(ip.payload) {
		fault = cutShort(length - len(ip.payload))
	}
	return ip.payload[udpHeaderSize:min(length, len(ip.payload))], length - udpHeaderSize, fault
}

func cutShort(missing int) error {
	return fmt.Errorf("the capture lacks the last %d bytes of the datagram: it was cut short by the snapshot length", missing)
}
