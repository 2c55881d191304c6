//go:build unix

package engine_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/codec/dtronix"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/engine/internal/goroutine"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
	"github.com/framewire-go/framewire/pool"
)

func TestEchoesEverySize(t *testing.T) {
	bothModes(t, func(t *testing.T, workers int) {
		s := startFramed(t, &frameServer{Workers: workers})
		p := s.peer()
		sizes := []int{0, 1, 16<<10 - 4, 32<<10 - 4, 32 << 10, 128<<10 - 4, 128 << 10, 1 << 20, 16 << 20}
		total := uint64(0)
		for _, size := range sizes {
			p.send(pattern(size, size))
			p.want(pattern(size, size))
			total += uint64(4 + size)
		}
		check(t, p.Close())
		s.wantClose(codec.ReasonPeerClosed)
		st, n := s.Stats(), uint64(len(sizes))
		if st.Opened != 1 || st.MessagesIn != n || st.MessagesOut != n || st.BytesIn != total || st.BytesOut != total ||
			len(st.Closes) != 1 || st.Closes[codec.ReasonPeerClosed] != 1 {
			t.Errorf("counters after %d messages of %d bytes in all: %+v", n, total, st)
		}
	})
}

// relay forwards one connection to the server in pieces, waiting until the
// server has read each, so that every piece is a read of its own.
func relay[M any](t *testing.T, s *running[M], piece int) (addr string) {
	l, err := engine.Listen("127.0.0.1:0")
	check(t, err)
	up := s.peer()
	var copying sync.WaitGroup
	t.Cleanup(func() { _ = l.Close(); _ = up.Close(); copying.Wait() })
	copying.Go(func() {
		down, err := l.Accept()
		if err != nil {
			return
		}
		copying.Go(func() { _, _ = io.Copy(down, up); _ = down.Close() })
		buf, sent := make([]byte, piece), s.Stats().BytesIn
		for {
			n, err := down.Read(buf)
			if _, writeErr := up.Write(buf[:n]); err != nil || writeErr != nil {
				return
			}
			for sent += uint64(n); s.Stats().BytesIn < sent && t.Context().Err() == nil; {
				yield()
			}
		}
	})
	return l.Addr().String()
}

func TestAnySplitYieldsTheSameMessages(t *testing.T) {
	messages := [][][]byte{{[]byte("a")}, {pattern(1, 40), {}, pattern(2, 17)}, {{}}, {pattern(3, 100)}}
	for name, protocol := range map[string]codec.Protocol[dtronix.Message]{"plain": dtronix.Plain(), "encrypted": dtronix.Secure()} {
		t.Run(name, func(t *testing.T) {
			for _, piece := range []int{1, 2, 7, 15, 16, 17, 145} {
				s := start(t, &engine.Server[dtronix.Message]{Protocol: protocol, Workers: piece % 2 * (piece / 7)})
				c, err := engine.Dial(testCtx(t), relay(t, s, piece), protocol)
				check(t, err)
				for _, m := range messages {
					check(t, c.Send(dtronix.NewMessage(m...)))
				}
				for _, want := range messages {
					m, err := c.Receive(testCtx(t))
					check(t, err)
					if got := slices.Collect(m.Frames()); !slices.EqualFunc(got, want, bytes.Equal) {
						t.Fatalf("in pieces of %d: got %x, want %x", piece, got, want)
					}
				}
				check(t, c.Close())
			}
		})
	}
}

// Under the debug tag, any use of a released or expired buffer corrupts a reply.
func TestSeveralLoopsDoNotMixStreams(t *testing.T) {
	bothModes(t, func(t *testing.T, workers int) {
		s := start(t, &engine.Server[dtronix.Message]{Protocol: dtronix.Secure(), Loops: 3, Workers: workers})
		var clients sync.WaitGroup
		for id := range 24 {
			c, ctx := s.dial(), testCtx(t)
			payload := func(i int) []byte { return pattern(id<<16|i, 1+(id*7919+i*104729)%40000) }
			clients.Go(func() {
				for i := range 60 {
					if err := c.SendContext(ctx, dtronix.NewMessage(payload(i))); err != nil {
						t.Error(err)
					}
				}
			})
			clients.Go(func() {
				for i := range 60 {
					if m, err := c.Receive(ctx); err != nil || !bytes.Equal(m.AppendPayload(nil), payload(i)) {
						t.Errorf("client %d, message %d is wrong: %v", id, i, err)
						return
					}
				}
			})
		}
		clients.Wait()
	})
}

