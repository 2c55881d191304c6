//go:build unix

package engine_test

// These tests are of a peer that leaves while the application still works for it.

import (
	"context"
	"errors"
	"net"
	"testing"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/codec/dtronix"
	"github.com/framewire-go/framewire/codec/websocket"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/engine/internal/sim"
)

// grace is how long work may make no progress after a final close, as Conn.Context says.
const grace = 500 * time.Millisecond

// occupation is how a connection is kept busy with work that only its context ends.
type occupation struct {
	workers, maxInFlight int
	lockstep, pause      bool
}

var occupations = map[string]occupation{
	"Go":                   {},
	"Go, at MaxInFlight":   {maxInFlight: 1},
	"Go, paused":           {pause: true},
	"a worker":             {workers: 1},
	"a worker in lockstep": {workers: 1, lockstep: true},
}

// reads reports whether the connection goes on reading meanwhile.
func (o occupation) reads() bool { return o.maxInFlight == 0 && !o.lockstep && !o.pause }

// occupied returns a server whose work passes its context on, and waits for its end.
func occupied[M any](o occupation, protocol codec.Protocol[M], contexts chan<- context.Context) *engine.Server[M] {
	work := func(ctx context.Context) (*M, error) {
		contexts <- ctx
		<-ctx.Done()
		return nil, ctx.Err()
	}
	return &engine.Server[M]{
		Protocol: protocol, Loops: 1, Workers: o.workers, Lockstep: o.lockstep,
		Limits: engine.Limits{MaxInFlight: o.maxInFlight, HandshakeTimeout: -1, KeepAlive: -1, CloseTimeout: -1},
		OnMessage: func(c *engine.Conn[M], _ *M) error {
			if o.workers > 0 {
				_, err := work(c.Context())
				return err
			}
			if o.pause {
				c.Pause()
			}
			return c.Go(work)
		},
	}
}

func wantCause(ctx context.Context, t *testing.T, reason codec.Reason) {
	t.Helper()
	if e, ok := errors.AsType[*engine.CloseError](context.Cause(ctx)); !ok || e.Reason != reason {
		t.Fatalf("the context's cause is %v, want reason %v", context.Cause(ctx), reason)
	}
}

func TestResetEndsTheContextOfWork(t *testing.T) {
	t.Parallel()
	for name, o := range occupations {
		t.Run(name, func(t *testing.T) {
			each(t, func(t *testing.T, v variant) {
				contexts := make(chan context.Context, 2)
				u := v.start(t, occupied(o, framed, contexts))
				_, p := u.connect()
				p.say("subscribe")
				ctx := await(t, "the work", contexts)
				p.reset()
				await(t, "the context to end", ctx.Done())
				wantCause(ctx, t, codec.ReasonNetwork)
				u.wantClose(codec.ReasonNetwork)
			}, overTCP, func(v variant) bool { return v.mode == onWorkers == (o.workers > 0) })
		})
	}
}

func TestResetThatEndsAWaitForRoomIsNotBlamedOnTheApplication(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		for _, lockstep := range []bool{false, true} {
			u := v.start(t, &frameServer{
				Lockstep: lockstep, Limits: engine.Limits{MaxQueuedOutput: mib},
				OnMessage: func(c *frameConn, _ *frame) (err error) {
					for err == nil {
						err = c.SendContext(c.Context(), &frame{Payload: noise[:64*kib]})
					}
					return err
				},
			})
			c, p := u.connect()
			p.say("download")
			u.awaitStats("the download to begin", func(s engine.Stats) bool { return s.BytesOut > 32*kib })
			settle(t, c)
			p.reset()
			u.wantClose(codec.ReasonNetwork)
		}
	}, in(onWorkers), via("tcp", "opaque", "tls"))
}

// departure is how a client leaves.
type departure struct {
	closeFrame, fin, reset bool
	reason                 codec.Reason
}

