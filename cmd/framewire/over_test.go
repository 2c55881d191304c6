//go:build unix

package main

import (
	"encoding/hex"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/framewire-go/framewire/cmd/framewire/internal/proto"
	"github.com/framewire-go/framewire/codec/websocket"
)

func TestServeAndLoadOverWebSocket(t *testing.T) {
	p, addr := startServe(t, "--proto", "line", "--over", "ws", "--text", "--compression", "each", "--subprotocol", "lines")
	if got := p.logged(t, "listening", "proto"); got != "line over ws" {
		t.Errorf("the log names the protocol %q", got)
	}
	show := func(m *websocket.Message) string { return fmt.Sprintf("%t %q", m.Text, m.Data) }
	got, _, err := roundTrip(t, addr, websocket.Config{}.Protocol(), nil, &websocket.Message{Data: []byte("one\ntwo\n")}, show)
	if got != `true "one\n"` {
		t.Errorf("the first message is %s, %v", got, err)
	}

	scenario := writeTemp(t, "s.yaml", []byte("version: 1\nrequests:\n  - {name: hi, send: hi, expect: hi}\n"))
	for _, args := range [][]string{
		{addr, "--crlf", "--replies", "count"},
		{"ws://" + addr + "/path", "--compression", "context", "--size", "1000", "-H", "Cookie: a=b"},
		{addr, "--scenario", scenario, "--text"},
	} {
		r := runCLI(t, "", append([]string{"load", "--proto", "line", "--over", "ws", "-c", "2", "-n", "50", "--timeout", "60s"}, args...)...)
		if r.code != 0 || !strings.Contains(r.stdout, "line over ws") {
			t.Errorf("%v: %+v", args, r)
		}
	}
}

func TestEveryProtocolWithoutAHandshakeCanBeCarried(t *testing.T) {
	for _, p := range proto.All() {
		r := runCLI(t, "", "load", "--local", "--proto", p.Name, "--over", "ws", "-c", "2", "-n", "50", "--timeout", "60s")
		hasHandshake := slices.Contains([]string{"dtronix", "parrottalk", "ws", "mqttmtd"}, p.Name)
		if hasHandshake && (r.code != 2 || !strings.Contains(r.stderr, "handshake of its own")) || !hasHandshake && r.code != 0 {
			t.Errorf("%s: %+v", p.Name, r)
		}
	}
}

func TestOverUsage(t *testing.T) {
	for want, args := range map[string][]string{
		"add --over ws":          {"load", "ws://127.0.0.1:1/", "--proto", "line"},
		"--proto is needed":      {"load", "ws://127.0.0.1:1/", "--over", "ws"},
		"--text needs --over ws": {"serve", "--proto", "ws", "--text"},
		"does not apply":         {"serve", "--proto", "line", "--over", "ws", "--netstring"},
		"line over ws: websock":  {"serve", "--proto", "line", "--over", "ws", "--allow-origin", "example.org"},
	} {
		if r := runCLI(t, "", args...); r.code != 2 || !strings.Contains(r.stderr, want) {
			t.Errorf("%v: %+v", args, r)
		}
	}
}

func TestLoadShowsWhyItWasRefused(t *testing.T) {
	site := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(http.StatusUnauthorized)
		_ = http.NewResponseController(w).Flush() // so the body is chunked, and comes later
		fmt.Fprint(w, "the ticket\x1b ran out")
	}))
	defer site.Close()
	r := runCLI(t, "", "load", "ws://"+site.Listener.Addr().String(), "-n", "1", "--timeout", "60s")
	if r.code != 1 || !strings.HasSuffix(strings.TrimSpace(r.stderr), `401 Unauthorized: "the ticket\x1b ran out"`) {
		t.Errorf("%+v", r)
	}
}

