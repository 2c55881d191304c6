package websocket

// These tests run the protocol on the engine, over real sockets.

import (
	"bufio"
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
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
	"github.com/framewire-go/framewire/internal/testkit/testenv"
)

type (
	server = engine.Server[Message]
	conn   = engine.Conn[Message]
)

func patient(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), testenv.Patience)
	t.Cleanup(cancel)
	return ctx
}

func await[T any](t *testing.T, what string, ch <-chan T) (v T) {
	t.Helper()
	select {
	case v = <-ch:
	case <-patient(t).Done():
		t.Fatalf("gave up waiting for %s", what)
	}
	return v
}

// serve runs s, as an echo unless it has a handler, until the test ends.
func serve(t *testing.T, c Config, s *server) (addr string) {
	t.Helper()
	return serveThrough(t, func(l net.Listener) net.Listener { return l }, c, s)
}

// serveThrough is serve, with the listener passed through wrap.
func serveThrough(t *testing.T, wrap func(net.Listener) net.Listener, c Config, s *server) (addr string) {
	t.Helper()
	if s.Protocol = c.Protocol(); s.OnMessage == nil {
		s.OnMessage = (*conn).Send
	}
	return listenThrough(t, wrap, s)
}

// listen is serve for any server, as it is.
func listen[M any](t *testing.T, s *engine.Server[M]) (addr string) {
	t.Helper()
	return listenThrough(t, func(l net.Listener) net.Listener { return l }, s)
}

