package scenario

import (
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf16"
)

const login = `version: 1
seed: 7
line_end: crlf
data:
  users: users.csv
connect:
  - expect: "READY"
  - send: "LOGIN {{users.name}}"
    match: "^OK (?P<token>\\w+)"
requests:
  - name: get
    weight: 9
    send: "GET {{token}} clé{{rand 1 1000}}"
    until: "END"
  - name: set
    send: |-
      SET {{token}} {{users.city}}
      key{{seq}}
    expect: "STORED"
    think: 10ms-20ms
`

const users = "name,city\nzoë,\"Paris, TX\"\n007,Oslo\n"

// compileText compiles a scenario beside the given files, as names and contents in turn.
func compileText(text string, files ...string) (*Scenario, error) {
	return compile("s.yaml", []byte(text), func(path string, _ int) ([]byte, error) {
		if i := slices.Index(files, path); i >= 0 && i%2 == 0 {
			return []byte(files[i+1]), nil
		}
		return nil, &fs.PathError{Op: "open", Path: path, Err: fs.ErrNotExist}
	})
}

func mustCompile(tb testing.TB, text string, files ...string) *Scenario {
	tb.Helper()
	s, err := compileText(text, files...)
	if err != nil {
		tb.Fatal(err)
	}
	return s
}

// valuesAt is at the scenario's first request, if it has one.
func valuesAt(s *Scenario, connection int, number uint64) *Values {
	v := s.NewValues(s.Seed, connection, new(int64(time.Second)))
	v.Select(&Turn{Step: new(Step), Due: 200 * time.Millisecond, Sent: 234 * time.Millisecond}, number)
	if len(s.Requests) > 0 {
		v.Step = s.Requests[0].Steps[0]
	}
	return &v
}

// sent returns the messages of a step, with "|" between them.
func sent(step *Step, v *Values) string {
	var messages []string
	v.Step = step
	for i := range step.Send {
		messages = append(messages, string(step.Render(i, new([]byte), v)))
	}
	return strings.Join(messages, "|")
}

func TestLoginScenario(t *testing.T) {
	s := mustCompile(t, login, "users.csv", users)
	v := valuesAt(s, 1, 4)
	if got := sent(s.Connect[1], v); got != "LOGIN 007" || s.Connect[0].Send != nil || !s.CRLF || s.Seed != 7 {
		t.Errorf("the second connection sends %q, in %+v", got, s)
	}
	if s.Connect[1].Accepts([]byte("NO abc"), v) || !s.Connect[1].Accepts([]byte("OK abc!"), v) {
		t.Error("the pattern judges wrongly")
	}
	if got := sent(s.Requests[1].Steps[0], v); got != "SET abc Paris, TX\nkey4" {
		t.Errorf("request 4 is %q", got)
	}
	gets := 0
	for n := range uint64(100_000) {
		v := valuesAt(s, 0, n)
		gets += 1 - s.Choose(v).Part
		if think := s.Requests[1].Think(v); think < 10*time.Millisecond || think > 20*time.Millisecond {
			t.Fatalf("a think time of %v", think)
		}
	}
	if gets < 89_600 || gets > 90_400 { // four standard deviations
		t.Errorf("%d gets in 100,000 requests", gets)
	}
}

