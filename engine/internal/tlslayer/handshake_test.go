package tlslayer

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"runtime/debug"
	"testing"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
	"github.com/framewire-go/framewire/pool"
)

func TestDataRightBehindFinished(t *testing.T) {
	eachVersion(t, func(t *testing.T, version uint16) {
		serverConfig, clientConfig := resumableConfigs(version)
		want := noise(3 * maxOffer)
		for range 2 { // resuming TLS 1.2 changes who finishes last
			sides := []*side{newSide(t.Context(), clientConfig, true), newSide(t.Context(), serverConfig, false)}
			var spoke [2]bool
			for turn := range 8 {
				from := turn % 2
				if sides[from].stack.Established() && !spoke[from] {
					spoke[from] = true
					check(t, sides[from].send(want))
					sides[from].closeWrite()
				}
				sides[1-from].feed(sides[from].take())
			}
			for _, s := range sides {
				if !bytes.Equal(s.plain.Bytes(), want) || !errors.Is(s.err, codec.ErrPeerClosed) {
					t.Fatalf("got %d of %d bytes, then %v", s.plain.Len(), len(want), s.err)
				}
			}
		}
	})
}

func TestHelloInRecordsOfOneByte(t *testing.T) {
	eachVersion(t, func(t *testing.T, version uint16) {
		serverConfig, clientConfig := configs(version)
		server, client := newSide(t.Context(), serverConfig, false), newSide(t.Context(), clientConfig, true)
		for _, b := range client.take()[headerSize:] {
			server.feed([]byte{typeHandshake, 3, 1, 0, 1, b})
		}
		converse(client, server)
		check(t, errors.Join(server.err, client.err))
		server.direct(t)
	})
}

func TestTamperedHandshakeFails(t *testing.T) {
	eachVersion(t, func(t *testing.T, version uint16) {
		serverConfig, clientConfig := configs(version)
		server, client := newSide(t.Context(), serverConfig, false), newSide(t.Context(), clientConfig, true)
		hello := client.take()
		hello[headerSize+randomStart] ^= 1
		server.feed(hello)
		if converse(client, server); client.err == nil || server.err == nil {
			t.Errorf("the client has error %v and the server %v", client.err, server.err)
		}
	})
}

func TestCloseNotifyDuringTheHandshakeIsAFailure(t *testing.T) {
	serverConfig, _ := configs(tls.VersionTLS13)
	server := newSide(t.Context(), serverConfig, false)
	server.feed([]byte{typeAlert, 3, 3, 0, 2, levelWarning, 0})
	wantError(t, server.err, "handshake ended early")
}

func TestLoopAsksForNoWorkUntilARecordIsWhole(t *testing.T) {
	serverConfig, clientConfig := configs(tls.VersionTLS13)
	hello := newSide(t.Context(), clientConfig, true).take()
	l := New(serverConfig, false, localAddr, remoteAddr)
	for size := range len(hello) + 1 {
		n, next, err := l.Handshake(new(pool.Buffer), hello[:size])
		if n != 0 || err != nil || (next == codec.NeedCompute) != (size == len(hello)) {
			t.Fatalf("%d of %d bytes gave %d, %v, %v", size, len(hello), n, next, err)
		}
	}
}

// The loop may run crypto/tls only where that has no callback left to call. That
// rests on the order of its steps, which a new Go could change.
func TestServerNeedsAWorkerOnlyForCostlyWorkAndCallbacks(t *testing.T) {
	for _, c := range []struct {
		name          string
		version       uint16
		auth          tls.ClientAuthType
		curves        []tls.CurveID
		full, resumed int // calls of Compute
	}{
		{"TLS 1.3", tls.VersionTLS13, tls.NoClientCert, nil, 1, 1},
		{"TLS 1.3 with a second hello", tls.VersionTLS13, tls.NoClientCert, []tls.CurveID{tls.CurveP384}, 2, 2},
		{"TLS 1.3 with a client certificate", tls.VersionTLS13, tls.RequestClientCert, nil, 2, 2},
		{"TLS 1.2", tls.VersionTLS12, tls.NoClientCert, nil, 2, 1},
		{"TLS 1.2 with a client certificate", tls.VersionTLS12, tls.RequireAnyClientCert, nil, 2, 2},
	} {
		t.Run(c.name, func(t *testing.T) {
			var server *side
			called := func() error {
				if !server.computing {
					t.Errorf("a callback ran on the loop:\n%s", debug.Stack())
				}
				return nil
			}
			inner, clientConfig := resumableConfigs(c.version)
			clientConfig.Certificates = []tls.Certificate{leaf}
			inner.ClientAuth, inner.CurvePreferences, inner.KeyLogWriter = c.auth, c.curves, writerFunc(called)
			inner.Time = func() time.Time { _ = called(); return time.Now() }
			inner.VerifyConnection = func(tls.ConnectionState) error { return called() }
			inner.WrapSession = func(_ tls.ConnectionState, s *tls.SessionState) ([]byte, error) { _ = called(); return s.Bytes() }
			inner.UnwrapSession = func(b []byte, _ tls.ConnectionState) (*tls.SessionState, error) {
				_ = called()
				session, _ := tls.ParseSessionState(b) // nil for the empty ticket of a first connection
				return session, nil
			}
			outer := new(tls.Config) // asks for no certificate, but is not the one that counts
			choose(outer, inner)

			for i, want := range []int{c.full, c.resumed} {
				server = newSide(t.Context(), outer, false)
				client := newSide(t.Context(), clientConfig, true)
				converse(client, server)
				check(t, errors.Join(server.err, client.err))
				server.direct(t)
				if resumed := server.ConnectionState().DidResume; server.computes != want || resumed != (i > 0) {
					t.Errorf("connection %d: resumed is %v, with %d calls of Compute, want %d", i, resumed, server.computes, want)
				}
			}
		})
	}
}

