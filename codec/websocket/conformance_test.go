package websocket

// The table is written from RFC 6455. Its groups have the numbers of the matching
// sections of the Autobahn test suite; sections 12 and 13 are in compress_test.go.

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/framewire-go/framewire/codec"
)

// A conformanceCase is what a peer sends to an echo, and all that must come back.
// Of a close frame, only the code is compared.
type conformanceCase struct {
	name       string
	send, want []frame
	withhold   int // bytes left off the end, to show that a fault is found early
}

type table []conformanceCase

func frames(f ...frame) []frame { return f }

func (t *table) add(name string, send []frame, want ...frame) {
	*t = append(*t, conformanceCase{name: name, send: send, want: want})
}

// fails adds a case in which a good message is echoed, the bad frames close the
// connection with code, and the ping behind them is not answered.
func (t *table) fails(name string, code uint16, bad ...frame) {
	t.add(name, slices.Concat(frames(text("before")), bad, frames(ping("after"))), text("before"), closing(code, ""))
}

// fragments cuts a message into frames of the given size.
func fragments(whole frame, size int) (cut []frame) {
	for part := range slices.Chunk([]byte(whole.payload), size) {
		cut = append(cut, more(string(part)))
	}
	cut[0].first |= whole.first &^ 0x80
	cut[len(cut)-1].first |= 0x80
	return cut
}

// pattern returns ASCII that does not repeat at any power of two.
func pattern(size int) string { return strings.Repeat("The quick brown fox, 23", size/23+1)[:size] }

func (t *table) framing() {
	for _, size := range []int{0, 1, 125, 126, 127, 128, 65535, 65536} {
		t.add(fmt.Sprint("1.1 text of ", size), frames(text(pattern(size))), text(pattern(size)))
		junk := strings.Repeat("\xfe", size)
		t.add(fmt.Sprint("1.2 binary of ", size), frames(data(junk)), data(junk))
	}
}

func (t *table) pings() {
	for _, payload := range []string{"", "Hello", "\x00\xff\xfe\xfd", pattern(125)} {
		t.add(fmt.Sprint("2 ping of ", len(payload)), frames(ping(payload)), pong(payload))
	}
	t.add("2 unsolicited pongs", frames(pong(""), pong("x"), ping("y")), pong("y"))
	var pings, pongs []frame
	for i := range 10 {
		pings, pongs = append(pings, ping(fmt.Sprint(i))), append(pongs, pong(fmt.Sprint(i)))
	}
	t.add("2 ten pings", pings, pongs...)
	t.fails("2 ping of 126", 1002, ping(pattern(126)))
	t.fails("2 pong of 126", 1002, pong(pattern(126)))
}

func (t *table) reserved() {
	for bits := byte(1); bits < 8; bits++ {
		for _, f := range frames(text("x"), data("x"), ping("x"), pong("x"), closing(1000, "")) {
			t.fails(fmt.Sprintf("3 RSV %d on opcode %d", bits, f.first&15), 1002, f.rsv(bits))
		}
		t.fails(fmt.Sprintf("3 RSV %d on a continuation", bits), 1002, text("x").open(), last("y").rsv(bits))
	}
	for _, opcode := range []byte{3, 4, 5, 6, 7, 11, 12, 13, 14, 15} {
		t.fails(fmt.Sprint("4 empty opcode ", opcode), 1002, frame{0x80 | opcode, ""})
		t.fails(fmt.Sprint("4 opcode ", opcode), 1002, frame{0x80 | opcode, "payload"})
	}
}

func (t *table) fragmentation() {
	t.fails("5 fragmented ping", 1002, ping("a").open(), last("b"))
	t.fails("5 fragmented pong", 1002, pong("a").open(), last("b"))
	t.fails("5 fragmented close", 1002, closing(1000, "").open(), last("b"))
	t.fails("5 last fragment of nothing", 1002, last("a"), text("b"))
	t.fails("5 middle fragment of nothing", 1002, more("a"), text("b"))
	t.fails("5 text inside a message", 1002, text("a").open(), text("b"))
	t.fails("5 binary inside a message", 1002, text("a").open(), data("b").open(), last("c"))
	t.add("5 continuation after the end", frames(text("a").open(), last("b"), more("c")), text("ab"), closing(1002, ""))
	t.add("5 two fragments", frames(text("frag1").open(), last("frag2")), text("frag1frag2"))
	t.add("5 two messages", frames(data("a").open(), last("b"), text("c").open(), last("d")), data("ab"), text("cd"))
	t.add("5 control frames between fragments",
		frames(text("1").open(), more("2"), ping("p"), more("3"), pong("x"), more("4"), ping("q"), last("5")),
		pong("p"), pong("q"), text("12345"))
	t.add("5 a ping is answered before the message ends", frames(text("1").open(), ping("p")), pong("p"))
	t.add("5 a close between fragments", frames(text("1").open(), closing(1000, ""), last("2")), closing(1000, ""))
}