func TestSentBytesMayBeOverwrittenAtOnce(t *testing.T) {
	s := start(t, &engine.Server[dtronix.Message]{
		Protocol: dtronix.Plain(),
		OnMessage: func(c *engine.Conn[dtronix.Message], m *dtronix.Message) error {
			err := c.Send(m)
			for data := range m.Frames() {
				clear(data)
			}
			return err
		},
	})
	c := s.dial()
	for _, size := range []int{40, 60_000, 8 << 20} { // copied, written directly, and both
		m := dtronix.NewMessage(pattern(size, size))
		check(t, c.Send(m))
		clear(m.Frame(0))
		reply, err := c.Receive(testCtx(t))
		check(t, err)
		if !bytes.Equal(reply.AppendPayload(nil), pattern(size, size)) {
			t.Errorf("the echo of %d bytes differs", size)
		}
	}
}

func TestLargeReplyLeavesWithoutBeingQueued(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		written := make(chan uint64, 1)
		var started atomic.Pointer[subject]
		started.Store(v.start(t, &frameServer{OnMessage: func(c *frameConn, m *frame) error {
			u := started.Load()
			before, reply := u.Stats().BytesOut, pattern(1, int(binary.BigEndian.Uint32(m.Payload)))
			err := c.Send(&frame{Payload: reply})
			clear(reply)
			written <- u.Stats().BytesOut - before
			return errors.Join(err, c.Send(text("behind it")))
		}}))
		_, p := started.Load().connect()
		for _, size := range []int{20_000, 1 << 20} { // the socket takes all, and a part
			p.send(binary.BigEndian.AppendUint32(nil, uint32(size)))
			if n := await(t, "the handler", written); (n > 0) != (goroutine.Cheap && !portable) {
				t.Errorf("Send itself wrote %d of %d bytes", n, size)
			}
			p.want(pattern(1, size))
			p.hear("behind it")
		}
	}, in(onLoop), via("tcp", "unix"))
}

func TestManySendersKeepTheirOrder(t *testing.T) {
	const senders, each = 8, 3000
	s := start(t, &engine.Server[dtronix.Message]{Protocol: dtronix.Secure(), Limits: engine.Limits{MaxQueuedOutput: 8 << 10}})
	client, ctx := s.dial(), testCtx(t)
	c := s.opened()
	var sending sync.WaitGroup
	defer sending.Wait()
	for id := range senders {
		sending.Go(func() {
			for i := range each {
				head := binary.BigEndian.AppendUint32([]byte{byte(id)}, uint32(i))
				if err := c.SendContext(ctx, dtronix.NewMessage(head, pattern(i, i%200))); err != nil {
					t.Error(err)
					return
				}
			}
		})
	}
	var next [senders]int
	for range senders * each {
		m, err := client.Receive(ctx)
		check(t, err)
		id, i := m.Frame(0)[0], int(binary.BigEndian.Uint32(m.Frame(0)[1:]))
		if i != next[id] || !bytes.Equal(m.Frame(1), pattern(i, i%200)) {
			t.Fatalf("sender %d: got message %d, want %d intact", id, i, next[id])
		}
		next[id]++
	}
}

// countingLayer changes nothing, and counts the batches that are written.
type countingLayer struct {
	transparentLayer
	seals chan int
}

func (l countingLayer) Seal(buf *pool.Buffer) error { l.seals <- buf.Len(); return nil }

func TestRepliesToOneReadLeaveTogether(t *testing.T) {
	seals := make(chan int, 100)
	s := start(t, &frameServer{Protocol: over(countingLayer{seals: seals})})
	wire := bytes.Repeat(frames([]byte("0123456789")), 50) // few enough for the first read of any transport
	s.peer().write(wire)
	if n := await(t, "a batch", seals); n != len(wire) {
		t.Errorf("the first write held %d bytes, want all %d", n, len(wire))
	}
}

