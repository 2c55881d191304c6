package flow

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"iter"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

const alphabet = "abcdefghijklmnopqrstuvwxyz"

var be = binary.BigEndian

// udpBytes is a datagram from port 40000 to port 9000.
func udpBytes(payload string) []byte {
	return append(be.AppendUint16([]byte("\x9c\x40\x23\x28"), uint16(udpHeaderSize+len(payload))), "\x00\x00"+payload...)
}

// piece is an IP packet to the server, or a fragment of one if it has an id.
type piece struct {
	src      netip.AddrPort
	protocol layers.IPProtocol
	id       uint16
	offset   int
	more     bool
	data     []byte
}

func (p piece) packet() Packet {
	var more uint16
	if p.more {
		more = 1
	}
	if p.src.Addr().Is4() {
		header := be.AppendUint16([]byte{0x45, 0}, uint16(20+len(p.data)))
		header = be.AppendUint16(be.AppendUint16(header, p.id), more<<13|uint16(p.offset/8))
		return Packet{layers.LinkTypeRaw, epoch, slices.Concat(header, []byte{64, byte(p.protocol), 0, 0}, p.src.Addr().AsSlice(), server4.Addr().AsSlice(), p.data)}
	}
	if p.id != 0 {
		header := be.AppendUint32(be.AppendUint16([]byte{byte(p.protocol), 0}, uint16(p.offset)|more), uint32(p.id))
		p.protocol, p.data = layers.IPProtocolIPv6Fragment, append(header, p.data...)
	}
	header := append(be.AppendUint16([]byte{0x60, 0, 0, 0}, uint16(len(p.data))), byte(p.protocol), 64)
	return Packet{layers.LinkTypeRaw, epoch, slices.Concat(header, p.src.Addr().AsSlice(), server6.Addr().AsSlice(), p.data)}
}

func datagram(src netip.AddrPort, payload string) Packet {
	return piece{src: src, protocol: layers.IPProtocolUDP, data: udpBytes(payload)}.packet()
}

// split returns p as fragments of this size.
func (p piece) split(size int) (packets []Packet) {
	whole := p.data
	for p.offset = 0; p.offset < len(whole); p.offset += size {
		p.data, p.more = whole[p.offset:min(p.offset+size, len(whole))], p.offset+size < len(whole)
		packets = append(packets, p.packet())
	}
	return packets
}

func fragments(src netip.AddrPort, id uint16, payload string, size int) []Packet {
	return piece{src: src, protocol: layers.IPProtocolUDP, id: id, data: udpBytes(payload)}.split(size)
}

func (p Packet) cut(n int) Packet             { p.Data = p.Data[:len(p.Data)-n]; return p }
func (p Packet) after(d time.Duration) Packet { p.Time = p.Time.Add(d); return p }

func sequence(packets []Packet) iter.Seq2[Packet, error] {
	return func(yield func(Packet, error) bool) {
		for _, p := range packets {
			if !yield(p, nil) {
				return
			}
		}
	}
}

func pcapOf(t testing.TB, packets []Packet) []byte {
	var file bytes.Buffer
	w := pcapgo.NewWriter(&file)
	err := w.WriteFileHeader(1<<16, layers.LinkTypeRaw)
	for _, p := range packets {
		err = errors.Join(err, w.WritePacket(gopacket.CaptureInfo{Timestamp: p.Time, CaptureLength: len(p.Data), Length: len(p.Data)}, p.Data))
	}
	if err != nil {
		t.Fatal(err)
	}
	return file.Bytes()
}

func checkDatagram(t *testing.T, e Event) {
	t.Helper()
	if d := e.Datagram; len(e.Bytes) > d.Size || d.Fault == nil && (len(e.Bytes) != d.Size || !d.HasPorts) {
		t.Fatalf("%d bytes of %+v", len(e.Bytes), d)
	}
}

// datagrams shows each one as its payload, or as "payload/size: fault".
func datagrams(t *testing.T, packets []Packet, ports ...uint16) (shown []string) {
	t.Helper()
	for e, err := range Events(sequence(packets), Filter{UDP: true, Ports: ports}) {
		if err != nil {
			return append(shown, err.Error())
		}
		checkDatagram(t, e)
		text := string(e.Bytes)
		if e.Datagram.Fault != nil {
			text += fmt.Sprintf("/%d: %v", e.Datagram.Size, e.Datagram.Fault)
		}
		shown = append(shown, text)
	}
	return shown
}

