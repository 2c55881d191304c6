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

// decodedLine has the fields of decode's output that the recordings also state.
type decodedLine struct {
	Offset, Size  int
	Type, Payload string
	Frames        []string
	Code          *int
}

func decodeHex(t *testing.T, stream string, args ...string) ([]decodedLine, cliResult) {
	t.Helper()
	result := runCLI(t, stream, append([]string{"decode", "--hex"}, args...)...)
	var lines []decodedLine
	for text := range strings.Lines(result.stdout) {
		var line decodedLine
		if err := json.Unmarshal([]byte(text), &line); err != nil {
			t.Fatalf("%q: %v", text, err)
		}
		lines = append(lines, line)
	}
	return lines, result
}

// recordings reads the files in a codec's testdata that match pattern.
func recordings[T any](t *testing.T, codec, pattern string) map[string]T {
	t.Helper()
	paths, _ := filepath.Glob(filepath.Join("../../codec", codec, "testdata", pattern))
	if len(paths) == 0 {
		t.Fatalf("no recordings match %s", pattern)
	}
	all := map[string]T{}
	for _, path := range paths {
		var recording T
		text, err := os.ReadFile(path)
		if err == nil {
			err = json.Unmarshal(text, &recording)
		}
		if err != nil {
			t.Fatal(err)
		}
		all[filepath.Base(path)] = recording
	}
	return all
}

type dtronixDirection struct {
	Wire        string
	Frames      []struct{ Data string }
	Messages    [][]int
	CloseReason *int `json:"close_reason"`
}

type dtronixRecording struct {
	Secret string           `json:"shared_secret"`
	Client dtronixDirection `json:"client_to_server"`
	Server dtronixDirection `json:"server_to_client"`
}

func TestDecodeDtronixRecordings(t *testing.T) {
	for name, r := range recordings[dtronixRecording](t, "dtronix", "session-*.json") {
		for _, direction := range []dtronixDirection{r.Client, r.Server} {
			args := []string{"--proto", "dtronix"}
			if r.Secret != "" {
				args = append(args, "--secret", r.Secret)
			}
			lines, result := decodeHex(t, direction.Wire, args...)
			var got, want []string
			for _, line := range lines {
				if line.Type == "data" {
					got = append(got, strings.Join(line.Frames, "|"))
				} else if line.Code != nil {
					got = append(got, fmt.Sprint("close ", *line.Code))
				}
			}
			for _, message := range direction.Messages {
				var frames []string
				for _, i := range message {
					frames = append(frames, direction.Frames[i].Data)
				}
				want = append(want, strings.Join(frames, "|"))
			}
			if direction.CloseReason != nil {
				want = append(want, fmt.Sprint("close ", *direction.CloseReason))
			}
			if result.code != 0 || !slices.Equal(got, want) {
				t.Errorf("%s: exit %d, %s\ngot  %.80q\nwant %.80q", name, result.code, result.stderr, got, want)
			}
		}
	}
}

func TestDecodeDtronixFailures(t *testing.T) {
	r := recordings[dtronixRecording](t, "dtronix", "session-small.json")["session-small.json"]
	for _, c := range []struct {
		stream, secret string
		lines          int
		err            string
	}{
		{r.Client.Wire, "", 1, "offset 144: dtronix: the rest of the stream is encrypted, and no secret was given"},
		{r.Client.Wire, strings.Repeat("00", 66), 1, "wrong secret"},
		{r.Client.Wire[:2*170], r.Secret, 2, "offset 160: truncated"},
		{r.Client.Wire[:2*100], r.Secret, 0, "offset 0: truncated"},
	} {
		args := []string{"--proto", "dtronix"}
		if c.secret != "" {
			args = append(args, "--secret", c.secret)
		}
		if lines, result := decodeHex(t, c.stream, args...); result.code != exitFailure || len(lines) != c.lines || !strings.Contains(result.stderr, c.err) {
			t.Errorf("want %q, got %+v", c.err, result)
		}
	}
}

