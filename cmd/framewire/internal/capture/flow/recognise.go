package flow

// Text dumps do not say what their link type is, nor whether they hold packets at all.

import (
	"encoding/binary"

	"github.com/gopacket/gopacket/layers"
)

// Recognise returns the Packet in data. It reports false unless data starts with the
// headers of a TCP segment, of a UDP datagram or of a datagram's fragment.
func Recognise(data []byte) (Packet, bool) {
	if packet, ok := guessLink(data, (*parser).plausibleTCP); ok {
		return packet, true
	}
	return guessLink(data, (*parser).plausibleUDP)
}

// IsSegment reports whether data starts with the headers of a TCP segment. They are
// less likely than UDP's to be there by chance.
func IsSegment(data []byte) bool {
	_, ok := guessLink(data, (*parser).plausibleTCP)
	return ok
}

func guessLink(data []byte, plausible func(*parser, ipPacket, layers.LinkType) bool) (Packet, bool) {
	p := newParser()
	for _, link := range []layers.LinkType{
		layers.LinkTypeRaw, layers.LinkTypeEthernet, layers.LinkTypeNull, layers.LinkTypeLinuxSLL, layers.LinkTypeLinuxSLL2,
	} {
		packet := Packet{Link: link, Data: data}
		if ip, ok := p.parse(packet); ok && p.plausibleIP(ip, link) && plausible(p, ip, link) {
			return packet, true
		}
	}
	return Packet{}, false
}

// plausibleIP is stricter than parse, which trusts the link type.
func (p *parser) plausibleIP(ip ipPacket, link layers.LinkType) bool {
	if ip.src.Is6() {
		// IPv6 has no checksum, so without a link's header the length must fit.
		return p.ip6.Version == 6 && (link != layers.LinkTypeRaw || ip.size == len(ip.payload))
	}
	var sum uint32
	for header := p.ip4.Contents; len(header) > 0; header = header[2:] {
		sum += uint32(binary.BigEndian.Uint16(header))
	}
	return p.ip4.Contents[0]>>4 == 4 && (sum%0xFFFF == 0 || p.ip4.Checksum == 0)
}

func (p *parser) plausibleTCP(ip ipPacket, link layers.LinkType) bool {
	s, ok := p.segment(ip)
	bareIPv6 := ip.src.Is6() && link == layers.LinkTypeRaw
	return ok && (s.SYN || s.ACK || s.RST) && (s.Urgent == 0 || s.URG && !bareIPv6)
}

func (*parser) plausibleUDP(ip ipPacket, _ layers.LinkType) bool {
	return ip.protocol == layers.IPProtocolUDP &&
		(ip.isFragment || len(ip.payload) >= udpHeaderSize && udpLength(ip.payload) == ip.size)
}
