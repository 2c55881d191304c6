//go:build unix

package main

import (
	"encoding/hex"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/framewire-go/framewire/codec/websocket"
	"github.com/framewire-go/framewire/engine"
)

func TestServeWebSocket(t *testing.T) {
	_, addr := startServe(t, "--proto", "ws", "--compression", "each", "--subprotocol", "v2, v1", "--allow-origin", "https://example.org")
	show := func(m *websocket.Message) string { return fmt.Sprintf("%t %q", m.Text, m.Data) }
	config := websocket.Config{
		Path: "/any/path?x=1", Subprotocols: []string{"v1"}, Compression: websocket.CompressEach,
		Header: http.Header{"Origin": {"https://example.org"}},
	}
	for _, text := range []bool{false, true} {
		checkEcho(t, addr, config.Protocol(), nil, &websocket.Message{Text: text, Data: []byte(strings.Repeat("hello ", 50))}, show)
	}

	c, err := engine.Dial(patientContext(t), addr, config.Protocol())
	if err != nil {
		t.Fatal(err)
	}
	defer c.Close()
	if h, _ := websocket.HandshakeOf(c.Layers()); h.Subprotocol != "v1" || !h.Compressed {
		t.Errorf("the handshake is %+v", h)
	}

	config.Header["Origin"] = []string{"https://example.net"}
	_, err = engine.Dial(patientContext(t), addr, config.Protocol())
	if refused, ok := errors.AsType[*websocket.RefusedError](err); !ok || refused.Status != http.StatusForbidden {
		t.Errorf("another origin got %v", err)
	}
	if got := converse(t, addr, "GET / HTTP/1.1\r\nHost: x\r\n\r\n"); !strings.HasPrefix(got, "HTTP/1.1 426 ") {
		t.Errorf("a plain request got %q", got)
	}
}

func TestWebSocketUsage(t *testing.T) {
	for want, args := range map[string][]string{
		"not a page's origin": {"serve", "--proto", "ws", "--allow-origin", "example.org"},
		"not one word":        {"load", "--local", "--proto", "ws", "--subprotocol", "a b"},
		"does not apply":      {"serve", "--proto", "line", "--compression", "each"},
	} {
		if r := runCLI(t, "", args...); r.code != 2 || !strings.Contains(r.stderr, want) {
			t.Errorf("%v: %+v", args, r)
		}
	}
}

func TestDecodeWebSocket(t *testing.T) {
	const (
		request  = "GET /chat HTTP/1.1\r\nHost: a\r\n\r\n"
		response = "HTTP/1.1 101 OK\r\nSec-WebSocket-Extensions: permessage-deflate\r\n\r\n"
		refusal  = "HTTP/1.1 403 No\r\n\r\n"
		masked   = "\x81\x85\x37\xfa\x21\x3d\x7f\x9f\x4d\x51\x58" // from RFC 6455, section 5.7
		hello    = `"payload":"48656c6c6f","text":"Hello"}`
	)
	bytesOf := func(head string) string { return `"bytes":"` + hex.EncodeToString([]byte(head)) + `"}` }
	for _, c := range []struct {
		stream    string
		want      []string
		wantError string
	}{
		{request + masked + "\x88\x80keys", []string{
			`{"offset":0,"size":31,"type":"handshake","request":"GET /chat HTTP/1.1","host":"a",` + bytesOf(request),
			`{"offset":31,"size":11,"type":"text",` + hello,
			`{"offset":42,"size":6,"type":"close"}`,
		}, ""},
		// The second message refers to the first, as in RFC 7692, section 7.2.3.2.
		{response + "\xc1\x07\xf2\x48\xcd\xc9\xc9\x07\x00\xc1\x05\xf2\x00\x11\x00\x00\x88\x05\x03\xe9bye", []string{
			`{"offset":0,"size":65,"type":"handshake","response":"HTTP/1.1 101 OK","extensions":"permessage-deflate",` + bytesOf(response),
			`{"offset":65,"size":9,"type":"text","compressed":true,` + hello,
			`{"offset":74,"size":7,"type":"text","compressed":true,` + hello,
			`{"offset":81,"size":7,"type":"close","code":1001,"reason":"bye"}`,
		}, ""},
		{"\x01\x03Hel\x80\x02lo" + "\x02\x01\xff\x89\x01p\x80\x01\x00\x8a\x00", []string{
			`{"offset":0,"size":9,"type":"text","fragments":2,` + hello,
			`{"offset":9,"size":3,"type":"fragment"}`,
			`{"offset":12,"size":3,"type":"ping","payload":"70"}`,
			`{"offset":15,"size":3,"type":"binary","fragments":2,"payload":"ff00"}`,
			`{"offset":18,"size":2,"type":"pong","payload":""}`,
		}, ""},
		{refusal + "no", []string{
			`{"offset":0,"size":19,"type":"handshake","response":"HTTP/1.1 403 No",` + bytesOf(refusal),
			`{"offset":19,"size":2,"type":"body","payload":"6e6f"}`,
		}, ""},
		{masked + "\x81\x00", []string{`{"offset":0,"size":11,"type":"text",` + hello}, "offset 11: websocket: a frame from the client is not masked"},
		{"\x81\x01\xff", nil, "offset 0: websocket: a text message is not UTF-8"},
		{"\x82\x7f\x00\x00\x01\x00\x00\x00\x00\x00", nil, "too large"},
		{"HELLO\r\n\r\n", nil, "neither an HTTP request nor a response"},
		{request[:20], nil, "truncated"},
		{"\x01\x03Hel", nil, "truncated"},
	} {
		r := runCLI(t, c.stream, "decode", "--proto", "ws")
		if want := strings.Join(c.want, "\n"); strings.TrimSpace(r.stdout) != want {
			t.Errorf("%q:\n got %s\nwant %s", c.stream, r.stdout, want)
		}
		if (r.code != 0) != (c.wantError != "") || !strings.Contains(r.stderr, c.wantError) {
			t.Errorf("%q: exit code %d, %q; want %q", c.stream, r.code, r.stderr, c.wantError)
		}
	}
}
