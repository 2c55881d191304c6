//go:build unix

package engine_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/codec/dmtp"
	"github.com/framewire-go/framewire/codec/dtronix"
	"github.com/framewire-go/framewire/codec/websocket"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
)

func TestDatagramsAreEchoedWhole(t *testing.T) {
	everySocket(t, func(t *testing.T, conn net.PacketConn, workers int) {
		s := serveRaw(t, &datagramServer{Workers: workers, Loops: 3, Limits: engine.DatagramLimits{MaxInflatedSize: 1}}, conn)
		var count, bytes uint64
		for i := range 8 {
			p := s.sender()
			for _, size := range []int{1, 40, 1472, 9000} {
				d := string(pattern(i, size))
				p.send(d)
				p.want(d)
				count, bytes = count+1, bytes+uint64(size)
			}
		}
		check(t, s.Shutdown(testCtx(t)))
		st := s.Stats()
		if got, want := [...]uint64{st.DatagramsIn, st.DatagramsOut, st.MessagesIn, st.MessagesOut, st.BytesIn, st.BytesOut},
			[...]uint64{count, count, count, count, bytes, bytes}; got != want {
			t.Errorf("counted %v, want %v", got, want)
		}
		wantDrops(t, s.Stats, drops{})
	})
}

// Runs of equal sizes to one peer leave as one message for the kernel to cut up.
func TestDatagramsKeepTheirBoundariesAndTheirDestinations(t *testing.T) {
	sizes := slices.Concat([]int{2, 5, 5, 5, 3, 5, 5, 0, 5, 9, 9, 0, 0, 1200, 1200, 1}, slices.Repeat([]int{2}, 70))
	everySocket(t, func(t *testing.T, conn net.PacketConn, workers int) {
		other := newSender(t, listenUDP(t, "127.0.0.1:0"))
		s := serveRaw(t, &datagramServer{Workers: workers, OnMessage: func(from frameRemote, _ *frame) (err error) {
			for _, to := range []frameRemote{from, from.Socket().To(other.addrPort())} {
				for i, size := range sizes {
					err = errors.Join(err, to.Send(&frame{Payload: pattern(i, size)}))
				}
			}
			return err
		}}, conn)
		p := s.sender()
		p.send("go")
		for _, receiver := range []*sender{p, other} {
			for i, size := range sizes {
				receiver.want(string(pattern(i, size)))
			}
		}
	})
}

func TestDatagramHoldsSeveralMessages(t *testing.T) {
	everySocket(t, func(t *testing.T, conn net.PacketConn, workers int) {
		s := serveDatagrams(t, &datagramServer{Protocol: codec.LineOrEOF(), Workers: workers, OnMessage: func(from frameRemote, m *frame) error {
			return from.SendAll(m, m)
		}}, conn)
		p := s.sender()
		for range 3 { // the Codec has looked through all of the unfinished line, and must forget that
			p.send("a:1|c\nb:2|c\nthe last needs no newline")
			p.want("a:1|c\na:1|c\n", "b:2|c\nb:2|c\n", "the last needs no newline\nthe last needs no newline\n")
		}
	})
}

func TestDatagramPingsAreAnsweredInOneDatagram(t *testing.T) {
	s := serveDatagrams(t, &engine.DatagramServer[dmtp.Message]{Protocol: dmtp.Config{}.Protocol()}, listenOwn(t, "127.0.0.1:0"))
	p := s.sender()
	p.send("DMTP\x00\x00\x00\x00\x00\x00\x00\x07" + "DMTP\x00\x00\x00\x00\x00\x00\x00\x08")
	p.want("DMTP\x00\x00\x00\x01\x00\x00\x00\x07" + "DMTP\x00\x00\x00\x01\x00\x00\x00\x08")
}

// touchy is a Codec for lines that panics at one that starts with "!".
type touchy struct{ codec.Codec[frame] }

