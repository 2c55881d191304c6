package websocket

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"io"
	"maps"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/framewire-go/framewire/codec"
)

// parseResponse reads what a server sent with net/http's parser.
func parseResponse(tb testing.TB, wire []byte) (*http.Response, string) {
	tb.Helper()
	r := bufio.NewReader(bytes.NewReader(wire))
	response, err := http.ReadResponse(r, nil)
	if err != nil {
		tb.Fatalf("%q: %v", wire, err)
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil || r.Buffered() > 0 {
		tb.Fatalf("%q: %v, with %d bytes left over", wire, err, r.Buffered())
	}
	return response, string(body)
}

type answer struct {
	status int
	header http.Header
	body   string
	end    *end
}

// ask gives a server a request, whole and a byte at a time, and returns its answer.
func ask(tb testing.TB, c Config, request string) answer {
	tb.Helper()
	var answers []answer
	for _, piece := range []int{1, len(request)} {
		e := newEnd(tb, c, codec.Env{})
		for chunk := range slices.Chunk([]byte(request), piece) {
			e.Feed(chunk)
		}
		if err := failure(e); err != nil {
			_ = e.Close(codec.ReasonHandshakeFailed, err) // which must not add a second answer
		}
		response, body := parseResponse(tb, output(tb, e)) //nolint:bodyclose // parseResponse closes it
		answers = append(answers, answer{response.StatusCode, response.Header, body, e})
	}
	if a, b := answers[0], answers[1]; a.status != b.status || a.body != b.body {
		tb.Fatalf("%q is answered %d %q in pieces, but %d %q whole", request, a.status, a.body, b.status, b.body)
	}
	return answers[0]
}

func changed(old, replacement string) string {
	if !strings.Contains(sampleRequest, old) {
		panic("the sample request has no " + old)
	}
	return strings.ReplaceAll(sampleRequest, old, replacement)
}

func TestAcceptedRequests(t *testing.T) {
	for name, request := range map[string]string{
		"the RFC's example":      sampleRequest,
		"Firefox's Connection":   changed("Connection: Upgrade", "Connection: keep-alive, Upgrade"),
		"Connection in two":      withFields(changed("Connection: Upgrade", "Connection: keep-alive"), "connection: upgrade"),
		"other cases":            changed("Upgrade: websocket", "UPGRADE: WebSocket"),
		"several upgrades":       changed("Upgrade: websocket", "Upgrade: h2c, websocket"),
		"spaces and tabs":        changed(": ", ":\t "),
		"no spaces":              changed(": ", ":"),
		"line feeds alone":       changed("\r\n", "\n"),
		"a whole URL":            changed("/chat", "http://example.com/chat"),
		"an empty body":          withFields(sampleRequest, "Content-Length: 0"),
		"an unknown extension":   withFields(sampleRequest, "Sec-WebSocket-Extensions: x-webkit-deflate-frame"),
		"an unknown subprotocol": withFields(sampleRequest, "Sec-WebSocket-Protocol: chat"),
		"exactly the limit":      withFields(sampleRequest, "X: "+pattern(16<<10-len(sampleRequest)-5)),
	} {
		a := ask(t, Config{}, request)
		want := http.Header{"Upgrade": {"websocket"}, "Connection": {"Upgrade"}, "Sec-Websocket-Accept": {sampleAccept}}
		if a.status != 101 || !maps.EqualFunc(a.header, want, slices.Equal) {
			t.Errorf("%s: %d %v %s", name, a.status, a.header, a.body)
		}
		if h, _ := HandshakeOf(a.end.Stack.Layers()); h.Request.Path() != "/chat" || !a.end.Stack.Empty() {
			t.Errorf("%s: the path is %q, and the stack is empty: %t", name, h.Request.Path(), a.end.Stack.Empty())
		}
	}
}

func TestRefusedRequests(t *testing.T) {
	for _, c := range []struct {
		request string
		status  int
		body    string
		field   string // which the response must have
	}{
		{"GET / HTTP/1.1\r\nHost: example.com\r\n\r\n", 426, "this is a WebSocket server", "Upgrade: websocket"},
		{changed("Upgrade: websocket", "Upgrade: websockets"), 426, "Upgrade: websocket", ""},
		{changed("Upgrade: websocket", "Upgrade: websoc\u212aet"), 426, "Upgrade: websocket", ""},
		{changed("Connection: Upgrade", "Connection: close"), 400, "Connection: Upgrade", ""},
		{changed("GET", "POST"), 405, "GET", "Allow: GET"},
		{changed("HTTP/1.1", "HTTP/1.0"), 400, "HTTP/1.1", ""},
		{"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n", 505, "HTTP/1.1", ""},
		{"\x16\x03\x01", 400, "speaks TLS", ""},
		{"\x81\x85", 400, "not HTTP", ""},
		{"hello\n", 400, "request line", ""},
		{changed("/chat", "/a b"), 400, "request line", ""},
		{changed("/chat", "/a\x00"), 400, "request line", ""},
		{changed("/chat", "chat"), 400, "path", ""},
		{changed("/chat", "/%zz"), 400, "path", ""},
		{changed("/chat", "/a#b"), 400, "path", ""},
		{changed("Host: example.com\r\n", ""), 400, "Host", ""},
		{changed("example.com", "a@example.com"), 400, "Host", ""},
		{withFields(sampleRequest, "Host: other"), 400, "Host", ""},
		{changed("Version: 13", "Version: 8"), 426, `"8"`, "Sec-WebSocket-Version: 13"},
		{changed("Sec-WebSocket-Version: 13\r\n", ""), 400, "Version", "Sec-WebSocket-Version: 13"},
		{changed(sampleKey, ""), 400, "Key", ""},
		{changed(sampleKey, "c2hvcnQ="), 400, "Key", ""},
		{changed(sampleKey, strings.Repeat("!", 24)), 400, "Key", ""},
		{withFields(sampleRequest, "Sec-WebSocket-Key: "+sampleKey), 400, "Key", ""},
		{withFields(sampleRequest, "Content-Length: 5"), 400, "body", ""},
		{withFields(sampleRequest, "Content-Length: 5", "Content-Length: 0"), 400, "body", ""},
		{withFields(sampleRequest, "Transfer-Encoding: chunked"), 400, "body", ""},
		{withFields(sampleRequest, "A : b"), 400, "header line", ""},
		{withFields(sampleRequest, "A: b", " folded: c"), 400, "header line", ""},
		{withFields(sampleRequest, "A: b\rC: d"), 400, "header line", ""},
		{withFields(sampleRequest, "A: b\r"), 400, "header line", ""},
		{withFields(sampleRequest, "no colon"), 400, "header line", ""},
		{withFields(sampleRequest, "Origin: http://example.com", "Origin: http://example.com"), 400, "Origin", ""},
		{withFields(sampleRequest, "Origin: <script>"), 403, "origin", "X-Content-Type-Options: nosniff"},
		{withFields(sampleRequest, "X: "+pattern(16<<10-len(sampleRequest)-4)), 431, "16384 bytes", ""},
		{"GET /" + strings.Repeat("a", 16<<10), 431, "16384 bytes", ""},
	} {
		a := ask(t, Config{}, c.request)
		name, value, _ := strings.Cut(c.field, ": ")
		if a.status != c.status || !strings.Contains(a.body, c.body) || a.header.Get(name) != value {
			t.Errorf("%.200q:\n got %d %q %v\nwant %d %q %s", c.request, a.status, a.body, a.header, c.status, c.body, c.field)
		}
		if refused, ok := errors.AsType[*RefusedError](failure(a.end)); !ok || refused.Status != c.status {
			t.Errorf("%.200q: the server's error is %v", c.request, failure(a.end))
		}
		if _, ok := HandshakeOf(a.end.Stack.Layers()); ok {
			t.Errorf("%.200q: a refused connection has a Handshake", c.request)
		}
	}
}

func TestHeadRequestGetsNoBody(t *testing.T) {
	e := newEnd(t, Config{}, codec.Env{})
	e.Feed([]byte(changed("GET", "HEAD")))
	if got := string(output(t, e)); !strings.HasPrefix(got, "HTTP/1.1 405 ") || !strings.HasSuffix(got, "\r\n\r\n") {
		t.Errorf("got %q", got)
	}
}

func TestOrigins(t *testing.T) {
	listed := []string{"https://App.example.org/", "https://*.example.net", "http://localhost:3000", "chrome-extension://abc"}
	for _, c := range []struct {
		origins      []string
		host, origin string
		allowed      bool
	}{
		{nil, "example.com", "http://example.com", true},
		{nil, "Example.com", "https://example.COM", true},
		{nil, "example.com:443", "https://example.com", true},
		{nil, "[::1]:8080", "http://[::1]:8080", true},
		{nil, "example.com:443", "http://example.com", false},
		{nil, "example.com:8080", "http://example.com", false},
		{nil, "example.com", "http://example.com:8080", false},
		{nil, "example.com", "http://example.com.example.org", false},
		{nil, "example.com", "http://notexample.com", false},
		{nil, "example.com", "http://sub.example.com", false},
		{nil, "kit.example", "http://\u212ait.example", false},
		{nil, "example.com", "null", false},
		{nil, "example.com", "", false},
		{listed, "example.com", "https://example.com", true},
		{listed, "example.com", "https://app.example.org", true},
		{listed, "example.com", "http://app.example.org", false},
		{listed, "example.com", "https://a.b.example.net", true},
		{listed, "example.com", "https://example.net", false},
		{listed, "example.com", "https://notexample.net", false},
		{listed, "example.com", "https://a.example.net:8443", false},
		{listed, "example.com", "http://localhost:3000", true},
		{listed, "example.com", "http://localhost:3001", false},
		{listed, "example.com", "chrome-extension://abc", true},
		{[]string{"null"}, "example.com", "null", true},
		{[]string{"file://", "app://"}, "example.com", "file://", true},
		{[]string{"File:///"}, "example.com", "file://", true},
		{[]string{"file://"}, "example.com", "file:///", true},
		{[]string{"file://", "app://"}, "example.com", "app://", true},
		{[]string{"file://"}, "example.com", "file://example.org", false},
		{[]string{"file://"}, "example.com", "null", false},
		{nil, "example.com", "file://", false},
		{[]string{"*"}, "example.com", "null", true},
		{[]string{"*"}, "example.com", "https://example.org", true},
	} {
		a := ask(t, Config{Origins: c.origins}, withFields(changed("example.com", c.host), "Origin: "+c.origin))
		if want := map[bool]int{true: 101, false: 403}[c.allowed]; a.status != want {
			t.Errorf("with %q, %q to %q: %d, want %d", c.origins, c.origin, c.host, a.status, want)
		}
	}
}

func TestApplicationSeesTheRequest(t *testing.T) {
	client := Config{
		Host: "example.com:8080", Path: "/a%20b/c?x=1&x=%262", Subprotocols: []string{"v1", "v2", "v3"},
		Header: http.Header{"Cookie": {`Session=wrong; session="abc=="; empty=`, "second=2"}, "X-Many": {"one", "two"}},
	}
	var seen Request
	server := Config{
		Subprotocols: []string{"v9", "v2", "v1"},
		Header:       http.Header{"Server": {"test"}},
		Accept: func(_ context.Context, r Request) (Response, error) {
			seen = r
			return Response{Identity: "user 7", Header: http.Header{"Set-Cookie": {"a=1", "b=2"}}}, nil
		},
	}
	p := connect(t, client, server, codec.Env{})
	ours, _ := HandshakeOf(p.Server.Stack.Layers())
	theirs, _ := HandshakeOf(p.Client.Stack.Layers())
	cookie := func(name string) string {
		if value, ok := seen.Cookie(name); ok {
			return value
		}
		return "none"
	}
	var names []string
	for name := range seen.Header.All() {
		names = append(names, name)
	}
	for _, c := range [][2]string{
		{seen.Target, client.Path},
		{seen.Path(), "/a b/c"},
		{strings.Join(seen.Query()["x"], " "), "1 &2"},
		{seen.Header.Get("host"), "example.com:8080"},
		{seen.Header.Get("X-Man"), ""},
		{seen.Header.Get("X-MANY"), "one"},
		{strings.Join(seen.Header.Values("x-many"), " "), "one two"},
		{strings.Join(names[len(names)-3:], " "), "Cookie X-Many X-Many"},
		{cookie("session") + " " + cookie("second") + " " + cookie("empty") + " " + cookie("sess"), "abc== 2  none"},
		{strings.Join(seen.Subprotocols(), " "), "v1 v2 v3"},
		{ours.Subprotocol + " " + theirs.Subprotocol, "v2 v2"},
		{ours.Identity + "|" + theirs.Identity, "user 7|"},
		{theirs.ResponseHeader.Get("Server") + " " + strings.Join(theirs.ResponseHeader.Values("Set-Cookie"), " "), "test a=1 b=2"},
	} {
		if c[0] != c[1] {
			t.Errorf("got %q, want %q", c[0], c[1])
		}
	}
	if ours.Request != seen {
		t.Errorf("handlers see %v, but Accept saw %v", ours.Request, seen)
	}
}

func TestApplicationDecides(t *testing.T) {
	request := withFields(sampleRequest, "Sec-WebSocket-Protocol: v1", "Sec-WebSocket-Protocol: v2")
	const opaque = "500 Internal Server Error\n"
	for _, c := range []struct {
		response         Response
		err              error
		status           int
		body, field, why string
	}{
		{Response{Subprotocol: "v2"}, nil, 101, "", "Sec-WebSocket-Protocol: v2", ""},
		{Response{Status: 101}, nil, 101, "", "Sec-WebSocket-Protocol: v1", ""},
		{Response{Status: 401, Body: "log in", Header: http.Header{"WWW-Authenticate": {"Bearer"}}}, nil, 401, "log in", "WWW-Authenticate: Bearer", "401"},
		{Response{Status: 418, Body: "{}", Header: http.Header{"content-type": {"application/json"}}}, nil, 418, "{}", "Content-Type: application/json", "418"},
		{Response{}, errors.New("the database is down"), 500, opaque, "", "the database is down"},
		{Response{Status: 200}, nil, 500, opaque, "", "neither accepts nor refuses"},
		{Response{Subprotocol: "v3"}, nil, 500, opaque, "", "did not offer"},
		{Response{Header: http.Header{"X": {"a\r\nSet-Cookie: b=1"}}}, nil, 500, opaque, "Set-Cookie: ", "line break"},
		{Response{Status: 302, Header: http.Header{"Location": {"/\n\n<html>"}}}, nil, 500, opaque, "Location: ", "line break"},
		{Response{Status: 403, Header: http.Header{"Content-Length": {"0"}}}, nil, 500, opaque, "", "cannot be set"},
	} {
		config := Config{Subprotocols: []string{"v1"}, Accept: func(context.Context, Request) (Response, error) { return c.response, c.err }}
		a := ask(t, config, request)
		name, value, _ := strings.Cut(c.field, ": ")
		if a.status != c.status || a.body != c.body || strings.Join(a.header.Values(name), ",") != value {
			t.Errorf("%+v: got %d %q %v", c.response, a.status, a.body, a.header)
		}
		if c.why != "" {
			wantError(t, failure(a.end), c.why)
		}
	}
}

func TestAcceptIsNotAskedAboutAForeignPage(t *testing.T) {
	c := Config{Accept: func(context.Context, Request) (Response, error) {
		t.Error("Accept was called")
		return Response{}, nil
	}}
	if a := ask(t, c, withFields(sampleRequest, "Origin: https://example.org")); a.status != 403 {
		t.Errorf("got %d", a.status)
	}
}

func TestFramesRightBehindTheHandshake(t *testing.T) {
	accept := func(context.Context, Request) (Response, error) { return Response{}, nil }
	for _, c := range []Config{{}, {Accept: accept}} {
		for _, client := range []bool{false, true} {
			for _, piece := range []int{1, 100, 1000} {
				e, head := newEnd(t, c, codec.Env{Client: client}), sampleRequest
				if client {
					head = acceptance(t, e)
				}
				sent, err := echo(t, e, append([]byte(head), encode(!client, text("early"))...), piece)
				if !client {
					_, sent, _ = bytes.Cut(sent, []byte("\r\n\r\n"))
				}
				if got := decode(t, client, sent); err != nil || !slices.Equal(got, frames(text("early"))) {
					t.Errorf("client %t, pieces of %d: %v, %v", client, piece, got, err)
				}
			}
		}
	}
}

func TestClientRequest(t *testing.T) {
	c := Config{Host: "example.com", Path: "/a?b", Header: http.Header{"Authorization": {"Bearer x"}}}
	keys := map[string]bool{}
	for range 2 {
		r, err := http.ReadRequest(bufio.NewReader(bytes.NewReader(output(t, newEnd(t, c, codec.Env{Client: true})))))
		if err != nil {
			t.Fatal(err)
		}
		keys[r.Header.Get("Sec-WebSocket-Key")] = true
		r.Header.Del("Sec-WebSocket-Key")
		want := http.Header{"Upgrade": {"websocket"}, "Connection": {"Upgrade"}, "Sec-Websocket-Version": {"13"}, "Authorization": {"Bearer x"}}
		if r.Method != http.MethodGet || r.Host != c.Host || r.RequestURI != c.Path || !maps.EqualFunc(r.Header, want, slices.Equal) {
			t.Errorf("the request is %+v", r)
		}
	}
	if len(keys) != 2 {
		t.Errorf("two connections used the keys %v", keys)
	}
}

func TestClientChecksTheResponse(t *testing.T) {
	replace := func(old, replacement string) func(string) string {
		return func(good string) string { return strings.Replace(good, old, replacement, 1) }
	}
	add := func(lines ...string) func(string) string {
		return func(good string) string { return withFields(good, lines...) }
	}
	const hints = "HTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\n"
	for _, c := range []struct {
		change    func(good string) string
		wantError string
	}{
		{replace(" Switching Protocols", ""), ""},
		{replace("websocket", "WebSocket"), ""},
		{replace("HTTP", hints+"HTTP"), ""},
		{add("Sec-WebSocket-Protocol: v2"), ""},
		{replace("HTTP", strings.Repeat(hints, 30)+"HTTP"), "longer than 1000 bytes"},
		{add("X: " + pattern(1000)), "longer than 1000 bytes"},
		{replace("101", "200"), "refused with 200 OK"},
		{replace("101", "1010"), "status line"},
		{replace("101", "+99"), "status line"},
		{func(string) string { return "SSH-2.0" }, "not HTTP"},
		{replace("websocket", "h2c"), "Upgrade: websocket"},
		{replace("Connection: Upgrade", "Connection: close"), "Connection: Upgrade"},
		{replace("Accept: ", "Accept: x"), "does not match"},
		{replace("Accept: ", "Other: "), "does not match"},
		{add("A : b"), "header line"},
		{add("Sec-WebSocket-Protocol: v3"), "not offered"},
		{add("Sec-WebSocket-Protocol: v1, v2"), "not offered"},
		{add("Sec-WebSocket-Protocol: v1", "Sec-WebSocket-Protocol: v2"), "more than one"},
		{add("Sec-WebSocket-Extensions: permessage-deflate"), "not offered"},
	} {
		for _, piece := range []int{1, 1 << 20} {
			e := newEnd(t, Config{Subprotocols: []string{"v1", "v2"}, MaxHandshakeSize: 1000}, codec.Env{Client: true})
			response := c.change(acceptance(t, e))
			for chunk := range slices.Chunk([]byte(response), piece) {
				e.Feed(chunk)
			}
			if c.wantError != "" {
				wantError(t, failure(e), c.wantError)
			}
			if e.Stack.Established() != (c.wantError == "") {
				t.Errorf("%.200q: established %t, %v", response, e.Stack.Established(), failure(e))
			}
		}
	}
}

func TestUnusableConfigs(t *testing.T) {
	for want, configs := range map[string][]Config{
		"the host": {{Host: "a\r\nb: c"}, {Host: "ws://a"}, {Host: "a b"}},
		"the path": {{Path: "chat"}, {Path: "/a b"}, {Path: "/a\r\n"}, {Path: "/100%"}, {Path: "/a#b"}},
		"line break": {
			{Header: http.Header{"A": {"b\r\nC: d"}}}, {Header: http.Header{"A": {"fine", "b\n"}}}, {Header: http.Header{"A": {"\x00"}}},
		},
		"not a header name": {{Header: http.Header{"A\r\nB": {"c"}}}, {Header: http.Header{"A:": {"c"}}}, {Header: http.Header{"": {"c"}}}},
		"cannot be set":     {{Header: http.Header{"host": {"a"}}}, {Header: http.Header{"Sec-Websocket-Key": {"a"}}}},
		"not one word":      {{Subprotocols: []string{"a, b"}}, {Subprotocols: []string{""}}, {Subprotocols: []string{"a\n"}}},
		"listed twice":      {{Subprotocols: []string{"a", "a"}}},
		"not a page's origin": {
			{Origins: []string{"example.com"}}, {Origins: []string{"https://example.com/app"}}, {Origins: []string{"https://*example.com"}},
			{Origins: []string{"wss://example.com"}}, {Origins: []string{""}}, {Origins: []string{"https://*."}},
			{Origins: []string{"https://"}}, {Origins: []string{"file:"}}, {Origins: []string{"file:///index.html"}}, {Origins: []string{"://"}},
		},
		"no Compression": {{Compression: 3}},
		"negative":       {{MaxHandshakeSize: -1}},
	} {
		for _, c := range configs {
			wantError(t, c.Protocol().Err, want)
		}
	}
}