var validText = []string{
	"κόσμε", "Hello-µ@ßöäüàá-UTF-8!!",
	"\x00", "\u0080", "\u0800", "\U00010000", // the first of each length
	"\x7f", "\u07ff", "\uffff", "\U0010ffff", // the last of each length
	"\ud7ff", "\ue000", "\ufffd", "\ufeff", // around the surrogates, the replacement, the byte order mark
	"\ufffe", "\ufdd0", "\U0001fffe", "\U0010fffe", // not characters, but valid
}

var invalidText = []string{
	"\x80", "\xbf", "\x80\xbf\x80\xbf\x80", // continuation bytes alone
	"\xc2 ", "\xe1 ", "\xf1 ", "\xf8 ", "\xfc ", // first bytes alone
	"\xc2", "\xdf", "\xe0\xa0", "\xef\xbf", "\xf0\x90\x80", "\xf4\x8f\xbf", // the last byte is missing
	"\xfe", "\xff", "\xfe\xfe\xff\xff", // bytes that never occur
	"\xc0\xaf", "\xe0\x80\xaf", "\xf0\x80\x80\xaf", "\xc0\x80", // overlong
	"\xc1\xbf", "\xe0\x9f\xbf", "\xf0\x8f\xbf\xbf", // the largest overlong forms
	"\xf4\x90\x80\x80", "\xf7\xbf\xbf\xbf", "\xf8\x88\x80\x80\x80", "\xfc\x84\x80\x80\x80\x80", // above U+10FFFF
	"\xed\xa0\x80", "\xed\xbf\xbf", "\xed\xa0\x80\xed\xb0\x80", // surrogates
}

func (t *table) unicode() {
	t.add("6.1 empty fragments", frames(text("").open(), more(""), last("")), text(""))
	t.add("6.1 empty fragments around text", frames(text("").open(), more("middle"), last("")), text("middle"))
	t.add("6.2 an empty fragment and a ping inside a character",
		frames(text("\xe2").open(), more(""), more("\x82"), ping("\xff"), last("\xac")), pong("\xff"), text("€"))
	for _, s := range validText {
		t.add(fmt.Sprintf("6 valid %+q", s), frames(text(s)), text(s))
		t.add(fmt.Sprintf("6 valid %+q, a byte in each fragment", s), fragments(text("a"+s+s), 1), text("a"+s+s))
	}
	for _, s := range invalidText {
		t.fails(fmt.Sprintf("6 invalid %+q", s), 1007, text(s))
		t.fails(fmt.Sprintf("6 invalid %+q inside text", s), 1007, text("κόσμε"+s+"edited"))
		t.fails(fmt.Sprintf("6 invalid %+q, a byte in each fragment", s), 1007, fragments(text("κ"+s), 1)...)
		t.add(fmt.Sprintf("6 %+q as binary", s), fragments(data(s), 1), data(s))
	}
	for _, s := range []string{"\xf4\x90", "\xed\xa0", "\xe0\x80", "\xc0", "\xf5"} {
		t.add(fmt.Sprintf("6.4 %+q fails before the last fragment", s), frames(text("κ").open(), more(s)), closing(1007, ""))
		*t = append(*t, conformanceCase{
			fmt.Sprintf("6.4 %+q fails before the end of the frame", s), frames(text("κ" + s + "rest")), frames(closing(1007, "")), len("rest"),
		})
	}
}

