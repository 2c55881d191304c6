//go:build unix

package engine_test

// These tests change a connection in mid-stream, or choose it by its first bytes.

import (
	"bufio"
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
)

// ourTLS returns the settings for the engine's side.
func (v variant) ourTLS() *tls.Config {
	server, client := sharedTLS()
	if v.client {
		return client
	}
	return server
}

// upgrading starts TLS at the message "starttls", and echoes any other.
func upgrading(config *tls.Config) func(*frameConn, *frame) error {
	return func(c *frameConn, m *frame) error {
		if string(m.Payload) != "starttls" {
			return c.Send(m)
		}
		return errors.Join(c.Send(text("clear")), c.StartTLS(config, text("last in plaintext")), c.Send(text("secret")))
	}
}

// bufferedConn reads what a peer has buffered, and then its socket.
type bufferedConn struct {
	net.Conn
	in *bufio.Reader
}

func (c bufferedConn) Read(p []byte) (int, error) { return c.in.Read(p) }

// upgrade does the peer's side of StartTLS, once the last clear message is read.
func (u *subject) upgrade(r remote) remote {
	u.t.Helper()
	return u.secure(remote{r.peer, bufferedConn{r.socket, r.in}})
}

func TestStartTLS(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		for _, lockstep := range []bool{false, true} {
			u := v.start(t, &frameServer{Lockstep: lockstep, OnMessage: upgrading(v.ourTLS())})
			c, p := u.connect()
			if _, secured := c.TLS(); secured {
				t.Error("a connection in plaintext reports TLS")
			}
			p.say("hello", "starttls")
			p.hear("hello", "clear", "last in plaintext")
			p = u.upgrade(p)
			p.hear("secret")
			sent := p.flood(5, 50_000)
			p.wantFlood(5, 50_000)
			check(t, <-sent)

			if state, secured := c.TLS(); !secured || !state.HandshakeComplete {
				t.Error("the connection reports no TLS")
			}
			tlsWantText(t, c.StartTLS(v.ourTLS(), nil), "needs a connection in plaintext")
			if s := u.Stats(); s.Opened != 1 || s.Handshakes != 0 || len(u.opens) > 0 {
				t.Errorf("after the upgrade: %+v", s)
			}
			p.halfClose()
			p.wantEOF()
			u.wantClose(codec.ReasonPeerClosed)
		}
	}, unencrypted)
}

func TestStartTLSFromAnotherGoroutineBehindALongQueue(t *testing.T) {
	const n, size = 20, 50_000
	each(t, func(t *testing.T, v variant) {
		u := v.start(t, &frameServer{})
		c, p := u.connect()
		for i := range n {
			check(t, c.Send(&frame{Payload: pattern(i, size)}))
		}
		check(t, c.StartTLS(v.ourTLS(), nil))
		for i := range n {
			check(t, c.Send(&frame{Payload: pattern(i, size)}))
		}
		p.wantFlood(n, size)
		p = u.upgrade(p)
		p.wantFlood(n, size)
		p.roundTrip()
	}, via("tcp", "opaque"))
}

// An attacker on the path adds a command behind the request for TLS, in the hope
// that it will pass for having come under TLS.
func TestBytesSentAheadOfTLSAreNeverDelivered(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		injected := frames([]byte("injected"))
		for _, lockstep := range []bool{false, true} {
			for _, ahead := range [][]byte{injected, injected[:6], nil} {
				got, upgrade := make(chan string, 2), upgrading(v.ourTLS())
				u := v.start(t, &frameServer{Lockstep: lockstep, OnMessage: func(c *frameConn, m *frame) error {
					got <- string(m.Payload)
					_ = upgrade(c, m) // the close may have begun before its last Send
					return nil
				}})
				_, p := u.connect()
				p.write(append(frames([]byte("starttls")), ahead...))
				if p.hear("clear", "last in plaintext"); ahead == nil {
					p.write(injected) // it comes later, in place of the handshake
				}
				u.wantClose(codec.ReasonHandshakeFailed)
				if wantNext(t, got, "starttls"); len(got) > 0 {
					t.Errorf("%q was delivered", <-got)
				}
				if rest, _ := io.ReadAll(p.in); bytes.Contains(rest, []byte("secret")) {
					t.Error("a message for TLS left in plaintext")
				}
			}
		}
	}, via("tcp", "opaque"))
}