func TestDecodeParrotTalkRecording(t *testing.T) {
	r := recordings[struct {
		DH     struct{ SharedSecret string }
		Frames []struct{ From, Name, Raw, Plaintext string }
	}](t, "parrottalk", "session-3.6.json")["session-3.6.json"]
	for _, side := range []string{"initiator", "responder"} {
		var stream string
		var want []decodedLine
		for _, frame := range r.Frames {
			if frame.From == side {
				line := decodedLine{Offset: len(stream) / 2, Size: len(frame.Raw) / 2, Type: strings.Replace(frame.Name, "MAC", "Data", 1), Payload: frame.Plaintext}
				want, stream = append(want, line), stream+frame.Raw
			}
		}
		got, result := decodeHex(t, stream, "--proto", "parrottalk", "--secret", r.DH.SharedSecret)
		if result.code != 0 || fmt.Sprint(got) != fmt.Sprint(want) {
			t.Errorf("%s: exit %d, %s\ngot  %.40v\nwant %.40v", side, result.code, result.stderr, got, want)
		}
	}
}

func TestDecodeOutput(t *testing.T) {
	const key, nonce = "000102030405060708090a0b0c0d0e0f", "101112131415161718191a1b"
	const set = "4d51ed2101" + key + nonce + "202122232425" + "a0a0a0a0a0a0b1b1b1b1b1b1c2c2c2c2c2c2d3d3d3d3d3d3"
	const setLine = `{"offset":0,"size":63,"type":"issuer_response","status":"success","key":"` + key + `","nonce":"` + nonce +
		`","timestamp":"202122232425","randoms":["a0a0a0a0a0a0","b1b1b1b1b1b1","c2c2c2c2c2c2","d3d3d3d3d3d3"]}`
	for _, c := range []struct{ args, stream, want string }{
		{"mq", "020100ab 030200CDEF", `{"offset":0,"size":9,"type":"data","frames":["ab","cdef"]}`},
		{"mq", "06", `{"offset":0,"size":1,"type":"ping"}`},
		{"mq", "0502000004", `{"offset":0,"size":5,"type":"command","payload":"0004"}`},
		{"dmtp", "444d54500001000568656c6c6f0000000000000168", `{"offset":0,"size":21,"type":"message","event":"hello","payload":"68"}`},
		{"dmtp --byte-order little", "444d545001000500ff656c6c6f0000000100000068", `{"offset":0,"size":21,"type":"message","event_hex":"ff656c6c6f","payload":"68"}`},
		{"dmtp", "444d54500000000001020304", `{"offset":0,"size":12,"type":"ping","id":16909060}`},
		{"length", "000000026869", `{"offset":0,"size":6,"type":"data","payload":"6869"}`},
		{"length --length-size varint", "026869", `{"offset":0,"size":3,"type":"data","payload":"6869"}`},
		{
			"length --length-size 2 --byte-order little --length-offset 1 --length-adjustment -3", "07 0500 6869",
			`{"offset":0,"size":5,"type":"data","payload":"076869"}`,
		},
		{"line", "68691b0d0a", `{"offset":0,"size":5,"type":"data","payload":"68691b","text":"hi\u001b"}`},
		{"line", "ff0a", `{"offset":0,"size":2,"type":"data","payload":"ff"}`},
		{"line --unterminated", "6869", `{"offset":0,"size":2,"type":"data","payload":"6869","text":"hi"}`},
		{"raw", "00ff", `{"offset":0,"size":2,"type":"data","payload":"00ff"}`},
		{"decimal", "3220 6869", `{"offset":0,"size":4,"type":"data","payload":"6869","text":"hi"}`},
		{"decimal --netstring", "323a 6869 2c", `{"offset":0,"size":5,"type":"data","payload":"6869","text":"hi"}`},
		{"mllp", "0b 6869 1c0d", `{"offset":0,"size":5,"type":"data","payload":"6869","text":"hi"}`},
		{"resp", hex.EncodeToString([]byte("$1\r\n\xff\r\n")), `{"offset":0,"size":7,"type":"bulk_string","payload":"ff"}`},
		{
			"resp", hex.EncodeToString([]byte("GET k\n")), `{"offset":0,"size":6,"type":"array","text":"GET k","elements":[` +
				`{"type":"bulk_string","payload":"474554","text":"GET"},{"type":"bulk_string","payload":"6b","text":"k"}]}`,
		},
		{
			"resp", hex.EncodeToString([]byte("%1\r\n#t\r\n|1\r\n_\r\n:-3\r\n~0\r\n")), `{"offset":0,"size":24,"type":"map","text":"(true) []","elements":[` +
				`{"type":"boolean","value":true},{"type":"set","elements":[],"attributes":[{"type":"null"},{"type":"integer","value":-3}]}]}`,
		},
		{"mqttmtd", "4d51ed2082000003612f62", `{"offset":0,"size":11,"type":"issuer_request","publish":true,"aead":"aes-128-gcm","topic":"a/b","tokens":8}`},
		{"mqttmtd", set, setLine},
		{"mqttmtd --tokens 4 --aead aes-128-gcm", set, setLine},
		{"mqttmtd", "4d51ed24" + nonce, `{"offset":0,"size":16,"type":"verifier_request","token":"` + nonce + `","token_topic":"EBESExQVFhcYGRob"}`},
		{"mqttmtd", "4d51ed2502", `{"offset":0,"size":5,"type":"verifier_response","status":"failure"}`},
		{
			"mqttmtd", "4d51ed2501000001" + "61" + key + nonce,
			`{"offset":0,"size":37,"type":"verifier_response","status":"success","key":"` + key + `","nonce":"` + nonce + `","publish":false,"aead":"aes-128-gcm","topic":"a"}`,
		},
	} {
		args := strings.Fields("decode --proto " + c.args)
		raw, _ := hex.DecodeString(strings.ReplaceAll(c.stream, " ", ""))
		for _, got := range []cliResult{
			runCLI(t, c.stream, append(args, "--hex")...),
			runCLI(t, string(raw), append(args, "-")...),
			runCLI(t, "", append(args, writeTemp(t, "capture.bin", raw))...),
		} {
			if got != (cliResult{stdout: c.want + "\n"}) {
				t.Errorf("%s %s:\ngot  %+v\nwant %s", c.args, c.stream, got, c.want)
			}
		}
	}
}