func TestDecodeOverWebSocket(t *testing.T) {
	const response = "HTTP/1.1 101 OK\r\nSec-WebSocket-Extensions: permessage-deflate\r\n\r\n"
	line := func(offset, inner int, text string) string {
		return fmt.Sprintf(`{"offset":%d,"payload_offset":%d,"size":%d,"type":"data","payload":"%x","text":%q}`, offset, inner, len(text)+1, text, text)
	}
	for _, c := range []struct {
		stream    string
		want      []string
		wantError string
	}{
		// The compressed message is "Hello", from RFC 7692, section 7.2.3.1.
		{response + "\x82\x05a\nb\nc" + "\x89\x01p" + "\xc1\x07\xf2\x48\xcd\xc9\xc9\x07\x00" + "\x01\x01\n\x8a\x00\x80\x02d\n" + "\x88\x02\x03\xe9", []string{
			`{"offset":0,"size":65,"type":"handshake","response":"HTTP/1.1 101 OK","extensions":"permessage-deflate","bytes":"` + hex.EncodeToString([]byte(response)) + `"}`,
			line(65, 0, "a"), line(65, 2, "b"),
			`{"offset":72,"size":3,"type":"ping","payload":"70"}`,
			`{"offset":87,"size":2,"type":"pong","payload":""}`,
			line(65, 4, "cHello"), line(89, 11, "d"),
			`{"offset":93,"size":4,"type":"close","code":1001,"reason":""}`,
		}, ""},
		{"\x82\x03a\nb", []string{line(0, 0, "a")}, "offset 0 (payload offset 2): truncated"},
		{"\x82\x02a\n\x82\x05b\n", []string{line(0, 0, "a")}, "offset 4: truncated"},
		{"\x02\x01a\x89\x00", []string{`{"offset":3,"size":2,"type":"ping","payload":""}`}, "truncated"},
		{"\x82\x02a\n\x83\x00", []string{line(0, 0, "a")}, "offset 4: websocket: opcode"},
	} {
		r := runCLI(t, c.stream, "decode", "--proto", "line", "--over", "ws")
		if want := strings.Join(c.want, "\n"); strings.TrimSpace(r.stdout) != want {
			t.Errorf("%q:\n got %s\nwant %s", c.stream, r.stdout, want)
		}
		if (r.code != 0) != (c.wantError != "") || !strings.Contains(r.stderr, c.wantError) {
			t.Errorf("%q: exit code %d, %q; want %q", c.stream, r.code, r.stderr, c.wantError)
		}
	}
}

func TestDecodeOverWebSocketStopsAtAGap(t *testing.T) {
	dump := followed(1, "\x82\x03a\nb", "[2 bytes missing in capture file]", "\x82\x02c\n")
	r := runCLI(t, dump, "decode", "--hex", "--proto", "line", "--over", "ws")
	if r.code != exitFailure || !strings.Contains(r.stdout, `"text":"a"`) || !strings.HasSuffix(r.stdout, `"offset":7,"size":4,"type":"skipped"}`+"\n") {
		t.Errorf("%+v", r)
	}
}

func FuzzDecodeOver(f *testing.F) {
	carried := slices.DeleteFunc(proto.All(), func(p proto.Protocol) bool { return p.Uses&proto.ForCarrying == 0 })
	for i := range carried {
		f.Add(uint8(i), "HTTP/1.1 101\r\nSec-WebSocket-Extensions: x\r\n\r\n\x02\x04\x03\x01\x00a\x89\x00\x80\x02\x06\n\xc1\x07\xf2\x48\xcd\xc9\xc9\x07\x00\x88\x00")
	}
	f.Fuzz(func(t *testing.T, choice uint8, stream string) {
		r := runCLI(t, stream, "decode", "--bare", "--over", "ws", "--proto", carried[int(choice)%len(carried)].Name)
		for line := range strings.Lines(r.stdout) {
			if !json.Valid([]byte(line)) {
				t.Errorf("%q is not JSON", line)
			}
		}
		if r.code != 0 && (r.code != exitFailure || !strings.Contains(r.stderr, "offset ")) {
			t.Errorf("%+v", r)
		}
	})
}