func (c touchy) Decode(src []byte, m *frame) (int, bool, error) {
	if src[0] == '!' {
		panic("in the codec")
	}
	return c.Codec.Decode(src, m)
}

func touchyLines() codec.Protocol[frame] {
	return codec.Wrap(codec.Line(), func(inner codec.Codec[frame], _ codec.Env) codec.Codec[frame] { return touchy{inner} })
}

func actOnDatagram(from frameRemote, m *frame) error {
	switch string(m.Payload) {
	case "error":
		return errors.New("no thanks")
	case "panic":
		panic("in the handler")
	case "exit":
		runtime.Goexit()
	case "large": // with its newline
		return from.Send(frameOf(strings.Repeat("x", 100)))
	case "huge": // for the Codec too
		return from.Send(frameOf(strings.Repeat("x", 300)))
	}
	return from.Send(m)
}

func TestEachFaultCostsOneDatagram(t *testing.T) {
	everySocket(t, func(t *testing.T, conn net.PacketConn, workers int) {
		told := make(chan string, 1)
		s := serveDatagrams(t, &datagramServer{
			Protocol: touchyLines(), OnMessage: actOnDatagram, Workers: workers, Logger: slog.New(slog.DiscardHandler),
			Limits: engine.DatagramLimits{MaxDatagramSize: 100, MaxInflatedSize: 1},
			OnDrop: func(from frameRemote, e *engine.DropError) { told <- fmt.Sprint(from, " ", e) },
		}, conn)
		p, want := s.sender(), drops{}
		for _, c := range []struct {
			datagram string
			cause    engine.DropCause
			says     string // nothing if Send has returned the error
		}{
			{"", engine.DropEmpty, "(empty)"},
			{strings.Repeat("x", 100) + "\n", engine.DropTruncated, "100 bytes of MaxDatagramSize"},
			{"half a line, longer than the next", engine.DropMalformed, "ends 33 bytes into a message"},
			{"error\nunseen\n", engine.DropApplication, "no thanks"},
			{"panic\nunseen\n", engine.DropPanic, "in the handler"},
			{"!\n", engine.DropPanic, "in the codec"},
			{"exit\nunseen\n", engine.DropPanic, "runtime.Goexit"},
			{"large\n", engine.DropTooLarge, ""},
			{"huge\n", engine.DropTooLarge, ""},
		} {
			p.send(c.datagram, "next\n") // often in one batch
			p.want("next\n")
			want[c.cause]++
			if wantDrops(t, s.Stats, want); c.says == "" {
				continue
			}
			if got := await(t, "OnDrop", told); !strings.HasPrefix(got, p.LocalAddr().String()+" ") || !strings.Contains(got, c.says) {
				t.Errorf("for %.20q OnDrop was told %q, want the sender and %q", c.datagram, got, c.says)
			}
		}
		largest := strings.Repeat("x", 99) + "\n"
		p.send(largest)
		p.want(largest)
		if len(told) > 0 {
			t.Errorf("OnDrop was also told %q", <-told)
		}
	})
}

func TestGoexitLeavesTheRestOfItsBatch(t *testing.T) {
	conn := listenUDP(t, "127.0.0.1:0")
	p := dialSender(t, nil, conn.LocalAddr())
	p.send("one", "exit", "two", "exit", "three") // these are waiting when the server starts
	s := serveRaw(t, &datagramServer{OnMessage: actOnDatagram, Logger: slog.New(slog.DiscardHandler)}, conn)
	p.want("one", "two", "three")
	wantDrops(t, s.Stats, drops{engine.DropPanic: 2})
}

func TestPanicInOnDropIsCounted(t *testing.T) {
	s := serveRaw(t, &datagramServer{
		OnDrop: func(frameRemote, *engine.DropError) { panic("in OnDrop") }, Logger: slog.New(slog.DiscardHandler),
	}, listenOwn(t, "127.0.0.1:0"))
	p := s.sender()
	p.send("")
	p.roundTrip()
	wantDrops(t, s.Stats, drops{engine.DropEmpty: 1, engine.DropPanic: 1})
}