func TestStartTLSThatThePeerAbandons(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		for reason, abandon := range map[codec.Reason]func(*subject, remote){
			codec.ReasonHandshakeTimeout: func(*subject, remote) {},
			codec.ReasonHandshakeFailed:  func(_ *subject, p remote) { p.halfClose() },
		} {
			var limits engine.Limits
			if reason == codec.ReasonHandshakeTimeout {
				limits.HandshakeTimeout = 2 * pastQuiet // it also bounds the opening
			}
			u := v.start(t, &frameServer{Limits: limits, OnMessage: upgrading(v.ourTLS())})
			_, p := u.connect()
			p.say("starttls")
			p.hear("clear", "last in plaintext")
			abandon(u, p)
			u.wantClose(reason)
			if rest, _ := io.ReadAll(p.in); bytes.Contains(rest, []byte("secret")) {
				t.Error("a message for TLS left in plaintext")
			}
		}
	}, via("tcp", "opaque"))
}

func TestShutdownEndsAnUnfinishedStartTLS(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		u := v.start(t, &frameServer{Limits: engine.Limits{HandshakeTimeout: -1}, OnMessage: upgrading(v.ourTLS())})
		_, p := u.connect()
		p.say("starttls")
		p.hear("clear", "last in plaintext")
		check(t, await(t, "Shutdown", u.drain()))
		_ = await(t, "OnClose", u.closes)
	}, via("tcp", "opaque"))
}

func TestClientChecksTheServerAfterStartTLS(t *testing.T) {
	t.Parallel()
	server, trusting := sharedTLS()
	s := startFramed(t, &frameServer{OnMessage: upgrading(server)})
	for want, config := range map[string]*tls.Config{
		"":                  {RootCAs: trusting.RootCAs}, // the name is that of Dial
		"unknown authority": {RootCAs: x509.NewCertPool()},
		"other.example":     {RootCAs: trusting.RootCAs, ServerName: "other.example"},
	} {
		c := s.dial()
		check(t, c.Send(text("starttls")))
		for range 2 {
			_, err := c.Receive(testCtx(t))
			check(t, err)
		}
		check(t, c.StartTLS(config, nil))
		if m, err := c.Receive(testCtx(t)); want != "" {
			tlsWantText(t, err, want)
		} else if err != nil || string(m.Payload) != "secret" {
			t.Errorf("got %v, %v", m, err)
		}
	}
}

func TestStartTLSBehindAProxy(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		u := v.start(t, &frameServer{TrustedProxies: loopbackProxies, OnMessage: upgrading(v.ourTLS())})
		p := dialPeer(t, &net.Dialer{}, u.addr)
		p.write(append([]byte(proxyLine), frames([]byte("starttls"))...))
		p.hear("clear", "last in plaintext")
		u.upgrade(remote{p, p.Conn}).hear("secret")
	}, servers, via("tcp", "opaque"))
}

func TestStartTLSThatIsRefusedChangesNothing(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		c, p := v.start(t, &frameServer{Protocol: faulty()}).connect()
		tlsWantText(t, c.StartTLS(nil, nil), "needs a tls.Config")
		if v.tls != inPlaintext {
			tlsWantText(t, c.StartTLS(v.ourTLS(), text("never sent")), "needs a connection in plaintext")
		} else if err := c.StartTLS(v.ourTLS(), text("fail in Encode")); !errors.Is(err, errEncode) {
			t.Errorf("got %v", err)
		}
		if !v.client {
			tlsWantText(t, c.StartTLS(&tls.Config{}, nil), "no Certificates")
		}
		p.roundTrip()
		if check(t, c.Close()); v.tls == inPlaintext && !errors.Is(c.StartTLS(v.ourTLS(), nil), net.ErrClosed) {
			t.Error("StartTLS was not refused after Close")
		}
	}, in(onLoop), via("tcp", "tls", "tls-wrapper"))
}

