//go:build unix

package engine_test

// These tests close a connection, or shut its owner down, from code that the close waits for.

import (
	"context"
	"errors"
	"testing"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
)

// inside makes a connection call f, from somewhere that its end has to wait for.
type inside func(c *frameConn, f func()) error

func insideWork(start starter) inside {
	return func(c *frameConn, f func()) error {
		return start(c, func(context.Context) (*frame, error) { f(); return nil, nil })
	}
}

func insideTimer(c *frameConn, f func()) error {
	c.After(0, func(*frameConn) error { f(); return nil })
	return nil
}

// On a connection without handlers, Close waits for the flush.
func TestCloseOfADialledConnectionReturnsWhereverItIsCalled(t *testing.T) {
	t.Parallel()
	sideBySide(t, map[string]inside{
		"Go":        insideWork((*frameConn).Go),
		"GoInOrder": insideWork((*frameConn).GoInOrder),
		"a timer":   insideTimer,
		"the reply function of Call": func(c *frameConn, f func()) error {
			return c.Call(context.Background(), 0, text("question"), func(*frame) error { f(); return nil })
		},
		"done of CallAsync": func(c *frameConn, f func()) error {
			return c.CallAsync(context.Background(), 0, text("question"), func(*frame, error) { f() })
		},
		"before a Reply is sent": func(c *frameConn, f func()) error {
			c.Reserve()
			go f()
			return nil
		},
	}, func(t *testing.T, run inside) {
		got := make(chan string, 1)
		s := startFramed(t, &frameServer{Loops: 1, OnMessage: func(c *frameConn, m *frame) error {
			if string(m.Payload) == "question" {
				return c.Send(m)
			}
			return recordTo(got)(c, m)
		}})
		single, err := engine.Dial(testCtx(t), s.addr, framed)
		check(t, err)
		for _, c := range []*frameConn{single, s.dial()} {
			closed := make(chan error, 1)
			check(t, run(c, func() { closed <- errors.Join(c.Send(text("last words")), c.Close()) }))
			check(t, await(t, "Close to return", closed))
			wantNext(t, got, "last words")
			if await(t, "the end", c.Done()); closeErrorOf(c).Reason != codec.ReasonClosed {
				t.Errorf("got %v", c.Err())
			}
		}
	})
}

func TestShutdownThatWouldWaitForItsCallerBeginsAndSaysSo(t *testing.T) {
	t.Parallel()
	for name, place := range map[string]struct {
		run     inside
		applies filter
	}{
		"OnMessage": {func(_ *frameConn, f func()) error { f(); return nil }, in(onWorkers)},
		"a timer":   {insideTimer, in(onWorkers)},
		"Go":        {insideWork((*frameConn).Go), anyVariant},
		"GoInOrder": {insideWork((*frameConn).GoInOrder), anyVariant},
		"OnClose":   {func(c *frameConn, f func()) error { *engine.State[func()](c) = f; return c.Close() }, handlers},
	} {
		t.Run(name, func(t *testing.T) {
			each(t, func(t *testing.T, v variant) {
				owners, result := make(chan owner, 1), make(chan error, 1)
				u := v.start(t, &frameServer{
					OnMessage: func(c *frameConn, _ *frame) error {
						return place.run(c, func() { result <- (<-owners).Shutdown(context.Background()) })
					},
					OnClose: func(c *frameConn, _ *engine.CloseError) {
						if f := *engine.State[func()](c); f != nil {
							f()
						}
					},
				})
				owners <- u
				_, bystander := u.connect()
				_, p := u.connect()
				p.say("stop")
				tlsWantText(t, await(t, "Shutdown to return", result), "on a new goroutine")
				for _, p := range []remote{bystander, p} {
					p.wantEOF()
					check(t, p.Close())
				}
				check(t, await(t, "the shutdown to end", u.drain()))
			}, place.applies, via("tcp"))
		})
	}
}

func TestWorkerMayWaitForTheShutdownOfAnother(t *testing.T) {
	t.Parallel()
	other := startFramed(t, &frameServer{Loops: 1, Workers: 1})
	p := startFramed(t, &frameServer{Loops: 1, Workers: 1, OnMessage: func(c *frameConn, m *frame) error {
		if err := other.Shutdown(context.Background()); err != nil {
			return err
		}
		return c.Send(m)
	}}).peer()
	p.roundTrip()
	check(t, await(t, "Serve to return", other.served))
}

func TestShutdownFromAWorkerEndsWithItsContext(t *testing.T) {
	t.Parallel()
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	server, result := &frameServer{Loops: 1, Workers: 1}, make(chan error, 1)
	server.OnMessage = func(*frameConn, *frame) error { result <- server.Shutdown(ctx); return nil }
	s := startFramed(t, server)
	s.peer().say("stop")
	testenv.Eventually(t, "the shutdown to begin", func() bool { return !s.Ready() })
	cancel()
	if err := await(t, "Shutdown to return", result); !errors.Is(err, context.Canceled) {
		t.Errorf("Shutdown returned %v", err)
	}
	s.wantClose(codec.ReasonShutdown)
}
