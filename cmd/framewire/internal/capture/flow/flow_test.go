package flow

import (
	"bufio"
	"bytes"
	"cmp"
	"compress/gzip"
	"encoding/binary"
	"fmt"
	"io"
	"iter"
	"math/rand/v2"
	"net/netip"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

var (
	client4, server4 = netip.MustParseAddrPort("10.0.0.1:40000"), netip.MustParseAddrPort("10.0.0.2:9000")
	client6, server6 = netip.MustParseAddrPort("[fd00::1]:40000"), netip.MustParseAddrPort("[fd00::2]:9000")
	epoch            = time.Unix(1_700_000_000, 0)
)

// sent is a segment to be captured. Its flags are letters: Syn, Ack, Fin, Reset.
type sent struct {
	from     Side
	flags    string
	seq, ack uint32
	data     string
	ms       int // when it is captured
	cut      int // how many of its bytes the capture leaves out
	client   netip.AddrPort
}

func (s sent) packet() Packet {
	src, dst := cmp.Or(s.client, client4), server4
	if src.Addr().Is6() {
		dst = server6
	}
	if s.from == Server {
		src, dst = dst, src
	}
	has := func(flag string) bool { return strings.Contains(s.flags, flag) }
	tcp := &layers.TCP{
		SrcPort: layers.TCPPort(src.Port()), DstPort: layers.TCPPort(dst.Port()), Seq: s.seq, Ack: s.ack,
		SYN: has("S"), ACK: has("A"), FIN: has("F"), RST: has("R"),
	}
	var ip gopacket.SerializableLayer = &layers.IPv4{Version: 4, Protocol: layers.IPProtocolTCP, SrcIP: src.Addr().AsSlice(), DstIP: dst.Addr().AsSlice()}
	if src.Addr().Is6() {
		ip = &layers.IPv6{Version: 6, NextHeader: layers.IPProtocolTCP, SrcIP: src.Addr().AsSlice(), DstIP: dst.Addr().AsSlice()}
	}
	buf := gopacket.NewSerializeBuffer()
	if err := gopacket.SerializeLayers(buf, gopacket.SerializeOptions{FixLengths: true}, ip, tcp, gopacket.Payload(s.data)); err != nil {
		panic(err)
	}
	return Packet{layers.LinkTypeRaw, epoch.Add(time.Duration(s.ms) * time.Millisecond), buf.Bytes()[:len(buf.Bytes())-s.cut]}
}

func packets(segments ...sent) iter.Seq2[Packet, error] {
	return func(yield func(Packet, error) bool) {
		for _, s := range segments {
			if !yield(s.packet(), nil) {
				return
			}
		}
	}
}

// story shows each event as its connection, side, content and time.
func story(source iter.Seq2[Packet, error], ports ...uint16) string {
	var words []string
	for e, err := range Events(source, Filter{TCP: true, Ports: ports}) {
		if err != nil {
			words = append(words, err.Error())
			continue
		}
		word := fmt.Sprintf("%d%.1s:", e.Conn.Number, e.From) +
			map[Kind]string{Data: string(e.Bytes), Gap: fmt.Sprintf("<gap %d>", e.Size), Joined: "<joined>", Fin: "<fin>"}[e.Kind]
		if e.Kind == Closed {
			word = fmt.Sprint(e.Conn.Number, ":<closed>")
		}
		if ms := e.Time.Sub(epoch).Milliseconds(); ms > 0 {
			word += fmt.Sprint("@", ms)
		}
		words = append(words, word)
	}
	return strings.Join(words, " ")
}

// After these, the client's bytes start at 100 and the server's at 500.
var syn, synAck = sent{flags: "S", seq: 99}, sent{from: Server, flags: "SA", seq: 499, ack: 100}

func up(seq uint32, data string, ms int) sent {
	return sent{flags: "A", seq: seq, ack: 500, data: data, ms: ms}
}

func down(ack uint32, data string, ms int) sent {
	return sent{from: Server, flags: "A", seq: 500, ack: ack, data: data, ms: ms}
}

func (s sent) with(flag string) sent { s.flags += flag; return s }

func TestStories(t *testing.T) {
	other := netip.MustParseAddrPort("10.0.0.1:80")
	for name, c := range map[string]struct {
		segments []sent
		ports    []uint16
		want     string
	}{
		"both directions, then a late retransmission": {
			segments: []sent{syn, synAck, up(100, "ab", 1).with("F"), down(103, "xy", 2).with("F"), up(100, "ab", 3), up(103, "", 4)},
			want:     "1c:ab@1 1c:<fin>@1 1s:xy@2 1s:<fin>@2 1:<closed>@2",
		},
		"reordered bytes get the time at which they could be read": {
			segments: []sent{syn, syn, synAck, up(104, "", 1).with("F"), up(102, "cd", 2), up(100, "abc", 3000)},
			want:     "1c:abc@3000 1c:d@3000 1c:<fin>@3000 1:<closed>@3000",
		},
		"a gap is reported once it is acknowledged and stays open": {
			segments: []sent{syn, synAck, up(102, "cd", 1), up(104, "e", 2), down(105, "", 3), down(105, "", 1003), up(105, "f", 1004)},
			want:     "1c:<gap 2>@1 1c:cd@1 1c:e@2 1c:f@1004 1:<closed>@1004",
		},
		"an acknowledgement that was captured early is no gap": {
			segments: []sent{syn, synAck, down(102, "", 1), up(100, "ab", 2), down(102, "", 5000)},
			want:     "1c:ab@2 1:<closed>@5000",
		},
		"acknowledgements that are always early are no gap either": {
			segments: []sent{syn, synAck, down(101, "", 1), down(102, "", 600), up(100, "a", 601), down(103, "", 1200), up(101, "bc", 1201)},
			want:     "1c:a@601 1c:bc@1201 1:<closed>@1201",
		},
		"only an acknowledgement shows the gap": {
			segments: []sent{syn, synAck, down(105, "", 1), down(105, "", 1001), up(105, "f", 1002), up(100, "abcde", 1003)},
			want:     "1c:<gap 5>@1001 1c:f@1002 1:<closed>@1003",
		},
		"a gap before the FIN": {
			segments: []sent{syn, synAck, up(100, "a", 0), up(103, "", 0).with("F"), down(104, "", 0).with("F")},
			want:     "1c:a 1s:<fin> 1c:<gap 2> 1c:<fin> 1:<closed>",
		},
		"a FIN that was not captured is no gap": {
			segments: []sent{syn, synAck, up(100, "a", 0), down(102, "", 0)},
			want:     "1c:a 1:<closed>",
		},
		"a short snapshot length": {
			segments: []sent{syn, synAck, {flags: "AF", seq: 100, ack: 500, data: "abcd", cut: 3}},
			want:     "1c:a 1c:<gap 3> 1c:<fin> 1:<closed>",
		},
		"a reset ends both sides, and loses nothing that waits": {
			segments: []sent{syn, synAck, up(101, "b", 0), down(100, "", 1).with("R"), up(102, "c", 2)},
			want:     "1c:<gap 1> 1c:b 1:<closed>@1",
		},
		"a stale reset": {
			segments: []sent{syn, synAck, up(7, "", 0).with("R"), up(100, "a", 0)},
			want:     "1c:a 1:<closed>",
		},
		"the same ports again, with no close between": {
			segments: []sent{syn, up(100, "a", 0), {flags: "S", seq: 7}, up(8, "b", 0)},
			want:     "1c:a 1:<closed> 2c:b 2:<closed>",
		},
		"data in the SYN":   {segments: []sent{{flags: "S", seq: 99, data: "a"}, up(101, "b", 0)}, want: "1c:a 1c:b 1:<closed>"},
		"the SYN is missed": {segments: []sent{synAck, up(101, "b", 0), up(100, "a", 0)}, want: "1c:a 1c:b 1:<closed>"},
		"begun in the middle": {
			segments: []sent{up(99, "", 0), down(100, "x", 0), up(100, "a", 0)},
			want:     "1s:<joined> 1s:x 1c:<joined> 1c:a 1:<closed>",
		},
		"the port that was asked for is the server's": {
			segments: []sent{{flags: "A", data: "a", client: other}},
			ports:    []uint16{9000},
			want:     "1c:<joined> 1c:a 1:<closed>",
		},
		"a filter": {
			segments: []sent{syn, {flags: "S", client: other, data: "b"}, up(100, "a", 0)},
			ports:    []uint16{80},
			want:     "1c:b 1:<closed>",
		},
		"a filter that matches nothing": {segments: []sent{syn, up(100, "a", 0)}, ports: []uint16{1, 2}, want: "the capture holds no TCP data on port 1 or 2"},
	} {
		if got := story(packets(c.segments...), c.ports...); got != c.want {
			t.Errorf("%s:\ngot  %s\nwant %s", name, got, c.want)
		}
	}
}

// Whatever is repeated, overlapped, reordered or dropped, each captured byte comes
// out once and in its place, and exactly the others are in gaps.
func TestEveryByteOrItsGap(t *testing.T) {
	for seed := range uint64(300) {
		random := rand.New(rand.NewPCG(seed, 0))
		first := -random.Uint32N(20_000) // so that the sequence numbers often wrap round
		stream := make([]byte, 1+random.IntN(20_000))
		for i := range stream {
			stream[i] = 'a' + byte(random.IntN(26))
		}
		want := bytes.Repeat([]byte("?"), len(stream))
		segments := []sent{up(first+uint32(len(stream)), "", 0).with("F")}
		for range random.IntN(40) {
			start := random.IntN(len(stream))
			end := min(start+1+random.IntN(5000), len(stream))
			copy(want[start:], stream[start:end])
			segments = append(segments, up(first+uint32(start), string(stream[start:end]), 0))
		}
		random.Shuffle(len(segments), func(i, j int) { segments[i], segments[j] = segments[j], segments[i] })

		var got []byte
		for e, err := range Events(packets(slices.Insert(segments, 0, sent{flags: "S", seq: first - 1})...), Filter{TCP: true}) {
			if err != nil {
				t.Fatal(err)
			}
			got = append(append(got, e.Bytes...), strings.Repeat("?", int(e.Size))...)
		}
		if !bytes.Equal(got, want) {
			t.Fatalf("seed %d: got %d bytes with %d missing, want %d with %d", seed, len(got), bytes.Count(got, []byte("?")), len(want), bytes.Count(want, []byte("?")))
		}
	}
}

func segmentIn(p *parser, packet Packet) (segment, bool) {
	ip, _ := p.parse(packet)
	return p.segment(ip)
}

func TestLinks(t *testing.T) {
	const macs = "\x00\x00\x00\x00\x00\x02\x00\x00\x00\x00\x00\x01"
	for _, client := range []netip.AddrPort{client4, client6} {
		etherType, family := "\x08\x00", "\x02"
		if client == client6 {
			etherType, family = "\x86\xdd", "\x1e"
		}
		for _, c := range []struct {
			link   layers.LinkType
			header string
		}{
			{layers.LinkTypeRaw, ""},
			{layers.LinkTypeEthernet, macs + etherType},
			{layers.LinkTypeEthernet, macs + "\x88\xa8\x00\x01\x81\x00\x00\x02" + etherType},
			{layers.LinkTypeNull, family + "\x00\x00\x00"},
			{layers.LinkTypeLoop, "\x00\x00\x00" + family},
			{layers.LinkTypeLinuxSLL, "\x00\x00\x03\x04\x00\x06" + macs[:8] + etherType},
			{layers.LinkTypeLinuxSLL2, etherType + "\x00\x00\x00\x00\x00\x01\x03\x04\x00\x06" + macs[:8]},
		} {
			packet := sent{flags: "S", data: "a", client: client}.packet()
			packet.Link, packet.Data = c.link, slices.Concat([]byte(c.header), packet.Data, []byte("padding"))
			guessed, _ := Recognise(packet.Data)
			for _, p := range []Packet{packet, guessed} {
				if s, ok := segmentIn(newParser(), p); !ok || s.src != client || string(s.Payload) != "a" || s.size != 1 {
					t.Errorf("%v, link %d, read as %d: got %+v, %t", client, c.link, p.Link, s, ok)
				}
			}
		}
	}
}

func TestIPOptionsAndFragments(t *testing.T) {
	extended := func(header byte, content string) Packet {
		p := sent{flags: "S", data: "a", client: client6}.packet()
		p.Data = slices.Insert(p.Data, ipv6HeaderSize, []byte("\x06\x00"+content)...)
		p.Data[5], p.Data[6] = p.Data[5]+8, header
		return p
	}
	fragment := sent{flags: "S", data: "a"}.packet()
	fragment.Data[6] |= 0x20
	for name, c := range map[string]struct {
		packet Packet
		want   bool
	}{
		"hop-by-hop options":  {extended(0, "\x01\x04\x00\x00\x00\x00"), true},
		"destination options": {extended(60, "\x01\x04\x00\x00\x00\x00"), true},
		"an IPv6 fragment":    {extended(44, "\x00\x08\x00\x00\x00\x01"), false},
		"an IPv4 fragment":    {fragment, false},
	} {
		if s, ok := segmentIn(newParser(), c.packet); ok != c.want || ok && string(s.Payload) != "a" {
			t.Errorf("%s: got %+v, %t", name, s, ok)
		}
	}
}

func TestRandomBytesAreNoPacket(t *testing.T) {
	random, data := rand.NewChaCha8([32]byte{}), make([]byte, 200)
	for range 20_000 {
		_, _ = random.Read(data)
		if _, ok := Recognise(data); ok {
			t.Fatalf("%x is taken for a packet", data)
		}
	}
}

// files returns the same packets in each format.
func files(t testing.TB, segments ...sent) map[string][]byte {
	var micro, nano, ng, zipped bytes.Buffer
	check := func(err error) {
		if err != nil {
			t.Fatal(err)
		}
	}
	writers := []*pcapgo.Writer{pcapgo.NewWriter(&micro), pcapgo.NewWriterNanos(&nano)}
	for _, w := range writers {
		check(w.WriteFileHeader(1<<32-1, layers.LinkTypeRaw))
	}
	ngWriter, err := pcapgo.NewNgWriter(&ng, layers.LinkTypeRaw)
	check(err)
	_, err = ngWriter.AddInterface(pcapgo.NgInterface{LinkType: layers.LinkTypeNull})
	check(err)
	for i, s := range segments {
		p := s.packet()
		info := gopacket.CaptureInfo{Timestamp: p.Time, CaptureLength: len(p.Data), Length: len(p.Data)}
		for _, w := range writers {
			check(w.WritePacket(info, p.Data))
		}
		if i%2 == 1 { // every other packet comes from an interface of another type
			p.Data = append([]byte{2, 0, 0, 0}, p.Data...)
			info.InterfaceIndex, info.CaptureLength, info.Length = 1, len(p.Data), len(p.Data)
		}
		check(ngWriter.WritePacket(info, p.Data))
	}
	check(ngWriter.Flush())
	zipper := gzip.NewWriter(&zipped)
	_, _ = zipper.Write(ng.Bytes())
	check(zipper.Close())
	return map[string][]byte{"pcap": micro.Bytes(), "nanoseconds": nano.Bytes(), "pcapng": ng.Bytes(), "gzip": zipped.Bytes()}
}

func fileStory(file io.Reader) string {
	r := bufio.NewReader(file)
	if !IsFile(r) {
		return "not a capture"
	}
	return story(ReadFile(r))
}

var exchange = []sent{syn, synAck, up(100, "ab", 1), down(102, "xy", 2)}

func TestFiles(t *testing.T) {
	all := files(t, exchange...)
	for name, file := range all {
		if got, want := fileStory(bytes.NewReader(file)), "1c:ab@1 1s:xy@2 1:<closed>@2"; got != want {
			t.Errorf("%s: got %s, want %s", name, got, want)
		}
	}
	pcap := all["pcap"]
	lastPacket := len(pcap) - len(exchange[3].packet().Data)
	wifi, endless := bytes.Clone(pcap), bytes.Clone(pcap)
	wifi[20] = 105
	binary.LittleEndian.PutUint64(endless[lastPacket-8:], 0x7000_0000_7000_0000)
	const cut = "1c:ab@1 1:<closed>@1 truncated: the file ends inside packet 4"
	for _, c := range []struct {
		file io.Reader
		want string
	}{
		{bytes.NewReader(pcap[:len(pcap)-1]), cut},
		{bytes.NewReader(pcap[:lastPacket]), cut},
		{bytes.NewReader(pcap[:lastPacket-1]), cut},
		{bytes.NewReader(all["pcapng"][:len(all["pcapng"])-9]), cut},
		{bytes.NewReader(pcap[:24]), "the capture holds no TCP data"},
		{bytes.NewReader(wifi), "link type 105 cannot be read"},
		{io.MultiReader(bytes.NewReader(endless), rand.NewChaCha8([32]byte{})), "packet 4: it is longer than 16 MiB"},
		{strings.NewReader("\n\r\rx"), "not a capture"},
		{strings.NewReader(gzipMagic + "other"), "not a capture"},
	} {
		if got := fileStory(c.file); !strings.Contains(got, c.want) {
			t.Errorf("got %s, want %s", got, c.want)
		}
	}
}

func TestHoleDoesNotHoldAStreamForEver(t *testing.T) {
	fed := 0
	source := func(yield func(Packet, error) bool) {
		for ok := yield(syn.packet(), nil); ok && fed < 2*maxPagesPerStream; fed++ {
			ok = yield(up(101+uint32(fed), "x", 0).packet(), nil)
		}
	}
	for e, err := range Events(source, Filter{TCP: true}) {
		if err != nil || e.Kind != Gap || e.Size != 1 || fed > maxPagesPerStream {
			t.Errorf("after %d segments: %+v, %v", fed, e, err)
		}
		break
	}
}

func TestMemoryDoesNotGrowWithConnections(t *testing.T) {
	const limit = 100
	open := 0
	table, parser := newTable(nil, func(e Event) { open += map[Kind]int{Data: 1, Closed: -1}[e.Kind] }), newParser()
	table.limit = limit
	heapAfter := func(first, end uint16) int64 {
		for port := first; port < end; port++ {
			client := netip.AddrPortFrom(client4.Addr(), port)
			segments := []sent{{flags: "S", data: "a", client: client}, {flags: "R", seq: 2, client: client}}
			for _, segment := range segments[:1+port%2] { // half of them never close
				s, _ := segmentIn(parser, segment.packet())
				table.add(s)
			}
		}
		runtime.GC()
		var stats runtime.MemStats
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	before := heapAfter(1, 1000)
	if growth := heapAfter(1000, 21_000) - before; growth > 500_000 || open > limit || len(table.conns) > 2*limit {
		t.Errorf("20,000 more connections took %d bytes; %d are open and %d known", growth, open, len(table.conns))
	}
}

// FuzzFile requires that no event follows a stream's end, that every connection is
// closed, and that a datagram is whole unless it has a fault.
func FuzzFile(f *testing.F) {
	for _, file := range files(f, append(exchange, up(104, "e", 3).with("F"), down(106, "", 4), down(106, "", 2000).with("R"))...) {
		f.Add(file)
	}
	for _, src := range []netip.AddrPort{client4, client6} {
		f.Add(pcapOf(f, append(fragments(src, 1, alphabet, 16), datagram(src, "a"))))
	}
	f.Fuzz(func(t *testing.T, file []byte) {
		type state struct{ fin [2]bool }
		open, closed := map[*Conn]*state{}, map[*Conn]bool{}
		for e, err := range Events(ReadFile(bufio.NewReader(bytes.NewReader(file))), Filter{TCP: true, UDP: true}) {
			if err != nil {
				break
			}
			if e.Kind == UDP {
				checkDatagram(t, e)
				continue
			}
			s := cmp.Or(open[e.Conn], new(state))
			if closed[e.Conn] || e.Kind != Closed && s.fin[e.From] || e.Kind == Gap && e.Size <= 0 {
				t.Fatalf("unexpected %+v", e)
			}
			s.fin[e.From], open[e.Conn] = e.Kind == Fin, s
			if e.Kind == Closed {
				closed[e.Conn] = true
			}
		}
		if len(open) != len(closed) {
			t.Errorf("%d of %d connections were closed", len(closed), len(open))
		}
	})
}
