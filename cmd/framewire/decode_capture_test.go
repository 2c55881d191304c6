package main

import (
	"encoding/hex"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/framewire-go/framewire/cmd/framewire/internal/proto"
)

func capturePath(name string) string { return filepath.Join("testdata", "captures", name) }

func readCapture(t testing.TB, name string) string {
	t.Helper()
	content, err := os.ReadFile(capturePath(name))
	if err != nil {
		t.Fatal(err)
	}
	return string(content)
}

// decodeConnections shows each line that is not of a handshake, in a few words.
func decodeConnections(t *testing.T, input string, args ...string) ([]string, cliResult) {
	t.Helper()
	result := runCLI(t, input, append([]string{"decode", "--proto"}, args...)...)
	var shown []string
	for text := range strings.Lines(result.stdout) {
		var line struct {
			decodedLine
			Connection int
			From, Text string
		}
		if err := json.Unmarshal([]byte(text), &line); err != nil {
			t.Fatalf("%q: %v", text, err)
		}
		payload, _ := hex.DecodeString(line.Payload + strings.Join(line.Frames, ""))
		switch what := fmt.Sprint(line.Connection, " ", line.From, " "); line.Type {
		case "data", "Data":
			shown = append(shown, what+string(payload))
		case "array":
			shown = append(shown, what+line.Text)
		case "gap", "skipped", "error":
			shown = append(shown, fmt.Sprintf("%s<%s %d+%d>", what, line.Type, line.Offset, line.Size))
		}
	}
	return shown, result
}

func TestDecodeEncryptedCaptures(t *testing.T) {
	var want []string
	for _, stream := range []string{"1 client", "1 server", "2 client", "2 server"} {
		want = append(want, stream+" hello", stream+" hello")
	}
	both := readCapture(t, "dtronix.keys") + readCapture(t, "parrottalk.keys")
	for _, proto := range []string{"dtronix", "parrottalk"} {
		for _, keys := range []string{both, "\ufeff# from Windows\r\n" + strings.TrimSpace(strings.ReplaceAll(strings.ToUpper(both), "\n", "\r\n"))} {
			got, result := decodeConnections(t, "", proto, "--key-log", writeTemp(t, "keys", []byte(keys)), capturePath(proto+".pcap"))
			if slices.Sort(got); result.code != 0 || !slices.Equal(got, want) {
				t.Errorf("%s: exit %d, %s\ngot  %q\nwant %q", proto, result.code, result.stderr, got, want)
			}
		}
	}
}

func TestDecodeAWebSocketCapture(t *testing.T) {
	result := runCLI(t, "", "decode", "--proto", "ws", capturePath("ws.pcap"))
	for part, want := range map[string]int{
		`"type":"handshake"`: 4, `"from":"client"`: 10, `"from":"server"`: 10, `"text":"hello"`: 12, `"type":"close"`: 4,
	} {
		if got := strings.Count(result.stdout, part); got != want || result.code != 0 {
			t.Errorf("%d lines have %s, want %d: %+v", got, part, want, result)
		}
	}
}

func TestDecodeWithAnIncompleteKeyLog(t *testing.T) {
	first, _, _ := strings.Cut(readCapture(t, "dtronix.keys"), "\n")
	for keys, c := range map[string]struct {
		messages int
		err      string
	}{
		first:                             {4, "2 of 4 streams could not be read in full"},
		"":                                {0, "the key log has no line for this connection"},
		"\nDTRONIX_SECRET 00\n":           {0, "keys, line 2: DTRONIX_SECRET must be followed by a key and a secret"},
		readCapture(t, "parrottalk.keys"): {0, "has no line that starts with DTRONIX_SECRET"},
	} {
		got, result := decodeConnections(t, readCapture(t, "dtronix.pcap"), "dtronix", "--key-log", writeTemp(t, "keys", []byte(keys)))
		if result.code != exitFailure || strings.Count(fmt.Sprint(got), "hello") != c.messages || !strings.Contains(result.stderr, c.err) {
			t.Errorf("got %q, exit %d, %s; want %q", got, result.code, result.stderr, c.err)
		}
	}
}

func TestDecodeBareStreamWithAKeyLog(t *testing.T) {
	r := recordings[dtronixRecording](t, "dtronix", "session-small.json")["session-small.json"]
	keys := writeTemp(t, "keys", fmt.Appendf(nil, "DTRONIX_SECRET %s %s\n", r.Client.Wire[2*9:][:2*66], r.Secret))
	_, want := decodeHex(t, r.Client.Wire, "--proto", "dtronix", "--secret", r.Secret)
	if _, got := decodeHex(t, r.Client.Wire, "--proto", "dtronix", "--key-log", keys); got != want || got.code != 0 {
		t.Errorf("got %+v\nwant %+v", got, want)
	}
	if _, got := decodeHex(t, r.Server.Wire+strings.Repeat("00", 16), "--proto", "dtronix", "--key-log", keys); !strings.Contains(got.stderr, "give a server's its --secret") {
		t.Errorf("got %+v", got)
	}
}