func TestDatagrams(t *testing.T) {
	for _, src := range []netip.AddrPort{client4, client6} {
		udp := func(data []byte) Packet { return piece{src: src, protocol: layers.IPProtocolUDP, data: data}.packet() }
		fragment := func(offset int, data string) Packet {
			return piece{src: src, protocol: layers.IPProtocolUDP, id: 1, offset: offset, more: true, data: []byte(data)}.packet()
		}
		f, upper := fragments(src, 1, alphabet, 16), fragments(src, 1, strings.ToUpper(alphabet), 16)
		other, next := fragments(src, 2, "0123456789", 16), datagram(src, "next")
		lost := "/26: " + errFragmentsLost.Error()
		for name, c := range map[string]struct {
			packets []Packet
			port    uint16
			want    []string
		}{
			"whole and empty":         {packets: []Packet{next, datagram(src, "")}, want: []string{"next", ""}},
			"by the source's port":    {packets: []Packet{next}, port: 40000, want: []string{"next"}},
			"on another port":         {packets: []Packet{next, f[0]}, port: 53, want: []string{"the capture holds no UDP datagram on port 53"}},
			"TCP is not asked for":    {packets: []Packet{sent{flags: "S", data: "a"}.packet(), next}, want: []string{"next"}},
			"bytes after the payload": {packets: []Packet{udp(append(udpBytes("a"), 'x'))}, want: []string{"a"}},
			"too long for its packet": {packets: []Packet{udp(udpBytes("ab")[:9])}, want: []string{"/0: the UDP header gives a length of 10"}},
			"too short a length":      {packets: []Packet{udp([]byte("abcd\x00\x07\x00\x00"))}, want: []string{"/0: the UDP header gives a length of 7"}},
			"no room for a header":    {packets: []Packet{udp([]byte("abc"))}, want: []string{"/0: the IP packet carries 3 bytes"}},
			"a short snapshot": {
				packets: []Packet{next.cut(1), next.cut(6)},
				want:    []string{"nex/4: the capture lacks the last 1 bytes", "/0: the capture lacks the last 6 bytes"},
			},
			"interleaved fragments": {packets: []Packet{f[2], other[0], f[0], next, other[1], f[1]}, want: []string{"next", "0123456789", alphabet}},
			"each fragment twice":   {packets: []Packet{f[0], f[0], f[1], f[1], f[2], f[2]}, want: []string{alphabet}},
			"the datagram twice":    {packets: slices.Concat(f, f), want: []string{alphabet, alphabet}},
			"an id used again":      {packets: slices.Concat(f, f[2:], upper), want: []string{alphabet, strings.ToUpper(alphabet)}},
			"other bytes": {
				packets: slices.Concat(f[:2], upper),
				want:    []string{"/26: " + errFragmentsDisagree.Error(), strings.ToUpper(alphabet)},
			},
			"another end": {
				packets: []Packet{f[0], f[2], fragment(40, "12345678")},
				want:    []string{"/26: " + errFragmentsDisagree.Error(), "/0: " + errFragmentsLost.Error()},
			},
			"a lost fragment":               {packets: []Packet{f[0], f[2], next}, want: []string{"next", lost}},
			"a lost first fragment":         {packets: f[1:], port: 53, want: []string{"/0: " + errFragmentsLost.Error()}},
			"a slow fragment":               {packets: []Packet{f[0], f[1], f[2].after(fragmentPatience)}, want: []string{alphabet}},
			"an overdue fragment":           {packets: []Packet{f[0], next.after(fragmentPatience + 1)}, want: []string{lost, "next"}},
			"a short snapshot of fragments": {packets: []Packet{f[0], f[1].cut(13), f[2]}, want: []string{"abcdefghijk/26: the capture lacks"}},
			"a ragged fragment":             {packets: []Packet{fragment(0, string(udpBytes(alphabet)[:13]))}, want: []string{"/26: " + errFragmentRagged.Error()}},
			"a fragment too far":            {packets: []Packet{f[0], fragment(65528, "12345678")}, want: []string{"/26: " + errFragmentTooFar.Error()}},
		} {
			got := datagrams(t, c.packets, slices.DeleteFunc([]uint16{c.port}, func(port uint16) bool { return port == 0 })...)
			if !slices.EqualFunc(got, c.want, func(got, want string) bool {
				return got == want || strings.Contains(want, "/") && strings.HasPrefix(got, want)
			}) {
				t.Errorf("%s, from %v:\ngot  %q\nwant %q", name, src, got, c.want)
			}
		}
	}
}