func TestStrangersCannotFloodTheLog(t *testing.T) {
	var log logSink
	s := serveDatagrams(t, &datagramServer{Protocol: codec.Line(), Logger: slog.New(slog.NewTextHandler(&log, nil))}, listenOwn(t, "127.0.0.1:0"))
	began := time.Now()
	for range 100 {
		p := s.sender()
		p.send("noise")
		p.roundTrip()
	}
	wantDrops(t, s.Stats, drops{engine.DropMalformed: 100})
	windows := 1 + int(time.Since(began)/(10*time.Second))
	if lines := log.count(`msg="datagram dropped" reason=malformed remote=127.0.0.1:`); lines < 10 || lines > 10*windows {
		t.Errorf("%d lines in %d windows of ten seconds", lines, windows)
	}
}

func TestDatagramsToAnybodyFromAnyGoroutine(t *testing.T) {
	everySocket(t, func(t *testing.T, conn net.PacketConn, workers int) {
		kept := make(chan frameRemote, 1)
		server := &datagramServer{Workers: workers, OnMessage: func(from frameRemote, _ *frame) error { kept <- from; return nil }}
		stranger := newSender(t, listenUDP(t, "127.0.0.1:0"))
		if err := server.To(stranger.addrPort()).Send(frameOf("early")); !errors.Is(err, net.ErrClosed) {
			t.Errorf("a Send before Serve returned %v", err)
		}
		s := serveRaw(t, server, conn)
		p := s.sender()
		p.send("subscribe")
		from := await(t, "the sender", kept)
		if from.AddrPort() != p.addrPort() || from.Addr().String() != p.LocalAddr().String() || from.Socket().LocalAddr().String() != s.addr.String() {
			t.Errorf("got %v, %v at %v; want %v at %v", from.AddrPort(), from.Addr(), from.Socket().LocalAddr(), p.LocalAddr(), s.addr)
		}

		const goroutines, each = 4, 25
		var all sync.WaitGroup
		for g := range goroutines {
			all.Go(func() {
				for i := range each {
					if err := from.Send(&frame{Payload: []byte{byte(g), byte(i)}}); err != nil {
						t.Error(err)
					}
				}
			})
		}
		var seen [goroutines]byte
		for range goroutines * each {
			d := p.next()
			if d[1] != seen[d[0]] {
				t.Fatalf("datagram %d of goroutine %d came in place %d", d[1], d[0], seen[d[0]])
			}
			seen[d[0]]++
		}
		all.Wait()

		check(t, s.To(stranger.addrPort()).Send(frameOf("one")))
		check(t, s.ToAddr(stranger.LocalAddr()).Send(frameOf("two")))
		stranger.want("one", "two")
		if err := s.To(netip.MustParseAddrPort("[::1]:9")).Send(frameOf("x")); err == nil {
			t.Error("a server on IPv4 took a datagram for IPv6")
		}
		if err := from.Socket().Send(frameOf("x")); err == nil || from.Socket().RemoteAddr() != nil {
			t.Errorf("a server's socket has the peer %v, and Send returned %v", from.Socket().RemoteAddr(), err)
		}
		check(t, s.Shutdown(testCtx(t)))
		if err := from.Send(frameOf("late")); !errors.Is(err, net.ErrClosed) {
			t.Errorf("a Send after Shutdown returned %v", err)
		}
	})
}

// gatedPackets lets a write through for each token, and all once the gate is closed.
type gatedPackets struct {
	net.PacketConn
	gate chan struct{}
	open func()
}

func newGatedPackets(tb testing.TB) *gatedPackets {
	c := &gatedPackets{PacketConn: listenUDP(tb, "127.0.0.1:0"), gate: make(chan struct{})}
	c.open = sync.OnceFunc(func() { close(c.gate) })
	return c
}

