//go:build !framewire_portable

package sock

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"net"
	"net/netip"
	"strconv"

	"golang.org/x/sys/unix"
)

// sockaddr has room for a sockaddr_in of ip(7), a sockaddr_in6 of ipv6(7) or a sockaddr_un
// of unix(7).
type sockaddr [unix.SizeofSockaddrAny]byte

// addresses turns the addresses of one socket into Routes and back. It remembers a few names,
// so that this does not allocate.
type addresses struct {
	family int

	zoneIndex uint32 // the last that was seen
	zoneName  string
	paths     *[64]*net.UnixAddr // under their checksums
}

// parse sets the far end of r. An address of no known family, or of an unnamed socket, gives none.
func (a *addresses) parse(r *Route, fd int, raw []byte) {
	if len(raw) <= 2 {
		return
	}
	switch port := binary.BigEndian.Uint16(raw[2:4]); binary.NativeEndian.Uint16(raw) {
	case unix.AF_INET:
		r.Remote = netip.AddrPortFrom(netip.AddrFrom4([4]byte(raw[4:8])), port)
	case unix.AF_INET6:
		ip := netip.AddrFrom16([16]byte(raw[8:24])).Unmap()
		if index := binary.NativeEndian.Uint32(raw[24:28]); index != 0 {
			if index != a.zoneIndex {
				a.zoneIndex, a.zoneName = index, zoneName(fd, index)
			}
			ip = ip.WithZone(a.zoneName)
		}
		r.Remote = netip.AddrPortFrom(ip, port)
	case unix.AF_UNIX:
		r.Other = a.path(raw[2:])
	}
}

// path writes the name of an abstract socket with "@" in place of its first byte, as package net does.
func (a *addresses) path(name []byte) *net.UnixAddr {
	if name[0] == 0 {
		name[0] = '@'
	} else {
		name, _, _ = bytes.Cut(name, []byte{0})
	}
	if a.paths == nil {
		a.paths = new([64]*net.UnixAddr)
	}
	known := &a.paths[crc32.ChecksumIEEE(name)%uint32(len(a.paths))]
	if *known == nil || (*known).Name != string(name) {
		*known = &net.UnixAddr{Net: "unixgram", Name: string(name)}
	}
	return *known
}

// format writes the far end of r to raw, and returns its size. That is zero if r has none.
// The kernel refuses an address that does not suit the socket.
func (a *addresses) format(raw *sockaddr, fd int, r *Route) (size int) {
	ip := r.Remote.Addr()
	binary.BigEndian.PutUint16(raw[2:], r.Remote.Port())
	switch path, isPath := r.Other.(*net.UnixAddr); {
	case ip.Is4() && a.family != unix.AF_INET6:
		binary.NativeEndian.PutUint16(raw[:], unix.AF_INET)
		*(*[4]byte)(raw[4:]) = ip.As4()
		return unix.SizeofSockaddrInet4
	case ip.IsValid():
		binary.NativeEndian.PutUint16(raw[:], unix.AF_INET6)
		binary.NativeEndian.PutUint32(raw[4:], 0)
		*(*[16]byte)(raw[8:]) = ip.As16()
		binary.NativeEndian.PutUint32(raw[24:], a.zone(fd, ip.Zone()))
		return unix.SizeofSockaddrInet6
	case isPath && path != nil:
		binary.NativeEndian.PutUint16(raw[:], unix.AF_UNIX)
		if size = 2 + copy(raw[2:], path.Name); raw[2] == '@' {
			raw[2] = 0
		}
		return size
	case r.Other != nil:
		return 1 // which is too short for any family
	}
	return 0
}

// zone returns the index of the interface with the given name or number, or zero.
func (a *addresses) zone(fd int, name string) uint32 {
	if name == "" {
		return 0
	}
	if name != a.zoneName {
		index, _ := strconv.ParseUint(name, 10, 32)
		if request, err := unix.NewIfreq(name); err == nil && unix.IoctlIfreq(fd, unix.SIOCGIFINDEX, request) == nil {
			index = uint64(request.Uint32())
		}
		if index == 0 {
			return 0
		}
		a.zoneIndex, a.zoneName = uint32(index), name
	}
	return a.zoneIndex
}
