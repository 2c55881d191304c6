//go:build unix

package engine_test

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/internal/testkit/testcert"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
)

// tlsAwaitGoroutines waits until that many handshakes have a goroutine.
func tlsAwaitGoroutines(t *testing.T, want int) {
	t.Helper()
	stacks := make([]byte, 4<<20)
	testenv.Eventually(t, "the handshakes' goroutines", func() bool {
		all := string(stacks[:runtime.Stack(stacks, true)])
		return strings.Count(all, "created by github.com/framewire-go/framewire/engine/internal/tlslayer.") == want
	})
}

// tlsStall sends a ClientHello and nothing more.
func tlsStall(s *running[frame], config *tls.Config) {
	tap := &tlsTap{Conn: s.peer().Conn}
	tap.write = func(p []byte) (int, error) {
		n, _ := tap.Conn.Write(p)
		return n, io.ErrClosedPipe
	}
	if tls.Client(tap, config).Handshake() == nil {
		s.tb.Fatal("the handshake did not stall")
	}
}

func tlsDial(t *testing.T, addr string, config *tls.Config, limits engine.Limits) (*frameConn, error) {
	client := &engine.Client[frame]{Protocol: framed, TLS: config, Loops: 1, Limits: limits}
	t.Cleanup(func() { cutOff(client.Shutdown) })
	return client.Dial(testCtx(t), addr)
}

func TestTLSStalledPeersHoldNoWorker(t *testing.T) {
	tlsVersions(t, func(t *testing.T, server, client *tls.Config) {
		const stalled = 10
		s := startFramed(t, &frameServer{TLS: server, Limits: engine.Limits{HandshakeWorkers: 1, HandshakeTimeout: -1}})
		for range stalled {
			tlsStall(s, client)
		}
		tlsConnect(s, client).roundTrip()
		tlsAwaitGoroutines(t, stalled)
		check(t, s.Shutdown(testCtx(t)))
		tlsAwaitGoroutines(t, 0)
	})
}

func TestTLSHandshakeTimeoutLeavesNoGoroutine(t *testing.T) {
	server, client := testcert.Loopback()
	client.ServerName = "localhost"
	limits := engine.Limits{HandshakeTimeout: 200 * time.Millisecond}
	s := startFramed(t, &frameServer{TLS: server, Limits: limits})
	tlsStall(s, client)
	s.wantClose(codec.ReasonHandshakeTimeout)
	tlsAwaitGoroutines(t, 0)

	silent, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	defer func() { _ = silent.Close() }()
	_, err = tlsDial(t, silent.Addr().String(), client, limits)
	if e, ok := errors.AsType[*engine.CloseError](err); !ok || e.Reason != codec.ReasonHandshakeTimeout {
		t.Errorf("Dial returned %v", err)
	}
	tlsAwaitGoroutines(t, 0)
}

func TestTLSSlowCallbackBlocksNoLoopAndEndsWithItsConnection(t *testing.T) {
	server, client := testcert.Loopback()
	client.ServerName = "localhost"
	waiting := make(chan context.Context, 1)
	server.GetConfigForClient = func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
		if hello.ServerName == "slow.test" {
			waiting <- hello.Context()
			<-hello.Context().Done()
		}
		return nil, hello.Context().Err()
	}
	s := startFramed(t, &frameServer{TLS: server, Loops: 1, Limits: engine.Limits{HandshakeTimeout: -1}})
	p := tlsConnect(s, client)
	tlsStall(s, &tls.Config{ServerName: "slow.test"})
	ctx := await(t, "the callback", waiting)
	p.roundTrip()
	cutOff(s.Shutdown)
	await(t, "the callback's context to end", ctx.Done())
	tlsAwaitGoroutines(t, 0)
}

