package proxyproto

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"strings"
	"testing"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/internal/stack"
	"github.com/framewire-go/framewire/pool"
)

const (
	ipv4Block = "\xc0\x00\x02\x01" + "\xc6\x33\x64\x02" + "\xdc\x04\x01\xbb"
	ipv4Ends  = "192.0.2.1:56324 198.51.100.2:443"
	noEnds    = "<nil> <nil>"
)

func v2(command, family byte, body string) string {
	return v2Signature + string([]byte{command, family, byte(len(body) >> 8), byte(len(body))}) + body
}

func padded(s string, size int) string { return s + strings.Repeat("\x00", size-len(s)) }

func withChecksum(command, family byte, block string, wrongBy uint32) string {
	header := []byte(v2(command, family, block+"\x03\x00\x04\x00\x00\x00\x00"))
	sum := crc32.Checksum(header, crc32.MakeTable(crc32.Castagnoli))
	binary.BigEndian.PutUint32(header[len(header)-4:], sum+wrongBy)
	return string(header)
}

var valid = []struct{ header, ends string }{
	{"PROXY TCP4 192.0.2.1 198.51.100.2 56324 443\r\n", ipv4Ends},
	{"PROXY TCP6 2001:DB8::1 ::1 0 65535\r\n", "[2001:db8::1]:0 [::1]:65535"},
	{"PROXY TCP6 ::ffff:192.0.2.1 ::ffff:198.51.100.2 56324 443\r\n", ipv4Ends},
	{"PROXY UNKNOWN\r\n", noEnds},
	{"PROXY UNKNOWN " + strings.Repeat("f", 91) + "\r\n", noEnds},
	{v2(0x21, 0x11, ipv4Block), ipv4Ends},
	{v2(0x21, 0x11, ipv4Block+"\x04\x00\x00"+"\xea\x00\x02hi"), ipv4Ends},
	{withChecksum(0x21, 0x11, ipv4Block, 0), ipv4Ends},
	{withChecksum(0x20, 0x00, "", 0), noEnds},
	{withChecksum(0x20, 0x11, ipv4Block, 0), noEnds},
	{withChecksum(0x21, 0x00, "", 0), noEnds},
	{withChecksum(0x21, 0x12, ipv4Block, 0), noEnds},
	{v2(0x20, 0x11, ""), noEnds},
	{v2(0x21, 0x21, padded("\x20\x01\x0d\xb8", 16)+padded("", 15)+"\x01\x00\x01\x00\x02"), "[2001:db8::]:1 [::1]:2"},
	{v2(0x21, 0x31, padded("/run/a", 108)+padded("/run/b", 108)), "/run/a /run/b"},
	{v2(0x20, 0x00, ""), noEnds},
	{v2(0x20, 0xff, "ignored"), noEnds},
	{v2(0x21, 0x00, "ignored"), noEnds},
	{v2(0x21, 0x12, ipv4Block), noEnds},
}

var invalid = []struct{ header, err string }{
	{"G", "must send one first"},
	{"\x16\x03\x01", "must send one first"},
	{"\r\n\r\n\x01", "must send one first"},
	{"PROXY UNKNOWN " + strings.Repeat("f", 92) + "\r\n", "no line end within 107"},
	{"PROXY UNKNOWN\n", "not CRLF"},
	{"PROXY \r\n", "unknown family"},
	{"PROXY UDP4 192.0.2.1 192.0.2.2 1 2\r\n", `unknown family "UDP4"`},
	{"PROXY TCP4 192.0.2.1  192.0.2.2 1 2\r\n", "5 fields"},
	{"PROXY TCP4 192.0.2.01 192.0.2.2 1 2\r\n", "not a TCP4 address"},
	{"PROXY TCP4 192.0.2.1 ::1 1 2\r\n", "not a TCP4 address"},
	{"PROXY TCP6 192.0.2.1 ::1 1 2\r\n", "not a TCP6 address"},
	{"PROXY TCP6 fe80::1%eth0 ::1 1 2\r\n", "not a TCP6 address"},
	{"PROXY TCP4 192.0.2.1 192.0.2.2 65536 2\r\n", "not a port"},
	{"PROXY TCP4 192.0.2.1 192.0.2.2 1 02\r\n", "not a port"},
	{"PROXY TCP4 192.0.2.1 192.0.2.2 +1 2\r\n", "not a port"},
	{v2(0x31, 0x11, ipv4Block), "unknown version 3"},
	{v2(0x22, 0x11, ipv4Block), "unknown command 2"},
	{v2(0x21, 0x41, ipv4Block), "0x41"},
	{v2(0x21, 0x13, ipv4Block), "0x13"},
	{v2(0x21, 0x21, ipv4Block), "12 bytes of addresses, want 36"},
	{v2(0x21, 0x11, ipv4Block+"\x04\x00"), "cut short"},
	{v2(0x21, 0x11, ipv4Block+"\x04\x00\x02x"), "past the end"},
	{v2(0x21, 0x11, ipv4Block+"\x03\x00\x00"), "wrong checksum"},
	{withChecksum(0x21, 0x11, ipv4Block, 1), "wrong checksum"},
	{withChecksum(0x20, 0x00, "", 1), "wrong checksum"},
	{withChecksum(0x20, 0x11, ipv4Block, 1), "wrong checksum"},
	{withChecksum(0x21, 0x00, "", 1), "wrong checksum"},
	{withChecksum(0x21, 0x12, ipv4Block, 1), "wrong checksum"},
	{v2Signature + "\x21\x11\xff\xff", "65551 bytes, limit 4096"},
}

