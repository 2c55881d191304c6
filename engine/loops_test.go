//go:build unix

package engine_test

// These tests are of Client.LoopsOf.

import (
	"context"
	"errors"
	"net"
	"strconv"
	"testing"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/codec/dtronix"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/engine/internal/goroutine"
)

// dialOn is running.dialWith for a client that has its Protocol and its loops already.
func dialOn(ctx context.Context, t *testing.T, client *engine.Client[frame], addr string) *frameConn {
	t.Helper()
	t.Cleanup(func() { cutOff(client.Shutdown) })
	c, err := client.Dial(ctx, addr)
	check(t, err)
	return c
}

// loopOf returns the goroutine that runs the callbacks of a connection without workers.
func loopOf[M any](t *testing.T, c *engine.Conn[M]) goroutine.ID {
	t.Helper()
	id := make(chan goroutine.ID, 1)
	c.After(0, func(*engine.Conn[M]) error { id <- goroutine.Current(); return nil })
	return await(t, "a timer", id)
}

func TestClientRunsOnTheLoopsOfAServer(t *testing.T) {
	t.Parallel()
	const loops = 3
	backend := startFramed(t, &frameServer{Loops: 1})
	s := start(t, &engine.Server[dtronix.Message]{Protocol: dtronix.Plain(), Loops: loops}) // its messages are of another type
	served := map[goroutine.ID]*engine.Conn[dtronix.Message]{}
	for range loops {
		s.peer()
		c := s.opened()
		served[loopOf(t, c)] = c
	}
	if len(served) != loops {
		t.Fatalf("the server's connections are on %d loops", len(served))
	}

	client := &engine.Client[frame]{Protocol: framed, LoopsOf: s.Server}
	for loop, c := range served {
		derived, cancel := context.WithTimeout(c.Context(), time.Hour)
		for _, ctx := range []context.Context{c.Context(), derived, c.Context()} {
			if loopOf(t, dialOn(ctx, t, client, backend.addr)) != loop {
				t.Error("a connection did not join the loop of the one whose context it was dialled with")
			}
		}
		cancel()
	}
	for name, ctx := range map[string]context.Context{"no connection": testCtx(t), "another server's connection": backend.opened().Context()} {
		if served[loopOf(t, dialOn(ctx, t, client, backend.addr))] == nil {
			t.Errorf("with the context of %s, a connection is on none of the server's loops", name)
		}
	}
	for _, c := range served {
		if served[loopOf(t, dialOn(c.Context(), t, &engine.Client[frame]{Protocol: framed, Loops: 1}, backend.addr))] != nil {
			t.Error("a client without LoopsOf has joined one of the server's loops")
		}
	}
}

func TestServerAndClientOnOneLoopStartAndStopInAnyOrder(t *testing.T) {
	for name, order := range map[string]struct{ startsFirst, stopsFirst int }{
		"server, server": {0, 0}, "server, client": {0, 1}, "client, server": {1, 0}, "client, client": {1, 1},
	} {
		t.Run(name, func(t *testing.T) {
			server := &frameServer{Protocol: framed, OnMessage: echo[frame], Loops: 2}
			sides := []owner{server, &engine.Client[frame]{Protocol: framed, OnMessage: echo[frame], LoopsOf: server}}
			v := startVirtual(t, &frameServer{})
			connect := func(side int) *link {
				v.owner = sides[side]
				l := v.connect(prompt, "hello")
				v.wantHeard(l, "hello")
				return l
			}
			stop := func(side int) {
				v.owner = sides[side]
				over := v.drain()
				if v.pass(time.Second); !over() {
					t.Fatal("the shutdown is not over")
				}
			}
			var links [2]*link
			links[order.startsFirst] = connect(order.startsFirst)
			links[1-order.startsFirst] = connect(1 - order.startsFirst)
			if n := v.Goroutines(); n != server.Loops {
				t.Errorf("%d goroutines run, want the server's %d loops", n, server.Loops)
			}

			last := 1 - order.stopsFirst
			stop(order.stopsFirst)
			v.wantEnded(links[order.stopsFirst], codec.ReasonShutdown)
			links[last].say("still there")
			v.wantHeard(links[last], "still there")
			connect(last)
			if stop(last); v.Goroutines() != 0 {
				t.Errorf("%d goroutines are left", v.Goroutines())
			}
		})
	}
}

func TestEitherSideOfSharedLoopsMayStartAfterTheOtherHasStopped(t *testing.T) {
	t.Parallel()
	backend := startFramed(t, &frameServer{Loops: 1})
	server := &frameServer{Protocol: framed, Loops: 1}
	callOnce := func() {
		client := &engine.Client[frame]{Protocol: framed, LoopsOf: server}
		check(t, dialOn(testCtx(t), t, client, backend.addr).Call(testCtx(t), 0, text("hello"), nil))
		check(t, client.Shutdown(testCtx(t)))
	}
	callOnce()
	s := start(t, server)
	p := s.peer()
	p.roundTrip()
	check(t, p.Close())
	check(t, s.Shutdown(testCtx(t)))
	callOnce()
}

func TestProxyOnSharedLoopsCountsEachSideApart(t *testing.T) {
	t.Parallel()
	const peers, requests, prefix = 3, 500, "passed on "
	backend := startFramed(t, &frameServer{Loops: 1})
	proxy := &frameServer{Protocol: framed, Loops: 2}
	client := &engine.Client[frame]{Protocol: framed, LoopsOf: proxy}
	upstream := dialOn(testCtx(t), t, client, backend.addr)
	proxy.OnMessage = func(c *frameConn, m *frame) error {
		place := c.Reserve()
		return upstream.CallAsync(c.Context(), 0, text(prefix+string(m.Payload)), func(m *frame, err error) {
			if err == nil {
				err = place.Send(&frame{Payload: m.Payload[len(prefix):]})
			}
			if err != nil && !errors.Is(err, net.ErrClosed) {
				t.Error(err)
			}
		})
	}
	s := start(t, proxy)
	var all []*peer
	for range peers {
		p := s.peer()
		p.say(numbers(requests)...)
		all = append(all, p)
	}
	for _, p := range all {
		p.hear(numbers(requests)...)
		check(t, p.Close())
	}
	check(t, errors.Join(s.Shutdown(testCtx(t)), client.Shutdown(testCtx(t))))

	var bytes uint64
	for i := range requests {
		bytes += peers * uint64(len(frames([]byte(strconv.Itoa(i)))))
	}
	const messages = peers * requests
	for _, side := range []struct {
		stats         engine.Stats
		opened, bytes uint64
	}{{s.Stats(), peers, bytes}, {client.Stats(), 1, bytes + messages*uint64(len(prefix))}} {
		st := side.stats
		if st.Opened != side.opened || st.MessagesIn != messages || st.MessagesOut != messages || st.BytesIn != side.bytes || st.BytesOut != side.bytes {
			t.Errorf("got %+v, want %d connections, and %d messages of %d bytes each way", st, side.opened, messages, side.bytes)
		}
	}
}

func TestLoopsOfExcludesLoops(t *testing.T) {
	t.Parallel()
	s := startFramed(t, &frameServer{Loops: 1})
	_, err := (&engine.Client[frame]{Protocol: framed, LoopsOf: s.Server, Loops: 1}).Dial(testCtx(t), s.addr)
	tlsWantText(t, err, "Loops must not be set")
}
