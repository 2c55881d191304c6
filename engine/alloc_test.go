//go:build (linux || darwin || dragonfly || freebsd) && !race && !framewire_debug && !framewire_portable

package engine_test

import (
	"context"
	"encoding/binary"
	"reflect"
	"runtime"
	"runtime/debug"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/codec/dmtp"
	"github.com/framewire-go/framewire/codec/dtronix"
	"github.com/framewire-go/framewire/codec/websocket"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
)

// allocated returns what the whole process allocates during f.
func allocated(f func()) (objects, bytes uint64) {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	f()
	runtime.ReadMemStats(&after)
	return after.Mallocs - before.Mallocs, after.TotalAlloc - before.TotalAlloc
}

// The count is past the 42,000 uses at which bytebufferpool calibrates itself.
// The allowance is for the runtime, which allocates when it starts a thread.
const warmMessages, countedMessages, strayAllocations = 5_000, 60_000, 60

func wantNoAllocations(t *testing.T, exchange func(messages int)) {
	t.Helper()
	defer debug.SetGCPercent(debug.SetGCPercent(-1)) // a collection empties the pools
	exchange(warmMessages)
	// The runtime's own allocations come in bursts. Those of the engine would come every time.
	var n uint64
	for range 3 {
		if n, _ = allocated(func() { exchange(countedMessages) }); n <= strayAllocations {
			return
		}
	}
	t.Errorf("%d allocations in server and client over %d messages", n, countedMessages)
}

// withHandlers keeps depth messages in flight on each of several connections.
func withHandlers[M any](t *testing.T, protocol codec.Protocol[M], m *M, conns, depth int) {
	pipelineTo(t, start(t, &engine.Server[M]{Protocol: protocol, Loops: 1}), m, conns, depth)
}

// withWorkers is withHandlers for a server whose workers get many messages at a time.
func withWorkers[M any](t *testing.T, protocol codec.Protocol[M], m *M) {
	pipelineTo(t, start(t, &engine.Server[M]{Protocol: protocol, Loops: 1, Workers: 2}), m, 3, 64)
}

func pipelineTo[M any](t *testing.T, s *running[M], m *M, conns, depth int) {
	var toSend, toReceive atomic.Int64
	done := make(chan struct{}, 1)
	send := func(c *engine.Conn[M]) error {
		if toSend.Add(-1) < 0 {
			return nil
		}
		return c.Send(m)
	}
	client := &engine.Client[M]{OnMessage: func(c *engine.Conn[M], _ *M) error {
		err := send(c)
		if toReceive.Add(-1) == 0 {
			done <- struct{}{}
		}
		return err
	}}
	s.dialWith(client)
	for range conns - 1 {
		_, err := client.Dial(testCtx(t), s.addr)
		check(t, err)
	}
	wantNoAllocations(t, func(messages int) {
		toSend.Store(int64(messages))
		toReceive.Store(int64(messages))
		for c := range client.Conns() {
			for range depth {
				check(t, send(c))
			}
		}
		await(t, "the replies", done)
	})
}

func TestNoAllocationPerMessage(t *testing.T) {
	for name, protocol := range map[string]codec.Protocol[dtronix.Message]{"plain": dtronix.Plain(), "encrypted": dtronix.Secure()} {
		small := dtronix.NewMessage(pattern(0, 40))
		t.Run(name+"/one at a time", func(t *testing.T) { withHandlers(t, protocol, small, 1, 1) })
		t.Run(name+"/pipelined", func(t *testing.T) {
			withHandlers(t, protocol, dtronix.NewMessage(pattern(0, 900), pattern(1, 100)), 8, 8)
		})
		t.Run(name+"/workers and Receive", func(t *testing.T) {
			c := start(t, &engine.Server[dtronix.Message]{Protocol: protocol, Workers: 2, Loops: 1}).dial()
			wantNoAllocations(t, func(messages int) {
				for range messages / 10 {
					for range 10 {
						check(t, c.SendContext(context.Background(), small))
					}
					for range 10 {
						_, err := c.Receive(context.Background())
						check(t, err)
					}
				}
			})
		})
	}
	t.Run("length", func(t *testing.T) { withHandlers(t, framed, &frame{Payload: pattern(0, 40)}, 2, 16) })
	t.Run("length, vectored", func(t *testing.T) { withHandlers(t, framed, &frame{Payload: pattern(0, 17_000)}, 1, 1) })
	t.Run("with state", func(t *testing.T) {
		withHandlers(t, tallied(framed, new(atomic.Int32), false), &frame{Payload: pattern(0, 40)}, 2, 16)
	})
	t.Run("line", func(t *testing.T) { withHandlers(t, codec.Line(), &frame{Payload: []byte("PING")}, 2, 16) })
	for name, mode := range map[string]websocket.Compression{"plain": websocket.NoCompression, "compressed": websocket.CompressEach} {
		over, m := websocket.Over(framed, websocket.Config{Compression: mode}), &frame{Payload: make([]byte, 200)}
		t.Run("over WebSocket, "+name, func(t *testing.T) { withHandlers(t, over, m, 2, 16) })
		t.Run("over WebSocket, on workers, "+name, func(t *testing.T) { withWorkers(t, over, m) })
	}
	t.Run("dmtp", func(t *testing.T) {
		withHandlers(t, dmtp.Config{}.Protocol(), &dmtp.Message{Event: []byte("e"), Data: pattern(0, 40)}, 2, 16)
	})
}