const proxyLine = "PROXY TCP4 192.0.2.1 192.0.2.2 1000 2000\r\n"

// byFirstBytes serves frames under TLS or in plaintext, and lines that begin with LINE.
func byFirstBytes(first []byte) (codec.Protocol[frame], *tls.Config, bool) {
	server, _ := sharedTLS()
	switch {
	case first[0] == 22:
		return framed, server, true
	case first[0] == 0:
		return framed, nil, true
	case first[0] == '?' || len(first) < len("LINE"):
		return codec.Protocol[frame]{}, nil, false
	case bytes.HasPrefix(first, []byte("LINE")):
		return codec.Line(), nil, true
	}
	return codec.Protocol[frame]{}, nil, true
}

func (p *peer) wantBytes(want string) {
	p.tb.Helper()
	got := make([]byte, len(want))
	if _, err := io.ReadFull(p.in, got); err != nil || string(got) != want {
		p.tb.Fatalf("got %.60q, %v; want %.60q", got, err, want)
	}
}

// prefixedConn sends a prefix together with its first write.
type prefixedConn struct {
	net.Conn
	prefix []byte
}

func (c *prefixedConn) Write(p []byte) (int, error) {
	_, err := c.Conn.Write(append(c.prefix, p...))
	c.prefix = nil
	return len(p), err
}

func TestSelectSharesAPort(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		for header, proxies := range map[string][]netip.Prefix{"": nil, proxyLine: loopbackProxies} {
			u := v.start(t, &frameServer{Select: byFirstBytes, TrustedProxies: proxies})
			dial := func() *peer {
				return newPeer(t, &prefixedConn{dialPeer(t, &net.Dialer{}, u.addr).Conn, []byte(header)})
			}
			wantOpen := func(secured bool) {
				t.Helper()
				c := await(t, "OnOpen", u.opens)
				if _, ok := c.TLS(); ok != secured || (c.RemoteAddr().String() == "192.0.2.1:1000") != (header != "") {
					t.Errorf("TLS is %t, and the peer is %v", ok, c.RemoteAddr())
				}
			}
			dial().roundTrip()
			wantOpen(false)
			_, config := sharedTLS()
			tlsOver(dial(), config).roundTrip()
			wantOpen(true)

			p := dial()
			for _, piece := range []string{"", "L", "IN", "E one\ntw", "o\n"} {
				p.write([]byte(piece))
				time.Sleep(5 * time.Millisecond) // so that each is likely to come in a read of its own
			}
			p.wantBytes("LINE one\ntwo\n")
			wantOpen(false)

			dial().write([]byte("GET / HTTP/1.1\r\n"))
			tlsWantText(t, u.wantClose(codec.ReasonHandshakeFailed), `no protocol for a stream that begins with "GET /`)
			dial().write(bytes.Repeat([]byte("?"), 16<<10))
			tlsWantText(t, u.wantClose(codec.ReasonHandshakeFailed), "no protocol in 16384 bytes")
		}
	}, servers, via("tcp", "unix", "opaque"))
}

func TestSelectWaitsOnlyForTheHandshakeTimeout(t *testing.T) {
	t.Parallel()
	s := start(t, &frameServer{Select: byFirstBytes, Limits: engine.Limits{HandshakeTimeout: brief}})
	s.peer().write([]byte("?"))
	s.wantClose(codec.ReasonHandshakeTimeout)

	both := &frameServer{Select: byFirstBytes, Protocol: framed, OnMessage: echo[frame]}
	tlsWantText(t, both.Serve(testCtx(t), listenTCP(t)), "must not be set as well")
}

// counted is the state of a protocol in which a line "n" announces n bytes.
type counted struct{ inBody bool }

func lineThenBody(c *frameConn, m *frame) error {
	state := engine.State[counted](c)
	if state.inBody = !state.inBody; !state.inBody {
		return errors.Join(c.SetDecoder(codec.Line()), c.SetEncoder(framed), c.Send(m), c.SetEncoder(codec.Line()))
	}
	size, err := strconv.Atoi(string(m.Payload))
	return errors.Join(err, c.SetDecoder(codec.FixedSize(size)), c.Send(m))
}