func TestDecodeFailures(t *testing.T) {
	for _, c := range []struct {
		args, stdin string
		lines       int
		err         string
	}{
		{"mq --hex", "04 04 63", 2, "offset 2: dtronix: "},
		{"mq --hex", "04 0305", 1, "offset 1: truncated"},
		{"mq --hex", "04\n04 z", 2, "offset 2: hex input, line 2: 'z' in column 4"},
		{"mqttmtd --hex", "4d51ed2502\nz", 1, "offset 5: hex input, line 2"},
		{"mq", "03 05 00 68\n", 0, "add --hex"},
		{"mq", "\xd4\xc3\xb2\xa1\x02\x00\x04\x00", 0, "the file ends inside the capture's header"},
		{"length --hex", "7fffffff", 0, "limit 16777216"},
		{"length --hex --max-message-size 1KiB", "00000401", 0, "limit 1024"},
		{"length --hex --max-message-size off", "7fffffff", 0, "offset 0: truncated"},
		{"line", "one\ntwo", 1, "offset 4: truncated"},
		{"line no-such-file", "", 0, "no-such-file"},
	} {
		got := runCLI(t, c.stdin, strings.Fields("decode --proto "+c.args)...)
		if got.code != exitFailure || strings.Count(got.stdout, "\n") != c.lines || !strings.Contains(got.stderr, c.err) {
			t.Errorf("%s on %q: got %+v, want %q", c.args, c.stdin, got, c.err)
		}
	}
}

// FuzzDecode requires JSON, and an offset with every failure.
func FuzzDecode(f *testing.F) {
	for i := range proto.All() {
		f.Add(uint8(i), "\x03\x01\x00a\x06DMTP\n")
	}
	f.Fuzz(func(t *testing.T, choice uint8, stream string) {
		_, result := decodeHex(t, hex.EncodeToString([]byte(stream)), "--proto", proto.All()[int(choice)%len(proto.All())].Name)
		if result.code != 0 && (result.code != exitFailure || !strings.Contains(result.stderr, "offset ")) {
			t.Errorf("%+v", result)
		}
	})
}

func TestDecodeSyslog(t *testing.T) {
	r := runCLI(t, "4 <1>a\n<1>b\n", "decode", "--proto", "decimal", "--syslog")
	if r.code != 0 || !strings.Contains(r.stdout, `"text":"<1>a"`) || !strings.Contains(r.stdout, `"text":"<1>b"`) {
		t.Errorf("%+v", r)
	}
}
