package proto

import (
	"bufio"
	"bytes"
	"net/http"
	"strings"
	"testing"

	"github.com/framewire-go/framewire/cmd/framewire/internal/cli"
	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/codec/websocket"
	"github.com/framewire-go/framewire/pool"
)

// fillWith knows only the given placeholders, spelled exactly.
func fillWith(values map[string]string) filler {
	return func(text string, escape func(string) string) string {
		var pairs []string
		for name, value := range values {
			if escape != nil {
				value = escape(value)
			}
			pairs = append(pairs, "{{"+name+"}}", value)
		}
		return strings.NewReplacer(pairs...).Replace(text)
	}
}

var someValues = fillWith(map[string]string{
	"conn": "7", "rand 1 9": "4", "users.token": "a b/c?d&e=%41+#", `pick a:b@c/d?e#f "%zz"`: "odd", `"{{"`: "{{",
	"colon": "a:b", "break": "a\r\nb",
})

// requestOf returns the request with which a client of p opens its connection.
func requestOf[M any](t *testing.T, p codec.Protocol[M]) *http.Request {
	t.Helper()
	if p.Err != nil {
		t.Fatal(p.Err)
	}
	var sent pool.Buffer
	defer sent.Release()
	if _, _, err := p.Layers[0](codec.Env{Client: true}).Handshake(&sent, nil); err != nil {
		t.Fatal(err)
	}
	r, err := http.ReadRequest(bufio.NewReader(bytes.NewReader(sent.Bytes())))
	if err != nil {
		t.Fatalf("%q: %v", sent.Bytes(), err)
	}
	return r
}

func TestPlaceholdersInTheOpeningRequest(t *testing.T) {
	const odd = `{{pick a:b@c/d?e#f "%zz"}}`
	for _, c := range []struct {
		args []string
		want string
	}{
		{[]string{"ws://h/a b/{{conn}}/{{rand 1 9}}"}, "h /a%20b/7/4"},
		{[]string{"ws://h/{{users.token}}"}, "h /a%20b%2Fc%3Fd&e=%2541+%23"},
		{[]string{"ws://h?t={{users.token}}&u=%20"}, "h /?t=a+b%2Fc%3Fd%26e%3D%2541%2B%23&u=%20"},
		{[]string{`ws://h/%7B%7Bconn}}/{{{conn}}}?{{"{{"}}`}, "h /%7B%7Bconn%7D%7D/%7B7%7D?%7B%7B"},
		{[]string{"wss://" + odd + ":" + odd + "@h:9/" + odd + "?" + odd}, "h:9 /odd?odd basic=odd:odd"},
		{[]string{"ws://u%40{{conn}}@h"}, "h / basic=u@7:"},
		{[]string{"ws://u:%7B%7Bconn%7D%7D{{users.token}}{{colon}}@h"}, "h / basic=u:{{conn}}a b/c?d&e=%41+#a:b"},
		{[]string{"ws://a/{{conn}}", "ws://b/{{conn}}"}, "a /7"},
		{[]string{"ws://h", "-H", "X-Tag: {{users.token}}", "-H", "x-tag: " + odd}, "h / X-Tag=a b/c?d&e=%41+#|odd"},
		{[]string{"ws://u@h", "-H", "Authorization: Bearer {{conn}}"}, "h / Authorization=Bearer 7"},
		{[]string{"ws://h", "-H", "Host: s{{conn}}", "-H", "Sec-WebSocket-Protocol: {{conn}}, {{rand 1 9}}"}, "s7 / Sec-WebSocket-Protocol=7, 4"},
	} {
		alone := workloadOf[websocket.Message](t, c.args...)
		over := workloadOf[codec.Frame](t, append(c.args, "--proto", "line", "--over", "ws")...)
		if alone.ProtocolFor == nil || over.ProtocolFor == nil {
			t.Fatalf("%q: every connection has the same protocol", c.args)
		}
		requestOf(t, alone.Protocol)
		for _, r := range []*http.Request{
			requestOf(t, alone.ProtocolFor(someValues)), requestOf(t, alone.ProtocolFor(someValues)), requestOf(t, over.ProtocolFor(someValues)),
		} {
			if got := summarise(r); got != c.want {
				t.Errorf("%q:\n got %s\nwant %s", c.args, got, c.want)
			}
		}
	}
}

func summarise(r *http.Request) string {
	text := r.Host + " " + r.RequestURI
	if user, password, ok := r.BasicAuth(); ok {
		return text + " basic=" + user + ":" + password
	}
	for _, name := range []string{"Authorization", "Sec-WebSocket-Protocol", "X-Tag"} {
		if values := r.Header.Values(name); values != nil {
			text += " " + name + "=" + strings.Join(values, "|")
		}
	}
	return text
}

func TestConnectionsShareARequestWithoutPlaceholders(t *testing.T) {
	w := workloadOf[websocket.Message](t, "ws://u:%7B%7B@h/%7B%7B?{a}", "-H", `X-Tag: {"a":{"b":1}}`)
	if got := summarise(requestOf(t, w.Protocol)); w.ProtocolFor != nil || got != "h /%7B%7B?{a} basic=u:{{" {
		t.Errorf("got %s, and ProtocolFor is set: %v", got, w.ProtocolFor != nil)
	}
}

func TestBadValueIsTheProtocolsError(t *testing.T) {
	for want, args := range map[string][]string{
		"the header X-Tag holds a line break": {"ws://h", "-H", "X-Tag: {{break}}"},
		"a colon in the URL's user name":      {"ws://{{colon}}:p@h"},
	} {
		if err := workloadOf[websocket.Message](t, args...).ProtocolFor(someValues).Err; err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", args, err, want)
		}
	}
}

func FuzzOpeningRequest(f *testing.F) {
	for _, seed := range []string{"me:pw@[::1]:9/a b?c", "{{a b}}:{{c@d}}@h/{{{e}}}?{{#}}", "h:{{p}}", "h/%{{a}}", "Cookie: a={{b}}"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		var r openingRequest
		if addr, err := r.takeURL("ws://" + text); err == nil {
			c, err := r.apply(websocket.Config{}, standIns())
			if err != nil || !cli.IsAddress(addr) || HasPlaceholder(addr) || strings.ContainsAny(c.Host+c.Path, "\r\n") {
				t.Errorf("got %q, %+v, %v", addr, c, err)
			}
		}
		if r.addHeader(text) == nil && (r.headers[0].name == "" || strings.Contains(r.headers[0].name, ":")) {
			t.Errorf("got %q", r.headers)
		}
	})
}
