//go:build linux

package sock

import (
	"bytes"
	"net/netip"
	"slices"
	"testing"

	"golang.org/x/sys/unix"
)

func TestSourceMessagesAreThoseOfPackageUnix(t *testing.T) {
	v4, v6 := netip.MustParseAddr("192.0.2.7"), netip.MustParseAddr("2001:db8::7")
	for addr, want := range map[netip.Addr][]byte{
		v4: unix.PktInfo4(&unix.Inet4Pktinfo{Spec_dst: v4.As4()}),
		v6: unix.PktInfo6(&unix.Inet6Pktinfo{Addr: v6.As16()}),
		{}: nil,
	} {
		if got := appendSource(nil, addr); !bytes.Equal(got, want) {
			t.Errorf("for %v got %x, want %x", addr, got, want)
		}
	}
}

func TestDestination(t *testing.T) {
	ip := netip.MustParseAddr
	v4 := func(local, header string) []byte {
		return unix.PktInfo4(&unix.Inet4Pktinfo{Spec_dst: ip(local).As4(), Addr: ip(header).As4()})
	}
	v6 := func(header string) []byte { return unix.PktInfo6(&unix.Inet6Pktinfo{Addr: ip(header).As16()}) }
	for i, c := range []struct {
		messages []byte
		local    string
		forMany  bool
	}{
		{nil, "invalid IP", false},
		{v4("192.0.2.7", "192.0.2.7"), "192.0.2.7", false},
		{v4("0.0.0.0", "192.0.2.7"), "192.0.2.7", false}, // it came before the option was set
		{v4("0.0.0.0", "255.255.255.255"), "invalid IP", true},
		{slices.Concat(unix.UnixRights(1), v6("::ffff:192.0.2.255"), v4("192.0.2.7", "192.0.2.255")), "192.0.2.7", true},
		{slices.Concat(v4("192.0.2.7", "239.0.0.1"), v6("::ffff:239.0.0.1")), "192.0.2.7", true},
		{v6("2001:db8::7"), "2001:db8::7", false},
		{v6("ff02::1"), "invalid IP", true},
	} {
		if local, forMany := destination(c.messages); local.String() != c.local || forMany != c.forMany {
			t.Errorf("case %d: got %v, %t; want %v, %t", i, local, forMany, c.local, c.forMany)
		}
	}
}

// FuzzControlMessages compares our reading with that of package unix.
func FuzzControlMessages(f *testing.F) {
	whole := slices.Concat(unix.UnixRights(1), unix.PktInfo6(new(unix.Inet6Pktinfo)), unix.PktInfo4(new(unix.Inet4Pktinfo)))
	for n := range len(whole) + 1 {
		f.Add(whole[:n])
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		b = bytes.Clone(b) // package unix needs it aligned
		destination(b)
		got := slices.Collect(controlMessages(b))
		want, err := unix.ParseSocketControlMessage(b)
		if err == nil && !slices.EqualFunc(got, want, func(a controlMessage, b unix.SocketControlMessage) bool {
			return int32(a.level) == b.Header.Level && int32(a.kind) == b.Header.Type && bytes.Equal(a.data, b.Data)
		}) {
			t.Errorf("got %v, want %v", got, want)
		}
	})
}
