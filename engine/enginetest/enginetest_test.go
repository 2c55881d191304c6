package enginetest_test

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/codec/dtronix"
	"github.com/framewire-go/framewire/codec/websocket"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/engine/enginetest"
	"github.com/framewire-go/framewire/internal/localcert"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type (
	frame  = codec.Frame
	conn   = engine.Conn[frame]
	server = engine.Server[frame]
)

func echo[M any](c *engine.Conn[M], m *M) error { return c.Send(m) }

func line(text string) *frame { return &frame{Payload: []byte(text)} }

func wantLine(t *testing.T, p *enginetest.Peer[frame], want string) {
	t.Helper()
	if got := p.Receive(); got == nil || string(got.Payload) != want {
		t.Fatalf("got %v, want %q; the connection's error is %v", got, want, p.Err())
	}
}

func wantReason[M any](t *testing.T, p *enginetest.Peer[M], want codec.Reason) {
	t.Helper()
	if e, ok := errors.AsType[*engine.CloseError](p.Err()); !ok || e.Reason != want {
		t.Fatalf("got %v, want a close with %v", p.Err(), want)
	}
}

func TestMessagesAndBytes(t *testing.T) {
	for _, workers := range []int{0, 2} {
		p := enginetest.NewServer(t, &server{Protocol: codec.Line(), OnMessage: echo[frame], Workers: workers}).Connect()
		p.Write([]byte("hal"))
		if m := p.Receive(); m != nil {
			t.Fatalf("half a line was answered with %q", m.Payload)
		}
		p.Write([]byte("f\n"))
		p.Send(line("two"), line("three"))
		wantLine(t, p, "half")
		if rest := p.Bytes(); string(rest) != "two\nthree\n" || p.Receive() != nil {
			t.Fatalf("the rest is %q", rest)
		}
		p.Send(line("last"))
		p.CloseWrite()
		wantLine(t, p, "last")
		wantReason(t, p, codec.ReasonPeerClosed)
	}
}

func TestTimeMovesOnlyWhenAdvanced(t *testing.T) {
	h := enginetest.NewServer(t, &server{Protocol: codec.Line(), OnMessage: echo[frame], OnOpen: func(c *conn) error {
		c.SetReadTimeout(150 * time.Minute)
		c.SetIdleTimeout(-1)
		c.Every(time.Hour, func(c *conn) error { return c.Send(line("tick")) })
		return nil
	}})
	p := h.Connect()
	h.Advance(150*time.Minute - 1)
	if got := p.Bytes(); string(got) != "tick\ntick\n" || p.Err() != nil {
		t.Fatalf("got %q and %v", got, p.Err())
	}
	h.Advance(1)
	wantReason(t, p, codec.ReasonReadTimeout)
}

func TestStalledPeerIsHeldBackAndTimedOut(t *testing.T) {
	large := &frame{Payload: bytes.Repeat([]byte("x"), 100<<10)}
	h := enginetest.NewServer(t, &server{Protocol: codec.Line(), OnMessage: echo[frame]})
	recovers, never := h.Connect(), h.Connect()
	for _, p := range []*enginetest.Peer[frame]{recovers, never} {
		p.Stall(true)
		if p.Send(large); p.Receive() != nil {
			t.Fatal("a stalled peer received a message")
		}
	}
	h.Advance(29 * time.Second)
	recovers.Stall(false)
	wantLine(t, recovers, string(large.Payload))
	h.Advance(time.Second)
	wantReason(t, never, codec.ReasonWriteTimeout)
	recovers.Reset()
	wantReason(t, recovers, codec.ReasonNetwork)
}

func TestPeerDoesTheHandshakes(t *testing.T) {
	config, _ := localcert.Loopback()
	p := enginetest.NewServer(t, &engine.Server[dtronix.Message]{Protocol: dtronix.Secure(), TLS: config, OnMessage: echo[dtronix.Message]}).Connect()
	p.Send(dtronix.NewMessage([]byte("secret")))
	if _, secured := p.Conn().TLS(); !secured || p.Receive() == nil {
		t.Fatalf("TLS: %t, error: %v", secured, p.Err())
	}
}

