package engine_test

import (
	"errors"
	"fmt"
	"net"
	"path/filepath"
	"runtime"
	"sync/atomic"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
)

func setOption(tb testing.TB, c syscall.Conn, set func(fd int) error) {
	tb.Helper()
	raw, err := c.SyscallConn()
	check(tb, err)
	check(tb, raw.Control(func(fd uintptr) { err = set(int(fd)) }))
	check(tb, err)
}

// The handler gets a token for every eighth datagram, so the sender is faster on any machine. Each
// datagram comes from another address of 127.0.0.0/8.
func TestFloodIsCountedInConstantMemory(t *testing.T) {
	inOwnProcess(t, func() {
		const rounds, perRound, size = 4, 10_000, 512
		everySocket(t, func(t *testing.T, conn net.PacketConn, workers int) {
			var received atomic.Uint64
			tokens := make(chan struct{}, rounds*perRound)
			s := serveRaw(t, &datagramServer{
				Workers: workers, Loops: 2, Limits: engine.DatagramLimits{MaxQueuedInput: 64 << 10, MaxKernelInput: 256 << 10},
				OnMessage: func(frameRemote, *frame) error { <-tokens; received.Add(1); return nil },
			}, conn)
			flooder, payload, sent := listenUDP(t, "127.0.0.1:0"), pattern(1, size), uint64(0)
			flood := func() {
				for range perRound {
					sent++
					from := unix.PktInfo4(&unix.Inet4Pktinfo{Spec_dst: [4]byte{127, 1, byte(sent >> 8), byte(sent)}})
					_, _, err := flooder.WriteMsgUDP(payload, from, s.addr.(*net.UDPAddr))
					if check(t, err); sent%8 == 0 {
						tokens <- struct{}{}
					}
				}
			}
			weigh := func() int {
				var m runtime.MemStats
				runtime.GC()
				runtime.GC() // which empties the pools
				runtime.ReadMemStats(&m)
				return int(m.HeapAlloc)
			}
			flood()
			before := weigh()
			for range rounds - 1 {
				flood()
			}
			if grown := weigh() - before; grown > 256<<10 {
				t.Errorf("the heap grew by %d bytes over %d datagrams", grown, sent-perRound)
			}
			close(tokens)
			var dropped uint64
			testenv.Eventually(t, "received plus dropped to equal sent", func() bool {
				dropped = s.Stats().DatagramsDropped[engine.DropKernel]
				return received.Load()+dropped == sent
			})
			check(t, s.Shutdown(testCtx(t)))
			if wantDrops(t, s.Stats, drops{engine.DropKernel: dropped}); dropped < sent/2 || s.Stats().DatagramsIn != received.Load() {
				t.Errorf("%d were sent and %d handled: %+v", sent, received.Load(), s.Stats())
			}
		})
	})
}

func TestEachLoopHasASocket(t *testing.T) {
	const loops = 3
	sockets := make(chan *engine.DatagramSocket[frame], 1)
	s := serveRaw(t, &datagramServer{Loops: loops, OnMessage: func(from frameRemote, _ *frame) error { sockets <- from.Socket(); return nil }}, listenOwn(t, "127.0.0.1:0"))
	seen := map[*engine.DatagramSocket[frame]]bool{}
	for range 100 { // the kernel misses a socket once in 10¹⁷ runs
		s.sender().send("hello")
		seen[await(t, "the handler", sockets)] = true
	}
	if want := map[bool]int{false: loops, true: 1}[portable]; len(seen) != want {
		t.Errorf("%d sockets were used, want %d", len(seen), want)
	}
}

func TestICMPErrorsCostOnlyTheirOwnDatagrams(t *testing.T) {
	checkICMPErrors(t, listenUDP(t, "127.0.0.1:0"), closedPort(t))
	checkICMPErrors(t, listenOwn(t, "127.0.0.1:0"), closedPort(t)) // the error may reach any socket on the port
}

// checkICMPErrors has a server send to a peer that is gone, from each place in a system call's batch.
func checkICMPErrors(t *testing.T, conn net.PacketConn, gone *net.UDPAddr) {
	const count = 40
	told := make(chan string, count)
	s := serveRaw(t, &datagramServer{
		OnDrop: func(to frameRemote, e *engine.DropError) { told <- fmt.Sprint(to, errors.Is(e, syscall.ECONNREFUSED)) },
		OnMessage: func(from frameRemote, m *frame) (err error) {
			for range m.Payload[0] {
				err = errors.Join(err, from.SendAll()) // empty ones form no run
			}
			return errors.Join(err, from.Socket().ToAddr(gone).Send(frameOf("lost")), from.Send(frameOf("next")))
		},
	}, conn)
	p := dialSender(t, nil, &net.UDPAddr{IP: gone.IP, Port: int(s.port())})
	for before := range count {
		p.send(string(rune(before)))
		p.want(append(make([]string, before), "next")...)
	}
	if portable {
		return // only a connected socket is told
	}
	wantDrops(t, s.Stats, drops{engine.DropUnreachable: count})
	if got, want := await(t, "OnDrop", told), fmt.Sprint(gone, true); got != want {
		t.Errorf("OnDrop was told %q, want %q", got, want)
	}
}

