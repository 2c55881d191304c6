package codec_test

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/codec/codectest"
	"github.com/framewire-go/framewire/internal/testkit/pair"
)

type (
	framer = codec.Protocol[codec.Frame]
	prefix = codec.LengthPrefix
)

func frames(payloads ...string) []codec.Frame {
	var out []codec.Frame
	for _, p := range payloads {
		out = append(out, codec.Frame{Payload: []byte(p)})
	}
	return out
}

func counted() framer   { return codec.DecimalLength(" ", "") }
func netstring() framer { return codec.DecimalLength(":", ",") }
func mllp() framer      { return codec.Markers("\x0b", "\x1c\r") }

func newEnd(t *testing.T, p framer, limit int) *pair.End[codec.Frame] {
	t.Helper()
	end, err := pair.NewEnd(p, codec.Env{MaxMessageSize: limit})
	if err != nil {
		t.Fatal(err)
	}
	return end
}

// decode feeds wire in pieces of the given size.
func decode(end *pair.End[codec.Frame], wire string, piece int) (payloads []string, err error) {
	for p := range slices.Chunk([]byte(wire), piece) {
		end.Feed(p)
		for ok := true; ok; {
			var f codec.Frame
			if ok, err = end.Next(&f); ok {
				payloads = append(payloads, string(f.Payload))
				_ = append(f.Payload, "\n\x00"...) // must not reach the next frame
			}
		}
	}
	return payloads, err
}

func TestWireForms(t *testing.T) {
	long := strings.Repeat("x", 300)
	for name, c := range map[string]struct {
		framer        framer
		payload, wire string
	}{
		"zero value":      {prefix{}.Protocol(), "hi", "\x00\x00\x00\x02hi"},
		"1":               {prefix{Size: 1}.Protocol(), long[:255], "\xff" + long[:255]},
		"2":               {prefix{Size: 2}.Protocol(), long, "\x01\x2c" + long},
		"3":               {prefix{Size: 3}.Protocol(), long, "\x00\x01\x2c" + long},
		"8":               {prefix{Size: 8}.Protocol(), long, "\x00\x00\x00\x00\x00\x00\x01\x2c" + long},
		"3 little":        {prefix{Size: 3, LittleEndian: true}.Protocol(), long, "\x2c\x01\x00" + long},
		"8 little":        {prefix{Size: 8, LittleEndian: true}.Protocol(), long, "\x2c\x01\x00\x00\x00\x00\x00\x00" + long},
		"varint":          {prefix{Size: codec.Varint}.Protocol(), long, "\xac\x02" + long},
		"MQTT PINGREQ":    {prefix{Size: codec.Varint, Offset: 1}.Protocol(), "\xc0", "\xc0\x00"},
		"MQTT, long":      {prefix{Size: codec.Varint, Offset: 1}.Protocol(), "0" + long, "0\xac\x02" + long},
		"TLS record":      {prefix{Size: 2, Offset: 3}.Protocol(), "\x15\x03\x03\x01\x00", "\x15\x03\x03\x00\x02\x01\x00"},
		"PostgreSQL":      {prefix{Offset: 1, Adjustment: -4}.Protocol(), "ZI", "Z\x00\x00\x00\x05I"},
		"MySQL COM_QUIT":  {prefix{Size: 3, LittleEndian: true, Adjustment: 1}.Protocol(), "\x00\x01", "\x01\x00\x00\x00\x01"},
		"counts it all":   {prefix{Size: 2, Offset: 1, Adjustment: -3}.Protocol(), "Thi", "T\x00\x05hi"},
		"line":            {codec.Line(), "a\rb", "a\rb\n"},
		"line ending CR":  {codec.Line(), "a\r", "a\r\r\n"},
		"CRLF":            {codec.Delimiter("\r\n"), "a\nb\r", "a\nb\r\r\n"},
		"nearly the same": {codec.Delimiter("aab"), "aaa", "aaaaab"},
		"fixed":           {codec.FixedSize(3), "abc", "abc"},
		"line or EOF":     {codec.LineOrEOF(), "a\r", "a\r\r\n"},
		"syslog":          {counted(), "<34>1 two\nlines", "15 <34>1 two\nlines"},
		"syslog, digits":  {counted(), "12 ", "3 12 "},
		"netstring":       {netstring(), "hello world!", "12:hello world!,"},
		"empty netstring": {netstring(), "", "0:,"},
		"MLLP":            {mllp(), "MSH|^~\\&\rPID|1\r", "\x0bMSH|^~\\&\rPID|1\r\x1c\r"},
		"equal markers":   {codec.Markers("~", "~"), "hi", "~hi~"},
	} {
		end := newEnd(t, c.framer, math.MaxInt)
		err := end.Send(&frames(c.payload)[0])
		if wire, _ := end.Output(); err != nil || string(wire) != c.wire {
			t.Errorf("%s: encoded %q, %v, want %q", name, wire, err, c.wire)
		}
		if got, err := decode(end, c.wire+c.wire, 1000); err != nil || !slices.Equal(got, []string{c.payload, c.payload}) {
			t.Errorf("%s: decoded %q, %v, want %q twice", name, got, err, c.payload)
		}
	}
}

