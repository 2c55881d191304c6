//go:build (linux || darwin || dragonfly || freebsd) && !race && !framewire_debug && !framewire_portable

package engine_test

import (
	"net"
	"runtime"
	"testing"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/codec/dmtp"
	"github.com/framewire-go/framewire/codec/dtronix"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/pool"
)

// echoesWithoutAllocation has a goroutine send eight messages at a time, and Receive their echoes.
func echoesWithoutAllocation[M any](t *testing.T, s *engine.DatagramServer[M], conn net.PacketConn, m *M) {
	server := serveDatagrams(t, s, conn)
	socket, err := engine.DialDatagram(testCtx(t), server.addr.String(), s.Protocol)
	check(t, err)
	defer socket.Close()
	ctx := testCtx(t)
	wantNoAllocations(t, func(messages int) {
		for range messages / 8 {
			for range 4 {
				check(t, socket.Send(m))
				check(t, socket.SendContext(ctx, m))
			}
			for range 8 {
				_, err := socket.Receive(ctx)
				check(t, err)
			}
		}
	})
}

func TestNoAllocationForADatagram(t *testing.T) {
	const addr = "127.0.0.1:0"
	t.Run("raw", func(t *testing.T) {
		bothModes(t, func(t *testing.T, workers int) {
			echoesWithoutAllocation(t, &datagramServer{Protocol: codec.Raw(), Workers: workers}, listenOwn(t, addr), frameOf("hello"))
		})
	})
	t.Run("mq", func(t *testing.T) {
		echoesWithoutAllocation(t, &engine.DatagramServer[dtronix.Message]{Protocol: dtronix.Plain()}, listenUDP(t, addr), dtronix.NewMessage([]byte("a"), []byte("b")))
	})
	t.Run("dmtp", func(t *testing.T) {
		echoesWithoutAllocation(t, &engine.DatagramServer[dmtp.Message]{Protocol: dmtp.Config{}.Protocol()}, listenOwn(t, addr), dmtp.NewMessage("a", []byte("b")))
	})
	t.Run("to anybody", func(t *testing.T) {
		s := &datagramServer{Protocol: codec.Line()}
		s.OnMessage = func(from frameRemote, m *frame) error { return s.To(from.AddrPort()).SendAll(m) }
		echoesWithoutAllocation(t, s, listenOwn(t, addr), frameOf("hello"))
	})
}

func pingsWithoutAllocation(t *testing.T, request string, senders ...*sender) {
	data := []byte(request)
	wantNoAllocations(t, func(messages int) {
		for i := range messages / 2 {
			p := senders[i%len(senders)]
			_, err := p.Write(data)
			check(t, err)
			_, err = p.Read(p.buffer)
			check(t, err)
		}
	})
}

// Such a datagram ends in the Codec's Finish, as most of statsd's and syslog's do.
func TestNoAllocationForADatagramWithoutItsNewline(t *testing.T) {
	same := func(f frame) (frame, error) { return f, nil }
	for name, p := range map[string]codec.Protocol[frame]{
		"line":   codec.Map(codec.SkipOversized(codec.LineOrEOF(), nil), same, func(_ *pool.Buffer, f frame) (frame, error) { return f, nil }),
		"syslog": codec.Syslog(),
	} {
		t.Run(name, func(t *testing.T) {
			pingsWithoutAllocation(t, "hits:1|c", serveDatagrams(t, &datagramServer{Protocol: p}, listenOwn(t, "127.0.0.1:0")).sender())
		})
	}
}

func TestNoAllocationForAUnixDatagram(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("package net allocates each sender's address")
	}
	t.Chdir(t.TempDir()) // the names are then the same in every run
	s := serveRaw(t, &datagramServer{}, listenUnixgram(t, "s"))
	from := func(name string) *sender { return dialSender(t, &net.UnixAddr{Net: "unixgram", Name: name}, s.addr) }
	pingsWithoutAllocation(t, "hello", from("a"), from("b"))
}