// Large replies wait to be encrypted side by side, and must leave although no more come.
func TestRepliesThatAreSealedTogetherAllArrive(t *testing.T) {
	s := start(t, &engine.Server[dtronix.Message]{
		Protocol: dtronix.Secure(), Loops: 1, OnMessage: echo[dtronix.Message],
		Limits: engine.Limits{HandshakeTimeout: time.Hour}, // so that no timer wakes the loop
	})
	clients, ctx := make([]*engine.Conn[dtronix.Message], 11), testCtx(t)
	for i := range clients {
		clients[i] = s.dial()
	}
	for _, size := range []int{2000, 15000} {
		for senders := range len(clients) + 1 {
			for i, c := range clients[:senders] {
				check(t, c.Send(dtronix.NewMessage(pattern(i, size+i))))
			}
			for i, c := range clients[:senders] {
				m, err := c.Receive(ctx)
				check(t, err)
				if !bytes.Equal(m.Frame(0), pattern(i, size+i)) {
					t.Fatalf("reply %d of %d is damaged", i, senders)
				}
			}
		}
	}
}

func TestFailedEncodeQueuesNothing(t *testing.T) {
	s := start(t, &frameServer{Protocol: faulty(), OnMessage: func(c *frameConn, m *frame) error {
		if err := c.Send(&frame{Payload: []byte("fail in Encode")}); !errors.Is(err, errEncode) {
			t.Errorf("Send returned %v", err)
		}
		return c.Send(m)
	}})
	s.peer().roundTrip()
}

func TestStateIsPerConnectionAndType(t *testing.T) {
	type count struct{ n byte }
	type other struct{ n byte }
	s := startFramed(t, &frameServer{OnMessage: func(c *frameConn, _ *frame) error {
		engine.State[count](c).n++
		return c.Send(&frame{Payload: []byte{engine.State[count](c).n, engine.State[other](c).n}})
	}})
	a, b := s.peer(), s.peer()
	a.send(nil, nil)
	a.want([]byte{1, 0})
	a.want([]byte{2, 0})
	b.send(nil)
	b.want([]byte{1, 0})
}

func TestConnsServesBroadcastAndEviction(t *testing.T) {
	s := startFramed(t, &frameServer{Loops: 2})
	peers := []*peer{s.peer(), s.peer(), s.peer()}
	testenv.Eventually(t, "every OnOpen to return", func() bool { return len(slices.Collect(s.Conns())) == len(peers) })
	for c := range s.Conns() {
		check(t, c.Send(&frame{Payload: []byte("all")}))
		if c.RemoteAddr().String() == peers[1].LocalAddr().String() {
			check(t, c.Close())
		}
	}
	for _, p := range peers {
		p.want([]byte("all"))
	}
	peers[1].wantEOF()
	s.wantClose(codec.ReasonClosed)
	if n := len(slices.Collect(s.Conns())); n != 2 {
		t.Errorf("%d connections are left, want 2", n)
	}
}

// wrappedListener hides the sockets, as a rate limiter or a tunnel would.
type wrappedListener struct{ net.Listener }

func (l wrappedListener) Accept() (net.Conn, error) {
	c, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return struct{ *net.TCPConn }{c.(*net.TCPConn)}, nil
}

func TestTransports(t *testing.T) {
	for name, addr := range map[string]string{"ipv4": "127.0.0.1:0", "ipv6": "[::1]:0", "unix": "unix:" + socketPath(t), "wrapped": "127.0.0.1:0"} {
		t.Run(name, func(t *testing.T) {
			l, err := engine.Listen(addr)
			check(t, err)
			if name == "wrapped" {
				l = wrappedListener{l}
			}
			s := startOn(t, &frameServer{Protocol: framed}, l)
			p := s.peer()
			sent := p.flood(200, 20_000)
			p.wantFlood(200, 20_000)
			check(t, <-sent)
			p.send([]byte("last"))
			p.halfClose()
			p.want([]byte("last"))
			p.wantEOF()
			s.wantClose(codec.ReasonPeerClosed)

			c := s.dial()
			check(t, c.Send(&frame{Payload: []byte("hi")}))
			if m, err := c.Receive(testCtx(t)); err != nil || string(m.Payload) != "hi" {
				t.Errorf("got %v, %v", m, err)
			}
			testenv.Eventually(t, "the first connection to go", func() bool { return s.Stats().Connections == 1 })
		})
	}
}
