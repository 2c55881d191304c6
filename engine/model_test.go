//go:build unix

package engine_test

import (
	"context"
	"encoding/binary"
	"errors"
	"flag"
	"io"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"pgregory.net/rapid"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
)

// A connection's life is a series of rounds. The operations of a round run at
// once, each on its own goroutine, and between rounds the connection must agree
// with a model that allows for any order in which they may have taken effect.

type operation string

const (
	opSend      operation = "send"
	opSendLarge operation = "send large"
	opPeerSend  operation = "peer sends"
	opPause     operation = "pause"
	opResume    operation = "resume"
	opClose     operation = "close"
	opFail      operation = "close with error"
	opHalfClose operation = "peer half-closes"
	opShutdown  operation = "shutdown"
)

var (
	liveOps   = []operation{opSend, opSend, opSendLarge, opPeerSend, opPeerSend, opPause, opResume}
	endingOps = map[operation]codec.Reason{
		opClose: codec.ReasonClosed, opFail: codec.ReasonApplication,
		opHalfClose: codec.ReasonPeerClosed, opShutdown: codec.ReasonShutdown,
	}
)

const lanes = 4 // goroutines in a round

type life struct {
	t      *testing.T
	server *running[frame]
	conn   *frameConn
	peer   *peer

	peerMu   sync.Mutex
	peerSent uint32
	handled  atomic.Uint32
	accepted [lanes]uint32 // messages that Send took, by goroutine
	shutdown sync.WaitGroup
}

func (l *life) onMessage(_ *frameConn, m *frame) error {
	if want := l.handled.Load(); binary.BigEndian.Uint32(m.Payload) != want {
		l.t.Errorf("message %d is out of order", want)
	}
	l.handled.Add(1)
	return nil
}

func (l *life) do(lane int, op operation) {
	switch op {
	case opSend, opSendLarge:
		payload := make([]byte, map[operation]int{opSend: 5, opSendLarge: 100 << 10}[op])
		for range 5 {
			payload[0] = byte(lane)
			binary.BigEndian.PutUint32(payload[1:], l.accepted[lane])
			if err := l.conn.SendContext(context.Background(), &frame{Payload: payload}); err == nil {
				l.accepted[lane]++
			} else if !errors.Is(err, net.ErrClosed) {
				l.t.Errorf("Send: %v", err)
			}
		}
	case opPeerSend:
		l.peerMu.Lock()
		defer l.peerMu.Unlock()
		if _, err := l.peer.Write(frames(binary.BigEndian.AppendUint32(nil, l.peerSent))); err == nil {
			l.peerSent++
		}
	case opPause:
		l.conn.Pause()
	case opResume:
		l.conn.Resume()
	case opClose:
		_ = l.conn.Close()
	case opFail:
		l.conn.CloseWithError(errDecode)
	case opHalfClose:
		_ = l.peer.Conn.(*net.TCPConn).CloseWrite()
	case opShutdown:
		l.shutdown.Go(func() { _ = l.server.Shutdown(context.Background()) })
	}
}

func (l *life) round(ops []operation) {
	var group sync.WaitGroup
	for lane, op := range ops {
		group.Go(func() { l.do(lane, op) })
	}
	group.Wait()
}

// readAll counts what the peer receives, until the stream ends.
func (l *life) readAll() (received [lanes]uint32) {
	for {
		payload, err := l.peer.next()
		if err != nil {
			if !errors.Is(err, io.EOF) {
				l.t.Errorf("the stream ended with %v", err)
			}
			return received
		}
		if lane := payload[0]; binary.BigEndian.Uint32(payload[1:]) != received[lane] {
			l.t.Errorf("sender %d: message %d is out of order", lane, received[lane])
		}
		received[payload[0]]++
	}
}

func liveALife(t *testing.T, workers int, rounds [][]operation, last []operation) {
	l := &life{t: t}
	l.server = startFramed(t, &frameServer{Workers: workers, Loops: 1, OnMessage: l.onMessage})
	l.peer = l.server.peer()
	l.conn = l.server.opened()
	received := make(chan [lanes]uint32, 1)
	go func() { received <- l.readAll() }()

	paused := false
	for _, ops := range rounds {
		before := l.handled.Load()
		l.round(ops)
		pause, resume := slices.Contains(ops, opPause), slices.Contains(ops, opResume)
		if pause && resume {
			l.conn.Resume() // either may have come last
		}
		// A handler that had begun when Pause returned may still finish.
		if paused && !resume && l.handled.Load() > before+1 {
			t.Fatalf("%d messages were handled during a pause", l.handled.Load()-before)
		}
		if paused = (paused || pause) && !resume; !paused {
			testenv.Eventually(t, "every message", func() bool { return l.handled.Load() == l.peerSent })
		}
		check(t, l.conn.Err())
	}

	arrived := l.peerSent
	testenv.Eventually(t, "a flush", func() bool { return l.conn.Flush(t.Context()) == nil })
	l.round(last)
	l.conn.Resume()
	closed := await(t, "the close", l.server.closes)
	if !slices.ContainsFunc(last, func(op operation) bool { r, ends := endingOps[op]; return ends && r == closed.Reason }) {
		t.Errorf("closed with %v", closed)
	}
	if got := await(t, "the end of the stream", received); got != l.accepted {
		t.Errorf("Send took %v messages and the peer got %v", l.accepted, got)
	}
	if graceful := !slices.Contains(last, opClose) && !slices.Contains(last, opFail); graceful && l.handled.Load() < arrived {
		t.Errorf("%d of %d messages were handled before a graceful close", l.handled.Load(), arrived)
	}
	check(t, l.peer.Close())
	l.shutdown.Wait()
	check(t, l.server.Shutdown(testCtx(t)))
	if len(l.server.closes) > 0 {
		t.Error("a second close was reported")
	}
}

func TestLifeOfAConnectionFollowsTheModel(t *testing.T) {
	if seed := flag.Lookup("rapid.seed"); seed.Value.String() == "0" {
		check(t, seed.Value.Set("1"))
	}
	live := rapid.SampledFrom(liveOps)
	ending := rapid.SampledFrom([]operation{opClose, opFail, opHalfClose, opShutdown})
	rapid.Check(t, func(rt *rapid.T) {
		workers := rapid.IntRange(0, 2).Draw(rt, "workers")
		rounds := rapid.SliceOfN(rapid.SliceOfN(live, 1, lanes), 0, 8).Draw(rt, "rounds")
		last := append(rapid.SliceOfN(rapid.OneOf(live, ending), 0, lanes-1).Draw(rt, "last"), ending.Draw(rt, "end"))
		if !t.Run("life", func(t *testing.T) { liveALife(t, workers, rounds, last) }) {
			rt.FailNow()
		}
	})
}