func TestNoAllocationForPipelinedWorkers(t *testing.T) {
	small := &frame{Payload: pattern(0, 40)}
	t.Run("verbatim", func(t *testing.T) { withWorkers(t, dtronix.Plain(), dtronix.NewMessage(small.Payload)) })
	t.Run("encrypted", func(t *testing.T) { withWorkers(t, dtronix.Secure(), dtronix.NewMessage(small.Payload)) })
	t.Run("vectored", func(t *testing.T) { withWorkers(t, framed, small) })
	t.Run("stateless", func(t *testing.T) { withWorkers(t, tallied(framed, new(atomic.Int32), true), small) })
	t.Run("with state", func(t *testing.T) { withWorkers(t, tallied(framed, new(atomic.Int32), false), small) })
}

func TestNoAllocationForPipelinedReceive(t *testing.T) {
	const depth = 200
	m, c := &frame{Payload: pattern(0, 40)}, startFramed(t, &frameServer{Loops: 1}).dial()
	wantNoAllocations(t, func(messages int) {
		for range messages / depth {
			for range depth {
				check(t, c.Send(m))
			}
			for range depth {
				_, err := c.Receive(context.Background())
				check(t, err)
			}
		}
	})
}

func TestBroadcastDoesNotAllocate(t *testing.T) {
	const subscribers, burst = 4, 50
	m, failed := &frame{Payload: make([]byte, 100)}, func(_ *frameConn, err error) { t.Error(err) }
	var s *running[frame]
	s = startFramed(t, &frameServer{Loops: 1, OnMessage: func(*frameConn, *frame) error {
		engine.Broadcast(s.Conns(), m, failed)
		return nil
	}})
	var toReceive atomic.Int64
	done := make(chan struct{}, 1)
	client := &engine.Client[frame]{OnMessage: func(*frameConn, *frame) error {
		if toReceive.Add(-1) == 0 {
			done <- struct{}{}
		}
		return nil
	}}
	publisher := s.dialWith(client)
	for range subscribers - 1 {
		_, err := client.Dial(testCtx(t), s.addr)
		check(t, err)
	}
	testenv.Eventually(t, "the subscribers", func() bool { return len(slices.Collect(s.Conns())) == subscribers })
	first := slices.Collect(s.Conns())[0]
	for name, publish := range map[string]func(){
		"from a goroutine": func() { engine.Broadcast(s.Conns(), m, failed) },
		"from a handler":   func() { check(t, publisher.Send(m)) },
		"between other messages": func() { // which makes a write of many segments
			toReceive.Add(1)
			check(t, first.Send(m))
			engine.Broadcast(s.Conns(), m, failed)
		},
	} {
		t.Run(name, func(t *testing.T) {
			wantNoAllocations(t, func(messages int) {
				for range messages / subscribers / burst {
					toReceive.Store(subscribers * burst)
					for range burst {
						publish()
					}
					<-done
				}
			})
		})
	}
}

// byFirstWord takes the first eight bytes of every message for the id of the call that it answers.
func byFirstWord(m *frame) (uint64, bool) { return binary.BigEndian.Uint64(m.Payload), true }

var matchings = map[string]func(*frame) (uint64, bool){"in order": nil, "by id": byFirstWord}

