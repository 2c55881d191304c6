package resp_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/codec/codectest"
	"github.com/framewire-go/framewire/codec/resp"
	"github.com/framewire-go/framewire/internal/testkit/pair"
)

func text(kind resp.Kind, s string) resp.Value { return resp.Value{Kind: kind, Bytes: []byte(s)} }
func bulk(s string) resp.Value                 { return text(resp.BulkString, s) }
func integer(n int64) resp.Value               { return resp.Value{Kind: resp.Integer, Int: n} }

// dump shows everything that the API tells about v.
func dump(v resp.Value) string {
	var b strings.Builder
	for key, value := range v.Attributes() {
		fmt.Fprintf(&b, "|%s=%s ", dump(key), dump(value))
	}
	fmt.Fprintf(&b, "%v(%q %d %d", v.Kind, v.Bytes, v.Int, v.Len())
	for element := range v.Elements() {
		b.WriteString(" " + dump(element))
	}
	return b.String() + ")"
}

func newEnd(t testing.TB, env codec.Env) *pair.End[resp.Value] {
	t.Helper()
	end, err := pair.NewEnd(resp.Protocol(), env)
	if err != nil {
		t.Fatal(err)
	}
	return end
}

// decode feeds wire in pieces of the given size, and returns clones.
func decode(end *pair.End[resp.Value], wire string, piece int) (values []resp.Value, err error) {
	for p := range slices.Chunk([]byte(wire), piece) {
		end.Feed(p)
		for ok := true; ok; {
			var v resp.Value
			if ok, err = end.Next(&v); ok {
				values = append(values, *v.Clone())
			}
		}
	}
	end.Feed(nil) // overwrites what the clones must not refer to
	return values, err
}

func decodeOne(t testing.TB, wire string) resp.Value {
	t.Helper()
	values, err := decode(newEnd(t, codec.Env{}), wire, len(wire))
	if err != nil || len(values) != 1 {
		t.Fatalf("%q: got %q, %v", wire, values, err)
	}
	return values[0]
}

func encode(t testing.TB, v resp.Value) (string, error) {
	end := newEnd(t, codec.Env{MaxMessageSize: 1000})
	err := end.Send(&v)
	wire, _ := end.Output()
	return string(wire), err
}

var forms = []struct {
	wire  string
	value resp.Value
	text  string
}{
	{"+OK\r\n", text(resp.SimpleString, "OK"), "OK"},
	{"+\r\n", text(resp.SimpleString, ""), ""},
	{"-ERR no such key\r\n", text(resp.SimpleError, "ERR no such key"), "(error) ERR no such key"},
	{":-9223372036854775808\r\n", integer(-1 << 63), "-9223372036854775808"},
	{"$4\r\na\r\nb\r\n", bulk("a\r\nb"), "a\r\nb"},
	{"$0\r\n\r\n", bulk(""), ""},
	{"$-1\r\n", resp.Value{Kind: resp.NullString}, "(nil)"},
	{"*-1\r\n", resp.Value{Kind: resp.NullArray}, "(nil)"},
	{"_\r\n", resp.Value{Kind: resp.Null}, "(nil)"},
	{"#t\r\n", resp.Value{Kind: resp.Boolean, Int: 1}, "(true)"},
	{"#f\r\n", resp.Value{Kind: resp.Boolean}, "(false)"},
	{",-1.5e+30\r\n", text(resp.Double, "-1.5e+30"), "-1.5e+30"},
	{",-inf\r\n", text(resp.Double, "-inf"), "-inf"},
	{",-NAN\r\n", text(resp.Double, "-NAN"), "-NAN"},
	{"(-123456789012345678901234567890\r\n", text(resp.BigNumber, "-123456789012345678901234567890"), "-123456789012345678901234567890"},
	{"!5\r\nERR\nx\r\n", text(resp.BulkError, "ERR\nx"), "(error) ERR\nx"},
	{"=6\r\ntxt:hi\r\n", text(resp.VerbatimString, "txt:hi"), "hi"},
	{"*0\r\n", resp.Aggregate(resp.Array), ""},
	{"*3\r\n$3\r\nSET\r\n$0\r\n\r\n$4\r\na \"\xff\r\n", resp.Command("SET", "", "a \"\xff"), `SET "" "a \"\xff"`},
	{">1\r\n$5\r\n(nil)\r\n", resp.Aggregate(resp.Push, bulk("(nil)")), `"(nil)"`},
	{
		"%2\r\n+a\r\n~2\r\n:1\r\n*0\r\n+b\r\n$-1\r\n",
		resp.Aggregate(resp.Map, text(resp.SimpleString, "a"), resp.Aggregate(resp.Set, integer(1), resp.Aggregate(resp.Array)),
			text(resp.SimpleString, "b"), resp.Value{Kind: resp.NullString}),
		"a [1 []] b (nil)",
	},
}