func TestMistakesNameTheirLine(t *testing.T) {
	for _, c := range [][3]string{
		{"version: 1", "version: 2", "line 1: the scenario has version 2"},
		{"version: 1\n", "", "line 1: a scenario begins with version: 1"},
		{"version: 1", "```yaml\nversion: 1", "line 1: found character that cannot start any token; remove the Markdown fences"},
		{"version: 1", "version:\u00A01", "line 2: mapping values are not allowed in this context; a colon on or above this line is followed by a no-break"},
		{"seed: 7", "seed: -7", "line 2: seed:"},
		{"crlf", "cr", "line 3: line_end: choose from lf, crlf"},
		{"users.csv", "absent.csv", "line 5: file: open absent.csv"},
		{`expect: "READY"`, `expect: “READY”`, "line 7: expect is in typographic quotes"},
		{`expect: "READY"`, `expect:`, "line 7: expect has no value"},
		{`expect: "READY"`, `think: 1s`, `line 7: a connect step has no key "think"`},
		{"users.name", "users.nom", `line 8: send: {{users.nom}}: users.csv has no column "nom"`},
		{"users.name", "token", `line 8: send: {{token}}: "token" is not a placeholder`},
		{`\\w+)"`, `\w+)"`, `line 9: found unknown escape character; inside double quotes write \\`},
		{`\\w+)"`, `\\w+"`, "line 9: match: error parsing regexp"},
		{"<token>", "<seq>", "line 9: {{seq}} already has a meaning"},
		{"name: get", "name: g:et", "line 11: name:"},
		{"weight: 9", "wieght: 9", `line 12: a request has no key "wieght"; did you mean "weight"?`},
		{"weight: 9", "weight: 0,9", "line 12: weight:"},
		{"    weight: 9", "\tweight: 9", "line 12: found a tab character"},
		{"weight: 9", "send: again", `line 13: "send" is already given on line 12`},
		{"rand 1 1000", "rnad 1 1000", `line 13: send: {{rnad 1 1000}}: "rnad" is not`},
		{"rand 1 1000", "rand 1000 1", "line 13: send: {{rand 1000 1}}: the range from 1000 to 1 runs backwards"},
		{"rand 1 1000", "u8 rand 1 1000", "line 13: send: {{u8 rand 1 1000}}: 1000 does not fit in 8 bits"},
		{"rand 1 1000", "text 17MiB", "line 13: send: the text can be longer than the limit"},
		{"rand 1 1000", "env FRAMEWIRE_NOT_SET", "line 13: send: {{env FRAMEWIRE_NOT_SET}}: the environment variable"},
		{"1000}}", "1000}", `line 13: send: "{{rand 1 1000}" has no closing }}`},
		{`until: "END"`, `until: {{token}}`, "line 14: until must be text; put it in quotes"},
		{`until: "END"`, `send_hex: "00"`, "line 14: a step takes send or send_hex, not both"},
		{`until: "END"`, `until_hex: "0g"`, `line 14: until_hex: "0g" is not pairs of hex digits`},
		{`until: "END"`, `replies: 0`, "line 14: a request is timed until its reply"},
		{"name: set", "name: get", `line 15: the name "get" is already used (s.yaml, line 11)`},
		{"10ms-20ms", "10", "line 20: think:"},
		{"10ms-20ms\n", "1s\n---\nversion: 1\n", "line 22: a second YAML document"},
		{login, "# nothing\n", "it is empty"},
		{login, "version: 1\nrequests: []", "line 2: a scenario needs requests"},
	} {
		_, err := compileText(strings.Replace(login, c[0], c[1], 1), "users.csv", users)
		if err == nil || !strings.HasPrefix(err.Error(), c[2]) {
			t.Errorf("%q for %q: got %v, want %s", c[1], c[0], err, c[2])
		}
	}
}

func asUTF16(text string) string {
	file := []byte{0xFF, 0xFE}
	for _, unit := range utf16.Encode([]rune(text)) {
		file = append(file, byte(unit), byte(unit>>8))
	}
	return string(file)
}