func sendRun(from frameRemote, m *frame) (err error) {
	for i := range 10 {
		err = errors.Join(err, from.Send(&frame{Payload: pattern(i, len(m.Payload))}))
	}
	return err
}

func (p *sender) wantRun(size int) {
	p.tb.Helper()
	p.send(string(pattern(0, size)))
	for i := range 10 {
		p.want(string(pattern(i, size)))
	}
}

// A receiver with UDP_GRO gets a run as the sender's kernel was given it.
func (p *sender) wantRunInOnePiece(size int) {
	p.tb.Helper()
	setOption(p.tb, p.Conn.(*net.UDPConn), func(fd int) error { return unix.SetsockoptInt(fd, unix.IPPROTO_UDP, unix.UDP_GRO, 1) })
	p.send(string(pattern(0, size)))
	if got := len(p.next()); got != 10*size && !portable {
		p.tb.Errorf("the first message has %d bytes, want all %d", got, 10*size)
	}
}

func TestRunsAreSegmentedByTheKernel(t *testing.T) {
	serveRaw(t, &datagramServer{OnMessage: sendRun}, listenOwn(t, "127.0.0.1:0")).sender().wantRunInOnePiece(1200)
}

func TestRunsLeaveOneByOneWhereSegmentationIsRefused(t *testing.T) {
	conn := listenUDP(t, "127.0.0.1:0")
	s := serveRaw(t, &datagramServer{OnMessage: sendRun}, conn)
	// The owner of a socket can still set its options. Segments need checksums.
	setOption(t, conn, func(fd int) error { return unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_NO_CHECK, 1) })
	p := s.sender()
	for _, size := range []int{1200, 1200, 40} {
		p.wantRun(size)
	}
	wantDrops(t, s.Stats, drops{})
}

func TestDatagramThatTheKernelFindsTooLarge(t *testing.T) {
	s := serveRaw(t, &datagramServer{Limits: engine.DatagramLimits{MaxDatagramSize: -1}}, listenOwn(t, "127.0.0.1:0"))
	p := s.sender()
	largest := string(pattern(0, 65507))
	for _, d := range []string{"before", largest + "!", "after"} {
		check(t, s.To(p.addrPort()).Send(frameOf(d)))
	}
	p.want("before", "after")
	p.send(largest)
	p.want(largest)
	wantDrops(t, s.Stats, drops{engine.DropTooLarge: 1})
}

func TestUnixPeerThatDoesNotReadHoldsNobodyUp(t *testing.T) {
	if portable {
		return // package net waits for it
	}
	dir := t.TempDir()
	s := serveRaw(t, &datagramServer{}, listenUnixgram(t, filepath.Join(dir, "s")))
	deaf := listenUnixgram(t, filepath.Join(dir, "deaf"))
	testenv.Eventually(t, "its socket to fill", func() bool {
		check(t, s.ToAddr(deaf.LocalAddr()).Send(frameOf("unread")))
		return s.Stats().DatagramsDropped[engine.DropQueueFull] > 0
	})
	check(t, deaf.Close()) // what it has not read counts against the server's send buffer
	dialSender(t, &net.UnixAddr{Net: "unixgram", Name: "@" + dir}, s.addr).roundTrip()
}

func TestConnectedUnixSocketWaitsForItsPeer(t *testing.T) {
	const count = 2000 // more than the kernel queues
	server := newSender(t, listenUnixgram(t, filepath.Join(t.TempDir(), "s")))
	conn, err := net.DialUnix("unixgram", nil, server.LocalAddr().(*net.UnixAddr))
	check(t, err)
	client := &datagramClient{Protocol: codec.Raw()}
	defer cutOff(client.Shutdown)
	socket, err := client.Adopt(conn, nil)
	check(t, err)
	for i := range count {
		check(t, socket.Send(frameOf(fmt.Sprint(i))))
	}
	for i := range count {
		server.want(fmt.Sprint(i))
	}
	check(t, socket.Close())
	wantDrops(t, client.Stats, drops{})
}

func TestSenderCannotPassDescriptors(t *testing.T) {
	s := serveRaw(t, &datagramServer{}, listenUnixgram(t, filepath.Join(t.TempDir(), "s")))
	p := dialSender(t, &net.UnixAddr{Net: "unixgram", Name: filepath.Join(t.TempDir(), "c")}, s.addr)
	var pipe [2]int
	check(t, unix.Pipe2(pipe[:], unix.O_NONBLOCK|unix.O_CLOEXEC))
	defer unix.Close(pipe[0])
	setOption(t, p.Conn.(*net.UnixConn), func(fd int) error { return unix.Sendmsg(fd, []byte("a gift"), unix.UnixRights(pipe[1]), nil, 0) })
	p.want("a gift")
	check(t, unix.Close(pipe[1]))
	testenv.Eventually(t, "the last copy of the descriptor to be closed", func() bool {
		n, err := unix.Read(pipe[0], make([]byte, 1))
		return n == 0 && err == nil
	})
}