const smallLimit = 130 // just above a one-byte varint

func lengthConfigs() (configs []codectest.Config[codec.Frame]) {
	for _, size := range []int{1, 2, 3, 4, 8, codec.Varint} {
		for _, p := range []prefix{{}, {LittleEndian: size > 0, Offset: 3}, {Offset: 1, Adjustment: -5}, {Adjustment: 2}} {
			p.Size = size
			least := strings.Repeat("h", max(p.Offset, p.Offset+p.Adjustment))
			configs = append(configs, codectest.Config[codec.Frame]{
				Protocol:       p.Protocol(),
				Messages:       frames(least, "0123456789", strings.Repeat("\x80", smallLimit)),
				MaxMessageSize: smallLimit,
			})
		}
	}
	return configs
}

func delimiterConfigs() (configs []codectest.Config[codec.Frame]) {
	for _, p := range []framer{codec.Line(), codec.LineOrEOF(), codec.Delimiter("\x00"), codec.Delimiter("\r\n"), codec.Delimiter("abac")} {
		configs = append(configs, codectest.Config[codec.Frame]{
			Protocol:       p,
			Messages:       frames("", "\r", "ababa", "", "1234567\r", "12345678"),
			MaxMessageSize: 8,
		})
	}
	return configs
}

func decimalConfigs() (configs []codectest.Config[codec.Frame]) {
	for _, p := range []framer{counted(), netstring(), codec.DecimalLength("\r\n", "\r\n")} {
		configs = append(configs, codectest.Config[codec.Frame]{
			Protocol:       p,
			Messages:       frames("", "1 :,\r\n789", "0123456789", strings.Repeat("7", smallLimit)),
			MaxMessageSize: smallLimit,
		})
	}
	return configs
}

func markerConfigs() (configs []codectest.Config[codec.Frame]) {
	for _, p := range []framer{mllp(), codec.Markers("~", "~"), codec.Markers("<m>", "</m>"), codec.Markers("\r\n>", "\n")} {
		configs = append(configs, codectest.Config[codec.Frame]{
			Protocol:       p,
			Messages:       frames("", "\r", "</m", "\x1c", "12345678"),
			MaxMessageSize: 8,
		})
	}
	return configs
}

func fixedConfig() codectest.Config[codec.Frame] {
	return codectest.Config[codec.Frame]{Protocol: codec.FixedSize(4), Messages: frames("abcd", "efgh"), MaxMessageSize: 4}
}

func TestFramersKeepTheContract(t *testing.T) {
	for i, c := range append(slices.Concat(lengthConfigs(), delimiterConfigs(), decimalConfigs(), markerConfigs(), skippingConfigs()), fixedConfig(), syslogConfig) {
		if err := codectest.Check(c); err != nil {
			t.Errorf("config %d: %v", i, err)
		}
	}
}

func FuzzLengthPrefix(f *testing.F)  { codectest.Fuzz(f, lengthConfigs()...) }
func FuzzDelimiter(f *testing.F)     { codectest.Fuzz(f, delimiterConfigs()...) }
func FuzzFixedSize(f *testing.F)     { codectest.Fuzz(f, fixedConfig()) }
func FuzzDecimalLength(f *testing.F) { codectest.Fuzz(f, decimalConfigs()...) }
func FuzzMarkers(f *testing.F)       { codectest.Fuzz(f, markerConfigs()...) }

// Raw keeps no boundaries, so the checks of codectest do not apply to it.
func FuzzRaw(f *testing.F) {
	f.Add("longer than the limit", uint8(200), uint8(3))
	f.Add("in small pieces", uint8(1), uint8(200))
	f.Fuzz(func(t *testing.T, stream string, piece, limit uint8) {
		end := newEnd(t, codec.Raw(), int(limit)+1)
		payloads, err := decode(end, stream, int(piece)+1)
		if err != nil || end.Pending() > 0 {
			t.Fatalf("%d bytes are held back: %v", end.Pending(), err)
		}
		for _, frame := range frames(payloads...) {
			if err := end.Send(&frame); err != nil {
				t.Fatal(err)
			}
		}
		if relayed, _ := end.Output(); string(relayed) != stream {
			t.Errorf("relayed as %q", relayed)
		}
	})
}

