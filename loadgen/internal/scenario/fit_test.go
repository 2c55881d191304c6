package scenario

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"
)

const shop = `version: 1
id: 'id=(\d+)'
fail: '^ERR'
connect:
  - {send: "HELLO id={{id}}", match: 'token=(?P<token>\w+)'}
respond:
  - {match: '^PING (?P<n>\d+)$', send: "PONG {{n}} id={{id}}"}
heartbeat: {every: 25s, send: "BEAT id={{id}}"}
receive:
  - {name: news, match: '^NEWS (?P<stamp>\S+)$', deliveries: 1 per connection per post}
requests:
  - {name: post, send: ["POST id={{id}} {{stamp}}", "NOTE", "POST id={{id}}"], count: {full: FULL}}
  - name: checkout
    let: {cart: "{{id}}"}
    steps:
      - {name: create, send: "CREATE id={{id}} {{cart}}", match: 'order=(?P<order>\w+)'}
      - {name: pay, send: "PAY id={{id}} {{cart}} {{order}} {{token}}", contains: paid}
`

func mustFit(tb testing.TB, s *Scenario, f Framing) *Scenario {
	tb.Helper()
	fitted, err := s.For(f)
	if err != nil {
		tb.Fatal(err)
	}
	return fitted
}

func TestMistakesInConversationsNameTheirLine(t *testing.T) {
	for _, c := range [][3]string{
		{`id=(\d+)`, `id=(\d+`, "line 2: id: error parsing regexp"},
		{"'^ERR'", "'{{id}}'", "line 3: fail: a pattern cannot hold placeholders"},
		{`match: '^PING (?P<n>\d+)$', `, "", "line 7: an entry of respond needs match"},
		{`, send: "PONG {{n}} id={{id}}"`, "", "line 7: respond needs send"},
		{"every: 25s, ", "", "line 8: heartbeat needs every"},
		{"every: 25s", "every: 25", "line 8: every:"},
		{"per post", "per psot", `line 10: deliveries: no request is named "psot"; did you mean "post"?`},
		{"per post", "per post per checkout", "line 10: deliveries: \"1 per connection per post per checkout\" can be"},
		{"1 per", "all per", "line 10: deliveries: \"all per connection per post\" is not a number"},
		{"name: news", "name: post", `line 10: the name "post" is already used (s.yaml, line 12)`},
		{`"NOTE"`, `7`, "line 12: send must be text, or a list of texts"},
		{"{{stamp}}", "{{order}}", `line 12: send: {{order}}: "order" is not a placeholder`},
		{"    steps:", "    send: a\n    steps:", `line 15: a request with steps has no key "send"`},
		{"CREATE", "{{order}}", `line 16: send: {{order}}: "order" is not`},
		{"name: pay", "name: create", `line 17: the name "checkout/create" is already used`},
		{"name: pay", "name: p/ay", "line 17: name: \"p/ay\" has a slash"},
		{"contains: paid", "replies: 0", "line 17: a request is timed until its reply"},
		{"contains: paid", "until: a, until_match: b", "line 17: a step takes until or until_match, not both"},
		{shop, "version: 1\nrequests: [{steps: []}]", "line 2: steps needs at least one"},
		{shop, "version: 1\nignore: [a]", "line 1: a scenario needs requests"},
	} {
		if _, err := compileText(strings.Replace(shop, c[0], c[1], 1)); err == nil || !strings.HasPrefix(err.Error(), c[2]) {
			t.Errorf("%q for %q: got %v, want %s", c[1], c[0], err, c[2])
		}
	}
}

func TestEveryNewKeyChangesTheDigest(t *testing.T) {
	seen := map[string]string{mustCompile(t, shop).Digest: "nothing"}
	for _, word := range []string{"'id=", "^ERR", "PING", "PONG", "BEAT", "NEWS", "NOTE", "FULL", "full", "checkout", "create", "paid"} {
		digest := mustCompile(t, strings.Replace(shop, word, word+"x", 1)).Digest
		if other, ok := seen[digest]; ok {
			t.Errorf("a change to %s gives the same digest as one to %s", word, other)
		}
		seen[digest] = word
	}
}

func TestNoTwoMessagesHaveOneID(t *testing.T) {
	s := mustFit(t, mustCompile(t, shop), Framing{})
	ids, filler := map[string]string{}, NewFiller(s)
	note := func(text string) {
		for _, id := range regexp.MustCompile(`id=\d+`).FindAllString(text, -1) {
			if other, ok := ids[id]; ok {
				t.Fatalf("%q and %q have one id", other, text)
			}
			ids[id] = text
		}
	}
	const numbers = 20
	for number := range uint64(numbers) {
		v := s.rehearsalValues()
		v.Select(v.Turn, number)
		for _, step := range s.steps() {
			note(sent(step, &v))
		}
		url, _ := filler.Fill("/?id={{id}}", nil, filler.Values(0, 0, number, 0))
		note(url)
		flow := s.Requests[1].Steps
		if create, pay := strings.Fields(sent(flow[0], &v)), strings.Fields(sent(flow[1], &v)); create[2] != pay[2] {
			t.Errorf("a name from let has two values, in %q and %q", create, pay)
		}
	}
	if len(ids) != 8*numbers || s.Requests[0].Steps[0].Replies != 2 {
		t.Errorf("there were %d ids, and the first request waits for %d replies", len(ids), s.Requests[0].Steps[0].Replies)
	}
}

