package flow

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
)

// ipPacket is what an IP packet carries, borrowed until the next one is parsed.
type ipPacket struct {
	src, dst netip.Addr
	time     time.Time
	protocol layers.IPProtocol
	payload  []byte
	size     int // of the payload that was sent; the capture may hold less

	isFragment bool
	id         uint32
	offset     int
	more       bool // it is not the last fragment
}

// skip moves past a header of n bytes, which the capture must hold.
func (ip *ipPacket) skip(n int, next layers.IPProtocol) {
	ip.protocol, ip.payload, ip.size = next, ip.payload[n:], ip.size-n
}

// skipOptions moves past the IPv6 extension headers that change nothing for us.
func (ip *ipPacket) skipOptions() {
	for ip.protocol == layers.IPProtocolIPv6Destination || ip.protocol == layers.IPProtocolIPv6Routing {
		if len(ip.payload) < 2 {
			return
		}
		n := 8 + 8*int(ip.payload[1])
		if n > len(ip.payload) {
			return
		}
		ip.skip(n, layers.IPProtocol(ip.payload[0]))
	}
}

// segment is a TCP segment, borrowed until the next one is parsed.
type segment struct {
	*layers.TCP
	src, dst netip.AddrPort
	time     time.Time
	size     int // of the payload that was sent; the capture may hold less
}

// rawIP stands for a link without a header, whose packets say their IP version.
var rawIP = gopacket.LayerTypeZero

// links gives the first layer of each link type that can be read.
var links = map[layers.LinkType]gopacket.LayerType{
	layers.LinkTypeEthernet:  layers.LayerTypeEthernet,
	layers.LinkTypeNull:      layers.LayerTypeLoopback,
	layers.LinkTypeLoop:      layers.LayerTypeLoopback,
	layers.LinkTypeLinuxSLL:  layers.LayerTypeLinuxSLL,
	layers.LinkTypeLinuxSLL2: layers.LayerTypeLinuxSLL2,
	layers.LinkTypeRaw:       rawIP,
	layers.LinkTypeIPv4:      rawIP,
	layers.LinkTypeIPv6:      rawIP,
	12:                       rawIP, // what older tools wrote for LinkTypeRaw
	14:                       rawIP, // the same on OpenBSD
}

func checkLink(link layers.LinkType) error {
	if _, ok := links[link]; !ok {
		return fmt.Errorf("packets of link type %d cannot be read: capture on an Ethernet or loopback interface, or on Linux's \"any\"", link)
	}
	return nil
}

const (
	ipv6HeaderSize     = 40
	fragmentHeaderSize = 8
)

// parser reads the headers of a packet. Checksums are ignored, because a sender's
// capture is made before they are set.
type parser struct {
	decoders    gopacket.DecodingLayerContainer
	ip4         layers.IPv4
	ip6         layers.IPv6
	tcp         layers.TCP
	unknownLink error // set if packets were passed over because of their link type
}

func newParser() *parser {
	p := &parser{decoders: gopacket.DecodingLayerSparse(nil)}
	for _, decoder := range []gopacket.DecodingLayer{
		new(layers.Ethernet), new(layers.Dot1Q), new(layers.Loopback), new(layers.LinuxSLL), new(layers.LinuxSLL2), &p.ip4, &p.ip6,
	} {
		p.decoders = p.decoders.Put(decoder)
	}
	return p
}

// parse returns the innermost IP packet. It reports false if there is none, and
// for damaged headers.
func (p *parser) parse(packet Packet) (ip ipPacket, found bool) {
	next, ok := links[packet.Link]
	if !ok {
		p.unknownLink = checkLink(packet.Link)
		return ip, false
	}
	data := packet.Data
	if next == rawIP {
		if next = layers.LayerTypeIPv4; len(data) > 0 && data[0]>>4 == 6 {
			next = layers.LayerTypeIPv6
		}
	}
	for !ip.isFragment {
		decoder, ok := p.decoders.Decoder(next)
		if !ok {
			break
		}
		if decoder.DecodeFromBytes(data, gopacket.NilDecodeFeedback) != nil {
			return ip, false
		}
		switch next {
		case layers.LayerTypeIPv4:
			ip = p.ipv4(len(data))
		case layers.LayerTypeIPv6:
			ip = p.ipv6(len(data))
		default:
			next, data = decoder.NextLayerType(), decoder.LayerPayload()
			continue
		}
		next, data = ip.protocol.LayerType(), ip.payload
	}
	ip.time = packet.Time
	return ip, ip.src.IsValid()
}

// ipv4 describes the packet that was just decoded from this many captured bytes.
func (p *parser) ipv4(captured int) ipPacket {
	h := &p.ip4
	offset, more := int(h.FragOffset)*blockSize, h.Flags&layers.IPv4MoreFragments != 0
	return ipPacket{
		src: netip.AddrFrom4([4]byte(h.SrcIP)), dst: netip.AddrFrom4([4]byte(h.DstIP)),
		protocol: h.Protocol, payload: h.Payload, size: len(h.Payload) + max(int(h.Length)-captured, 0),
		isFragment: offset > 0 || more, id: uint32(h.Id), offset: offset, more: more,
	}
}

// ipv6 is as ipv4.
func (p *parser) ipv6(captured int) ipPacket {
	h := &p.ip6
	ip := ipPacket{
		src: netip.AddrFrom16([16]byte(h.SrcIP)), dst: netip.AddrFrom16([16]byte(h.DstIP)),
		protocol: h.NextHeader, payload: h.Payload, size: len(h.Payload) + max(ipv6HeaderSize+int(h.Length)-captured, 0),
	}
	if h.HopByHop != nil {
		ip.protocol = h.HopByHop.NextHeader
	}
	ip.skipOptions()
	if header := ip.payload; ip.protocol == layers.IPProtocolIPv6Fragment && len(header) >= fragmentHeaderSize {
		place := binary.BigEndian.Uint16(header[2:]) // RFC 8200, section 4.5
		ip.isFragment, ip.id, ip.offset, ip.more = true, binary.BigEndian.Uint32(header[4:]), int(place&^7), place&1 != 0
		ip.skip(fragmentHeaderSize, layers.IPProtocol(header[0]))
	}
	return ip
}

// segment reports false for anything but TCP, for a fragment and for a damaged
// header. Where that loses data, the connection shows a gap.
func (p *parser) segment(ip ipPacket) (segment, bool) {
	if ip.protocol != layers.IPProtocolTCP || ip.isFragment || p.tcp.DecodeFromBytes(ip.payload, gopacket.NilDecodeFeedback) != nil {
		return segment{}, false
	}
	return segment{
		TCP: &p.tcp, src: netip.AddrPortFrom(ip.src, uint16(p.tcp.SrcPort)), dst: netip.AddrPortFrom(ip.dst, uint16(p.tcp.DstPort)),
		time: ip.time, size: len(p.tcp.Payload) + ip.size - len(ip.payload),
	}, true
}
