package flow

import (
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
)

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

// parser finds the TCP segment in a packet.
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
		new(layers.Ethernet), new(layers.Dot1Q), new(layers.Loopback), new(layers.LinuxSLL), new(layers.LinuxSLL2),
		&p.ip4, &p.ip6, new(ipv6Options), &p.tcp,
	} {
		p.decoders = p.decoders.Put(decoder)
	}
	return p
}

// ipv6Options steps over the IPv6 extension headers that may come before TCP. A
// fragment header is not one of them.
type ipv6Options struct{ layers.IPv6ExtensionSkipper }

func (*ipv6Options) CanDecode() gopacket.LayerClass {
	return gopacket.NewLayerClass([]gopacket.LayerType{layers.LayerTypeIPv6Destination, layers.LayerTypeIPv6Routing})
}

// parse reports false for anything but TCP, for a fragment of an IP packet and
// for damaged headers. Where that loses data, the connection shows a gap.
// Checksums are ignored, because a sender's capture is made before they are set.
func (p *parser) parse(packet Packet) (s segment, ok bool) {
	next, ok := links[packet.Link]
	if !ok {
		p.unknownLink = checkLink(packet.Link)
		return s, false
	}
	data := packet.Data
	if next == rawIP {
		if next = layers.LayerTypeIPv4; len(data) > 0 && data[0]>>4 == 6 {
			next = layers.LayerTypeIPv6
		}
	}
	var src, dst net.IP
	uncaptured := 0
	for {
		decoder, ok := p.decoders.Decoder(next)
		if !ok || decoder.DecodeFromBytes(data, gopacket.NilDecodeFeedback) != nil {
			return s, false
		}
		switch next {
		case layers.LayerTypeIPv4:
			src, dst, uncaptured = p.ip4.SrcIP, p.ip4.DstIP, int(p.ip4.Length)-len(data)
		case layers.LayerTypeIPv6:
			src, dst, uncaptured = p.ip6.SrcIP, p.ip6.DstIP, ipv6HeaderSize+int(p.ip6.Length)-len(data)
		case layers.LayerTypeTCP:
			return segment{
				TCP: &p.tcp, src: addrPort(src, p.tcp.SrcPort), dst: addrPort(dst, p.tcp.DstPort),
				time: packet.Time, size: len(p.tcp.Payload) + max(uncaptured, 0),
			}, src != nil
		}
		next, data = decoder.NextLayerType(), decoder.LayerPayload()
	}
}

func addrPort(ip net.IP, port layers.TCPPort) netip.AddrPort {
	addr, _ := netip.AddrFromSlice(ip)
	return netip.AddrPortFrom(addr, uint16(port))
}

const ipv6HeaderSize = 40

// Recognise returns the Packet in data, for a dump that does not say what its link
// type is. It reports false unless data starts with the headers of a TCP segment.
func Recognise(data []byte) (Packet, bool) {
	p := newParser()
	for _, link := range []layers.LinkType{
		layers.LinkTypeRaw, layers.LinkTypeEthernet, layers.LinkTypeNull, layers.LinkTypeLinuxSLL, layers.LinkTypeLinuxSLL2,
	} {
		if packet := (Packet{Link: link, Data: data}); p.plausible(packet) {
			return packet, true
		}
	}
	return Packet{}, false
}

// plausible is stricter than parse, which trusts the link type.
func (p *parser) plausible(packet Packet) bool {
	s, ok := p.parse(packet)
	switch {
	case !ok || !s.SYN && !s.ACK && !s.RST || s.Urgent != 0 && !s.URG:
		return false
	case s.src.Addr().Is6():
		// IPv6 has no checksum, so without a link's header the length must fit.
		return p.ip6.Version == 6 && (packet.Link != layers.LinkTypeRaw || s.size == len(s.Payload) && s.Urgent == 0)
	}
	var sum uint32
	for header := p.ip4.Contents; len(header) > 0; header = header[2:] {
		sum += uint32(binary.BigEndian.Uint16(header))
	}
	return p.ip4.Contents[0]>>4 == 4 && (sum%0xFFFF == 0 || p.ip4.Checksum == 0)
}
