package tlslayer

import (
	"bytes"
	"crypto/tls"
	"errors"
	"net"
	"testing"

	"github.com/framewire-go/framewire/codec"
)

// The server gives up at each point at which it can be waiting for the client,
// and crypto/tls must be able to read its alert.
func TestServerThatGivesUpAHandshakeSendsAnAlert(t *testing.T) {
	for name, c := range map[string]struct {
		version uint16
		flights int // how many the server has sent
		resume  bool
		change  func(server, client *tls.Config)
	}{
		"before the hello":  {version: tls.VersionTLS13},
		"1.2":               {version: tls.VersionTLS12, flights: 1},
		"1.2 resumed":       {version: tls.VersionTLS12, flights: 1, resume: true},
		"1.3":               {version: tls.VersionTLS13, flights: 1},
		"1.3 resumed":       {version: tls.VersionTLS13, flights: 1, resume: true},
		"1.3 mutual":        {version: tls.VersionTLS13, flights: 1, change: func(s, _ *tls.Config) { s.ClientAuth = tls.RequestClientCert }},
		"1.3 retry":         {version: tls.VersionTLS13, flights: 1, change: forceRetry},
		"1.3 after a retry": {version: tls.VersionTLS13, flights: 2, change: forceRetry},
	} {
		t.Run(name, func(t *testing.T) {
			serverConfig, clientConfig := resumableConfigs(c.version)
			if c.change != nil {
				c.change(serverConfig, clientConfig)
			}
			if c.resume {
				established(t, serverConfig, clientConfig, false)
			}
			l, peer := against(t, serverConfig, clientConfig, false)
			for range c.flights {
				before := l.handshake.sent.Len()
				check(t, l.until(func() bool { return l.handshake.sent.Len() > before }))
			}
			l.Close(&l.wire, codec.ReasonHandshakeTimeout, nil)
			check(t, l.flush())
			check(t, l.socket.(*net.TCPConn).CloseWrite())
			wantError(t, <-peer.result, "remote error: tls: internal error")
		})
	}
}

// forceRetry leaves the server only a group for which the hello has no key.
func forceRetry(server, _ *tls.Config) { server.CurvePreferences = []tls.CurveID{tls.CurveP384} }

func TestFailedHandshakeEndsWithAtMostOneAlert(t *testing.T) {
	serverConfig, _ := configs(tls.VersionTLS13)
	for name, c := range map[string]struct {
		input  string
		reason codec.Reason
		want   []byte // the alert's level and code
	}{
		"not TLS":          {"GET / HTTP/1.1\r\n", codec.ReasonHandshakeFailed, nil},
		"peer gone":        {"\x16", codec.ReasonPeerClosed, nil},
		"peer's own alert": {"\x15\x03\x03\x00\x02\x02\x28", codec.ReasonHandshakeFailed, nil},
		"long record":      {"\x16\x03\x01\xff\xff", codec.ReasonHandshakeFailed, []byte{levelFatal, byte(alertRecordOverflow)}},
		"not a hello":      {"\x16\x03\x01\x00\x04\x0e\x00\x00\x00", codec.ReasonHandshakeFailed, []byte{levelFatal, byte(alertUnexpectedMessage)}},
	} {
		server := newSide(t.Context(), serverConfig, false)
		server.feed([]byte(c.input))
		server.Close(&server.wire, c.reason, server.err)
		if sent := server.take(); !bytes.Equal(sent[min(len(sent), headerSize):], c.want) {
			t.Errorf("%s: sent %x, want the alert %x", name, sent, c.want)
		}
	}
}

func TestRenegotiationIsDeclinedWithAWarning(t *testing.T) {
	eachRole(t, func(t *testing.T, client bool) {
		asked, asker := joinedAt(t, tls.VersionTLS12)
		message := byte(1) // ClientHello
		if client {
			asked, asker, message = asker, asked, 0 // HelloRequest
		}
		asked.feed(sealed(&asker.direct(t).out, typeHandshake, message, 0, 0, 0))
		if !errors.Is(asked.err, alertNoRenegotiation) {
			t.Fatalf("got %v", asked.err)
		}
		asked.closeWrite()
		kind, content, f := asker.direct(t).in.open(asked.take())
		if f != nil || kind != typeAlert || !bytes.Equal(content, []byte{levelWarning, byte(alertNoRenegotiation)}) {
			t.Errorf("sent a record of type %d with %x (%v)", kind, content, f)
		}
	})
}