type outcome struct {
	established     bool
	ends, rest, err string
}

// feed passes stream through a stack as the engine would, cut in two.
func feed(t *testing.T, stream string, cut int) (got outcome) {
	layer := New()
	layers := stack.New(codec.Env{}, []codec.NewLayer{func(codec.Env) codec.Layer { return layer }})
	var wire pool.Buffer
	for _, piece := range []string{"", stream[:cut], stream[cut:]} {
		plain, err := layers.Feed(&wire, []byte(piece))
		got.rest += string(plain)
		if err != nil {
			got.err = err.Error()
			break
		}
		if held, _ := layers.Held(); held >= v2MaxSize {
			t.Errorf("holds %d bytes and waits for more", held)
		}
	}
	if wire.Len() > 0 {
		t.Errorf("sent %q", wire.Bytes())
	}
	size := 0
	for _, value := range All(layer.TLVs()) {
		size += tlvHeaderSize + len(value)
	}
	if size != len(layer.TLVs()) {
		t.Errorf("kept malformed TLVs: %q", layer.TLVs())
	}
	got.established, got.ends = layers.Empty(), fmt.Sprint(layer.Addrs())
	return got
}

func TestValidHeadersAtEveryCut(t *testing.T) {
	const after = "PROXY TCP4 203.0.113.9 203.0.113.9 9 9\r\n" // a client cannot add a header of its own
	for _, c := range valid {
		want := outcome{established: true, ends: c.ends, rest: after}
		for cut := range len(c.header) + 2 {
			if got := feed(t, c.header+after, cut); got != want {
				t.Fatalf("%q cut at %d: got %+v, want %+v", c.header, cut, got, want)
			}
		}
		for size := range len(c.header) {
			if got := feed(t, c.header[:size], 0); got != (outcome{ends: noEnds}) {
				t.Fatalf("the first %d bytes of %q gave %+v", size, c.header, got)
			}
		}
	}
}

func TestInvalidHeadersAtEveryCut(t *testing.T) {
	for _, c := range invalid {
		for cut := range len(c.header) {
			if got := feed(t, c.header, cut); got.established || got.ends != noEnds || !strings.Contains(got.err, c.err) {
				t.Fatalf("%q cut at %d: got %+v, want %q", c.header, cut, got, c.err)
			}
		}
	}
}

func TestTLVsAreKept(t *testing.T) {
	const two = "\x02\x00\x0bexample.com" + "\xea\x00\x00"
	for header, want := range map[string]string{
		v2(0x21, 0x11, ipv4Block+two): `2="example.com" 234="" `,
		v2(0x21, 0x12, ipv4Block+two): `2="example.com" 234="" `,
		v2(0x20, 0x00, two):           `2="example.com" 234="" `,
		v2(0x20, 0x00, two+"\x01"):    "",
		v2(0x21, 0x11, ipv4Block):     "",
		"PROXY UNKNOWN\r\n":           "",
	} {
		layer, src := New(), []byte(header+"data")
		if _, step, err := layer.Handshake(nil, src); step != codec.Established {
			t.Fatalf("%q: %v", header, err)
		}
		clear(src) // the engine reuses its read buffer
		got := ""
		for kind, value := range All(layer.TLVs()) {
			got += fmt.Sprintf("%d=%q ", kind, value)
		}
		if got != want || (layer.TLVs() == nil) != (want == "") {
			t.Errorf("%q: got %s from %#v, want %s", header, got, layer.TLVs(), want)
		}
	}
}

func FuzzHeader(f *testing.F) {
	for _, c := range valid {
		f.Add(c.header+"data", uint(9))
	}
	for _, c := range invalid {
		f.Add(c.header, uint(1))
	}
	f.Fuzz(func(t *testing.T, stream string, cut uint) {
		whole, split := feed(t, stream, 0), feed(t, stream, int(cut%uint(len(stream)+1)))
		if whole != split || !strings.HasSuffix(stream, whole.rest) {
			t.Errorf("whole: %+v, split: %+v", whole, split)
		}
	})
}
