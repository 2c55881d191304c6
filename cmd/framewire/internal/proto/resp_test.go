package proto

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/codec/resp"
)

func decodeReply(t *testing.T, text string) *resp.Value {
	t.Helper()
	v, decoder := new(resp.Value), resp.Protocol().NewCodec(codec.Env{Client: true, MaxMessageSize: 1 << 20})
	if n, ok, err := decoder.Decode([]byte(text), v); n != len(text) || !ok {
		t.Fatalf("%q is not one value: %v", text, err)
	}
	return v
}

var respReplies = []struct {
	text             string
	isError, ignored bool
}{
	{text: "+OK\r\n"},
	{text: "*0\r\n"},
	{text: "*2\r\n$6\r\n-ERR a\r\n*1\r\n:1\r\n"},
	{text: "|1\r\n+note\r\n-ERR aside\r\n*1\r\n+OK\r\n"},
	{text: "-ERR a\r\n", isError: true},
	{text: "!5\r\nERR a\r\n", isError: true},
	{text: "*2\r\n+OK\r\n-ERR a\r\n", isError: true},
	{text: "*2\r\n*1\r\n+OK\r\n%1\r\n+k\r\n~1\r\n!5\r\nERR a\r\n", isError: true},
	{text: "*301\r\n" + strings.Repeat("+OK\r\n", 300) + "-ERR a\r\n", isError: true},
	{text: ">0\r\n", ignored: true},
	{text: ">3\r\n$7\r\nmessage\r\n$9\r\nsubscribe\r\n$2\r\nhi\r\n", ignored: true},
	{text: ">2\r\n$10\r\ninvalidate\r\n_\r\n", ignored: true},
	{text: "*3\r\n$7\r\nmessage\r\n$1\r\nc\r\n$2\r\nhi\r\n"},
	{text: ">3\r\n$9\r\nsubscribe\r\n$1\r\nc\r\n:1\r\n"},
	{text: ">3\r\n+psubscribe\r\n+c\r\n:1\r\n"},
	{text: ">3\r\n+ssubscribe\r\n+c\r\n:1\r\n"},
	{text: ">3\r\n+unsubscribe\r\n_\r\n:0\r\n"},
	{text: ">3\r\n+punsubscribe\r\n+c\r\n:0\r\n"},
	{text: ">3\r\n+sunsubscribe\r\n+c\r\n:0\r\n"},
}

func TestRESPSortsReplies(t *testing.T) {
	w := workloadOf[resp.Value](t, "--proto", "resp")
	for _, c := range respReplies {
		m := decodeReply(t, c.text)
		if isError, ignored := w.IsError(m), w.Ignore(m); isError != c.isError || ignored != c.ignored {
			t.Errorf("%.60q: is an error %v, is ignored %v", c.text, isError, ignored)
		}
		if shown := w.Describe(m); strings.HasPrefix(shown, `"(error) ERR a"`) != c.isError || len(shown) > 300 {
			t.Errorf("%.60q is shown as %s", c.text, shown)
		}
	}
}

var respScripts = map[string][]string{
	"":                          nil,
	"\n \t\r\n\r":               nil,
	"GET a":                     {"GET a"},
	"\r\nMULTI\r\n \n EXEC\n\n": {"MULTI", " EXEC"},
	"GET\ra\nPING":              {"GET\ra", "PING"},
	"GET \x00\nPING":            {"GET \x00", "PING"},
	"SET a \"1\r\n2\"\nPING":    {"SET a \"1\r\n2\"", "PING"},
	"SET a b'1\n\"2'\nPING":     {"SET a b'1\n\"2'", "PING"},
	"SET a \"it's\"\nPING":      {`SET a "it's"`, "PING"},
	"SET a \"\\\"\n\"\nPING":    {"SET a \"\\\"\n\"", "PING"},
	"SET a \"\\\\\"\nPING":      {`SET a "\\"`, "PING"},
	"SET a '\\\\'\n'\nPING":     {"SET a '\\\\'\n'", "PING"},
	"GET a\\\nPING":             {`GET a\`, "PING"},
	"GET \"a\nPING\\":           {"GET \"a\nPING\\"},
}

func splitAll(t *testing.T, split func([]byte) (command, rest []byte), script string) (commands []string) {
	t.Helper()
	for text := []byte(script); ; {
		command, rest := split(text)
		if len(command) == 0 && len(rest) == 0 {
			return commands
		}
		if len(command) == 0 || len(command)+len(rest) > len(text) || !bytes.HasSuffix(text, rest) {
			t.Fatalf("%q is split into %q and %q", text, command, rest)
		}
		commands, text = append(commands, string(command)), rest
	}
}

func TestRESPSplitsCommands(t *testing.T) {
	w := workloadOf[resp.Value](t, "--proto", "resp")
	for script, want := range respScripts {
		if got := splitAll(t, w.Split, script); !slices.Equal(got, want) {
			t.Errorf("%q: got %q, want %q", script, got, want)
		}
	}
}

// FuzzSplitCommand holds the cuts against the parser, to which a line end is a space. They
// must keep every word, and leave no line end outside quotes.
func FuzzSplitCommand(f *testing.F) {
	for script := range respScripts {
		f.Add(script)
	}
	f.Fuzz(func(t *testing.T, script string) {
		commands := splitAll(t, splitCommand, script)
		whole, err := resp.ParseCommand([]byte(script))
		if err != nil {
			return
		}
		var got [][]byte
		for _, command := range commands {
			parsed, err := resp.ParseCommand([]byte(command))
			if err != nil {
				t.Fatalf("%q: %v", command, err)
			}
			got, _ = parsed.Args(got)
			for i := range len(command) {
				if command[i] != '\n' {
					continue
				}
				if _, err := resp.ParseCommand([]byte("a " + command[:i])); err == nil {
					t.Fatalf("%q is not cut at byte %d", command, i)
				}
			}
		}
		if want, _ := whole.Args(nil); !slices.EqualFunc(got, want, bytes.Equal) {
			t.Errorf("got the words %q, want %q", got, want)
		}
	})
}
