//go:build unix

package wsinterop

import (
	"crypto/tls"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/framewire-go/framewire/codec/websocket"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
)

// browser drives Chromium through its DevTools protocol. That runs over a WebSocket,
// so our client is tested against Chromium's server along the way.
type browser struct {
	conn   *conn
	lastID int
}

func startBrowser(t *testing.T) *browser {
	t.Helper()
	program := testenv.Program(t, "chromium")
	// t.TempDir would fail the test if a dying child wrote one more file.
	profile, err := os.MkdirTemp("", "chromium")
	check(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(profile) })
	lines := start(t, exec.Command(program,
		"--headless", "--no-sandbox", "--disable-gpu", "--disable-dev-shm-usage", "--user-data-dir="+profile, "--remote-debugging-port=0",
		"--no-first-run", "--ignore-certificate-errors", "--disable-background-networking", "--disable-component-update", "--no-proxy-server",
		"--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "about:blank"))
	devtools, err := url.Parse(after(t, lines, "DevTools listening on "))
	check(t, err)
	c, err := engine.Dial(patient(t), devtools.Host, websocket.Config{Host: devtools.Host, Path: devtools.Path}.Protocol())
	check(t, err)
	t.Cleanup(func() { _ = c.Close() })
	return &browser{conn: c}
}

// after returns what follows marker in the first line that has it.
func after(t *testing.T, lines <-chan string, marker string) string {
	t.Helper()
	var printed []string
	for ctx := patient(t); ; {
		select {
		case line, more := <-lines:
			if _, rest, ok := strings.Cut(line, marker); ok {
				return rest
			} else if more {
				printed = append(printed, line)
				continue
			}
		case <-ctx.Done():
		}
		t.Fatalf("the program did not print %q, only:\n%s", marker, strings.Join(printed, "\n"))
	}
}

// reply has the fields of the DevTools replies that the tests use.
type reply struct {
	ID     int
	Error  json.RawMessage
	Result struct {
		TargetID, SessionID string
		ExceptionDetails    json.RawMessage
		Result              struct{ Value string }
	}
}

func (b *browser) call(t *testing.T, session, method string, params map[string]any) reply {
	t.Helper()
	b.lastID++
	request, err := json.Marshal(struct {
		ID      int            `json:"id"`
		Session string         `json:"sessionId,omitempty"`
		Method  string         `json:"method"`
		Params  map[string]any `json:"params"`
	}{b.lastID, session, method, params})
	check(t, err)
	check(t, b.conn.Send(&message{Text: true, Data: request}))
	for ctx := patient(t); ; {
		m, err := b.conn.Receive(ctx)
		check(t, err)
		var r reply
		if check(t, json.Unmarshal(m.Data, &r)); r.ID == b.lastID {
			return r
		}
	}
}

type tab struct {
	*browser
	t           *testing.T
	id, session string
}

func (b *browser) open(t *testing.T, address string) tab {
	t.Helper()
	id := b.call(t, "", "Target.createTarget", map[string]any{"url": address}).Result.TargetID
	session := b.call(t, "", "Target.attachToTarget", map[string]any{"targetId": id, "flatten": true}).Result.SessionID
	page := tab{b, t, id, session}
	page.awaitValue(`location.href + " " + document.readyState`, address+" complete")
	return page
}

// evaluate returns the string that a script gives or promises, or else its failure.
func (p tab) evaluate(script string) string {
	p.t.Helper()
	r := p.call(p.t, p.session, "Runtime.evaluate", map[string]any{"expression": script, "awaitPromise": true})
	return r.Result.Result.Value + string(r.Error) + string(r.Result.ExceptionDetails)
}

func (p tab) awaitValue(script, want string) {
	p.t.Helper()
	var got string
	defer func() {
		if got != want {
			p.t.Logf("its last value was %q", got)
		}
	}()
	testenv.Eventually(p.t, fmt.Sprintf("%s to be %q", script, want), func() bool {
		got = p.evaluate(script)
		return got == want
	})
}

// browserClient is the conversation of support_test.go. A page cannot ping.
const browserClient = `(async (url, clientCloses) => {
	const ws = new WebSocket(url, ["v1", "v2"]);
	ws.binaryType = "arraybuffer";
	const closed = new Promise((done) => ws.onclose = (e) => done(e.code + " " + e.reason + " " + e.wasClean));
	const receive = () => Promise.race([closed, new Promise((done) => ws.onmessage = (e) => done(e.data))]);
	const greeting = await receive();
	for (const size of [0, 1, 125, 126, 1000, 65535, 65536, 1 << 20]) {
		const text = "é€😀.".repeat(size / 10) + "x".repeat(size % 10);
		const noise = new Uint8Array(size).map(() => Math.random() * 256);
		for (let i = 0; i < 2; i++) {
			ws.send(text);
			if (await receive() !== text) return "the text of " + size + " differs";
			ws.send(noise);
			const echo = new Uint8Array(await receive());
			if (echo.length !== size || echo.some((b, at) => b !== noise[at])) return "the noise of " + size + " differs";
		}
	}
	if (clientCloses) ws.close(4000, "done"); else ws.send("leave");
	return greeting + ", " + await closed;
})`

func TestChromium(t *testing.T) {
	b := startBrowser(t)
	blank := http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		// A cookie that a script sets may not be stored yet when the script opens its WebSocket.
		w.Header().Set("Set-Cookie", "session=abc")
		_, _ = io.WriteString(w, "<title>blank</title>")
	})
	site, secureSite := httptest.NewServer(blank), httptest.NewTLSServer(blank)
	defer site.Close()
	defer secureSite.Close()

	converse := func(t *testing.T, site *httptest.Server, v variant) {
		v.origins = []string{site.URL}
		againstOurServer(t, v, func(url string) {
			want := greeting + ", 4001 as asked true"
			if v.clientCloses {
				want = greeting + ", 4000 done true"
			}
			if got := b.open(t, site.URL+"/").evaluate(fmt.Sprintf("%s(%q, %t)", browserClient, url, v.clientCloses)); got != want {
				t.Errorf("the page reports %q, want %q", got, want)
			}
		})
	}
	t.Run("client", func(t *testing.T) {
		for _, v := range []variant{{clientCloses: true}, {compression: websocket.CompressEach}, {compression: websocket.CompressWithContext, clientCloses: true}} {
			converse(t, site, v)
		}
	})

	// Here the engine protects the records itself, with AES-GCM from aesblock.
	for _, suite := range []uint16{tls.TLS_AES_128_GCM_SHA256, tls.TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256, tls.TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384} {
		t.Run("client with "+tls.CipherSuiteName(suite), func(t *testing.T) {
			config := &tls.Config{Certificates: []tls.Certificate{authority().Issue("127.0.0.1")}}
			if suite != tls.TLS_AES_128_GCM_SHA256 {
				config.MaxVersion, config.CipherSuites = tls.VersionTLS12, []uint16{suite}
			}
			config.VerifyConnection = func(state tls.ConnectionState) error {
				if state.CipherSuite != suite {
					t.Errorf("%s was agreed", tls.CipherSuiteName(state.CipherSuite))
				}
				return nil
			}
			converse(t, secureSite, variant{serverTLS: config, clientCloses: true})
		})
	}

	// The page comes over HTTP/2, and the WebSocket from the same port over HTTP/1.1.
	t.Run("on a site with TLS", func(t *testing.T) {
		s := &engine.Server[message]{Protocol: websocket.Config{Compression: websocket.CompressEach}.Protocol(), OnMessage: (*conn).Send}
		defer func() { check(t, s.Shutdown(patient(t))) }()
		mux := http.NewServeMux()
		mux.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) { _, _ = io.WriteString(w, "<title>"+r.Proto+"</title>") })
		mux.Handle("GET /echo", s)
		secure := httptest.NewUnstartedServer(mux)
		secure.EnableHTTP2, secure.TLS = true, &tls.Config{NextProtos: []string{"h2", "http/1.1"}}
		secure.StartTLS()
		defer secure.Close()
		const script = `new Promise((done) => {
			const ws = new WebSocket("wss://" + location.host + "/echo");
			ws.onopen = () => ws.send(document.title.repeat(50));
			ws.onmessage = ws.onerror = (e) => done(e.data ?? e.type);
		})`
		if got := b.open(t, secure.URL+"/").evaluate(script); got != strings.Repeat("HTTP/2.0", 50) {
			t.Errorf("the page reports %q", got)
		}
	})

	t.Run("another origin", func(t *testing.T) {
		refused := make(chan error, 1)
		addr := serve(t, &engine.Server[message]{
			Protocol: websocket.Config{}.Protocol(), OnMessage: (*conn).Send,
			OnReject: func(_ net.Addr, e *engine.CloseError) { refused <- e },
		})
		script := fmt.Sprintf(`new Promise((done) => { const ws = new WebSocket("ws://%s/"); ws.onopen = ws.onerror = (e) => done(e.type); })`, addr)
		if got := b.open(t, site.URL+"/").evaluate(script); got != "error" {
			t.Fatalf("the page reports %q", got)
		}
		if err := await(t, refused); !strings.Contains(err.Error(), "403 Forbidden") {
			t.Errorf("the server reports %v", err)
		}
	})
}