func TestIPv6OptionsAndAtomicFragments(t *testing.T) {
	p := piece{src: client6, protocol: layers.IPProtocolIPv6Destination, data: append([]byte("\x11\x00\x01\x04\x00\x00\x00\x00"), udpBytes(alphabet)...)}
	whole := p.packet()
	p.id = 1
	f, atomic := p.split(16), p.packet()
	got := datagrams(t, []Packet{whole, f[0], atomic, f[1], f[2]})
	if !slices.Equal(got, []string{alphabet, alphabet, alphabet}) {
		t.Errorf("got %q", got)
	}
	if got := datagrams(t, f[1:]); !slices.Equal(got, []string{"/0: " + errFragmentsLost.Error()}) {
		t.Errorf("without the first fragment: got %q", got)
	}
}

func TestLargestDatagramInAnyOrder(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	payload := strings.Repeat(alphabet, 3000)[:65_507]
	for _, src := range []netip.AddrPort{client4, client6} {
		packets := fragments(src, 1, payload, 1232)
		packets = append(packets, fragments(src, 1, payload, 512)[:50]...) // these overlap, and agree
		random.Shuffle(len(packets), func(i, j int) { packets[i], packets[j] = packets[j], packets[i] })
		if got := datagrams(t, packets); !slices.Equal(got, []string{payload}) {
			t.Errorf("from %v: got %.100q", src, got)
		}
	}
}

func TestUnfinishedDatagramsAreBoundedAndAllReported(t *testing.T) {
	const total = 3 * maxAssemblies
	faults := map[error]int{}
	r, p := newReassembler(func(_ ipPacket, fault error) { faults[fault]++ }), newParser()
	for id := range uint16(total) {
		ip, _ := p.parse(fragments(client4, id, alphabet, 16)[0])
		if r.add(ip); len(r.assemblies) > maxAssemblies {
			t.Fatalf("%d are held", len(r.assemblies))
		}
	}
	if r.flush(); faults[errFragmentsTooMany] != total-maxAssemblies || faults[errFragmentsLost] != maxAssemblies || len(r.assemblies) != 0 {
		t.Errorf("got %v, and %d are left", faults, len(r.assemblies))
	}
}

func TestFragmentsOfTCPAreMentioned(t *testing.T) {
	packets := piece{src: client4, protocol: layers.IPProtocolTCP, id: 1, data: []byte(alphabet)}.split(16)
	if got := story(sequence(packets)); !strings.Contains(got, "IP fragments of TCP, which are not read") {
		t.Errorf("got %s", got)
	}
}

func TestListedDatagramsAreRecognised(t *testing.T) {
	for _, src := range []netip.AddrPort{client4, client6} {
		for _, p := range append(fragments(src, 1, alphabet, 16), datagram(src, "a")) {
			if got, ok := Recognise(p.Data); !ok || got.Link != p.Link || IsSegment(p.Data) {
				t.Errorf("%x: got %+v, %t", p.Data, got, ok)
			}
		}
	}
}

// FuzzFragments makes a fragment of every four bytes. Each carries its place's bytes of
// one datagram, so whatever comes out must be the start of that datagram's payload.
func FuzzFragments(f *testing.F) {
	f.Add([]byte{0, 16, 1, 0, 2, 18, 0, 0})
	f.Add([]byte{2, 18, 0, 3, 0, 13, 1, 0, 0, 24, 1, 9})
	whole := append(udpBytes(alphabet), make([]byte, 512)...)
	f.Fuzz(func(t *testing.T, plan []byte) {
		var packets []Packet
		for ; len(plan) >= 4; plan = plan[4:] {
			offset, size := int(plan[0]%16)*blockSize, int(plan[1])
			p := piece{client4, layers.IPProtocolUDP, uint16(plan[2] >> 7), offset, plan[2]&1 != 0, whole[offset:][:size]}
			packets = append(packets, p.packet().cut(min(int(plan[3]), size)))
		}
		for e, err := range Events(sequence(packets), Filter{UDP: true}) {
			if err != nil {
				if len(packets) > 0 {
					t.Fatal(err)
				}
				return
			}
			if checkDatagram(t, e); !strings.HasPrefix(alphabet, string(e.Bytes)) {
				t.Fatalf("got %q", e.Bytes)
			}
		}
	})
}