func TestFramingChangesAfterAMessage(t *testing.T) {
	var requests, replies []byte
	for i, size := range []int{1, 5, 300, 2, 70_000, 1, 1, 4096, 3} {
		body := append(pattern(i, size-1), '\n')
		requests = append(fmt.Appendf(requests, "%d\n", size), body...)
		replies = append(fmt.Appendf(replies, "%d\n", size), frames(body)...)
	}
	each(t, func(t *testing.T, v variant) {
		u := v.start(t, &frameServer{Protocol: codec.Line(), Lockstep: v.mode != onLoop, OnMessage: lineThenBody})
		for _, piece := range []int{len(requests), 311} {
			_, p := u.connect()
			for chunk := range slices.Chunk(requests, piece) {
				p.write(chunk)
			}
			if v.mode != withReceive {
				p.halfClose()
			}
			p.wantBytes(string(replies))
		}
	}, mainTransports)
}

func TestNewDecoderFindsWhatTheOldOneLeft(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		got := make(chan string, 3)
		u := v.start(t, &frameServer{Protocol: codec.Line(), Lockstep: true, OnMessage: recordTo(got)})
		c, p := u.connect()
		p.write([]byte("abcde"))
		u.awaitStats("the bytes", func(s engine.Stats) bool { return s.BytesIn == 5 })
		check(t, c.SetDecoder(codec.FixedSize(2)))
		wantNext(t, got, "ab", "cd")
		check(t, c.SetDecoder(codec.LineOrEOF()))
		p.halfClose()
		wantNext(t, got, "e")
		u.wantClose(codec.ReasonPeerClosed)
	}, via("tcp", "opaque"))
}

func TestChangeOfCodecThatIsRefusedChangesNothing(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		c, p := v.start(t, &frameServer{}).connect()
		if v.mode != onLoop {
			tlsWantText(t, c.SetDecoder(codec.Line()), "needs Lockstep")
		} else {
			tlsWantText(t, c.SetDecoder(codec.Protocol[frame]{}), "Protocol is not set")
		}
		tlsWantText(t, c.SetEncoder(over(transparentLayer{})), "has Layers")
		if bad := codec.FixedSize(0); !errors.Is(c.SetEncoder(bad), bad.Err) || bad.Err == nil {
			t.Error("a Protocol with an error was accepted")
		}
		p.roundTrip()
	}, via("tcp"))
}

func TestProxyTLVsReachTheHandler(t *testing.T) {
	body := []byte("\xc0\x00\x02\x01\xc0\x00\x02\x02\x03\xe8\x07\xd0" + "\x02\x00\x0bexample.com" + "\xea\x00\x00" + "\xea\x00\x02id")
	header := append(binary.BigEndian.AppendUint16([]byte("\r\n\r\n\x00\r\nQUIT\n\x21\x11"), uint16(len(body))), body...)
	each(t, func(t *testing.T, v variant) {
		u := v.start(t, &frameServer{TrustedProxies: loopbackProxies, OnMessage: func(c *frameConn, _ *frame) error {
			seen := []string{c.RemoteAddr().String()}
			for kind, value := range c.ProxyTLVs() {
				seen = append(seen, fmt.Sprintf("%x=%s", kind, value))
			}
			return c.Send(text(strings.Join(seen, " ")))
		}})
		for header, want := range map[string]string{string(header): "192.0.2.1:1000 2=example.com ea= ea=id", proxyLine: "192.0.2.1:1000"} {
			p := newPeer(t, &prefixedConn{dialPeer(t, &net.Dialer{}, u.addr).Conn, []byte(header)})
			if _, config := sharedTLS(); v.tls != inPlaintext {
				p = tlsOver(p, config)
			}
			for range 2 { // the second read reuses the memory that the header came in
				p.send(pattern(0, 100))
				p.hear(want)
			}
		}
	}, servers, mainTransports)
}