func (t *table) closes() {
	bye := closing(1000, "")
	t.add("7.1 a message, then a close", frames(text("x"), bye), text("x"), bye)
	for name, after := range map[string]frame{"close": bye, "ping": ping("x"), "text": text("x"), "junk": {0xff, "x"}} {
		t.add("7.1 "+name+" after a close", frames(bye, after), bye)
	}
	t.add("7.1 a large message, a close and a ping", frames(text(pattern(256<<10)), bye, ping("")), text(pattern(256<<10)), bye)
	t.add("7.3 no code", frames(frame{0x88, ""}), frame{0x88, ""})
	t.fails("7.3 half a code", 1002, frame{0x88, "\x03"})
	t.add("7.3 a reason", frames(closing(1000, "goodbye")), bye)
	t.add("7.3 the longest reason", frames(closing(1000, pattern(123))), bye)
	t.fails("7.3 too long a reason", 1002, closing(1000, pattern(124)))
	t.fails("7.5 a reason that is not UTF-8", 1007, closing(1000, "κ\xed\xa0\x80"))
	for _, code := range []uint16{1000, 1001, 1002, 1003, 1007, 1008, 1009, 1010, 1011, 1012, 1013, 1014, 3000, 3999, 4000, 4999} {
		t.add(fmt.Sprint("7.7 code ", code), frames(closing(code, "")), closing(code, ""))
	}
	for _, code := range []uint16{0, 999, 1004, 1005, 1006, 1015, 1016, 1100, 2000, 2999, 5000, 65535} {
		t.fails(fmt.Sprint("7.9 code ", code), 1002, closing(code, ""))
	}
}

func (t *table) sizes() {
	for _, size := range []int{1 << 20, 16 << 20} {
		t.add(fmt.Sprint("9.1 text of ", size), frames(text(pattern(size))), text(pattern(size)))
	}
	for _, size := range []int{64, 1300, 256 << 10} {
		whole := data(pattern(1 << 20))
		t.add(fmt.Sprint("9.4 fragments of ", size), fragments(whole, size), whole)
	}
	burst := slices.Repeat(frames(text(""), data(pattern(16)), text(pattern(256))), 300)
	t.add("9.7 many small messages", burst, burst...)
}

func conformanceCases() (cases table) {
	for _, group := range []func(){cases.framing, cases.pings, cases.reserved, cases.fragmentation, cases.unicode, cases.closes, cases.sizes} {
		group()
	}
	return cases
}

func TestConformance(t *testing.T) {
	cases := conformanceCases()
	t.Logf("%d cases", len(cases))
	for _, c := range cases {
		t.Run(c.name, func(t *testing.T) {
			for _, client := range []bool{false, true} {
				stream := encode(!client, c.send...)
				stream = stream[:len(stream)-c.withhold]
				for _, piece := range piecesFor(stream) {
					sent, _ := echo(t, opened(t, Config{}, codec.Env{Client: client}), stream, piece)
					if got := withoutReasons(decode(t, client, sent)); !slices.Equal(got, c.want) {
						t.Fatalf("client %t, pieces of %d:\n got %v\nwant %v", client, piece, got, c.want)
					}
				}
			}
		})
	}
}

func piecesFor(stream []byte) []int {
	switch {
	case len(stream) > 2<<20:
		return []int{65_001}
	case len(stream) > 1000:
		return []int{len(stream), 997}
	}
	return []int{len(stream), 1, 3}
}

func withoutReasons(sent []frame) []frame {
	for i, f := range sent {
		if f.first == 0x88 && len(f.payload) > 2 {
			sent[i].payload = f.payload[:2]
		}
	}
	return sent
}

// The examples of RFC 6455, section 5.7, byte for byte.
func TestExamplesOfTheRFC(t *testing.T) {
	for _, c := range []struct {
		client     bool
		wire, want string
	}{
		{false, "\x81\x85\x37\xfa\x21\x3d\x7f\x9f\x4d\x51\x58", "\x81\x05Hello"},
		{false, "\x89\x85\x37\xfa\x21\x3d\x7f\x9f\x4d\x51\x58", "\x8a\x05Hello"},
		{true, "\x01\x03Hel\x80\x02lo", "\x81\x05Hello"},
		{true, "\x82\x7e\x01\x00" + pattern(256), "\x82\x7e\x01\x00" + pattern(256)},
		{true, "\x82\x7f\x00\x00\x00\x00\x00\x01\x00\x00" + pattern(65536), "\x82\x7f\x00\x00\x00\x00\x00\x01\x00\x00" + pattern(65536)},
	} {
		sent, err := echo(t, opened(t, Config{}, codec.Env{Client: c.client}), []byte(c.wire), len(c.wire))
		if c.client {
			sent = encode(false, decode(t, true, sent)...)
		}
		if err != nil || !bytes.Equal(sent, []byte(c.want)) {
			t.Errorf("%.12q gave %.12q, %v; want %.12q", c.wire, sent, err, c.want)
		}
	}
}