// testDepartures runs a protocol that has no half-close through every way to leave.
func testDepartures[M any](t *testing.T, protocol codec.Protocol[M], request *M, departures map[string]departure) {
	wrappers := map[string]func(net.Conn) net.Conn{"bare": func(c net.Conn) net.Conn { return c }, "wrapped": opaque}
	sideBySide(t, departures, func(t *testing.T, d departure) {
		sideBySide(t, occupations, func(t *testing.T, o occupation) {
			if !o.reads() && !d.fin && !d.reset {
				return // a close frame alone is seen only by reading
			}
			sideBySide(t, wrappers, func(t *testing.T, wrap func(net.Conn) net.Conn) {
				contexts := make(chan context.Context, 1)
				s := startOn(t, occupied(o, protocol, contexts), mappedListener{listenTCP(t), wrap})
				p := s.peer()
				client := &engine.Client[M]{Protocol: protocol, Loops: 1, Limits: engine.Limits{HandshakeTimeout: -1, CloseTimeout: -1}}
				t.Cleanup(func() { cutOff(client.Shutdown) })
				frameSent := make(chan struct{})
				c, err := client.Adopt(testCtx(t), withoutFIN{p.Conn, frameSent})
				check(t, err)
				check(t, c.Send(request))
				ctx := await(t, "the work", contexts)
				if d.closeFrame {
					check(t, c.CloseWrite())
					await(t, "the close frame to leave", frameSent)
				}
				if d.fin {
					p.halfClose()
				}
				if d.reset {
					p.reset()
				}
				await(t, "the context to end", ctx.Done())
				wantCause(ctx, t, d.reason)
				s.wantClose(d.reason)
			})
		})
	})
}

// withoutFIN reports that its user has ended the stream, and leaves the socket as it is.
type withoutFIN struct {
	net.Conn
	ended chan struct{}
}

func (c withoutFIN) CloseWrite() error { close(c.ended); return nil }

func TestFinalCloseEndsTheContextOfWork(t *testing.T) {
	t.Parallel()
	fin, reset := departure{fin: true, reason: codec.ReasonPeerClosed}, departure{reset: true, reason: codec.ReasonNetwork}
	all := map[string]departure{
		"close frame":         {closeFrame: true, reason: codec.ReasonPeerClosed},
		"close frame and FIN": {closeFrame: true, fin: true, reason: codec.ReasonPeerClosed},
		"FIN":                 fin,
		"reset":               reset,
	}
	sideBySide(t, map[string]func(*testing.T){
		"WebSocket": func(t *testing.T) {
			testDepartures(t, websocket.Config{}.Protocol(), &websocket.Message{Data: hello}, all)
		},
		"Dtronix": func(t *testing.T) { testDepartures(t, dtronix.Secure(), dtronix.NewMessage(hello), all) },
		"plain Dtronix": func(t *testing.T) {
			testDepartures(t, dtronix.Plain(), dtronix.NewMessage(hello), map[string]departure{"FIN": fin, "reset": reset})
		},
	}, func(t *testing.T, test func(*testing.T)) { test(t) })
}

func TestHalfCloseLeavesTheContextOfWorkAlone(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		started := make(chan string, 1)
		u := v.start(t, &frameServer{OnMessage: func(c *frameConn, _ *frame) error {
			return c.Go(func(ctx context.Context) (*frame, error) {
				started <- "work"
				select {
				case <-ctx.Done():
				case <-time.After(2 * grace):
				}
				return text("reply"), context.Cause(ctx)
			})
		}})
		_, p := u.connect()
		p.say("request")
		wantNext(t, started, "work")
		p.halfClose()
		p.hear("reply")
		p.wantEOF()
		u.wantClose(codec.ReasonPeerClosed)
	})
}

// finalCodec frames as usual, and says whether its protocol lacks a half-close.
type finalCodec struct {
	codec.Codec[frame]
	final bool
}

func (c finalCodec) CloseIsFinal() bool { return c.final }

func withFinalClose(final bool) codec.Protocol[frame] {
	return codec.Protocol[frame]{NewCodec: func(env codec.Env) codec.Codec[frame] { return finalCodec{framed.NewCodec(env), final} }}
}

func TestContextEndsHalfASecondAfterAFinalCloseOnly(t *testing.T) {
	for name, transport := range map[string]func(*sim.Socket) net.Conn{
		"bare":    (*sim.Socket).Conn,
		"wrapped": func(s *sim.Socket) net.Conn { return s.Wrap(sim.Wrapper{MaxWrite: kib}) },
	} {
		t.Run(name, func(t *testing.T) {
			for _, final := range []bool{true, false} {
				var v *virtual
				v = startVirtual(t, &frameServer{Protocol: withFinalClose(final), OnMessage: func(c *frameConn, _ *frame) error {
					return c.Go(func(ctx context.Context) (*frame, error) { return nil, v.Wait(ctx, nil) })
				}})
				l := v.connectThrough(transport, prompt, "subscribe")
				v.pass(10 * time.Second) // the grace counts from the close, and not from the request
				l.socket.EndInput()
				v.pass(grace - beat)
				v.wantOpen(l)
				if v.pass(2 * beat); final {
					v.wantEnded(l, codec.ReasonPeerClosed)
				} else {
					v.Advance(time.Hour)
					v.wantOpen(l)
				}
			}
		})
	}
}

