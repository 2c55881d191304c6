package websocket

// These tests are of what Accept learns and decides, and of what a refused client learns.

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/internal/testkit/testcert"
)

type visitor struct{ description string }

// describeVisitor is an Accept that leaves what it knows for tellVisitor.
func describeVisitor(ctx context.Context, _ Request) (Response, error) {
	p, ok := engine.PeerOf(ctx)
	engine.StateOf[visitor](ctx).description = fmt.Sprintf("%t %v TLS %t %q %v",
		ok, p.RemoteAddr, p.TLS != nil && p.TLS.HandshakeComplete, maps.Collect(p.ProxyTLVs)[2], ctx.Value(userKey{}))
	return Response{}, nil
}

func tellVisitor(c *conn) error {
	return c.Send(&Message{Text: true, Data: []byte(engine.State[visitor](c).description)})
}

func TestAcceptKnowsItsClient(t *testing.T) {
	serverTLS, clientTLS := testcert.Loopback()
	clientTLS.ServerName = "127.0.0.1"
	const header = "\r\n\r\n\x00\r\nQUIT\n\x21\x11\x00\x13" + "\xc0\x00\x02\x07\xc0\x00\x02\x01\x0f\xa0\x01\xbb" + "\x02\x00\x04host"
	config, proxies := Config{Accept: describeVisitor}, []netip.Prefix{netip.MustParsePrefix("127.0.0.1/32")}

	r := dialRaw(t, serve(t, config, &server{OnOpen: tellVisitor}), sampleRequest)
	r.expectStatus(101)
	r.expect(text(fmt.Sprintf(`true %v TLS false "" <nil>`, r.LocalAddr())))

	addr := serve(t, config, &server{OnOpen: tellVisitor, TLS: serverTLS, TrustedProxies: proxies})
	r = startRaw(t, tls.Client(dialRaw(t, addr, header).Conn, clientTLS), sampleRequest)
	r.expectStatus(101)
	r.expect(text(`true 192.0.2.7:4000 TLS true "host" <nil>`))

	onEachSite(t, config, func() *server { return &server{OnOpen: tellVisitor} }, func(t *testing.T, web site, _ *server) {
		r := web.dialRaw(t, sampleRequest)
		r.expectStatus(101)
		r.expect(text(fmt.Sprintf(`true %v TLS %t "" user-7`, r.LocalAddr(), web.clientTLS != nil)))
	})
}

func TestAcceptRunsWithoutAnEngine(t *testing.T) {
	connect(t, Config{}, Config{Accept: describeVisitor}, codec.Env{})
	if _, ok := engine.PeerOf(t.Context()); ok {
		t.Error("a test's context has a peer")
	}
}

func TestAcceptTurnsCompressionOffForOneClient(t *testing.T) {
	config := Config{Compression: CompressEach, Accept: func(_ context.Context, r Request) (Response, error) {
		return Response{NoCompression: r.Path() == "/old"}, nil
	}}
	for path, want := range map[string]bool{"/old": false, "/new": true} {
		p := connect(t, Config{Path: path, Compression: CompressEach}, config, codec.Env{})
		h, _ := HandshakeOf(p.Client.Stack.Layers())
		_ = p.Server.Send(&Message{Data: []byte(pattern(1000))})
		if sent := output(t, p.Server); h.Compressed != want || len(sent) < 1000 != want {
			t.Errorf("%s: agreed %t, and sent %d bytes", path, h.Compressed, len(sent))
		}
	}
}

const forbidden = "HTTP/1.1 403 Forbidden\r\n"

