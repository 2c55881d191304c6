package websocket

// These tests take connections over from a net/http site.

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/framewire-go/framewire/internal/testkit/testcert"
)

type userKey struct{}

// site serves a page at "/" and s at "/chat", behind a middleware that names the user.
type site struct {
	*httptest.Server
	addr      string
	clientTLS *tls.Config // nil in plaintext
}

func startSite(h http.Handler, secure bool) site {
	web := site{Server: httptest.NewUnstartedServer(h)}
	if web.EnableHTTP2 = secure; secure {
		web.TLS, web.clientTLS = testcert.Loopback()
		web.clientTLS.ServerName = "127.0.0.1"
		web.StartTLS()
	} else {
		web.Start()
	}
	web.addr = web.Listener.Addr().String()
	return web
}

// onEachSite runs test against a site in plaintext, and one with TLS and HTTP/2.
func onEachSite(t *testing.T, c Config, newServer func() *server, test func(*testing.T, site, *server)) {
	for _, secure := range []bool{false, true} {
		t.Run(fmt.Sprint("TLS ", secure), func(t *testing.T) {
			s := newServer()
			s.Protocol, s.OnMessage = c.Protocol(), (*conn).Send
			mux := http.NewServeMux()
			mux.HandleFunc("/{$}", func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "the page") })
			mux.HandleFunc("/chat", func(w http.ResponseWriter, r *http.Request) {
				s.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), userKey{}, "user-7")))
			})
			web := startSite(mux, secure)
			defer web.Close()
			defer func() { _ = s.Shutdown(context.Background()) }()
			test(t, web, s)
		})
	}
}

func plainServer() *server { return new(server) }

func (s site) dialRaw(t *testing.T, first string) rawConn {
	t.Helper()
	if s.clientTLS == nil {
		return dialRaw(t, s.addr, first)
	}
	nc, err := tls.Dial("tcp", s.addr, s.clientTLS)
	if err != nil {
		t.Fatal(err)
	}
	return startRaw(t, nc, first)
}

func TestSiteKeepsItsRouterAndPort(t *testing.T) {
	config := Config{Subprotocols: []string{"v2"}, Compression: CompressWithContext}
	greeter := func() *server {
		return &server{OnOpen: func(c *conn) error {
			h, _ := HandshakeOf(c.Layers())
			session, _ := h.Request.Cookie("session")
			_, secure := c.TLS()
			return c.Send(&Message{Text: true, Data: fmt.Appendln(nil,
				h.Request.Target, session, h.Subprotocol, h.Compressed, c.Context().Value(userKey{}), secure, c.RemoteAddr())})
		}}
	}
	onEachSite(t, config, greeter, func(t *testing.T, web site, s *server) {
		client := config
		client.Host, client.Path, client.Header = web.addr, "/chat?a=%20b", http.Header{"Cookie": {"session=k3y"}, "Origin": {web.URL}}
		c, err := dial(t, web.addr, client, web.clientTLS)
		if err != nil {
			t.Fatal(err)
		}
		expect := func(want string) {
			t.Helper()
			if m, err := c.Receive(patient(t)); err != nil {
				t.Fatal(err)
			} else if string(m.Data) != want {
				t.Fatalf("got %.80q, want %.80q", m.Data, want)
			}
		}
		expect(fmt.Sprintln("/chat?a=%20b k3y v2 true user-7", web.clientTLS != nil, c.LocalAddr()))

		response, err := web.Client().Get(web.URL)
		if err != nil {
			t.Fatal(err)
		}
		defer response.Body.Close()
		if page, _ := io.ReadAll(response.Body); string(page) != "the page" {
			t.Errorf("the site answered %q", page)
		}

		// The connection outlives the site, and ends with the Server.
		web.Close()
		for _, size := range []int{0, 200, 1 << 20} {
			if err := c.Send(&Message{Data: []byte(pattern(size))}); err != nil {
				t.Fatal(err)
			}
			expect(pattern(size))
		}
		if err := s.Shutdown(patient(t)); err != nil {
			t.Fatal(err)
		}
		_, err = c.Receive(patient(t))
		if closed, ok := errors.AsType[*CloseError](err); !ok || closed.Code != CloseGoingAway {
			t.Errorf("after the shutdown: %v", err)
		}
	})
}