func TestTLSPanicInACallbackEndsOnlyItsConnection(t *testing.T) {
	server, client := testcert.Loopback()
	client.ServerName = "localhost"
	server.GetConfigForClient = func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
		if hello.ServerName != "localhost" {
			panic("unknown tenant")
		}
		return nil, nil
	}
	s := startFramed(t, &frameServer{TLS: server})
	tlsStall(s, &tls.Config{ServerName: "other.test"})
	tlsWantText(t, s.wantClose(codec.ReasonPanic), "unknown tenant")
	tlsConnect(s, client).roundTrip()
}

func TestTLSServerNamesAClearTextPeer(t *testing.T) {
	server, _ := testcert.Loopback()
	s := startFramed(t, &frameServer{TLS: server})
	s.peer().write([]byte("GET / HTTP/1.1\r\n\r\n"))
	tlsWantText(t, s.wantClose(codec.ReasonHandshakeFailed), "not speaking TLS")
}

func TestTLSDialRefusesBadCertificates(t *testing.T) {
	authority := testcert.New()
	for want, cert := range map[string]tls.Certificate{
		"has expired":       authority.IssueUntil(time.Now().Add(-time.Hour), "127.0.0.1"),
		"not 127.0.0.1":     authority.Issue("192.0.2.1"),
		"unknown authority": testcert.New().Issue("127.0.0.1"),
	} {
		tlsVersions(t, func(t *testing.T, server, _ *tls.Config) {
			server.Certificates = []tls.Certificate{cert}
			s := startFramed(t, &frameServer{TLS: server})
			_, err := tlsDial(t, s.addr, &tls.Config{RootCAs: authority.Pool}, engine.Limits{})
			tlsWantText(t, err, want)
			if _, ok := errors.AsType[*tls.CertificateVerificationError](err); !ok {
				t.Errorf("%v does not unwrap to crypto/tls's error", err)
			}
			tlsWantText(t, s.wantClose(codec.ReasonHandshakeFailed), "remote error: tls: bad certificate")
		})
	}
}

func TestTLSClientCertificates(t *testing.T) {
	tlsVersions(t, func(t *testing.T, server, client *tls.Config) {
		devices := testcert.New()
		server.ClientAuth, server.ClientCAs = tls.RequireAndVerifyClientCert, devices.Pool
		s := startFramed(t, &frameServer{TLS: server})

		// A TLS 1.3 client has finished before the server judges it.
		c, err := tlsDial(t, s.addr, client.Clone(), engine.Limits{})
		if server.MaxVersion == tls.VersionTLS13 && err == nil {
			_, err = c.Receive(testCtx(t))
			tlsWantText(t, err, "certificate required")
		}
		tlsWantText(t, err, "remote error")
		tlsWantText(t, s.wantClose(codec.ReasonHandshakeFailed), "didn't provide a certificate")

		client.Certificates = []tls.Certificate{devices.Issue("sensor")}
		s.dialWith(&engine.Client[frame]{TLS: client})
		state, _ := s.opened().TLS()
		if chains := state.VerifiedChains; len(chains) != 1 || !chains[0][0].Equal(client.Certificates[0].Leaf) {
			t.Errorf("verified chains are %v", chains)
		}
	})
}

func TestTLSResumptionBetweenEngines(t *testing.T) {
	tlsVersions(t, func(t *testing.T, server, client *tls.Config) {
		client.ClientSessionCache = tls.NewLRUClientSessionCache(1)
		s := startFramed(t, &frameServer{TLS: server})
		for i := range 3 {
			c := s.dialWith(&engine.Client[frame]{TLS: client})
			check(t, c.Send(&frame{Payload: []byte("hello")}))
			_, err := c.Receive(testCtx(t))
			check(t, err)
			ours, _ := c.TLS()
			theirs, _ := s.opened().TLS()
			if ours.DidResume != (i > 0) || theirs.DidResume != (i > 0) {
				t.Errorf("connection %d: resumed is %v and %v", i, ours.DidResume, theirs.DidResume)
			}
		}
	})
}