func TestWireForms(t *testing.T) {
	for _, f := range forms {
		got := decodeOne(t, f.wire)
		if dump(got) != dump(f.value) {
			t.Errorf("%q: decoded %s, want %s", f.wire, dump(got), dump(f.value))
		}
		for _, v := range []resp.Value{f.value, got, *f.value.Clone()} {
			if wire, err := encode(t, v); wire != f.wire || err != nil || v.String() != f.text {
				t.Errorf("%q: encoded %q, %v, with the text %q", f.wire, wire, err, v)
			}
		}
	}
}

const attributed = "|1\r\n+a\r\n*1\r\n:1\r\n|0\r\n|1\r\n+b\r\n:2\r\n*2\r\n*1\r\n|1\r\n+ttl\r\n:60\r\n$1\r\nx\r\n:3\r\n"

func TestAttributesStayWithTheirValue(t *testing.T) {
	v := decodeOne(t, attributed)
	const want = `|simple_string("a" 0 0)=array("" 0 1 integer("" 1 0)) |simple_string("b" 0 0)=integer("" 2 0) array("" 0 2 ` +
		`array("" 0 1 |simple_string("ttl" 0 0)=integer("" 60 0) bulk_string("x" 0 0)) integer("" 3 0))`
	if dump(v) != want {
		t.Errorf("got  %s\nwant %s", dump(v), want)
	}
	if wire, err := encode(t, v); wire != attributed || err != nil {
		t.Errorf("sent on as %q, %v", wire, err)
	}
}

// A proxy for RESP2 clients needs this.
func TestReceivedMapIsSentAsAnArray(t *testing.T) {
	v := decodeOne(t, "%1\r\n+a\r\n:1\r\n")
	v.Kind = resp.Array
	if wire, err := encode(t, resp.Aggregate(resp.Array, v)); wire != "*1\r\n*2\r\n+a\r\n:1\r\n" || err != nil {
		t.Errorf("got %q, %v", wire, err)
	}
}

func config(t testing.TB) codectest.Config[resp.Value] {
	typed, _ := resp.ParseCommand([]byte(`SET "a\tb" c`))
	c := codectest.Config[resp.Value]{
		Protocol:       resp.Protocol(),
		Messages:       []resp.Value{decodeOne(t, attributed), typed},
		Equal:          func(a, b *resp.Value) bool { return dump(*a) == dump(*b) },
		MaxMessageSize: 300,
	}
	for _, f := range forms {
		c.Messages = append(c.Messages, f.value)
	}
	return c
}

func TestKeepsTheContract(t *testing.T) {
	if err := codectest.Check(config(t)); err != nil {
		t.Error(err)
	}
}

func FuzzValue(f *testing.F) {
	f.Add(uint16(0), uint8(0), []byte("SET 'a b' \"\\x00\"\r\n\r\nPING\n"))
	codectest.Fuzz(f, config(f))
}

