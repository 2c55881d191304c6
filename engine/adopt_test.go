//go:build unix

package engine_test

// These tests bring connections to the engine in other ways than Serve and Dial.

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
)

func TestDialerMakesTheConnection(t *testing.T) {
	t.Parallel()
	type key struct{}
	server, config := sharedTLS()
	s, errNoRoute, got := startFramed(t, &frameServer{TLS: server}), errors.New("no route"), make(chan string, 1)
	client := &engine.Client[frame]{Protocol: framed, TLS: &tls.Config{RootCAs: config.RootCAs}}
	defer cutOff(client.Shutdown)
	client.Dialer = func(ctx context.Context, network, address string) (net.Conn, error) {
		if got <- network + " " + address; ctx.Value(key{}) == nil {
			return nil, errNoRoute
		}
		return new(net.Dialer).DialContext(ctx, "tcp", s.addr) // as through a tunnel
	}

	// The certificate must name the host that was asked for, wherever that led.
	ctx := context.WithValue(testCtx(t), key{}, true)
	_, err := client.Dial(ctx, "localhost:1")
	check(t, err)
	wantNext(t, got, "tcp localhost:1")
	_, err = client.Dial(ctx, "other.example:1")
	tlsWantText(t, err, "not other.example")
	wantNext(t, got, "tcp other.example:1")

	if _, err := client.Dial(testCtx(t), "unix:/a/path"); !errors.Is(err, errNoRoute) {
		t.Errorf("got %v", err)
	}
	wantNext(t, got, "unix /a/path")
}

func TestServerAndClientMeetOverAPipe(t *testing.T) {
	t.Parallel()
	server, config := sharedTLS()
	for name, c := range map[string]struct{ server, client *tls.Config }{"clear": {}, "tls": {server, config}} {
		t.Run(name, func(t *testing.T) {
			ctx, closes := testCtx(t), make(chan *engine.CloseError, 1)
			s := &frameServer{Protocol: framed, TLS: c.server, OnMessage: echo[frame], OnClose: func(_ *frameConn, e *engine.CloseError) { closes <- e }}
			client := &engine.Client[frame]{Protocol: framed, TLS: c.client}
			ours, theirs := net.Pipe()
			adopted := inBackground(func() error { _, err := s.Adopt(ctx, theirs); return err })
			conn, err := client.Adopt(ctx, ours)
			check(t, errors.Join(err, <-adopted))
			for i := range 5 {
				check(t, conn.Send(&frame{Payload: pattern(i, 100_000)}))
			}
			for i := range 5 {
				if m, err := conn.Receive(ctx); err != nil || !bytes.Equal(m.Payload, pattern(i, 100_000)) {
					t.Fatalf("message %d: %v", i, err)
				}
			}
			check(t, conn.Close())
			if e := await(t, "OnClose", closes); e.Reason != codec.ReasonPeerClosed {
				t.Errorf("got %v", e)
			}
			check(t, errors.Join(client.Shutdown(ctx), s.Shutdown(ctx)))
		})
	}
}

func TestAdoptClosesWhatItCannotServe(t *testing.T) {
	t.Parallel()
	server, _ := sharedTLS()
	expired, cancel := context.WithCancel(t.Context())
	cancel()
	for want, prepare := range map[string]func(*frameServer) context.Context{
		"OnMessage is not set": func(s *frameServer) context.Context { s.OnMessage = nil; return testCtx(t) },
		"shut down":            func(s *frameServer) context.Context { cutOff(s.Shutdown); return testCtx(t) },
		"context canceled":     func(s *frameServer) context.Context { s.TLS = server; return expired },
		"evicted": func(s *frameServer) context.Context {
			s.OnOpen = func(*frameConn) error { return errEvicted }
			return testCtx(t)
		},
		"limit of 1 connections": func(s *frameServer) context.Context {
			s.Limits.MaxConnections = 1
			first, _ := net.Pipe()
			_, err := s.Adopt(testCtx(t), first)
			check(t, err)
			return testCtx(t)
		},
	} {
		s := &frameServer{Protocol: framed, OnMessage: echo[frame]}
		ours, theirs := net.Pipe()
		p := newPeer(t, theirs)
		_, err := s.Adopt(prepare(s), ours)
		tlsWantText(t, err, want)
		_, err = io.Copy(io.Discard, p)
		check(t, errors.Join(err, s.Shutdown(testCtx(t))))
	}
}

func TestServeHTTPReplaysTheRequestAndWhatFollowed(t *testing.T) {
	t.Parallel()
	type key struct{}
	for name, newSite := range map[string]func(http.Handler) *httptest.Server{"clear": httptest.NewServer, "tls": httptest.NewTLSServer} {
		t.Run(name, func(t *testing.T) {
			s := &frameServer{Protocol: codec.Line(), TrustedProxies: loopbackProxies, OnMessage: func(c *frameConn, m *frame) error {
				if _, secured := c.TLS(); secured != (name == "tls") || c.Context().Value(key{}) == nil || c.Context().Err() != nil {
					return errors.New("the request's TLS or context was lost")
				}
				return c.Send(m)
			}}
			site := newSite(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				s.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), key{}, true)))
			}))
			defer site.Close()
			request := func() *peer {
				p := dialPeer(t, &net.Dialer{}, site.Listener.Addr().String())
				if name == "tls" {
					roots := x509.NewCertPool()
					roots.AddCert(site.Certificate())
					p = tlsOver(p, &tls.Config{RootCAs: roots, ServerName: "127.0.0.1"})
				}
				p.write([]byte("GET /a?b=c HTTP/1.1\r\nHost: site\r\nTransfer-Encoding: chunked\r\nUpgrade: lines\r\n\r\nearly\nspl"))
				return p
			}
			p := request()
			p.wantBytes("GET /a?b=c HTTP/1.1\nHost: site\nUpgrade: lines\nTransfer-Encoding: chunked\n\nearly\n")
			p.write([]byte("it\n"))
			p.wantBytes("split\n")
			check(t, s.Shutdown(testCtx(t)))
			p.wantEOF()
			p = request()
			p.halfClose() // net/http reads the body before it answers
			p.wantBytes("HTTP/1.1 503")
		})
	}
}
