package tlslayer

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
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
			case <-client.handshake.done:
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