// Together the requests take far longer than the grace, and each takes less.
func TestWorkForTheLastMessagesFinishesAfterAFinalClose(t *testing.T) {
	type work = func(context.Context) (*frame, error)
	onWorker := func(c *frameConn, w work) error {
		reply, err := w(c.Context())
		return errors.Join(err, c.Send(reply))
	}
	for name, way := range map[string]struct {
		workers int
		start   starter
	}{"Go": {0, (*frameConn).Go}, "GoInOrder": {0, (*frameConn).GoInOrder}, "a worker": {1, onWorker}} {
		t.Run(name, func(t *testing.T) {
			var v *virtual
			v = startVirtual(t, &frameServer{
				Protocol: withFinalClose(true), Workers: way.workers, Limits: engine.Limits{MaxInFlight: 1},
				OnMessage: func(c *frameConn, m *frame) error {
					request := m.Clone()
					return way.start(c, func(ctx context.Context) (*frame, error) {
						v.Sleep(grace - beat)
						return request, context.Cause(ctx)
					})
				},
			})
			l := v.connect(prompt, numbers(10)...)
			v.pass(beat)
			l.socket.EndInput()
			v.pass(10 * grace)
			v.wantHeard(l, numbers(10)...)
			if v.wantEnded(l, codec.ReasonPeerClosed); closeErrorOf(l.frameConn).Cause != nil {
				t.Errorf("got %v", l.Err())
			}
		})
	}
}

func TestCloseReasonNamesTheFirstCauseAndKeepsTheLaterError(t *testing.T) {
	for reason, leave := range map[codec.Reason]func(*sim.Socket){
		codec.ReasonNetwork:    (*sim.Socket).Break,
		codec.ReasonPeerClosed: (*sim.Socket).EndInput,
	} {
		bothModes(t, func(t *testing.T, workers int) {
			var v *virtual
			v = startVirtual(t, &frameServer{Protocol: withFinalClose(true), Workers: workers, OnMessage: func(c *frameConn, _ *frame) error {
				c.Pause()
				return c.Go(func(ctx context.Context) (*frame, error) { _ = v.Wait(ctx, nil); return nil, errEvicted })
			}})
			l := v.connect(prompt, "subscribe", "never handled")
			v.pass(beat)
			leave(l.socket)
			v.pass(2 * grace)
			if v.wantEnded(l, reason); !errors.Is(l.Err(), errEvicted) {
				t.Errorf("%v has lost the error of the work", l.Err())
			}
		})
	}
}

func TestForgottenReplyDoesNotKeepAConnectionWhosePeerHasLeft(t *testing.T) {
	const closeTimeout = 5 * time.Second
	for name, c := range map[string]struct {
		leave    func(*sim.Socket)
		requests int
		reason   codec.Reason
	}{
		"reset":                       {(*sim.Socket).Break, 1, codec.ReasonNetwork},
		"reset, at MaxInFlight":       {(*sim.Socket).Break, 3, codec.ReasonNetwork},
		"final close":                 {(*sim.Socket).EndInput, 1, codec.ReasonPeerClosed},
		"final close, at MaxInFlight": {(*sim.Socket).EndInput, 3, codec.ReasonPeerClosed},
	} {
		t.Run(name, func(t *testing.T) {
			bothModes(t, func(t *testing.T, workers int) {
				v := startVirtual(t, &frameServer{
					Protocol: withFinalClose(true), Workers: workers, Limits: engine.Limits{MaxInFlight: 2, CloseTimeout: closeTimeout},
					OnMessage: func(c *frameConn, _ *frame) error { c.Reserve(); return nil },
				})
				l := v.connect(prompt, numbers(c.requests)...)
				v.pass(beat)
				c.leave(l.socket)
				v.pass(grace + beat)
				wantCause(l.Context(), t, c.reason)
				v.pass(closeTimeout)
				v.wantEnded(l, c.reason)
			})
		})
	}
}