func TestTextsAreCutIntoMessages(t *testing.T) {
	t.Setenv("FRAMEWIRE_TEST_LINES", "x\ny")
	commands := Framing{Split: func(text []byte) (command, rest []byte) { return cutLine(bytes.TrimLeft(text, "\n")) }}
	for _, c := range []struct {
		keys    string
		framing Framing
		want    string
		replies int
	}{
		{`send: "set {{conn}}\r\nhi\n"`, Framing{Lines: true}, "set 3|hi", 1},
		{`send: "PUB 0\n\n"`, Framing{Lines: true}, "PUB 0|", 1},
		{`send: ""`, Framing{Lines: true}, "", 1},
		{`send: "{{env FRAMEWIRE_TEST_LINES}}"`, Framing{Lines: true}, "x\ny", 1},
		{`send: ["a\nb", c]`, Framing{Lines: true}, "a|b|c", 2},
		{`send: "a\nb"`, Framing{}, "a\nb", 1},
		{`send: "\na {{conn}}\n\n{{conn}} b\n\n"`, commands, "a 3|3 b", 2},
		{`send: [a, b], until: END`, commands, "a|b", 1},
		{`send: [a, b], replies: 3`, commands, "a|b", 3},
		{`send_hex: ["0a", "61"]`, commands, "\n|a", 2},
	} {
		s := mustFit(t, oneRequest(t, c.keys), c.framing)
		if step := s.Requests[0].Steps[0]; render(s, 0) != c.want || step.Replies != c.replies {
			t.Errorf("%s sends %q and waits for %d replies, want %q and %d", c.keys, render(s, 0), step.Replies, c.want, c.replies)
		}
	}
}

func TestWhatAFramingCannotCarryIsRefused(t *testing.T) {
	const flow = "requests: [{steps: [{send: a}, {send: b}]}]"
	for _, c := range []struct {
		text    string
		framing Framing
		want    string
	}{
		{"id: 'id=(\\d+)'\nrequests: [{send: 'GET {{id}}'}]", Framing{}, "s.yaml, line 3: the id pattern `id=(\\d+)` finds nothing in \"GET 1\""},
		{"receive: [{match: a}]", Framing{Bytes: true}, "id and receive apply to messages"},
		{"requests: [{send: a, until_match: b}]", Framing{Bytes: true}, "this protocol has no messages"},
		{"requests: [{send: a, bytes: 2}]", Framing{}, "bytes is for a stream"},
		{"requests: [{send: [a, b]}]", Framing{Datagrams: true}, "over UDP a reply is one message"},
		{flow, Framing{Datagrams: true}, "over UDP a flow needs the scenario's id"},
		{flow, Framing{OneWay: true}, "cannot go with --replies none"},
	} {
		if _, err := mustCompile(t, "version: 1\n"+c.text).For(c.framing); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: got %v, want %q", c.text, err, c.want)
		}
	}
}

func TestRehearsalFindsWhatCannotBeSent(t *testing.T) {
	rows := slices.Repeat([]string{"plain"}, 5000)
	oneShortLine := func(message []byte, _ bool) error {
		if len(message) > 999 || bytes.Contains(message, []byte("\n")) {
			return errors.New("no")
		}
		return nil
	}
	for _, c := range []struct{ send, cell, want string }{
		{"{{d.v}}{{text 1 994}}", "plain", ""},
		{"{{d.v}}", "\"two\nlines\"", `s.yaml, line 3: with row 4001 under the header of d.csv, it cannot send "two\nlines": no`},
		{"{{d.v}}", strings.Repeat("x", 1000), "with row 4001 under"},
		{"{{text 1 1000}}", "plain", "s.yaml, line 3: cannot send"},
		{"{{bytes 1}}", "plain", `cannot send "\n"`},
	} {
		rows[4000] = c.cell
		text := fmt.Sprintf("version: 1\ndata: {d: {file: d.csv, order: random}}\nrequests: [{send: a}, {send: %q}]", c.send)
		err := mustFit(t, mustCompile(t, text, "d.csv", "v\n"+strings.Join(rows, "\n")), Framing{}).Rehearse(oneShortLine)
		if (err == nil) != (c.want == "") || err != nil && !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: got %v, want %q", c.send, err, c.want)
		}
	}
}

func TestFillerEscapesOnlyValues(t *testing.T) {
	f := NewFiller(mustFit(t, mustCompile(t, login, "users.csv", users), Framing{}))
	if got, err := f.Fill("/{{users.city}}/a{{conn}}", strings.ToUpper, f.Values(0, 3, 9, 0)); got != "/OSLO/a3" || err != nil {
		t.Errorf("got %q, %v", got, err)
	}
	f = NewFiller(nil)
	if _, err := f.Fill("{{token}}", nil, f.Values(0, 0, 0, 0)); err == nil || !strings.Contains(err.Error(), `"token" is not a placeholder`) {
		t.Errorf("got %v", err)
	}
}

func TestParseStamp(t *testing.T) {
	for text, want := range map[string]int64{
		"1767225600123456789": 1767225600123456789, "1767225600123456": 1767225600123456000, "1767225600123": 1767225600123000000,
		"1767225600": 1767225600000000000, "1767225600.25": 1767225600250000000, "1767225600123.4567891": 1767225600123456789,
		"": 0, "42": 0, "17672256001": 0, "9999999999999999999": 0, "176722560x": 0, "1767225600.1234567891x": 0, "-767225600": 0,
	} {
		if got, ok := ParseStamp([]byte(text)); ok != (want != 0) || ok && got != want {
			t.Errorf("%q gives %d, %v; want %d", text, got, ok, want)
		}
	}
}

func FuzzParseStamp(f *testing.F) {
	f.Add([]byte("1767225600.25"))
	f.Fuzz(func(t *testing.T, text []byte) {
		nanos, ok := ParseStamp(text)
		digits := string(bytes.Replace(text, []byte("."), nil, 1)) + "000000000"
		if ok && fmt.Sprintf("%019d", nanos) != digits[:19] {
			t.Errorf("%q gives %d", text, nanos)
		}
	})
}