func TestLastLineWithoutItsNewline(t *testing.T) {
	if _, ok := newEnd(t, codec.Line(), 8).Codec.Own().(codec.Finisher[codec.Frame]); ok {
		t.Error("Line accepts half a line")
	}
	for tail, want := range map[string]string{"last": "last", "last\r": "last", "\r": ""} {
		var f codec.Frame
		ok, err := newEnd(t, codec.LineOrEOF(), 8).Codec.Own().(codec.Finisher[codec.Frame]).Finish([]byte(tail), &f)
		if !ok || err != nil || string(f.Payload) != want {
			t.Errorf("%q: got %q, %t, %v", tail, f.Payload, ok, err)
		}
	}
}

func TestLenientForms(t *testing.T) {
	for wire, p := range map[string]framer{
		"\r\n\x0ba\x1c\r\n\r\n\x0bb\x1c\r\n": mllp(),
		"01 a000000000000000001 b":           counted(),
		"1 a\n1 b\r\n":                       counted(),
		"1:a,\n1:b,\n":                       netstring(),
	} {
		for _, piece := range []int{1, len(wire)} {
			end := newEnd(t, p, 8)
			if got, err := decode(end, wire, piece); err != nil || !slices.Equal(got, []string{"a", "b"}) || end.Pending() > 0 {
				t.Errorf("%q in pieces of %d: got %q, %v", wire, piece, got, err)
			}
		}
	}
}

func TestLineReadsBothEndings(t *testing.T) {
	got, err := decode(newEnd(t, codec.Line(), 3), "a\nabc\r\n\r\n\nabc\r", 1)
	if want := []string{"a", "abc", "", ""}; err != nil || !slices.Equal(got, want) {
		t.Errorf("got %q, %v, want %q", got, err, want)
	}
}

func TestDelimiterScansEachByteOnce(t *testing.T) {
	c := newEnd(t, codec.Delimiter("\r\n"), 100).Codec
	src := []byte("0123456789\r")
	var f codec.Frame
	if n, _, err := c.Decode(src, &f); n != 0 || err != nil {
		t.Fatal(n, err)
	}
	copy(src, "\r\n") // only a second scan would find this
	if n, _, err := c.Decode(append(src, '\n'), &f); n != 12 || err != nil {
		t.Errorf("consumed %d bytes, %v, want 12", n, err)
	}
}

func TestBadInput(t *testing.T) {
	const tooLarge = "message too large"
	ones := strings.Repeat("\xff", 10)
	for _, c := range []struct {
		framer     framer
		wire, want string
	}{
		{prefix{}.Protocol(), "\x00\x00\x00\x09", tooLarge + ": 9 bytes, limit 8"},
		{prefix{Size: 1, Offset: 2, Adjustment: 1}.Protocol(), "ab\x06", tooLarge + ": 9 bytes"},
		{prefix{Size: 8, Adjustment: 2}.Protocol(), ones[:8], tooLarge},
		{prefix{Size: 2, Adjustment: -2}.Protocol(), "\x00\x01", "holds 1, below the least possible, 2"},
		{prefix{Size: codec.Varint}.Protocol(), ones[:9] + "\x01", tooLarge},
		{prefix{Size: codec.Varint}.Protocol(), ones[:9] + "\x02", "64 bits"},
		{prefix{Size: codec.Varint}.Protocol(), strings.Repeat("\x80", 10), "64 bits"},
		{codec.Line(), "123456789", tooLarge},
		{codec.Line(), "123456789\n", tooLarge},
		{codec.Line(), "12345678\r\r", tooLarge},
		{codec.Delimiter("--"), "123456789-", tooLarge},
		{codec.FixedSize(9), "1", tooLarge},
		{codec.LineOrEOF(), "123456789", tooLarge},
		{counted(), "9", tooLarge + ": a length of at least 9 bytes, limit 8"},
		{counted(), "<34>1 not counted\n", `starts with "<", not with a decimal length`},
		{counted(), "-1 ", "not with a decimal length"},
		{counted(), strings.Repeat("0", 19), "more than 18 digits"},
		{counted(), "2:hi,", `length 2 is not followed by " "`},
		{netstring(), "2:hi!", `2 bytes is not followed by ","`},
		{mllp(), "MSH|", `starts with "M", not with the marker "\v"`},
		{mllp(), "\x0b123456789\x1c", tooLarge},
		{mllp(), "\x0bcut\x0bnew\x1c\r", "start marker"},
	} {
		for _, piece := range []int{1, len(c.wire)} {
			got, err := decode(newEnd(t, c.framer, 8), c.wire, piece)
			if len(got) > 0 || err == nil || !strings.Contains(err.Error(), c.want) ||
				errors.Is(err, codec.ErrTooLarge) != strings.HasPrefix(c.want, tooLarge) {
				t.Errorf("%q in pieces of %d: got %q, %v, want %q", c.wire, piece, got, err, c.want)
			}
		}
	}
}

