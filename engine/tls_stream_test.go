//go:build unix

package engine_test

import (
	"bytes"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/codec/dtronix"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/internal/testkit/testcert"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
)

// tlsVersions runs a test with fresh settings for each version.
func tlsVersions(t *testing.T, test func(t *testing.T, server, client *tls.Config)) {
	for _, version := range []uint16{tls.VersionTLS12, tls.VersionTLS13} {
		t.Run(tls.VersionName(version), func(t *testing.T) {
			server, client := testcert.Loopback()
			server.MaxVersion, client.ServerName = version, "localhost"
			test(t, server, client)
		})
	}
}

// tlsModes is tlsVersions with a server for each way to run handlers.
func tlsModes(t *testing.T, test func(t *testing.T, s *frameServer, client *tls.Config)) {
	tlsVersions(t, func(t *testing.T, server, client *tls.Config) {
		bothModes(t, func(t *testing.T, workers int) { test(t, &frameServer{TLS: server, Workers: workers}, client) })
	})
}

// tlsOver puts crypto/tls on a raw peer.
func tlsOver(raw *peer, config *tls.Config) *peer {
	return newPeer(raw.tb, tls.Client(raw.Conn, config))
}

// tlsTap lets a test see and change what crypto/tls does with its socket.
type tlsTap struct {
	net.Conn
	write  func(p []byte) (int, error) // nil means Conn.Write
	sawEOF bool
}

func (c *tlsTap) Write(p []byte) (int, error) {
	if c.write != nil {
		return c.write(p)
	}
	return c.Conn.Write(p)
}

func (c *tlsTap) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	c.sawEOF = c.sawEOF || err != nil
	return n, err
}

type tlsPeer struct {
	*peer
	tap *tlsTap
}

func tlsConnect(s *running[frame], config *tls.Config) tlsPeer {
	s.tb.Helper()
	tap := &tlsTap{Conn: s.peer().Conn}
	conn := tls.Client(tap, config)
	check(s.tb, conn.Handshake())
	return tlsPeer{newPeer(s.tb, conn), tap}
}

// wantCloseNotify is stricter than crypto/tls, which also takes a bare end of
// the stream for io.EOF.
func (p tlsPeer) wantCloseNotify() {
	p.tb.Helper()
	if p.wantEOF(); p.tap.sawEOF {
		p.tb.Error("the stream ended without close_notify")
	}
}

func tlsWantText(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got error %v, want one with %q", err, text)
	}
}

func TestTLSEchoesEverySize(t *testing.T) {
	tlsModes(t, func(t *testing.T, server *frameServer, client *tls.Config) {
		p := tlsConnect(startFramed(t, server), client)
		for _, size := range []int{0, 1, 16<<10 - 4, 16<<10 - 3, 60048, 1 << 20} {
			p.send(pattern(size, size))
			p.want(pattern(size, size))
		}
	})
}

func TestTLSBackpressureLosesNothing(t *testing.T) {
	tlsModes(t, func(t *testing.T, server *frameServer, client *tls.Config) {
		const n, size = 500, 30_000
		server.Limits = smallQueues
		s := startFramed(t, server)
		p := tlsConnect(s, client)
		sent := p.flood(n, size)
		s.awaitPause()
		p.wantFlood(n, size)
		check(t, await(t, "the flood to end", sent))
	})
}

func TestTLSPeerHalfCloseIsStillAnswered(t *testing.T) {
	tlsModes(t, func(t *testing.T, server *frameServer, client *tls.Config) {
		s := startFramed(t, server)
		p := tlsConnect(s, client)
		p.send(pattern(0, 1<<20))
		p.halfClose()
		p.want(pattern(0, 1<<20))
		p.wantCloseNotify()
		if e := s.wantClose(codec.ReasonPeerClosed); !errors.Is(e, codec.ErrPeerClosed) {
			t.Errorf("%v does not show close_notify", e)
		}
	})
}

func TestTLSEndOfStreamWithoutCloseNotify(t *testing.T) {
	tlsModes(t, func(t *testing.T, server *frameServer, client *tls.Config) {
		s := startFramed(t, server)
		p := tlsConnect(s, client)
		p.roundTrip()
		check(t, p.tap.Close())
		if e := s.wantClose(codec.ReasonPeerClosed); errors.Is(e, codec.ErrPeerClosed) {
			t.Errorf("%v passes for close_notify", e)
		}
	})
}

func TestTLSEndInsideARecordOrMessage(t *testing.T) {
	for name, cut := range map[string]func(p tlsPeer){
		"record": func(p tlsPeer) {
			p.tap.write = func(b []byte) (int, error) { return p.tap.Conn.Write(b[:len(b)-1]) }
			p.send([]byte("cut"))
			check(p.tb, p.tap.Close())
		},
		"message": func(p tlsPeer) {
			p.write(frames([]byte("cut"))[:5])
			check(p.tb, p.tap.Close())
		},
		"message, with close_notify": func(p tlsPeer) {
			p.write(frames([]byte("cut"))[:5])
			p.halfClose()
		},
	} {
		t.Run(name, func(t *testing.T) {
			tlsModes(t, func(t *testing.T, server *frameServer, client *tls.Config) {
				s := startFramed(t, server)
				p := tlsConnect(s, client)
				p.roundTrip()
				cut(p)
				if e := s.wantClose(codec.ReasonMalformed); !errors.Is(e, io.ErrUnexpectedEOF) {
					t.Errorf("got %v", e)
				}
			})
		})
	}
}

