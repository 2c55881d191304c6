//go:build unix

package engine_test

import (
	"bytes"
	"context"
	"maps"
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
)

type (
	frameRemote    = engine.Remote[frame]
	datagramServer = engine.DatagramServer[frame]
	drops          = map[engine.DropCause]uint64
)

func echoDatagram[M any](from engine.Remote[M], m *M) error { return from.Send(m) }

// opaquePackets hides what kind of socket it wraps, so that goroutines must serve it.
type opaquePackets struct{ net.PacketConn }

func listenUDP(tb testing.TB, addr string) *net.UDPConn {
	tb.Helper()
	c, err := net.ListenPacket("udp", addr)
	check(tb, err)
	tb.Cleanup(func() { _ = c.Close() })
	udp := c.(*net.UDPConn)
	_ = udp.SetReadBuffer(1 << 20) // the tests need less than the default
	return udp
}

func listenOwn(tb testing.TB, addr string) net.PacketConn {
	tb.Helper()
	c, err := engine.ListenPacket("udp:" + addr)
	check(tb, err)
	return c
}

// everySocket runs a test on each kind of socket that a server can be given, with handlers on
// the loop and on workers.
func everySocket(t *testing.T, test func(t *testing.T, conn net.PacketConn, workers int)) {
	const addr = "127.0.0.1:0"
	for name, listen := range map[string]func(*testing.T) net.PacketConn{
		"own":      func(t *testing.T) net.PacketConn { return listenOwn(t, addr) },
		"borrowed": func(t *testing.T) net.PacketConn { return listenUDP(t, addr) },
		"wrapped":  func(t *testing.T) net.PacketConn { return opaquePackets{listenUDP(t, addr)} },
	} {
		t.Run(name, func(t *testing.T) {
			bothModes(t, func(t *testing.T, workers int) { test(t, listen(t), workers) })
		})
	}
}

// serving is a datagram server under test.
type serving[M any] struct {
	*engine.DatagramServer[M]
	tb     testing.TB
	addr   net.Addr
	served chan error
}

// serveDatagrams fills in an echo if there is no handler.
func serveDatagrams[M any](tb testing.TB, s *engine.DatagramServer[M], conn net.PacketConn) *serving[M] {
	tb.Helper()
	if s.OnMessage == nil {
		s.OnMessage = echoDatagram[M]
	}
	r := &serving[M]{s, tb, conn.LocalAddr(), make(chan error, 1)}
	go func() { r.served <- s.Serve(context.Background(), conn); close(r.served) }()
	testenv.Eventually(tb, "the server to start", s.Ready)
	tb.Cleanup(func() {
		cutOff(s.Shutdown)
		check(tb, await(tb, "Serve to return", r.served))
		testenv.Eventually(tb, "the server to empty", func() bool { st := s.Stats(); return st.HeldInput+st.HeldOutput == 0 })
	})
	return r
}

func serveRaw(tb testing.TB, s *datagramServer, conn net.PacketConn) *serving[frame] {
	tb.Helper()
	s.Protocol = codec.Raw()
	return serveDatagrams(tb, s, conn)
}

func (r *serving[M]) port() uint16 { return uint16(r.addr.(*net.UDPAddr).Port) }

// wantDrops waits for as many drops as it is given, which must then be exactly those.
func wantDrops(tb testing.TB, stats func() engine.Stats, want drops) {
	tb.Helper()
	total := func(d drops) (n uint64) {
		for _, count := range d {
			n += count
		}
		return n
	}
	testenv.Eventually(tb, "the drops to be counted", func() bool { return total(stats().DatagramsDropped) >= total(want) })
	got := stats().DatagramsDropped
	if maps.DeleteFunc(got, func(_ engine.DropCause, n uint64) bool { return n == 0 }); !maps.Equal(got, want) {
		tb.Fatalf("dropped %v, want %v", got, want)
	}
}

// sender is the other end, written with package net alone. It is connected, so it hears only
// the address that it has asked.
type sender struct {
	net.Conn
	tb     testing.TB
	buffer []byte
}

func (r *serving[M]) sender() *sender {
	r.tb.Helper()
	return dialSender(r.tb, nil, r.addr)
}

func dialSender(tb testing.TB, from, to net.Addr) *sender {
	tb.Helper()
	c, err := (&net.Dialer{LocalAddr: from}).Dial(to.Network(), to.String())
	check(tb, err)
	return newSender(tb, c)
}

func newSender(tb testing.TB, c net.Conn) *sender {
	tb.Cleanup(func() { _ = c.Close() })
	check(tb, c.SetDeadline(time.Now().Add(testenv.Patience)))
	return &sender{c, tb, make([]byte, 1<<16)}
}

func (p *sender) addrPort() netip.AddrPort { return p.LocalAddr().(*net.UDPAddr).AddrPort() }

func (p *sender) send(datagrams ...string) {
	p.tb.Helper()
	for _, d := range datagrams {
		_, err := p.Write([]byte(d))
		check(p.tb, err)
	}
}

func (p *sender) next() string {
	p.tb.Helper()
	n, err := p.Read(p.buffer)
	check(p.tb, err)
	return string(p.buffer[:n])
}

func (p *sender) want(datagrams ...string) {
	p.tb.Helper()
	for i, want := range datagrams {
		if got := p.next(); got != want {
			p.tb.Fatalf("datagram %d has %d bytes %.20q, want %d bytes %.20q", i, len(got), got, len(want), want)
		}
	}
}

func (p *sender) roundTrip() {
	p.tb.Helper()
	p.send("alive\n")
	p.want("alive\n")
}

// closedPort returns an address at which nobody listens, and which no other test can be given:
// its socket is connected, and so refuses everybody else.
func closedPort(tb testing.TB) *net.UDPAddr {
	tb.Helper()
	return dialSender(tb, nil, listenUDP(tb, "127.0.0.1:0").LocalAddr()).LocalAddr().(*net.UDPAddr)
}

func wantPayload(tb testing.TB, m *frame, err error, want string) {
	tb.Helper()
	if check(tb, err); !bytes.Equal(m.Payload, []byte(want)) {
		tb.Fatalf("got %.20q, want %.20q", m.Payload, want)
	}
}