func TestPeerAnswersPings(t *testing.T) {
	h := enginetest.NewServer(t, &engine.Server[websocket.Message]{Protocol: websocket.Config{}.Protocol(), OnMessage: echo[websocket.Message]})
	p := h.Connect()
	h.Advance(time.Hour)
	p.Send(&websocket.Message{Data: []byte("still here")})
	if m := p.Receive(); m == nil || string(m.Data) != "still here" {
		t.Fatalf("got %v and %v", m, p.Err())
	}
	p.CloseWrite()
	wantReason(t, p, codec.ReasonPeerClosed)
}

func TestStartTLS(t *testing.T) {
	serverTLS, _ := localcert.Loopback()
	p := enginetest.NewServer(t, &server{Protocol: codec.Line(), OnMessage: func(c *conn, m *frame) error {
		if _, secured := c.TLS(); !secured {
			return c.StartTLS(serverTLS, line("go ahead"))
		}
		return c.Send(m)
	}}).Connect()
	p.Send(line("STARTTLS"))
	wantLine(t, p, "go ahead")
	p.StartTLS(&tls.Config{InsecureSkipVerify: true})
	p.Send(line("secret"))
	wantLine(t, p, "secret")
}

func TestRefusalIsReported(t *testing.T) {
	h := enginetest.NewServer(t, &server{Protocol: codec.Line(), OnMessage: echo[frame], Limits: engine.Limits{MaxConnections: 1}})
	if first, second := h.Connect(), h.Connect(); first.Conn() == nil || second.Conn() != nil {
		t.Fatalf("errors: %v and %v", first.Err(), second.Err())
	} else {
		wantReason(t, second, codec.ReasonRefused)
	}
}

func TestClientAndAWaitThatCannotEnd(t *testing.T) {
	p := enginetest.NewClient(t, &engine.Client[frame]{Protocol: codec.Line()}).Connect()
	c := p.Conn()
	if err := c.Send(line("hello")); err != nil {
		t.Fatal(err)
	}
	wantLine(t, p, "hello")
	p.Send(line("welcome"))
	if m, err := c.Receive(context.Background()); err != nil || string(m.Payload) != "welcome" {
		t.Fatalf("got %v, %v", m, err)
	}
	if _, err := c.Receive(context.Background()); err == nil || p.Err() != nil {
		t.Fatalf("Receive returned %v with nothing to receive, and the connection has %v", err, p.Err())
	}
}

func TestShutdownIsGraceful(t *testing.T) {
	s := &server{Protocol: codec.Line(), OnMessage: echo[frame]}
	p := enginetest.NewServer(t, s).Connect()
	if err := s.Shutdown(context.Background()); err != nil {
		t.Fatal(err)
	}
	wantReason(t, p, codec.ReasonShutdown)
}

func TestProxyWithReserveAndCallAsync(t *testing.T) {
	backend := enginetest.NewClient(t, &engine.Client[frame]{Protocol: codec.Line()}).Connect()
	upstream := backend.Conn()
	p := enginetest.NewServer(t, &server{Protocol: codec.Line(), OnMessage: func(c *conn, m *frame) error {
		reply := c.Reserve()
		if string(m.Payload) == "ping" {
			return reply.Send(line("pong"))
		}
		return upstream.CallAsync(c.Context(), 0, m, func(answer *frame, err error) {
			if err != nil {
				answer = line("unavailable")
			}
			if err := reply.Send(answer); err != nil {
				t.Error(err)
			}
		})
	}}).Connect()
	p.Send(line("first"), line("ping"), line("second"))
	wantLine(t, backend, "first")
	if m := p.Receive(); m != nil {
		t.Fatalf("%q has overtaken the first reply", m.Payload)
	}
	backend.Send(line("answer"))
	wantLine(t, p, "answer")
	wantLine(t, p, "pong")
	backend.Reset()
	wantLine(t, p, "unavailable")
}