func TestDecodePacketsInEveryForm(t *testing.T) {
	want := []string{"1 client GET key", "1 server GET key", "1 client GET key", "1 server GET key"}
	pcap, listing := readCapture(t, "resp.pcap"), readCapture(t, "resp-tcpdump-X.txt")
	var withoutSummaries string
	for line := range strings.Lines(listing) {
		if strings.HasPrefix(line, "\t") {
			withoutSummaries += line
		}
	}
	for name, c := range map[string]struct{ input, args string }{
		"pcap":                 {pcap, ""},
		"pcap, by port":        {pcap, "--port 1,44399"},
		"a hex dump of a pcap": {hex.Dump([]byte(pcap)), "--hex"},
		"tcpdump -X":           {"reading from file resp.pcap\n" + listing + "13 packets captured\n", "--hex"},
		"only its listings":    {withoutSummaries, "--hex"},
	} {
		if got, result := decodeConnections(t, c.input, strings.Fields("resp "+c.args)...); result.code != 0 || !slices.Equal(got, want) {
			t.Errorf("%s: got %q, exit %d, %s", name, got, result.code, result.stderr)
		}
	}
	const first = `{"time":"2026-12-21T10:45:35.085795000Z","connection":1,"from":"client","src":"127.0.0.1:57380","dst":"127.0.0.1:44399","offset":0,"size":22,`
	if got := runCLI(t, pcap, "decode", "--proto", "resp"); !strings.HasPrefix(got.stdout, first) {
		t.Errorf("got %+v", got)
	}
	if got, _ := decodeConnections(t, pcap, "raw", "--bare"); !slices.Equal(got, []string{"0  " + pcap}) {
		t.Errorf("with --bare: got %q", got)
	}
}

// tsharkLine is what tshark prints for each packet unless it is given -q.
const tsharkLine = "    3   0.000040    127.0.0.1 → 127.0.0.1    TCP 66 38598 → 9000 [ACK] Seq=1 Ack=1 Len=0\n"

// followed is what tshark -z follow,tcp,raw prints. A turn of the server's starts
// with a tab.
func followed(port int, turns ...string) string {
	rule := strings.Repeat("=", 67) + "\n"
	text := fmt.Sprintf("\n%sFollow: tcp,raw\nFilter: tcp.stream eq 0\nNode 0: 10.0.0.1:40000\nNode 1: 10.0.0.2:%d\n", rule, port)
	for _, turn := range turns {
		data := strings.TrimPrefix(turn, "\t")
		text += fmt.Sprintf("%s%x\n", turn[:len(turn)-len(data)], data)
	}
	return text + rule
}

func TestDecodeBothDirections(t *testing.T) {
	const lost = "[10 bytes missing in capture file]\x00"
	const wireshark = `00000000  47 45 54 20 61 0a 47 45                            GET a.GE
    00000000  6f 6e 65 0a                                        one.
00000008  54 20 62 0a                                        T b.
`
	two := followed(80, "a\n") + followed(9000, "\tb\n")
	for _, c := range []struct{ args, input, want, err string }{
		{"line", followed(9000, "GET a\nGE", "\tone\n", "T b\n"), "1 client GET a, 1 server one, 1 client GET b", ""},
		{"line", strings.Repeat(tsharkLine, 2000) + followed(9000, "a\n", "\tb\n"), "1 client a, 1 server b", ""},
		{"line", wireshark, "1 client GET a, 1 server one, 1 client GET b", ""},
		{"line", "  Follow: tcp,hex\n  " + strings.ReplaceAll(wireshark, "\n", "\n  "), "1 client GET a, 1 server one, 1 client GET b", ""},
		{"line", two, "1 client a, 2 server b", ""},
		{"line --port 9000", two, "2 server b", ""},
		{"line --unterminated", followed(9000, "a"), "1 client a", ""},
		{
			"line", followed(9000, "a\nhalf", lost, "rest\nb\n"),
			"1 client a, 1 client <skipped 2+4>, 1 client <gap 6+10>, 1 client <skipped 16+5>, 1 client b", "offset 6: the capture lacks 10 bytes",
		},
		{"raw", followed(9000, "a", lost, "b"), "1 client a, 1 client <gap 1+10>, 1 client b", "lacks 10 bytes"},
		{"mllp", followed(9000, lost, "a\x1c\r\x0bb\x1c\r"), "1 client <gap 0+10>, 1 client <skipped 10+3>, 1 client b", "lacks 10 bytes"},
		{"decimal", followed(9000, lost, "1 a", "\t1 b"), "1 client <gap 0+10>, 1 server b, 1 client <skipped 10+3>", "1 of 2 streams"},
		{
			"decimal", followed(9000, "1 a?1 b", "\t1 c", "1 d"),
			"1 client a, 1 client <error 3+0>, 1 server c, 1 client <skipped 3+7>", "the first is the client's on connection 1, at offset 3: codec:",
		},
		{"decimal", followed(9000, "\t5 a"), "1 server <error 0+0>, 1 server <skipped 0+3>", "truncated"},
		{"ws", followed(9000, "\t\x01\x01a\x89\x00"), "1 server <error 5+0>", "ends inside a fragmented message"},
		{"resp", followed(443, "\t\x16\x03\x03\""), "1 server <error 0+0>, 1 server <skipped 0+4>", "looks like TLS"},
	} {
		got, result := decodeConnections(t, c.input, append(strings.Fields(c.args), "--hex")...)
		if strings.Join(got, ", ") != c.want || (result.code == 0) != (c.err == "") || !strings.Contains(result.stderr, c.err) {
			t.Errorf("%s on %s\ngot  %q, exit %d, %s\nwant %s, %s", c.args, c.input, got, result.code, result.stderr, c.want, c.err)
		}
	}
}

