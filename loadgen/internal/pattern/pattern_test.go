package pattern

import (
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// common are patterns that scenarios run on every message, each with a match.
var common = []struct{ name, pattern, text string }{
	{"id", `id=(\d+)`, "OK done id=1234567 order=a81f"},
	{"json-id", `"id":(\d+)`, `{"jsonrpc":"2.0","result":{"sum":19},"id":1234567}`},
	{"json-any-id", `"id":\s*"?(\w+)`, `{"jsonrpc": "2.0", "result": {"sum": 19}, "id": "1234567"}`},
	{"socket.io-ack", `^43(\d+)`, `431234567["ok"]`},
	{"news", `^NEWS (?P<stamp>\S+)$`, "NEWS 1798911910123456789"},
	{"redis", `^message news (?P<stamp>\d+)$`, "message news 1798911910123456789"},
	{"json-stamp", `"stamp":"(?P<stamp>[^"]+)"`, `{"topic":"news","stamp":"1798911910123456789"}`},
	{"order", `order=(?P<order>\w+)`, "OK done id=1234567 order=a81f"},
	{"ping", `^PING$`, "PING"},
	{"socket.io-ping", `^2$`, "2"},
	{"nats", `^MSG `, "MSG news 1 19"},
	{"memcached", `^(SERVER_|CLIENT_)?ERROR`, "CLIENT_ERROR bad data chunk"},
	{"socket.io-event", `^42\["news",.*"at":"(?P<stamp>\d+)"`, `42["news",{"title":"hello","at":"1798911910123456789"}]`},
}

func mustCompile(tb testing.TB, text string) *Pattern {
	tb.Helper()
	p, err := Compile(text)
	if err != nil {
		tb.Fatal(err)
	}
	return p
}

// compare holds p to the answers of regexp, and reports whether there is a match.
func compare(t *testing.T, p *Pattern, text []byte, m *Match) bool {
	t.Helper()
	want := p.re.FindSubmatchIndex(text)
	found := p.Find(text, m)
	if found != (want != nil) || found != p.Match(text) || found && !slices.Equal(m.bounds, want) {
		t.Fatalf("%#q in %q: Find gives %v at %v, Match %v, and regexp %v", p, text, found, m.bounds, p.Match(text), want)
	}
	return found
}

func TestGroups(t *testing.T) {
	for _, text := range []string{`(a)?(?P<n>\d*);`, `(a)?(?P<n>\d*?);`} {
		p := mustCompile(t, text)
		var m Match
		if !p.Find([]byte("x12;"), &m) || m.Start() != 1 || !slices.Equal(p.Groups(), []string{"", "", "n"}) {
			t.Fatalf("%s: got %v and the groups %q", p, m.bounds, p.Groups())
		}
		if got, ok := m.Group(1); ok {
			t.Errorf("%s: the absent group is %q", p, got)
		}
		if got, ok := m.Group(2); !ok || string(got) != "12" {
			t.Errorf("%s: the number is %q", p, got)
		}
	}
}

func pick(random *rand.Rand, from ...string) string { return from[random.IntN(len(from))] }

func randomPattern(random *rand.Rand, depth int) (text string) {
	for range random.IntN(4) {
		switch n := random.IntN(40); {
		case n == 0:
			text += pick(random, `\b`, `(?i:a)`, `(?m:^)`, `(?m:$)`, `\x{FFFD}`, `\x{D800}`, `a*?`, `.+?`, `a??`, `(ab)*`, `(a*)+`, `[^\s\S]`)
		case n < 6:
			text += pick(random, "^", "$", "|")
		case n < 16 && depth > 0:
			text += pick(random, "(", "(", "(?:") + randomPattern(random, depth-1) + ")" + pick(random, "", "", "?", "{2}", "{0,2}", "{0}")
		default:
			text += pick(random, "a", "b", "ab", "1", "é", "€", ".", "(?s:.)", `\d`, `\w`, `\S`, `\pL`, "[^a]", "[^é]", "[aé-€]", `[b\x{FFFD}]`) +
				pick(random, "", "", "", "?", "*", "+", "{1,2}", "{2,}")
		}
	}
	return text
}

func TestSameAnswersAsRegexp(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var m Match
	simpleMatches := 0
	for range 10_000 {
		p := mustCompile(t, randomPattern(random, 2)+randomPattern(random, 2))
		for range 20 {
			var text []byte
			for range random.IntN(10) {
				text = append(text, pick(random, "a", "a", "b", "ab", "A", "1", " ", "\n", "é", "€", "𝄞", "\uFFFD", "\xFF", "\xE2\x82", "\xAC", "\xED\xA0\x80")...)
			}
			if compare(t, p, text, &m) && p.first != nil {
				simpleMatches++
			}
		}
	}
	if simpleMatches < 50_000 {
		t.Errorf("only %d matches were of simple patterns", simpleMatches)
	}
}

// Without the budget, each of these would take quadratic time or worse.
func TestCostlySearchesGoToRegexp(t *testing.T) {
	run := strings.Repeat("a", 4000)
	for _, c := range [][2]string{
		{`(a+)b`, run + " ab"},
		{`^(.*)(.*)b`, run},
		{`(a?){24}a{24}`, run[:24]},
		{run[:500] + `\d`, run + "1"},
	} {
		p, text := mustCompile(t, c[0]), []byte(c[1])
		if _, sure := search(p.first, text, nil); p.first == nil || sure {
			t.Errorf("%.20s is not simple, or its search did not give up", p)
		}
		compare(t, p, text, new(Match))
	}
}

func FuzzPattern(f *testing.F) {
	for _, c := range common {
		f.Add(c.pattern, []byte(c.text))
	}
	f.Add(`(a|(b)){2}([^é]*)(.)$`, []byte("baé\xE2\x82€\xAC"))
	f.Fuzz(func(t *testing.T, pattern string, text []byte) {
		p, err := Compile(pattern)
		if _, want := regexp.Compile(pattern); (err == nil) != (want == nil) {
			t.Fatalf("got %v, want %v", err, want)
		}
		if err == nil {
			compare(t, p, text, new(Match))
		}
	})
}

func BenchmarkFind(b *testing.B) {
	for _, c := range common {
		p, text := mustCompile(b, c.pattern), []byte(c.text)
		b.Run(c.name+"/pattern", func(b *testing.B) {
			var m Match
			for b.Loop() {
				p.Find(text, &m)
			}
		})
		b.Run(c.name+"/regexp", func(b *testing.B) {
			for b.Loop() {
				p.re.FindSubmatchIndex(text)
			}
		})
	}
}