func TestBadInput(t *testing.T) {
	const tooLarge = "message too large"
	for _, c := range []struct{ wire, want string }{
		{"*1\r\nPING\r\n", `no value starts with "P"`},
		{"+OK\n", "LF without CR"},
		{"+a\rb\r\n", "holds CR or LF"},
		{":\r\n", "not a valid integer"},
		{":9223372036854775808\r\n", "not a valid integer"},
		{":" + strings.Repeat("0", 22), "too long for its kind"},
		{"#x\r\n", "not a valid boolean"},
		{"_x\r\n", "not a valid null"},
		{",.5\r\n", "not a valid double"},
		{",1e\r\n", "not a valid double"},
		{"(1.0\r\n", "not a valid big_number"},
		{"=3\r\ntxt\r\n", "not a valid verbatim_string"},
		{"$1\r\nab\r\n", "not followed by CR LF"},
		{"$-2\r\n", "not a length"},
		{"$+1\r\n", "not a length"},
		{"%-1\r\n", "not a length"},
		{"$?\r\n", "streamed"},
		{"*?\r\n", "streamed"},
		{"GET \"a\n", "never closed"},
		{"GET 'a'b\n", "not followed by a space"},
		{"$293\r\n", tooLarge + ": a value of more than 300 bytes"},
		{"*2\r\n$200\r\n" + strings.Repeat("x", 200) + "\r\n$90\r\n", tooLarge},
		{"$18446744073709551617\r\n", tooLarge},
		{"%4611686018427387904\r\n", tooLarge},
		{"*1000000\r\n", tooLarge},
		{"*11\r\n", tooLarge + ": 11 elements, limit 10"},
		{"a b c d e f g h i j k\n", tooLarge + ": 11 elements, limit 10"},
		{"+" + strings.Repeat("x", 299), tooLarge},
		{strings.Repeat("x", 300), tooLarge + ": an inline command"},
		{strings.Repeat("|0\r\n", 76), tooLarge},
		{strings.Repeat("*1\r\n", 65), tooLarge + ": aggregates nested more than 64 deep"},
	} {
		for _, piece := range []int{1, len(c.wire)} {
			got, err := decode(newEnd(t, codec.Env{MaxMessageSize: 300, MaxFrames: 10}), c.wire, piece)
			if len(got) > 0 || err == nil || !strings.Contains(err.Error(), c.want) ||
				errors.Is(err, codec.ErrTooLarge) != strings.HasPrefix(c.want, tooLarge) {
				t.Errorf("%.40q in pieces of %d: got %q, %v, want %q", c.wire, piece, got, err, c.want)
			}
		}
	}
}

func TestValuesAtTheLimits(t *testing.T) {
	for wire, env := range map[string]codec.Env{
		"$292\r\n" + strings.Repeat("x", 292) + "\r\n": {MaxMessageSize: 300},
		strings.Repeat("*1\r\n", 64) + "_\r\n":         {},
		strings.Repeat("x", 64<<10-1) + "\n":           {},
		"*11\r\n" + strings.Repeat("_\r\n", 11):        {MaxFrames: 10, Client: true},
	} {
		if got, err := decode(newEnd(t, env), wire, 7); len(got) != 1 || err != nil {
			t.Errorf("%.20q: got %d values, %v", wire, len(got), err)
		}
	}
	if _, err := decode(newEnd(t, codec.Env{}), strings.Repeat("x", 64<<10)+"\n", 1<<20); !errors.Is(err, codec.ErrTooLarge) {
		t.Errorf("an inline command over 64 KiB: %v", err)
	}
	if _, err := decode(newEnd(t, codec.Env{Client: true}), "HTTP/1.1 400\r\n", 1); err == nil {
		t.Error("a client took an inline command for a reply")
	}
}

func TestEachByteIsCheckedOnce(t *testing.T) {
	for _, start := range []string{"*2\r\n:1\r\n:2", "+0123456789", "GET 456789"} {
		c, src := newEnd(t, codec.Env{}).Codec, []byte(start)
		var v resp.Value
		if n, _, err := c.Decode(src, &v); n != 0 || err != nil {
			t.Fatal(n, err)
		}
		src[5] = '\n' // only a second pass would stumble on this
		if n, _, err := c.Decode(append(src, '3'), &v); n != 0 || err != nil {
			t.Errorf("%q: consumed %d bytes, %v", start, n, err)
		}
	}
}

