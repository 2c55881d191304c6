//go:build unix

package engine_test

import (
	"bytes"
	"context"
	"errors"
	"net"
	"runtime"
	"slices"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
)

func liveHeap() int {
	var m runtime.MemStats
	runtime.GC()
	runtime.GC() // the second empties the pools
	runtime.ReadMemStats(&m)
	return int(m.HeapAlloc)
}

// settle waits until a connection has had no turn for a while. A loop that spun
// on a blocked socket would never get there.
func settle[M any](t *testing.T, c *engine.Conn[M]) {
	t.Helper()
	turns, quiet := c.Turns(), 0
	testenv.Eventually(t, "the connection to come to rest", func() bool {
		if now := c.Turns(); now != turns {
			turns, quiet = now, 0
		}
		quiet++
		return quiet > 50
	})
}

// smallQueues are reached by a test's few megabytes.
var smallQueues = engine.Limits{OutputHighWater: 256 << 10, MaxQueuedOutput: 4 << 20}

func TestPeerThatDoesNotReadIsNotRead(t *testing.T) {
	const n, size = 32 << 10, 1 << 10
	// Loopback's huge segments can hide a failure to push back.
	ethernet := &net.Dialer{Control: func(_, _ string, raw syscall.RawConn) error {
		return raw.Control(func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_MAXSEG, 1460) })
	}}
	bothModes(t, func(t *testing.T, workers int) {
		s := startFramed(t, &frameServer{Workers: workers, Loops: 1, Limits: smallQueues})
		p, before := dialPeer(t, ethernet, s.addr), liveHeap()
		sent := p.flood(n, size)
		s.awaitPause()
		settle(t, s.opened())

		st := s.Stats()
		if held := st.BytesIn - st.BytesOut; held > 1<<20 || st.BytesIn >= n*size {
			t.Errorf("the server has read %d bytes and holds %d", st.BytesIn, held)
		}
		if grown := liveHeap() - before; grown > 4<<20 {
			t.Errorf("the heap grew by %d bytes", grown)
		}
		s.peer().roundTrip()
		p.wantFlood(n, size)
		check(t, <-sent)
	})
}

func TestSmallRequestsWithLargeReplies(t *testing.T) {
	bothModes(t, func(t *testing.T, workers int) {
		const n = 500
		large := &frame{Payload: pattern(0, 64<<10)}
		s := startFramed(t, &frameServer{Workers: workers, Limits: smallQueues, OnMessage: func(c *frameConn, _ *frame) error { return c.Send(large) }})
		p := s.peer()
		p.write(bytes.Repeat(frames([]byte("more")), n))
		p.halfClose()
		settle(t, s.opened())
		if st := s.Stats(); st.MessagesOut<<16 > st.BytesOut+512<<10 {
			t.Errorf("%d replies made, but only %d bytes written", st.MessagesOut, st.BytesOut)
		}
		for range n {
			p.want(large.Payload)
		}
		p.wantEOF()
	})
}

func TestStalledHandlerHoldsTheSenderBack(t *testing.T) {
	const n, size = 32 << 10, 1 << 10
	release, handled := make(chan struct{}), 0
	s := startFramed(t, &frameServer{Workers: 1, OnMessage: func(_ *frameConn, m *frame) error {
		<-release
		if handled++; !bytes.Equal(m.Payload, pattern(handled-1, size)) {
			return errors.New("out of order")
		}
		return nil
	}})
	p := s.peer()
	sent := p.flood(n, size)
	s.awaitPause()
	settle(t, s.opened())
	if read := s.Stats().BytesIn; read > 512<<10 || len(sent) > 0 {
		t.Errorf("the server read %d bytes past a stalled handler", read)
	}
	close(release)
	check(t, <-sent)
	p.halfClose()
	s.wantClose(codec.ReasonPeerClosed)
	if handled != n {
		t.Errorf("handled %d messages, want %d", handled, n)
	}
}

func TestStreamToASlowReaderInFixedMemory(t *testing.T) {
	const n, size, limit = 1024, 32 << 10, 128 << 10
	s := startFramed(t, &frameServer{Limits: engine.Limits{MaxQueuedOutput: limit}})
	p := s.peer()
	c, ctx, done := s.opened(), testCtx(t), make(chan error, 1)
	go func() {
		for i := range n {
			if err := c.SendContext(ctx, &frame{Payload: pattern(i, size)}); err != nil {
				done <- err
				return
			}
			if held := (i+1)*(size+4) - int(s.Stats().BytesOut); held > limit+size+4 {
				t.Errorf("%d bytes are queued", held)
			}
		}
		done <- c.Flush(ctx)
	}()
	s.awaitPause()
	p.wantFlood(n, size)
	check(t, <-done)
	if written := s.Stats().BytesOut; written != n*(size+4) {
		t.Errorf("Flush returned after %d bytes", written)
	}
}

// fillQueue sends to a peer that does not read until nothing more is accepted,
// and returns how many messages were.
func fillQueue(t *testing.T, c *frameConn, size int) (accepted int) {
	t.Helper()
	for full := 0; full < 2; {
		switch err := c.Send(&frame{Payload: pattern(accepted, size)}); {
		case errors.Is(err, engine.ErrQueueFull):
			full++
			settle(t, c)
		case err != nil || accepted*size > 64<<20:
			t.Fatalf("after %d messages: %v", accepted, err)
		default:
			accepted, full = accepted+1, 0
		}
	}
	return accepted
}