func (c *gatedPackets) WriteTo(p []byte, to net.Addr) (int, error) {
	<-c.gate
	return c.PacketConn.WriteTo(p, to)
}

func (c *gatedPackets) Close() error {
	defer c.open()
	return c.PacketConn.Close()
}

// fill sends numbered datagrams until the queue is full, and returns their number.
func fill(tb testing.TB, to frameRemote) (n int) {
	tb.Helper()
	for ; n < 1000; n++ {
		if err := to.Send(&frame{Payload: pattern(n, 920)}); errors.Is(err, engine.ErrQueueFull) {
			return n
		} else if err != nil {
			tb.Fatal(err)
		}
	}
	tb.Fatal("the queue never filled")
	return n
}

func TestUnsentDatagramsAreBounded(t *testing.T) {
	conn, heard := newGatedPackets(t), make(chan struct{})
	s := serveRaw(t, &datagramServer{
		Limits:    engine.DatagramLimits{MaxQueuedOutput: 20_000},
		OnMessage: func(frameRemote, *frame) error { close(heard); return nil },
	}, conn)
	p := s.sender()
	to := s.To(p.addrPort())
	accepted := fill(t, to)
	if held := s.Stats().HeldOutput; held < 20_000 || held > 21_000 || accepted < 20 || accepted > 21 {
		t.Errorf("%d datagrams hold %d bytes", accepted, held)
	}
	wantDrops(t, s.Stats, drops{engine.DropQueueFull: 1})
	p.send("input still flows")
	await(t, "the handler", heard)

	ended, cancel := context.WithCancel(t.Context())
	cancel()
	if err := to.SendContext(ended, frameOf("never")); !errors.Is(err, context.Canceled) {
		t.Errorf("SendContext to a full queue returned %v", err)
	}
	var waiting []<-chan error
	for range 3 {
		waiting = append(waiting, inBackground(func() error { return to.SendContext(testCtx(t), frameOf("patient")) }))
	}
	conn.open()
	for i := range accepted {
		p.want(string(pattern(i, 920)))
	}
	for _, done := range waiting {
		check(t, await(t, "SendContext", done))
		p.want("patient")
	}
}

func TestDatagramShutdownFinishesWhatWasRead(t *testing.T) {
	everySocket(t, func(t *testing.T, conn net.PacketConn, workers int) {
		p := dialSender(t, nil, conn.LocalAddr())
		const count = 20
		for i := range count {
			p.send(fmt.Sprint(i))
		}
		release := make(chan struct{})
		s := serveRaw(t, &datagramServer{Workers: workers, Loops: 1, OnMessage: func(from frameRemote, m *frame) error {
			<-release
			return from.Send(m)
		}}, conn)
		testenv.Eventually(t, "datagrams to be read", func() bool { return s.Stats().DatagramsIn > uint64(2*workers) })
		done := inBackground(func() error { return s.Shutdown(testCtx(t)) })
		testenv.Eventually(t, "the shutdown to begin", func() bool { return !s.Ready() })
		close(release)
		check(t, await(t, "Shutdown", done))
		check(t, await(t, "Serve", s.served))

		st, seen := s.Stats(), map[string]bool{}
		for range st.DatagramsIn {
			seen[p.next()] = true
		}
		if len(seen) != int(st.DatagramsIn) || st.DatagramsOut != st.DatagramsIn {
			t.Errorf("%d different replies after %+v", len(seen), st)
		}
		wantDrops(t, s.Stats, drops{})
		if err := s.Serve(t.Context(), listenOwn(t, "127.0.0.1:0")); !errors.Is(err, engine.ErrShutdown) {
			t.Errorf("Serve after Shutdown returned %v", err)
		}
	})
}

