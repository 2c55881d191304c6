//go:build unix

package parrottalk_test

import (
	"bytes"
	"context"
	"crypto/rsa"
	"errors"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/codec/parrottalk"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
)

var patient = engine.Limits{HandshakeTimeout: testenv.Patience}

func vatID(key *rsa.PrivateKey) string { return parrottalk.VatID(&key.PublicKey) }

func testContext(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), testenv.Patience)
	t.Cleanup(cancel)
	return ctx
}

func await[T any](t *testing.T, c <-chan T) (v T) {
	t.Helper()
	select {
	case v = <-c:
	case <-time.After(testenv.Patience):
		t.Fatal("the server reported nothing")
	}
	return v
}

type echoServer struct {
	addr     string
	sessions chan parrottalk.Session
	rejects  chan *engine.CloseError
}

func startEcho[M any](t *testing.T, p codec.Protocol[M]) echoServer {
	l, err := engine.Listen("127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	s := echoServer{l.Addr().String(), make(chan parrottalk.Session, 8), make(chan *engine.CloseError, 8)}
	srv := &engine.Server[M]{
		Protocol: p, Limits: patient, Loops: 1,
		OnOpen: func(c *engine.Conn[M]) error {
			session, _ := parrottalk.SessionOf(c.Layers())
			s.sessions <- session
			return nil
		},
		OnMessage: func(c *engine.Conn[M], m *M) error { return c.Send(m) },
		OnReject:  func(_ net.Addr, err *engine.CloseError) { s.rejects <- err },
	}
	done := make(chan error, 1)
	go func() { done <- srv.Serve(t.Context(), l) }()
	t.Cleanup(func() {
		if err := <-done; err != nil {
			t.Error(err)
		}
	})
	return s
}

func dial[M any](t *testing.T, addr string, p codec.Protocol[M]) (*engine.Conn[M], error) {
	client := &engine.Client[M]{Protocol: p, Limits: patient, Loops: 1}
	t.Cleanup(func() {
		if err := client.Shutdown(context.Background()); err != nil {
			t.Error(err)
		}
	})
	return client.Dial(testContext(t), addr)
}

func mustDial[M any](t *testing.T, addr string, p codec.Protocol[M]) *engine.Conn[M] {
	t.Helper()
	c, err := dial(t, addr, p)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func echo[M any](ctx context.Context, t *testing.T, c *engine.Conn[M], m *M) *M {
	if err := c.Send(m); err != nil {
		t.Fatal(err)
	}
	reply, err := c.Receive(ctx)
	if err != nil {
		t.Fatal(err)
	}
	return reply
}

func TestEchoOverSockets(t *testing.T) {
	for name, config := range map[string]parrottalk.Config{
		"zero Config": {},
		"legacy":      {Key: parrottalk.ClientKey, Legacy: true, SkipVersionExchange: true},
	} {
		t.Run(name, func(t *testing.T) {
			c := mustDial(t, startEcho(t, config.Protocol()).addr, config.Protocol())
			if s, ok := parrottalk.SessionOf(c.Layers()); !ok || s.Legacy != config.Legacy {
				t.Errorf("session %+v, %t", s, ok)
			}
			messages := append(parrottalk.SampleMessages(), parrottalk.Message{Data: bytes.Repeat([]byte("large"), 200_000)})
			for i := range messages {
				if err := c.Send(&messages[i]); err != nil {
					t.Fatal(err)
				}
			}
			for i := range messages {
				got, err := c.Receive(testContext(t))
				if err != nil || parrottalk.Describe(*got) != parrottalk.Describe(messages[i]) {
					t.Fatalf("message %d came back changed, or %v", i, err)
				}
			}
		})
	}
}

func TestPinningOverSockets(t *testing.T) {
	clientID, serverID := vatID(parrottalk.ClientKey), vatID(parrottalk.ServerKey)
	srv := startEcho(t, parrottalk.Config{Key: parrottalk.ServerKey, PeerVatID: clientID}.Protocol())

	c := mustDial(t, srv.addr, parrottalk.Config{Key: parrottalk.ClientKey, PeerVatID: serverID}.Protocol())
	atClient, _ := parrottalk.SessionOf(c.Layers())
	if atServer := await(t, srv.sessions); atClient.Peer.VatID != serverID || atServer.Peer.VatID != clientID {
		t.Errorf("the client sees %+v and the server %+v", atClient, atServer)
	}

	_, err := dial(t, srv.addr, parrottalk.Config{Key: parrottalk.ClientKey, PeerVatID: clientID}.Protocol())
	if rejected := await(t, srv.rejects); !errors.Is(err, parrottalk.ErrNotMe) || !errors.Is(rejected, parrottalk.ErrNotMe) {
		t.Errorf("asking for another vat: client: %v; server: %v", err, rejected)
	}

	_, err = dial(t, srv.addr, parrottalk.Config{Key: parrottalk.ServerKey}.Protocol())
	if rejected := await(t, srv.rejects); err == nil || rejected.Reason != codec.ReasonHandshakeFailed || !strings.Contains(rejected.Error(), "pinned") {
		t.Errorf("a stranger: client: %v; server: %v", err, rejected)
	}
}

func TestDuplicateConnOverSockets(t *testing.T) {
	srv := startEcho(t, parrottalk.Config{
		Key:       parrottalk.ServerKey,
		Authorize: func(context.Context, parrottalk.Peer) error { return parrottalk.ErrDuplicateConn },
	}.Protocol())
	if _, err := dial(t, srv.addr, parrottalk.Config{Key: parrottalk.ClientKey}.Protocol()); !errors.Is(err, parrottalk.ErrDuplicateConn) {
		t.Errorf("got %v", err)
	}
}

func TestLegacyAgainstDefaultOverSockets(t *testing.T) {
	wantSetting := func(err error) {
		t.Helper()
		if !errors.Is(err, parrottalk.ErrLegacyPeer) || !strings.Contains(err.Error(), "Config.Legacy (--legacy)") {
			t.Errorf("got %v, want an error that names the setting", err)
		}
	}
	strict := parrottalk.Config{Key: parrottalk.ServerKey}.Protocol()
	srv := startEcho(t, strict)
	for _, original := range []string{"3.6", "no-preexchange"} {
		if _, err := dial(t, srv.addr, parrottalk.RecordedClient(original)); err == nil {
			t.Errorf("%s: connected", original)
		}
		wantSetting(await(t, srv.rejects))
	}

	c := mustDial(t, srv.addr, parrottalk.Config{Key: parrottalk.ClientKey, Legacy: true}.Protocol())
	if s, _ := parrottalk.SessionOf(c.Layers()); s.Legacy || s.Version != "ParrotTalk-3.5" {
		t.Errorf("a legacy client agreed on %+v with a default server", s)
	}

	// Java's answer to any offer.
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer l.Close()
	go func() {
		if java, err := l.Accept(); err == nil {
			defer java.Close()
			_, _ = java.Write(parrottalk.RecordedAccepted)
			_, _ = io.Copy(io.Discard, java)
		}
	}()
	_, err = dial(t, l.Addr().String(), strict)
	wantSetting(err)
}

func TestAnotherCodecOverSockets(t *testing.T) {
	layer, err := parrottalk.Config{Key: parrottalk.ServerKey}.Layer()
	if err != nil {
		t.Fatal(err)
	}
	lines := codec.Line()
	lines.Layers = []codec.NewLayer{layer}
	srv := startEcho(t, lines)
	line := codec.Frame{Payload: bytes.Repeat([]byte("long "), 20_000)}
	if got := echo(testContext(t), t, mustDial(t, srv.addr, lines), &line); !bytes.Equal(got.Payload, line.Payload) {
		t.Errorf("got %d bytes back, want the same %d", len(got.Payload), len(line.Payload))
	}
	if s := await(t, srv.sessions); s.Peer.VatID != vatID(parrottalk.ServerKey) {
		t.Errorf("session %+v", s)
	}
}