func TestSendFloodIsBoundedAndSparesNeighbours(t *testing.T) {
	s := startFramed(t, &frameServer{Loops: 1, Limits: smallQueues})
	p := s.peer()
	c := s.opened()
	accepted := fillQueue(t, c, 1000)
	if held := accepted*1004 - int(s.Stats().BytesOut); held > 4<<20+1004 {
		t.Errorf("%d bytes are queued", held)
	}
	s.peer().roundTrip()

	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Millisecond)
	defer cancel()
	if err := c.SendContext(ctx, &frame{Payload: pattern(accepted, 1000)}); err == nil {
		accepted++ // the kernel found more room
	} else if !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("SendContext on a full queue: %v", err)
	}
	check(t, c.Close())
	p.wantFlood(accepted, 1000)
	p.wantEOF()
}

func TestWaitingSendersLearnOfAReset(t *testing.T) {
	s := startFramed(t, &frameServer{})
	p := s.peer()
	c, ctx, errs := s.opened(), testCtx(t), make(chan error, 2)
	fillQueue(t, c, 64<<10)
	go func() { errs <- c.Flush(ctx) }()
	go func() {
		var err error
		for err == nil {
			err = c.SendContext(ctx, &frame{})
		}
		errs <- err
	}()
	p.reset()
	s.wantClose(codec.ReasonNetwork)
	for range 2 {
		if err := <-errs; !errors.Is(err, net.ErrClosed) {
			t.Errorf("got %v, want a closed connection", err)
		}
	}
}

func TestPauseHoldsMessagesAndTheEndOfTheStream(t *testing.T) {
	bothModes(t, func(t *testing.T, workers int) {
		requests := make(chan []byte, 3)
		s := startFramed(t, &frameServer{Workers: workers, OnMessage: func(c *frameConn, m *frame) error {
			c.Pause()
			requests <- bytes.Clone(m.Payload)
			return nil
		}})
		p := s.peer()
		p.send(pattern(0, 9), pattern(1, 9), pattern(2, 9))
		p.halfClose()
		c := s.opened()
		for range 3 {
			request := await(t, "a request", requests)
			settle(t, c)
			if len(requests) > 0 {
				t.Fatal("a message was handled during the pause")
			}
			check(t, c.Send(&frame{Payload: request}))
			c.Resume()
		}
		p.wantFlood(3, 9)
		p.wantEOF()
		s.wantClose(codec.ReasonPeerClosed)
	})
}

func TestResetWhilePausedClosesAfterCloseTimeout(t *testing.T) {
	bothModes(t, func(t *testing.T, workers int) {
		limits := engine.Limits{CloseTimeout: 50 * time.Millisecond}
		s := startFramed(t, &frameServer{Workers: workers, Limits: limits, OnOpen: func(c *frameConn) error { c.Pause(); return nil }})
		p := s.peer()
		p.send([]byte("unread"))
		s.awaitPause()
		p.reset()
		s.wantClose(codec.ReasonNetwork)
	})
}

// If both sides stopped reading while their writes were blocked, this would hang.
func TestClientKeepsReadingWhileItsOutputIsBlocked(t *testing.T) {
	const n = 512
	s := startFramed(t, &frameServer{})
	var replies atomic.Int32
	c := s.dialWith(&engine.Client[frame]{OnMessage: func(*frameConn, *frame) error { replies.Add(1); return nil }})
	m, ctx := &frame{Payload: make([]byte, 64<<10)}, testCtx(t)
	for range n {
		check(t, c.SendContext(ctx, m))
	}
	testenv.Eventually(t, "all replies", func() bool { return replies.Load() == n })
}

// The hog's handler sends the neighbour's message itself, so it is known how much
// of the hog's input was handled while that message waited.
func TestEndlessSenderDoesNotStarveItsNeighbour(t *testing.T) {
	const size, pings, fair = 1000, 31, 1 << 20
	each(t, func(t *testing.T, v variant) {
		var neighbour atomic.Pointer[peer]
		var waiting bool
		var handled, sentAt, count int
		waits := make(chan int, pings)
		u := v.start(t, &frameServer{OnMessage: func(_ *frameConn, m *frame) error {
			if len(m.Payload) != size {
				waiting = false
				waits <- handled - sentAt
				return nil
			}
			if handled += size; handled%(100*size) == 0 {
				time.Sleep(200 * time.Microsecond) // so that the hog always has more
			}
			if !waiting && count < pings {
				waiting, sentAt, count = true, handled, count+1
				_, err := neighbour.Load().Write(frames(nil))
				return err
			}
			return nil
		}})
		_, p := u.connect()
		neighbour.Store(p.peer)
		_, hog := u.connect()
		check(t, hog.socket.(interface{ SetWriteBuffer(int) error }).SetWriteBuffer(4<<20))
		go func() {
			for wire := bytes.Repeat(frames(pattern(0, size)), 1000); ; { // ends with the deadline at the latest
				if _, err := hog.Write(wire); err != nil {
					return
				}
			}
		}()

		var behind []int
		for range pings {
			behind = append(behind, await(t, "the neighbour's turn", waits))
		}
		if slices.Sort(behind); behind[pings*3/4] > fair {
			t.Errorf("the neighbour waited behind these numbers of the hog's bytes: %v", behind)
		}
	}, in(onLoop), via("tcp", "unix"))
}