func TestDatagramShutdownCountsWhatItCutsOff(t *testing.T) {
	conn, release := newGatedPackets(t), make(chan struct{})
	var calls atomic.Int32
	s := serveRaw(t, &datagramServer{
		Workers: 1, Limits: engine.DatagramLimits{MaxQueuedOutput: 5000},
		OnMessage: func(frameRemote, *frame) error { calls.Add(1); <-release; return nil },
	}, conn)
	p := s.sender()
	unsent := fill(t, s.To(p.addrPort()))
	p.send("handled", "not", "nor this")
	testenv.Eventually(t, "the datagrams to be read", func() bool { return s.Stats().DatagramsIn == 3 && calls.Load() == 1 })

	ended, cancel := context.WithCancel(t.Context())
	cancel()
	if err := s.Shutdown(ended); !errors.Is(err, context.Canceled) {
		t.Errorf("Shutdown returned %v", err)
	}
	check(t, await(t, "Serve, though a handler is stuck", s.served))
	close(release)
	wantDrops(t, s.Stats, drops{engine.DropQueueFull: 1, engine.DropShutdown: uint64(unsent) + 2})
}

func TestDatagramServerEndsWithItsContext(t *testing.T) {
	s := &datagramServer{Protocol: codec.Raw(), OnMessage: echoDatagram[frame]}
	ctx, cancel := context.WithCancel(t.Context())
	first, second := listenOwn(t, "127.0.0.1:0"), listenOwn(t, "127.0.0.1:0")
	withContext := inBackground(func() error { return s.Serve(ctx, first) })
	without := inBackground(func() error { return s.Serve(context.Background(), second) })
	dialSender(t, nil, first.LocalAddr()).roundTrip()
	dialSender(t, nil, second.LocalAddr()).roundTrip()
	if _, err := engine.ListenPacket(first.LocalAddr().String()); err == nil {
		t.Error("a second server was let onto the port")
	}
	cancel()
	check(t, errors.Join(await(t, "Serve", withContext), await(t, "the other Serve", without)))
	listenUDP(t, first.LocalAddr().String()) // every socket on the port has been closed
}

// flakyPackets fails each read of a datagram that says so, as a wrapper that decrypts would.
type flakyPackets struct{ net.PacketConn }

func (c flakyPackets) ReadFrom(p []byte) (n int, from net.Addr, err error) {
	if n, from, err = c.PacketConn.ReadFrom(p); string(p[:n]) == "forged" {
		return 0, from, errors.New("bad signature")
	}
	return n, from, err
}

func TestFailedReadCostsOneDatagram(t *testing.T) {
	conn := flakyPackets{listenUDP(t, "127.0.0.1:0")}
	s := serveRaw(t, &datagramServer{}, conn)
	p := s.sender()
	p.send("forged")
	p.roundTrip()
	wantDrops(t, s.Stats, drops{engine.DropNetwork: 1})
}

func TestClosedSocketEndsServe(t *testing.T) {
	everySocket(t, func(t *testing.T, conn net.PacketConn, workers int) {
		s := serveRaw(t, &datagramServer{Workers: workers}, conn)
		other := listenOwn(t, "127.0.0.1:0")
		served := inBackground(func() error { return s.Serve(context.Background(), other) })
		p := dialSender(t, nil, other.LocalAddr())
		p.roundTrip()

		check(t, conn.Close())
		if err := await(t, "Serve", s.served); !errors.Is(err, net.ErrClosed) {
			t.Errorf("Serve returned %v", err)
		}
		p.roundTrip()
		check(t, other.Close())
		if err := await(t, "the other Serve", served); !errors.Is(err, net.ErrClosed) {
			t.Errorf("the other Serve returned %v", err)
		}
		if err := s.Serve(t.Context(), listenOwn(t, "127.0.0.1:0")); !errors.Is(err, engine.ErrShutdown) {
			t.Errorf("after the last socket, Serve returned %v", err)
		}
	})
}