func TestDecodeRefusesWhatItWouldMisread(t *testing.T) {
	pcap := readCapture(t, "dtronix.pcap")
	for _, c := range []struct{ args, input, want string }{
		{"--hex", "61\n\t62\n", "keep its banner"},
		{"--hex", "61\n        62\n63\n", "keep its banner"},
		{"--hex", strings.Replace(followed(1, "a\n"), "raw", "ascii", 1), "use -z follow,tcp,raw"},
		{"--hex", "char peer0_0[] = { /* Packet 4 */\n0x61, 0x0a };\n", "give the capture file"},
		{"--hex", "> 2026/01/02 10:00:00.000123  length=2 from=0 to=1\n 61 0a\n", "socat -r"},
		{"--hex", hex.EncodeToString([]byte(pcap[40:][:74])), "headers of a TCP packet"},
		{"--hex", "10:15:00.000001 IP 127.0.0.1.40000 > 127.0.0.1.9000: Flags [P.], length 12\n", "with -X"},
		{"--hex", "Frame 1: 74 bytes on wire (592 bits), 74 bytes captured (592 bits)\n", "leave out -V"},
		{"--hex", tsharkLine, "run tshark with -z follow"},
		{"", readCapture(t, "resp-tcpdump-X.txt"), "add --hex"},
		{"", followed(9000, "a\n"), "add --hex"},
		{"", "snoop\x00\x00\x00\x00\x00\x00\x02\n", "a snoop capture: convert it"},
		{"--port 80", "\x28\xb5\x2f\xfd\n", "compressed with zstd"},
		{"--port 80", "a\n", "the input is not one"},
		{"--port 80", pcap, "no TCP data on port 80"},
		{"--port http", pcap, "a number from 1 to 65535"},
	} {
		got := runCLI(t, c.input, strings.Fields("decode --proto line "+c.args)...)
		if got.code == 0 || got.stdout != "" || !strings.Contains(got.stderr, c.want) {
			t.Errorf("%s on %.60q: got %+v, want %q", c.args, c.input, got, c.want)
		}
	}
}

// FuzzDecodeCapture requires JSON, and a plain failure at worst.
func FuzzDecodeCapture(f *testing.F) {
	for i, p := range proto.All() {
		if p.Name == "dtronix" || p.Name == "parrottalk" || p.Name == "resp" {
			f.Add(uint8(i), false, readCapture(f, p.Name+".pcap"))
		}
		f.Add(uint8(i), false, readCapture(f, "syslog-udp.pcap"))
		f.Add(uint8(i), true, followed(1, "1 a\n", "\t[1 bytes missing in capture file]\x0b\n"))
	}
	f.Add(uint8(0), true, readCapture(f, "resp-tcpdump-X.txt"))
	f.Add(uint8(1), true, readCapture(f, "syslog-udp-tcpdump-X.txt"))
	f.Fuzz(func(t *testing.T, choice uint8, isHex bool, input string) {
		if isHex && strings.Contains(input, "*") {
			return // a listing may ask for any number of repeats
		}
		p := proto.All()[int(choice)%len(proto.All())]
		args := []string{"decode", "--proto", p.Name, fmt.Sprint("--hex=", isHex)}
		if p.Name == "dtronix" || p.Name == "parrottalk" {
			args = append(args, "--key-log", capturePath(p.Name+".keys"))
		}
		result := runCLI(t, input, args...)
		for line := range strings.Lines(result.stdout) {
			if !json.Valid([]byte(line)) {
				t.Errorf("%q is not JSON", line)
			}
		}
		if result.code != 0 && result.code != exitFailure {
			t.Errorf("%+v", result)
		}
	})
}