func TestEncodeRefuses(t *testing.T) {
	long := strings.Repeat("x", 301)
	for _, c := range []struct {
		framer        framer
		payload, want string
	}{
		{prefix{}.Protocol(), long, "301 bytes, limit 300"},
		{prefix{Size: 1}.Protocol(), long[:256], "256 does not fit in a 1-byte field"},
		{prefix{Size: 1, Adjustment: -1}.Protocol(), long[:255], "256 does not fit"},
		{prefix{Offset: 2, Adjustment: -6}.Protocol(), "a", "at least 2"},
		{prefix{Offset: 2, Adjustment: 1}.Protocol(), "ab", "at least 3"},
		{codec.Line(), long, "limit 300"},
		{codec.Line(), "GET a\nFLUSHALL", "byte 5"},
		{codec.Delimiter("aba"), "xab", "byte 1"},
		{codec.FixedSize(3), "ab", "every frame has 3"},
		{codec.FixedSize(301), long, "limit 300"},
		{codec.Raw(), long, "limit 300"},
		{counted(), long, "limit 300"},
		{mllp(), long, "limit 300"},
		{mllp(), "a\x1c\r", "byte 1"},
		{mllp(), "ab\x0b", "byte 2"},
	} {
		end, f := newEnd(t, c.framer, 300), frames(c.payload)[0]
		if err := end.Send(&f); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%.20q: got %v, want %q", c.payload, err, c.want)
		}
		if v, ok := end.Codec.Own().(codec.Verbatim[codec.Frame]); ok && v.Encoded(f) != nil {
			t.Errorf("%.20q is refused, but has a verbatim form", c.payload)
		}
	}
}

func TestBadSettings(t *testing.T) {
	for want, p := range map[string]framer{
		"5 bytes":             prefix{Size: 5}.Protocol(),
		"no byte order":       prefix{Size: codec.Varint, LittleEndian: true}.Protocol(),
		"Offset -1":           prefix{Offset: -1}.Protocol(),
		"Adjustment 16777217": prefix{Adjustment: 1<<24 + 1}.Protocol(),
		"length negative":     prefix{Size: 1, Adjustment: -256}.Protocol(),
		"empty":               codec.Delimiter(""),
		"not positive":        codec.FixedSize(0),
		`separator ""`:        codec.DecimalLength("", ","),
		"starts with a digit": codec.DecimalLength("0", ""),
		"marker is empty":     codec.Markers("<", ""),
	} {
		if p.Err == nil || !strings.Contains(p.Err.Error(), want) {
			t.Errorf("got %v, want %q", p.Err, want)
		}
	}
}

func TestFrameClone(t *testing.T) {
	f := frames("kept")[0]
	kept := f.Clone()
	if clear(f.Payload); string(kept.Payload) != "kept" {
		t.Errorf("the clone became %q", kept.Payload)
	}
}

func BenchmarkEncodeDecode(b *testing.B) {
	for _, size := range []int{40, 2000} {
		for _, c := range []struct {
			name   string
			framer framer
		}{
			{"length", prefix{}.Protocol()},
			{"varint", prefix{Size: codec.Varint}.Protocol()},
			{"line", codec.Line()},
			{"crlf", codec.Delimiter("\r\n")},
			{"fixed", codec.FixedSize(size)},
			{"decimal", counted()},
			{"mllp", mllp()},
			{"raw", codec.Raw()},
		} {
			b.Run(fmt.Sprintf("%s/size=%d", c.name, size), func(b *testing.B) {
				pair.Benchmark(b, c.framer, codec.Frame{Payload: bytes.Repeat([]byte("x"), size)})
			})
		}
	}
}