func TestCallDoesNotAllocate(t *testing.T) {
	for name, replyID := range matchings {
		t.Run(name, func(t *testing.T) {
			ctx, m, id := testCtx(t), &frame{Payload: make([]byte, 100)}, uint64(0)
			c := startFramed(t, &frameServer{Loops: 1}).dialWith(&engine.Client[frame]{ReplyID: replyID})
			wantNoAllocations(t, func(messages int) {
				for range messages / 10 {
					id++
					binary.BigEndian.PutUint64(m.Payload, id)
					check(t, c.Call(ctx, id, m, func(*frame) error { return nil }))
				}
			})
		})
	}
}

func TestNoAllocationForReserveWithCallAsync(t *testing.T) {
	const conns, depth = 2, 32
	for name, replyID := range matchings {
		t.Run(name, func(t *testing.T) {
			// The backend answers in order, so one callback serves every request.
			waiting := make(chan engine.Reply[frame], conns*depth)
			done := func(m *frame, _ error) { _ = (<-waiting).Send(m) } // a lost reply stops the pipeline
			var backend *frameConn
			request := &frame{Payload: pattern(0, 40)}
			proxy := &frameServer{Protocol: framed, Loops: 1, OnMessage: func(c *frameConn, _ *frame) error {
				id := binary.BigEndian.Uint64(request.Payload) + 1
				binary.BigEndian.PutUint64(request.Payload, id)
				waiting <- c.Reserve()
				return backend.CallAsync(context.Background(), id, request, done)
			}}
			client := &engine.Client[frame]{Protocol: framed, ReplyID: replyID, LoopsOf: proxy}
			backend = dialOn(testCtx(t), t, client, startFramed(t, &frameServer{Loops: 1}).addr)
			pipelineTo(t, start(t, proxy), &frame{Payload: pattern(1, 40)}, conns, depth)
		})
	}
}

func TestMessageBuiltInAHandlerStaysOnTheStack(t *testing.T) {
	c := startFramed(t, &frameServer{OnMessage: func(*frameConn, *frame) error { return nil }}).dial()
	payload := pattern(0, 8)
	if n := testing.AllocsPerRun(1000, func() { _ = c.Send(&frame{Payload: payload}) }); n > 0 {
		t.Errorf("%v allocations per Send", n)
	}
}

// Storage that grows by a factor is allocated, and so copied, a bounded number
// of times per byte. Peeking at everything on each read would take gigabytes.
func TestLargeMessageInPiecesCostsLinearMemory(t *testing.T) {
	const size, piece = 8 << 20, 4 << 10
	got := make(chan int, 1)
	s := startFramed(t, &frameServer{OnMessage: func(_ *frameConn, m *frame) error { got <- len(m.Payload); return nil }})
	p, wire := s.peer(), frames(make([]byte, size))
	_, bytes := allocated(func() {
		for sent := 0; sent < len(wire); {
			n := min(piece, len(wire)-sent)
			p.write(wire[sent : sent+n])
			for sent += n; s.Stats().BytesIn < uint64(sent); {
				yield()
			}
		}
	})
	if n := await(t, "the message", got); n != size || bytes > 6*size {
		t.Errorf("a message of %d bytes took %d bytes of allocations", n, bytes)
	}
}

// The allocator adds a header of 8 bytes, and its next size after 704 is 768.
func TestConnStaysInItsSizeClass(t *testing.T) {
	if size := reflect.TypeFor[frameConn]().Size(); size+8 > 704 {
		t.Errorf("a Conn has %d bytes, so every idle connection grows by 64", size)
	}
}

func TestIdleConnectionHoldsNoBufferOrGoroutine(t *testing.T) {
	const conns = 500
	s := startFramed(t, &frameServer{})
	client := &engine.Client[frame]{OnMessage: func(*frameConn, *frame) error { return nil }}
	large := &frame{Payload: make([]byte, 40<<10)}
	check(t, s.dialWith(client).Send(large))
	testenv.Eventually(t, "the first echo", func() bool { return client.Stats().MessagesIn == 1 })
	heap, goroutines := liveHeap(), runtime.NumGoroutine()
	for range conns {
		c, err := client.Dial(testCtx(t), s.addr)
		check(t, err)
		check(t, c.Send(large))
	}
	testenv.Eventually(t, "the echoes", func() bool { return client.Stats().MessagesIn == 1+conns })
	if each := (liveHeap() - heap) / (2 * conns); each > 3<<10 {
		t.Errorf("an idle connection holds %d bytes", each)
	}
	testenv.Eventually(t, "no more goroutines than before", func() bool { return runtime.NumGoroutine() <= goroutines })
}