func TestServeOnASocketThatIsClosedAlready(t *testing.T) {
	everySocket(t, func(t *testing.T, conn net.PacketConn, workers int) {
		check(t, conn.Close())
		s := &datagramServer{Protocol: codec.Raw(), OnMessage: echoDatagram[frame], Workers: workers}
		if err := s.Serve(testCtx(t), conn); !errors.Is(err, net.ErrClosed) {
			t.Errorf("Serve returned %v", err)
		}
		if err := s.Serve(testCtx(t), conn); !errors.Is(err, engine.ErrShutdown) {
			t.Errorf("the server was left running: Serve returned %v", err)
		}
	})
}

func TestDatagramCallsThatWaitRefuseToHangTheirCaller(t *testing.T) {
	bothModes(t, func(t *testing.T, workers int) {
		got := make(chan error, 1)
		server := &datagramServer{Workers: workers}
		server.OnMessage = func(frameRemote, *frame) error { got <- server.Shutdown(context.Background()); return nil }
		serveRaw(t, server, listenOwn(t, "127.0.0.1:0")).sender().send("stop")
		if err := await(t, "Shutdown", got); err == nil || !strings.Contains(err.Error(), "goroutine") {
			t.Errorf("Shutdown from the handler returned %v", err)
		}
	})
}

func TestDatagramServerSharesTheLoopsOfAServer(t *testing.T) {
	stream := startFramed(t, &frameServer{Loops: 1})
	entered, release := make(chan struct{}), make(chan struct{})
	s := serveRaw(t, &datagramServer{LoopsOf: stream.Server, OnMessage: func(from frameRemote, m *frame) error {
		if string(m.Payload) == "block" {
			close(entered)
			<-release
		}
		return from.Send(m)
	}}, listenOwn(t, "127.0.0.1:0"))
	p := s.sender()
	p.send("block")
	await(t, "the handler", entered)
	testenv.Eventually(t, "the owner's watchdog", func() bool { return stream.Stats().BlockedLoops == 1 })
	close(release)
	p.want("block")
	stream.peer().roundTrip()
	cutOff(stream.Shutdown)
	p.roundTrip()
}

func TestDatagramSettingsAreCheckedAtTheStart(t *testing.T) {
	serve := func(s interface {
		Serve(context.Context, net.PacketConn) error
	},
	) error {
		conn := listenUDP(t, "127.0.0.1:0")
		err := s.Serve(testCtx(t), conn)
		if conn.Close() == nil {
			t.Errorf("the socket was left open after %v", err)
		}
		return err
	}
	second := func(_ *engine.DatagramSocket[dtronix.Message], err error) error { return err }
	_, listenErr := engine.Listen("udp:127.0.0.1:0")
	_, dialErr := engine.Dial(t.Context(), "udp:127.0.0.1:9", framed)
	_, unixErr := engine.ListenPacket("unix:/nowhere")
	raw, handler := codec.Raw(), echoDatagram[frame]
	for i, c := range []struct {
		err  error
		says string
	}{
		{serve(&datagramServer{OnMessage: handler}), "Protocol is not set"},
		{serve(&datagramServer{Protocol: raw}), "OnMessage is not set"},
		{serve(&datagramServer{Protocol: raw, OnMessage: handler, Workers: -1}), "must not be negative"},
		{serve(&datagramServer{Protocol: raw, OnMessage: handler, LoopsOf: &datagramServer{LoopsOf: &frameServer{}}}), "loops of its own"},
		{serve(&datagramServer{Protocol: websocket.Over(raw, websocket.Config{}), OnMessage: handler}), "has a handshake"},
		{second(engine.DialDatagram(t.Context(), "udp:127.0.0.1:9", dtronix.Config{}.Secure())), "has a handshake"},
		{listenErr, "DatagramServer"},
		{dialErr, "DatagramClient"},
		{unixErr, "unixgram"},
	} {
		if c.err == nil || !strings.Contains(c.err.Error(), c.says) {
			t.Errorf("case %d: got %v, want an error that says %q", i, c.err, c.says)
		}
	}
}