// The digest covers everything that is sent and expected, so an equal one means
// the same test.
func TestFilesAsPeopleSaveThem(t *testing.T) {
	want := mustCompile(t, login, "users.csv", users).Digest
	crlf := strings.NewReplacer("\n", "\r\n").Replace
	for name, files := range map[string][2]string{
		"byte-order mark": {"\uFEFF" + login, "\uFEFF" + users},
		"CRLF":            {crlf(login), crlf(users)},
		"CR":              {strings.ReplaceAll(login, "\n", "\r"), strings.ReplaceAll(users, "\n", "\r")},
		"UTF-16":          {asUTF16(crlf(login)), asUTF16(crlf(users))},
		"comments":        {"# a test\n---\n" + login + "\n\n", "\n" + users + ",\n\n"},
		"semicolons":      {login, "name;city\nzoë;Paris, TX\n007;Oslo"},
		"tabs":            {login, "name\tcity\nzoë\tParis, TX\n007\tOslo\n"},
		"Excel's sep=":    {login, "sep=|\nname|city\nzoë|Paris, TX\n007|Oslo\n"},
		"padded":          {login, "Name, City\nzoë, \"Paris, TX\"\n007, Oslo \n"},
		"other columns":   {login, "city,id,name,\n\"Paris, TX\",1,zoë,\nOslo,2,007,\n"},
	} {
		if s, err := compileText(files[0], "users.csv", files[1]); err != nil || s.Digest != want {
			t.Errorf("%s: another test, or %v", name, err)
		}
	}
	for name, files := range map[string][2]string{
		"a weight":  {strings.Replace(login, "9", "8", 1), users},
		"a request": {strings.Replace(login, "GET", "GOT", 1), users},
		"a value":   {login, strings.Replace(users, "007", "7", 1)},
	} {
		if mustCompile(t, files[0], "users.csv", files[1]).Digest == want {
			t.Errorf("a change to %s keeps the digest", name)
		}
	}
}

func TestAMistakeInDataNamesItsFile(t *testing.T) {
	const want = "line 5: file: users.csv: line 3 has 1 values"
	if _, err := compileText(login, "users.csv", "name,city\na,b\nc\n"); err == nil || !strings.HasPrefix(err.Error(), want) {
		t.Errorf("got %v, want %q", err, want)
	}
}

func TestReadFindsFilesBesideTheScenario(t *testing.T) {
	dir := t.TempDir()
	paths := []string{filepath.Join(dir, "s.yaml"), filepath.Join(dir, "body.bin"), filepath.Join(dir, "bad.yaml")}
	for i, content := range []string{"version: 1\nrequests: [{send_file: body.bin}]", "\xFF{{seq}}\r\n", "version: \"\\e[2J\""} {
		if err := os.WriteFile(paths[i], []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	s, err := Read(paths[0])
	if err != nil {
		t.Fatal(err)
	}
	if step := s.Requests[0].Steps[0]; sent(step, valuesAt(s, 0, 0)) != "\xFF{{seq}}\r\n" || !step.Binary || !slices.Equal(s.Files, paths[:2]) {
		t.Errorf("got %+v from %q", step, s.Files)
	}
	if _, err := Read(paths[2]); err == nil || !strings.HasPrefix(err.Error(), paths[2]+": line 1:") || strings.Contains(err.Error(), "\x1b") {
		t.Errorf("got %q", err)
	}
}

func FuzzScenario(f *testing.F) {
	f.Add(login)
	f.Add(shop)
	f.Add("version: 1\nignore: ['^ping']\nrequests:\n- &a {let: {k: '{{zipf 1 9}}'}, send_hex: '01 {{k}}', bytes: 2, contains: '{{sent}}'}\n- {<<: *a}\n")
	placed := regexp.MustCompile(`^line \d+|^it is empty`)
	f.Fuzz(func(t *testing.T, text string) {
		s, err := compileText(text, "users.csv", users)
		if err != nil {
			if !placed.MatchString(err.Error()) {
				t.Errorf("the error names no line: %v", err)
			}
			return
		}
		for _, framing := range []Framing{{}, {Lines: true}, {Bytes: true}} {
			fitted, err := s.For(framing)
			if err != nil {
				continue
			}
			v := fitted.rehearsalValues()
			for _, step := range fitted.steps() {
				text := []byte(sent(step, &v))
				if len(text) > MaxMessage || !step.Matches(text, &v) && step.Wanted(text, &v) == "a reply" {
					t.Errorf("%d bytes are too many, or are refused for no reason", len(text))
				}
			}
		}
	})
}