func listenThrough[M any](t *testing.T, wrap func(net.Listener) net.Listener, s *engine.Server[M]) (addr string) {
	t.Helper()
	l, err := engine.Listen("127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	served := make(chan error, 1)
	go func() { served <- s.Serve(t.Context(), wrap(l)) }()
	t.Cleanup(func() {
		if err := <-served; err != nil {
			t.Error(err)
		}
	})
	return l.Addr().String()
}

func dial(t *testing.T, addr string, c Config, security *tls.Config) (*conn, error) {
	t.Helper()
	client := &engine.Client[Message]{Protocol: c.Protocol(), TLS: security, Loops: 1}
	t.Cleanup(func() { _ = client.Shutdown(context.Background()) })
	return client.Dial(patient(t), addr)
}

// rawConn is a peer that sends exactly the bytes that a test gives it.
type rawConn struct {
	net.Conn
	t  *testing.T
	in *bufio.Reader
}

func dialRaw(t *testing.T, addr, first string) rawConn {
	t.Helper()
	nc, err := net.Dial("tcp", addr)
	if err != nil {
		t.Fatal(err)
	}
	return startRaw(t, nc, first)
}

func startRaw(t *testing.T, nc net.Conn, first string) rawConn {
	t.Helper()
	t.Cleanup(func() { _ = nc.Close() })
	_ = nc.SetDeadline(time.Now().Add(testenv.Patience))
	r := rawConn{nc, t, bufio.NewReader(nc)}
	r.write([]byte(first))
	return r
}

func (r rawConn) write(b []byte) {
	r.t.Helper()
	if _, err := r.Write(b); err != nil {
		r.t.Fatal(err)
	}
}

func (r rawConn) expectStatus(want int) {
	r.t.Helper()
	response, err := http.ReadResponse(r.in, nil)
	if err != nil {
		r.t.Fatal(err)
	}
	defer response.Body.Close()
	if response.StatusCode != want {
		r.t.Fatalf("the status is %s, want %d", response.Status, want)
	}
}

func (r rawConn) expect(want ...frame) {
	r.t.Helper()
	wire := encode(false, want...)
	got := make([]byte, len(wire))
	if _, err := io.ReadFull(r.in, got); err != nil || !bytes.Equal(got, wire) {
		r.t.Fatalf("got %.80q, %v; want %v", got, err, want)
	}
}

// expectLast reads to the end of the stream, which the server must reach first.
func (r rawConn) expectLast(want ...frame) {
	r.t.Helper()
	wire, err := io.ReadAll(r.in)
	if got := withoutReasons(decode(r.t, false, wire)); err != nil || !slices.Equal(got, want) {
		r.t.Fatalf("got %v, %v; want %v", got, err, want)
	}
}

func TestEchoInEveryMode(t *testing.T) {
	serverTLS, clientTLS := testcert.Loopback()
	for i := range 12 {
		mode, secure, workers := Compression(i%3), i/3%2 == 1, i/6
		t.Run(fmt.Sprintf("compression %d, TLS %t, workers %d", mode, secure, workers), func(t *testing.T) {
			s, security := &server{Workers: workers}, (*tls.Config)(nil)
			if secure {
				s.TLS, security = serverTLS, clientTLS
			}
			c, err := dial(t, serve(t, Config{Compression: mode}, s), Config{Compression: mode}, security)
			if err != nil {
				t.Fatal(err)
			}
			if h, ok := HandshakeOf(c.Layers()); !ok || h.Compressed != (mode != NoCompression) {
				t.Errorf("the handshake is %+v, %t", h, ok)
			}
			// All are in flight at once, so one that shared storage would be overwritten.
			var sent []Message
			for i, size := range []int{0, 5, 200, 201, 202, 3000, 60_048, 70_000, 1 << 20, 203} {
				sent = append(sent, Message{Text: i%2 == 0, Data: []byte(fmt.Sprint(i, pattern(size))[:size])})
				if err := c.Send(&sent[i]); err != nil {
					t.Fatal(err)
				}
			}
			for i, want := range sent {
				if got, err := c.Receive(patient(t)); err != nil || got.Text != want.Text || !bytes.Equal(got.Data, want.Data) {
					t.Fatalf("message %d came back wrong: %v", i, err)
				}
			}
		})
	}
}

func TestBehindAProxyAndTLS(t *testing.T) {
	serverTLS, clientTLS := testcert.Loopback()
	clientTLS.ServerName = "127.0.0.1"
	const header = "PROXY TCP4 192.0.2.7 192.0.2.1 4000 443\r\n"
	for _, security := range []*tls.Config{nil, serverTLS} {
		addr := serve(t, Config{}, &server{
			TLS: security, TrustedProxies: []netip.Prefix{netip.MustParsePrefix("127.0.0.1/32")},
			OnOpen: func(c *conn) error {
				h, _ := HandshakeOf(c.Layers())
				return c.Send(&Message{Text: true, Data: fmt.Append(nil, c.RemoteAddr(), " ", h.Request.Path())})
			},
		})
		flight := sampleRequest + string(encode(true, text("early")))
		var r rawConn
		if security == nil {
			r = dialRaw(t, addr, header+flight)
		} else {
			r = startRaw(t, tls.Client(dialRaw(t, addr, header).Conn, clientTLS), flight)
		}
		r.expectStatus(101)
		r.expect(text("192.0.2.7:4000 /chat"), text("early"))
		r.write(encode(true, closing(4000, "")))
		r.expectLast(closing(4000, ""))
	}
}

func TestEveryEndHasItsCloseFrame(t *testing.T) {
	const soon = 50 * time.Millisecond
	for name, c := range map[string]struct {
		limits engine.Limits
		send   []frame
		code   uint16
		reason codec.Reason
	}{
		"the peer closes":     {send: frames(closing(3000, "bye")), code: 3000, reason: codec.ReasonPeerClosed},
		"the handler closes":  {send: frames(text("close")), code: 1000, reason: codec.ReasonClosed},
		"it chooses a code":   {send: frames(text("ban")), code: 4003, reason: codec.ReasonApplication},
		"it fails":            {send: frames(text("fail")), code: 1011, reason: codec.ReasonApplication},
		"it panics":           {send: frames(text("panic")), code: 1011, reason: codec.ReasonPanic},
		"the server stops":    {send: frames(text("stop")), code: 1001, reason: codec.ReasonShutdown},
		"a bad frame":         {send: frames(last("")), code: 1002, reason: codec.ReasonMalformed},
		"bad text":            {send: frames(text("\xff")), code: 1007, reason: codec.ReasonMalformed},
		"a large message":     {engine.Limits{MaxMessageSize: 10}, frames(data(pattern(1 << 20))), 1009, codec.ReasonTooLarge},
		"silence":             {engine.Limits{IdleTimeout: soon}, nil, 1001, codec.ReasonIdleTimeout},
		"an unending message": {engine.Limits{MessageTimeout: soon}, frames(text("a").open(), pong("")), 1008, codec.ReasonMessageTimeout},
	} {
		t.Run(name, func(t *testing.T) {
			closed := make(chan *engine.CloseError, 1)
			s := &server{Limits: c.limits, OnClose: func(_ *conn, e *engine.CloseError) { closed <- e }}
			s.OnMessage = func(c *conn, m *Message) error {
				switch string(m.Data) {
				case "close":
					return c.Close()
				case "ban":
					return &CloseError{Code: 4003}
				case "panic":
					panic("on purpose")
				case "stop":
					go func() { _ = s.Shutdown(context.Background()) }()
					return nil
				}
				return errors.New("failed")
			}
			r := dialRaw(t, serve(t, Config{}, s), sampleRequest+string(encode(true, c.send...)))
			r.expectStatus(101)
			r.expectLast(closing(c.code, ""))
			if e := <-closed; e.Reason != c.reason {
				t.Errorf("the reason is %v, want %v", e, c.reason)
			}
		})
	}
}

// TestClientWaitsForTheServersClose has the whole closing handshake, from the client.
func TestClientWaitsForTheServersClose(t *testing.T) {
	c, err := dial(t, serve(t, Config{}, &server{}), Config{}, nil)
	if err != nil {
		t.Fatal(err)
	}
	if err := errors.Join(c.Send(&Message{Data: []byte("last")}), c.CloseWrite()); err != nil {
		t.Fatal(err)
	}
	if m, err := c.Receive(patient(t)); err != nil || string(m.Data) != "last" {
		t.Fatalf("the last echo is lost: %v", err)
	}
	_, err = c.Receive(patient(t))
	if closed, ok := errors.AsType[*CloseError](err); !ok || closed.Code != CloseNormal || !errors.Is(err, io.EOF) {
		t.Errorf("the connection ended with %v", err)
	}
}

func TestKeepAlive(t *testing.T) {
	r := dialRaw(t, serve(t, Config{}, &server{Limits: engine.Limits{KeepAlive: 10 * time.Millisecond}}), sampleRequest)
	r.expectStatus(101)
	for range 3 {
		r.expect(ping(""))
		r.write(encode(true, pong("")))
	}
}

func TestUnansweredHandshakesGetAStatus(t *testing.T) {
	limits := engine.Limits{HandshakeTimeout: 300 * time.Millisecond}
	t.Run("a slow request", func(t *testing.T) {
		dialRaw(t, serve(t, Config{}, &server{Limits: limits}), sampleRequest[:30]).expectStatus(408)
	})
	t.Run("half a request", func(t *testing.T) {
		r := dialRaw(t, serve(t, Config{}, &server{}), sampleRequest[:30])
		_ = r.Conn.(*net.TCPConn).CloseWrite()
		r.expectStatus(400)
	})
	t.Run("a slow Accept", func(t *testing.T) {
		accept := func(ctx context.Context, _ Request) (Response, error) {
			<-ctx.Done()
			return Response{}, nil
		}
		dialRaw(t, serve(t, Config{Accept: accept}, &server{Limits: limits}), sampleRequest).expectStatus(503)
	})
	t.Run("a panic in Accept", func(t *testing.T) {
		accept := func(context.Context, Request) (Response, error) { panic("on purpose") }
		dialRaw(t, serve(t, Config{Accept: accept}, &server{}), sampleRequest).expectStatus(500)
	})
	t.Run("a full server", func(t *testing.T) {
		addr := serve(t, Config{}, &server{Limits: engine.Limits{MaxConnections: 1}})
		dialRaw(t, addr, sampleRequest).expectStatus(101)
		dialRaw(t, addr, sampleRequest).expectStatus(503)
	})
	t.Run("a huge request", func(t *testing.T) {
		dialRaw(t, serve(t, Config{}, &server{}), withFields(sampleRequest, "Cookie: "+pattern(1<<20))).expectStatus(431)
	})
}

func TestAcceptMayBlock(t *testing.T) {
	entered, release := make(chan struct{}), make(chan struct{})
	accept := func(ctx context.Context, r Request) (Response, error) {
		if r.Path() == "/slow" {
			close(entered)
			select {
			case <-release:
			case <-ctx.Done():
			}
		}
		return Response{}, nil
	}
	addr := serve(t, Config{Accept: accept}, &server{Loops: 1, Limits: engine.Limits{HandshakeWorkers: 2}})
	slow := dialRaw(t, addr, changed("/chat", "/slow")+string(encode(true, text("early"))))
	<-entered
	other := dialRaw(t, addr, sampleRequest+string(encode(true, text("meanwhile"))))
	other.expectStatus(101)
	other.expect(text("meanwhile"))
	close(release)
	slow.expectStatus(101)
	slow.expect(text("early"))
}

func TestBothSidesLearnOfARefusal(t *testing.T) {
	accept := func(context.Context, Request) (Response, error) {
		return Response{Status: 429, Header: http.Header{"Retry-After": {"7"}}, Body: strings.Repeat("later ", 100)}, nil
	}
	rejected := make(chan *engine.CloseError, 1)
	addr := serve(t, Config{Accept: accept}, &server{OnReject: func(_ net.Addr, e *engine.CloseError) { rejected <- e }})
	_, err := dial(t, addr, Config{}, nil)
	if refused, ok := errors.AsType[*RefusedError](err); !ok || refused.Status != 429 || refused.Header.Get("retry-after") != "7" {
		t.Errorf("the client's error is %v", err)
	}
	if e := <-rejected; e.Reason != codec.ReasonHandshakeFailed || !strings.Contains(e.Error(), "429 Too Many Requests") {
		t.Errorf("the server's error is %v", e)
	}
}