func TestTLSCloseWriteStillReceives(t *testing.T) {
	tlsModes(t, func(t *testing.T, server *frameServer, client *tls.Config) {
		got := make(chan string, 1)
		server.OnMessage = func(_ *frameConn, m *frame) error { got <- string(m.Payload); return nil }
		s := startFramed(t, server)
		p := tlsConnect(s, client)
		c := s.opened()
		check(t, errors.Join(c.Send(&frame{Payload: []byte("last")}), c.CloseWrite()))
		p.want([]byte("last"))
		p.wantCloseNotify()
		p.send([]byte("late"))
		if m := await(t, "the message", got); m != "late" {
			t.Errorf("got %q", m)
		}
	})
}

func TestTLSShutdownAnswersThenSaysCloseNotify(t *testing.T) {
	tlsModes(t, func(t *testing.T, server *frameServer, client *tls.Config) {
		s := startFramed(t, server)
		p := tlsConnect(s, client)
		p.send(pattern(0, 2<<20))
		testenv.Eventually(t, "the message", func() bool { return s.Stats().MessagesIn == 1 })
		stopped := make(chan error, 1)
		go func() { stopped <- s.Shutdown(testCtx(t)) }()
		p.want(pattern(0, 2<<20))
		p.wantCloseNotify()
		check(t, p.tap.Close())
		s.wantClose(codec.ReasonShutdown)
		check(t, await(t, "Shutdown", stopped))
	})
}

func TestTLSTamperedRecordEndsOnlyItsConnection(t *testing.T) {
	tlsModes(t, func(t *testing.T, server *frameServer, client *tls.Config) {
		s := startFramed(t, server)
		p, bystander := tlsConnect(s, client), tlsConnect(s, client)
		var held bytes.Buffer
		p.tap.write = held.Write
		p.send([]byte("good"))
		p.send([]byte("bad"))
		held.Bytes()[held.Len()-1] ^= 1
		_, err := held.WriteTo(p.tap.Conn)
		check(t, err)

		p.want([]byte("good"))
		_, err = p.next()
		tlsWantText(t, err, "remote error: tls: bad record MAC")
		tlsWantText(t, s.wantClose(codec.ReasonMalformed), "bad record MAC")
		bystander.roundTrip()
	})
}

func TestTLSRequestAndCloseInOneWriteWithFinished(t *testing.T) {
	server, client := testcert.Loopback()
	client.ServerName = "localhost"
	s := startFramed(t, &frameServer{TLS: server})
	raw := s.peer()
	tap := &tlsTap{Conn: raw.Conn}
	var held bytes.Buffer
	client.VerifyConnection = func(tls.ConnectionState) error { tap.write = held.Write; return nil }
	p := tlsPeer{newPeer(t, tls.Client(tap, client)), tap}
	p.send([]byte("early"))
	p.halfClose()
	raw = newPeer(t, raw.Conn) // crypto/tls has set a write deadline in the past
	raw.write(held.Bytes())
	raw.halfClose()
	p.want([]byte("early"))
	p.wantCloseNotify()
	s.wantClose(codec.ReasonPeerClosed)
}

func TestTLSUnderDtronix(t *testing.T) {
	tlsVersions(t, func(t *testing.T, server, client *tls.Config) {
		for _, protocol := range []codec.Protocol[dtronix.Message]{dtronix.Plain(), dtronix.Secure()} {
			s := start(t, &engine.Server[dtronix.Message]{Protocol: protocol, TLS: server})
			c := s.dialWith(&engine.Client[dtronix.Message]{TLS: client})
			for _, size := range []int{40, 15012} {
				want := dtronix.NewMessage(pattern(0, size), pattern(1, size), pattern(2, size))
				check(t, c.Send(want))
				got, err := c.Receive(testCtx(t))
				check(t, err)
				if got.NumFrames() != 3 || !bytes.Equal(got.AppendPayload(nil), want.AppendPayload(nil)) {
					t.Errorf("frames of %d bytes came back changed", size)
				}
			}
			if state, ok := c.TLS(); !ok || state.Version != server.MaxVersion {
				t.Errorf("state is %+v", state)
			}
		}
	})
}

func TestTLSBehindAProxy(t *testing.T) {
	tlsVersions(t, func(t *testing.T, server, client *tls.Config) {
		var seen atomic.Pointer[string]
		server.GetConfigForClient = func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
			seen.Store(new(hello.Conn.RemoteAddr().String()))
			return nil, nil
		}
		raw := startFramed(t, &frameServer{TLS: server, TrustedProxies: []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8")}}).peer()
		raw.write([]byte("PROXY TCP4 192.0.2.1 192.0.2.2 1000 2000\r\n"))
		tlsOver(raw, client).roundTrip()
		if got := *seen.Load(); got != "192.0.2.1:1000" {
			t.Errorf("the callback saw %s", got)
		}
	})
}