// TestBadHeaders has the faults that the table's frames cannot express. Each is
// found from the header alone.
func TestBadHeaders(t *testing.T) {
	for _, c := range []struct {
		client    bool
		wire      string
		code      uint16
		wantError string
	}{
		{false, "\x81\x05", 1002, "not masked"},
		{false, "\x89\x00", 1002, "not masked"},
		{true, "\x81\x85keys", 1002, "is masked"},
		{true, "\x82\x7e\x00\x7d", 1002, "shortest form"},
		{true, "\x82\x7f\x00\x00\x00\x00\x00\x00\xff\xff", 1002, "shortest form"},
		{true, "\x82\x7f\x80\x00\x00\x00\x00\x00\x00\x00", 1002, "highest bit"},
		{true, "\x82\x7f\x7f\xff\xff\xff\xff\xff\xff\xff", 1009, "limit 100"},
		{true, "\x82\x7f\x00\x00\x00\x01\x00\x00\x00\x01", 1009, "4294967297 bytes"},
		{true, "\x82\x65", 1009, "101 bytes, limit 100"},
		{true, "\x02\x60" + pattern(96) + "\x80\x05", 1009, "101 bytes, limit 100"},
		{true, "\x02\x00" + strings.Repeat("\x00\x00", 4), 1009, "more than 4 frames"},
		{true, "\x02\x00" + strings.Repeat("\x8a\x00", 4), 1009, "more than 4 frames"},
	} {
		e := opened(t, Config{}, codec.Env{Client: c.client, MaxMessageSize: 100, MaxFrames: 4})
		sent, err := echo(t, e, []byte(c.wire), 1)
		wantError(t, err, c.wantError)
		if got := withoutReasons(decode(t, c.client, sent)); !slices.Equal(got, frames(closing(c.code, ""))) {
			t.Errorf("%.12q was answered with %v, want code %d", c.wire, got, c.code)
		}
	}
}

func TestMessageAtTheLimits(t *testing.T) {
	e := opened(t, Config{}, codec.Env{MaxMessageSize: 100, MaxFrames: 4})
	whole := data(pattern(100))
	stream := encode(true, slices.Concat(fragments(whole, 25), slices.Repeat(frames(pong("")), 9), frames(whole))...)
	if sent, err := echo(t, e, stream, 7); err != nil || !slices.Equal(decode(t, false, sent), frames(whole, whole)) {
		t.Errorf("got %x, %v", sent, err)
	}
}

// TestFragmentsAreBoundedByTheirCost has the default limits.
func TestFragmentsAreBoundedByTheirCost(t *testing.T) {
	for _, c := range []struct {
		size, fragment int
		wantError      string
	}{
		{4 << 20, 64, ""}, // Autobahn's 9.3.1 and 9.4.1
		{16 << 20, 64, ""},
		{4 << 20, 16, ""},
		{65535 * 15, 15, ""},
		{65536 * 15, 15, "more than 65536 frames that carry under 16 bytes"},
		{9 << 20, 16, "headers take more than 3145728 bytes"},
	} {
		whole := data(pattern(c.size))
		cut := append(fragments(whole, c.fragment), last(""))
		cut[len(cut)-2].first &^= 0x80
		r := dialRaw(t, serve(t, Config{}, &server{}), sampleRequest)
		r.expectStatus(101)
		go func() { _, _ = r.Write(encode(true, cut...)) }() // it fails once the message is refused
		if c.wantError == "" {
			r.expect(whole)
		} else {
			r.expectLast(closing(1009, ""))
			_, err := received(opened(t, Config{}, codec.Env{}), encode(true, cut...))
			wantError(t, err, c.wantError)
		}
		_ = r.Close()
	}
}