func TestFramesThatTheSiteHasAlreadyRead(t *testing.T) {
	onEachSite(t, Config{}, plainServer, func(t *testing.T, web site, _ *server) {
		// The second frame runs past the end of net/http's buffer.
		early := frames(text("early"), data(pattern(10_000)))
		r := web.dialRaw(t, sampleRequest+string(encode(true, early...)))
		r.expectStatus(101)
		r.expect(early...)
		r.write(encode(true, ping("p"), closing(1000, "")))
		r.expectLast(pong("p"), closing(1000, ""))
	})
}

func TestRefusalsBehindASite(t *testing.T) {
	config := Config{Accept: func(_ context.Context, r Request) (Response, error) {
		if r.Header.Get("Banned") != "" {
			return Response{Status: 429}, nil
		}
		return Response{}, nil
	}}
	onEachSite(t, config, plainServer, func(t *testing.T, web site, s *server) {
		for _, c := range []struct {
			name, request string
			status        int
		}{
			{"plain HTTP", "GET /chat HTTP/1.1\r\nHost: a\r\n\r\n", 426},
			{"POST", strings.Replace(sampleRequest, "GET", "POST", 1), 405},
			{"HTTP/1.0", strings.Replace(sampleRequest, "HTTP/1.1", "HTTP/1.0", 1), 400},
			{"another origin", withFields(sampleRequest, "Origin: https://elsewhere.example"), 403},
			{"a counted body", withFields(sampleRequest, "Content-Length: 2") + "ab", 400},
			{"a chunked body", withFields(sampleRequest, "Transfer-Encoding: chunked") + "0\r\n\r\n", 400},
			{"a long header", withFields(sampleRequest, "Padding: "+pattern(20_000)), 431},
			{"by Accept", withFields(sampleRequest, "Banned: yes"), 429},
		} {
			t.Run(c.name, func(t *testing.T) { web.dialRaw(t, c.request).expectStatus(c.status) })
		}
		if web.clientTLS != nil {
			response, err := web.Client().Get(web.URL + "/chat")
			if err != nil {
				t.Fatal(err)
			}
			defer response.Body.Close()
			if response.ProtoMajor != 2 || response.StatusCode != http.StatusHTTPVersionNotSupported {
				t.Errorf("%s was answered with %s", response.Proto, response.Status)
			}
		}
		if err := s.Shutdown(patient(t)); err != nil {
			t.Fatal(err)
		}
		web.dialRaw(t, sampleRequest).expectStatus(503)
	})
}

// A site's timeouts are deadlines on the socket, which must end with the takeover.
func TestSitesTimeoutsDoNotApply(t *testing.T) {
	const timeout = 500 * time.Millisecond
	s := &server{Protocol: Config{}.Protocol(), OnMessage: func(c *conn, m *Message) error {
		reply := m.Clone()
		c.After(timeout, func(c *conn) error { return c.Send(reply) })
		return nil
	}}
	defer func() { _ = s.Shutdown(context.Background()) }()
	web := site{Server: httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// These are what ReadTimeout and WriteTimeout set, but cannot expire before the request.
		control, deadline := http.NewResponseController(w), time.Now().Add(timeout)
		if err := errors.Join(control.SetReadDeadline(deadline), control.SetWriteDeadline(deadline)); err != nil {
			t.Error(err)
		}
		s.ServeHTTP(w, r)
	}))}
	web.TLS, web.clientTLS = testcert.Loopback()
	web.clientTLS.ServerName = "127.0.0.1"
	web.StartTLS()
	defer web.Close()
	web.addr = web.Listener.Addr().String()

	r := web.dialRaw(t, sampleRequest)
	r.expectStatus(101)
	r.write(encode(true, text("late")))
	r.expect(text("late"))
	r.write(encode(true, ping("later")))
	r.expect(pong("later"))
}
