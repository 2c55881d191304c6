package proxyproto

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
)

// Version 2 is a fixed part, the addresses, then type-length-value extensions
// (section 2.2 of the specification).
const (
	v2Signature = "\r\n\r\n\x00\r\nQUIT\n"
	v2FixedSize = 16

	commandLocal = 0
	commandProxy = 1

	familyIPv4 = 1
	familyIPv6 = 2
	familyUnix = 3

	transportStream   = 1
	transportDatagram = 2
)

// v2MaxSize is our own limit. The length field allows 64 KiB, but the
// specification means a header to fit in one segment.
const v2MaxSize = 4096

// addressSizes is the size of the address block, by family.
var addressSizes = [...]int{familyIPv4: 2*4 + 4, familyIPv6: 2*16 + 4, familyUnix: 2 * 108}

func parseV2(src []byte) (header, int, error) {
	if len(src) < v2FixedSize {
		return header{}, 0, nil
	}
	version, command := src[12]>>4, src[12]&0xf
	size := v2FixedSize + int(binary.BigEndian.Uint16(src[14:]))
	switch {
	case version != 2:
		return header{}, 0, fmt.Errorf("unknown version %d", version)
	case command > commandProxy:
		return header{}, 0, fmt.Errorf("unknown command %d", command)
	case size > v2MaxSize:
		return header{}, 0, fmt.Errorf("%d bytes, limit %d", size, v2MaxSize)
	case len(src) < size:
		return header{}, 0, nil
	}
	h, err := parseV2Body(src[:size], command)
	return h, size, err
}

func parseV2Body(whole []byte, command byte) (header, error) {
	family, transport := whole[13]>>4, whole[13]&0xf
	if command == commandProxy && (family > familyUnix || transport > transportDatagram) {
		return header{}, fmt.Errorf("unknown family and transport 0x%02x", whole[13])
	}
	block, size := whole[v2FixedSize:], 0
	if family <= familyUnix {
		size = addressSizes[family]
	}
	tlvs := block[min(size, len(block)):]
	err := checkTLVs(whole, tlvs)

	if command == commandLocal || family == 0 || transport != transportStream {
		// The header names nothing that a stream can have come from. The
		// specification has a receiver skip such a block whatever it holds, so
		// only a checksum that is present and wrong is an error.
		switch {
		case errors.Is(err, errChecksum):
			return header{}, err
		case err != nil:
			return header{}, nil
		}
		return header{tlvs: tlvs}, nil
	}
	if len(block) < size {
		return header{}, fmt.Errorf("%d bytes of addresses, want %d", len(block), size)
	}
	return header{parseV2Addresses(family, block[:size]), tlvs}, err
}

func parseV2Addresses(family byte, block []byte) endpoints {
	if family == familyUnix {
		return endpoints{unixAddr(block[:len(block)/2]), unixAddr(block[len(block)/2:])}
	}
	ips, ports := block[:len(block)-4], block[len(block)-4:]
	remote, _ := netip.AddrFromSlice(ips[:len(ips)/2])
	local, _ := netip.AddrFromSlice(ips[len(ips)/2:])
	return endpoints{
		tcpAddr(remote, binary.BigEndian.Uint16(ports)),
		tcpAddr(local, binary.BigEndian.Uint16(ports[2:])),
	}
}

func unixAddr(field []byte) net.Addr {
	path, _, _ := bytes.Cut(field, []byte{0})
	return &net.UnixAddr{Net: "unix", Name: string(path)}
}