func TestFinishedThatTheLoopChecks(t *testing.T) {
	awaitingFinished := func(ctx context.Context) (server *side, finished []byte) {
		serverConfig, clientConfig := configs(tls.VersionTLS13)
		server, client := newSide(ctx, serverConfig, false), newSide(t.Context(), clientConfig, true)
		server.feed(client.take())
		client.feed(server.take())
		return server, client.take()
	}
	t.Run("may come a byte at a time", func(t *testing.T) {
		server, finished := awaitingFinished(t.Context())
		for i := range finished {
			server.feed(finished[i : i+1])
		}
		if server.err != nil || !server.stack.Established() || server.computes != 1 {
			t.Errorf("got %v, after %d calls of Compute", server.err, server.computes)
		}
	})
	t.Run("is refused with an alert if it is wrong", func(t *testing.T) {
		server, finished := awaitingFinished(t.Context())
		finished[len(finished)-1]++
		server.feed(finished)
		if wantError(t, server.err, "bad record MAC"); server.wire.Len() == 0 {
			t.Error("no alert was sent")
		}
	})
	t.Run("does not hold the loop if the goroutine has left", func(t *testing.T) {
		ctx, cancel := context.WithCancel(t.Context())
		server, finished := awaitingFinished(ctx)
		cancel()
		<-server.handshake.paused
		server.feed(finished)
		wantError(t, server.err, "context canceled")
	})
}

func TestLoopRefusesWhatCannotBeTLS(t *testing.T) {
	serverConfig, _ := configs(tls.VersionTLS13)
	for input, want := range map[string]string{
		"GET / HTTP/1.1\r\n":   `not speaking TLS: it began with "GET / HT"`,
		"\x17":                 "not speaking TLS",
		"\x16\x09\x01\x00\x01": "not the header of a TLS record",
		"\x16\x03\x01\xff\xff": "record of 65535 bytes",
	} {
		_, _, err := New(serverConfig, false, localAddr, remoteAddr).Handshake(new(pool.Buffer), []byte(input))
		wantError(t, err, want)
	}
}

func TestHandshakeInputIsBounded(t *testing.T) {
	serverConfig, clientConfig := configs(tls.VersionTLS12)
	server := newSide(t.Context(), serverConfig, false)
	server.feed(newSide(t.Context(), clientConfig, true).take())
	server.feed([]byte{typeHandshake, 3, 3, 0, 4, 11, 3, 0, 0}) // a Certificate of 192 KiB
	server.feed(bytes.Repeat([]byte{typeHandshake, 3, 3, 0, 1, 0}, 100_000))
	wantError(t, server.err, "handshake is longer than")
}

func TestUnfinishedHandshakeLeavesNoGoroutine(t *testing.T) {
	for _, how := range []string{"Close", "context"} {
		t.Run(how, func(t *testing.T) {
			ctx, cancel := context.WithCancel(t.Context())
			defer cancel()
			_, clientConfig := configs(tls.VersionTLS13)
			client := newSide(ctx, clientConfig, true)
			if how == "Close" {
				client.closeWrite()
			} else {
				cancel()
				client.feed([]byte{typeHandshake, 3, 3, 0, 1, 2})
				wantError(t, client.err, "context canceled")
			}
			select {
			case <-client.handshake.paused:
			case <-time.After(testenv.Patience):
				t.Fatal("the goroutine is still there")
			}
		})
	}
}

func TestCallbackIsToldWhenTheConnectionEnds(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	serverConfig, clientConfig := configs(tls.VersionTLS13)
	serverConfig.GetConfigForClient = func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
		cancel()
		<-hello.Context().Done()
		return nil, nil
	}
	server := newSide(ctx, serverConfig, false)
	server.feed(newSide(t.Context(), clientConfig, true).take())
	wantError(t, server.err, "context canceled")
}