func TestEncodeRefuses(t *testing.T) {
	cycle := make([]resp.Value, 1)
	cycle[0] = resp.Aggregate(resp.Array, cycle...)
	unclosed, _ := resp.ParseCommand([]byte(`GET "a`))
	blank, _ := resp.ParseCommand(nil)
	for want, v := range map[string]resp.Value{
		"unknown Kind 0":       {},
		"holds CR or LF":       text(resp.SimpleError, "ERR unknown command 'a\r\n+OK'"),
		"not a valid double":   text(resp.Double, "NaN\r\n"),
		"not a valid verbatim": text(resp.VerbatimString, "hello"),
		"key without a value":  resp.Aggregate(resp.Map, integer(1)),
		"more than 1000 bytes": resp.Command(strings.Repeat("x", 500), strings.Repeat("x", 500)),
		"64 deep":              cycle[0],
		"never closed":         unclosed,
		"command is empty":     blank,
	} {
		if wire, err := encode(t, v); wire != "" || err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %q, %v, want %q", wire, err, want)
		}
	}
}

// typedLines are also given to redis-server, in TestInlineCommandsSplitAsInRedis.
var typedLines = map[string][]string{
	"  a \t b  ":                 {"a", "b"},
	`"two words" '' ""`:          {"two words", "", ""},
	`"\n\r\t\b\a\\\"\q"`:         {"\n\r\t\b\a\\\"q"},
	`"\x00\xFf\xg1\x4"`:          {"\x00\xffxg1x4"},
	`'it\'s \n "so"' back\slash`: {`it's \n "so"`, `back\slash`},
	`key="a b" é`:                {"key=a b", "é"},
}

func args(v resp.Value) (words []string) {
	all, _ := v.Args(nil)
	for _, arg := range all {
		words = append(words, string(arg))
	}
	return words
}

func TestTypedCommands(t *testing.T) {
	for line, want := range typedLines {
		parsed, err := resp.ParseCommand([]byte(line))
		if err != nil {
			t.Fatal(err)
		}
		wantWire, _ := encode(t, resp.Command(want...))
		for _, v := range []resp.Value{parsed, decodeOne(t, "\r\n \n"+line+"\r\n"), decodeOne(t, wantWire)} {
			if wire, _ := encode(t, v); !slices.Equal(args(v), want) || wire != wantWire {
				t.Errorf("%s: got %q, sent as %q, want %q", line, args(v), wire, want)
			}
		}
	}
	for _, wire := range []string{"*0\r\n", "+PING\r\n", "*2\r\n$3\r\nGET\r\n:1\r\n", "~1\r\n$4\r\nPING\r\n"} {
		if got, ok := decodeOne(t, wire).Args(nil); ok || got != nil {
			t.Errorf("%q is taken for the command %q", wire, got)
		}
	}
}

// FuzzParseCommand requires that a command's text is read back as that command.
func FuzzParseCommand(f *testing.F) {
	for line := range typedLines {
		f.Add([]byte(line))
	}
	f.Fuzz(func(t *testing.T, line []byte) {
		first, err := resp.ParseCommand(line)
		if err != nil {
			first = resp.Command(string(line))
		}
		again, err := resp.ParseCommand([]byte(first.String()))
		if err != nil || !slices.Equal(args(again), args(first)) {
			t.Errorf("%q is shown as %s, and read back as %q, %v", args(first), first, args(again), err)
		}
	})
}

func BenchmarkEncodeDecode(b *testing.B) {
	for _, size := range []int{40, 2000} {
		b.Run(fmt.Sprintf("set/size=%d", size), func(b *testing.B) {
			pair.Benchmark(b, resp.Protocol(), resp.Command("SET", "key:000000000001", strings.Repeat("x", size)))
		})
	}
}