var refusals = []struct {
	response, body string
	waits          bool // for more
}{
	{forbidden + "Content-Length: 3\r\n\r\nwhy not", "why", false},
	{forbidden + "Content-Length: 0\r\n\r\n", "", false},
	{forbidden + "Transfer-Encoding: chunked\r\n\r\n2;a=b\r\nwh\r\nA\r\ny\r\nand how\r\n0\r\n\r\n", "why\r\nand how", false},
	{forbidden + "Transfer-Encoding: chunked\r\n\r\n3\r\nwhy\r\nnot hex\r\n", "why", false},
	{forbidden + "Content-Length: 99999999999\r\n\r\n" + pattern(5000), pattern(maxBody), false},
	{"HTTP/1.1 103 Early Hints\r\n\r\n" + forbidden + "Content-Length: 3\r\n\r\nwhy", "why", false},
	{forbidden + "\r\n", "", false},
	{"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n", "", false},
	{forbidden + "Content-Length: 9\r\n\r\nwhy", "why", true},
	{forbidden + "Transfer-Encoding: chunked\r\n\r\n9\r\nwhy", "why", true},
	{forbidden + "Connection: close\r\n\r\nwhy", "why", true},
	{"HTTP/1.0 403 Forbidden\r\n\r\nwhy", "why", true},
}

// refusalOf returns the refusal that a client has read, and whether it has stopped reading.
func refusalOf(tb testing.TB, response string, piece int) (refused *RefusedError, over bool) {
	e := newEnd(tb, Config{}, codec.Env{Client: true})
	for chunk := range slices.Chunk([]byte(response), piece) {
		e.Feed(chunk)
	}
	refused, _ = errors.AsType[*RefusedError](e.Stack.Refusal())
	return refused, failure(e) != nil
}

func TestClientReadsTheBodyOfARefusal(t *testing.T) {
	for _, c := range refusals {
		for _, piece := range []int{1, len(c.response)} {
			if refused, over := refusalOf(t, c.response, piece); refused == nil || refused.Body != c.body || over == c.waits {
				t.Errorf("%.90q in pieces of %d: %v, over %t", c.response, piece, refused, over)
			}
		}
	}
	refused, _ := refusalOf(t, forbidden+"Content-Length: 500\r\n\r\n\x1b[2Jlog in\n"+pattern(489), 1000)
	if text := refused.Error(); !strings.Contains(text, `403 Forbidden: "\x1b[2Jlog in\nThe`) || len(text) > 300 {
		t.Errorf("the error is %q", text)
	}
}

// However the wait for the body ends, the error is the refusal.
func TestRefusalOutlastsItsBody(t *testing.T) {
	for name, end := range map[string]func(*net.TCPConn){
		"close": func(c *net.TCPConn) { _ = c.CloseWrite() },
		"stall": func(*net.TCPConn) {},
	} {
		l, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
		if err != nil {
			t.Fatal(err)
		}
		defer l.Close()
		near, err := net.Dial("tcp", l.Addr().String())
		if err != nil {
			t.Fatal(err)
		}
		far, err := l.AcceptTCP()
		if err != nil {
			t.Fatal(err)
		}
		defer far.Close()
		_, _ = io.WriteString(far, forbidden+"Content-Length: 9\r\n\r\nwhy") // so it is there before the clock starts
		end(far)

		client := &engine.Client[Message]{Protocol: Config{}.Protocol(), Limits: engine.Limits{HandshakeTimeout: 100 * time.Millisecond}}
		defer func() { _ = client.Shutdown(context.Background()) }()
		_, err = client.Adopt(patient(t), near)
		if refused, ok := errors.AsType[*RefusedError](err); !ok || refused.Status != http.StatusForbidden || refused.Body != "why" {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

// FuzzRefusal requires that a body which is waited for does not depend on how it is cut.
func FuzzRefusal(f *testing.F) {
	for _, c := range refusals {
		f.Add(uint8(0), c.response)
	}
	f.Fuzz(func(t *testing.T, piece uint8, response string) {
		whole, over := refusalOf(t, response, len(response)+1)
		cut, cutOver := refusalOf(t, response, int(piece)+1)
		if whole == nil || cut == nil {
			return
		}
		if len(whole.Body) > maxBody || over != cutOver || !strings.HasPrefix(whole.Body, cut.Body) || !over && whole.Body != cut.Body {
			t.Fatalf("whole: %q, over %t; cut: %q, over %t", whole.Body, over, cut.Body, cutOver)
		}
	})
}
