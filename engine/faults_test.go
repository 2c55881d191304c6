//go:build unix

package engine_test

// These tests are about what the engine survives, and what it reports.

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"net/netip"
	"runtime"
	"sync/atomic"
	"testing"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
	"github.com/framewire-go/framewire/pool"
)

// faults are the two ways for a function not to return.
var faults = map[string]func(){"panic": func() { panic("a bug") }, "Goexit": runtime.Goexit}

var discard = slog.New(slog.DiscardHandler)

func (s *logSink) logger() *slog.Logger { return slog.New(slog.NewTextHandler(s, nil)) }

func (s *logSink) await(t *testing.T, substring string) {
	t.Helper()
	testenv.Eventually(t, "a line with "+substring, func() bool { return s.count(substring) > 0 })
}

// trappedCodec calls spring in each of its methods, with the method's name.
type trappedCodec struct {
	codec.Codec[frame]
	spring func(string)
}

func (c trappedCodec) Decode(src []byte, m *frame) (int, bool, error) {
	c.spring("Decode")
	return c.Codec.Decode(src, m)
}

func (c trappedCodec) Encode(dst *pool.Buffer, m frame) error {
	c.spring("Encode")
	return c.Codec.Encode(dst, m)
}

func (c trappedCodec) Close(*pool.Buffer, codec.Reason, error) { c.spring("Close") }

// trappedServer has every kind of callback, and each calls spring with its name.
// A peer that says one thing and ends its stream meets them all.
func trappedServer(spring func(string)) *frameServer {
	work := func(name string) func(context.Context) (*frame, error) {
		return func(context.Context) (*frame, error) { spring(name); return nil, nil }
	}
	return &frameServer{
		Protocol: codec.Protocol[frame]{NewCodec: func(env codec.Env) codec.Codec[frame] {
			return trappedCodec{framed.NewCodec(env), spring}
		}},
		OnOpen: func(*frameConn) error { spring("OnOpen"); return nil },
		OnMessage: func(c *frameConn, m *frame) error {
			if spring("OnMessage"); string(m.Payload) == "alive" {
				return c.Send(m)
			}
			return errors.Join(c.Send(m), c.Go(work("Go")), c.GoInOrder(work("GoInOrder")))
		},
		OnEnd: func(c *frameConn) error {
			spring("OnEnd")
			c.After(0, func(c *frameConn) error { spring("After"); return c.Close() })
			return nil
		},
		OnClose: func(*frameConn, *engine.CloseError) { spring("OnClose") },
	}
}

func TestCallbackThatDoesNotReturnCostsOnlyItsConnection(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		var armed atomic.Pointer[func(string)]
		s := trappedServer(func(name string) {
			if trap := armed.Load(); trap != nil {
				(*trap)(name)
			}
		})
		if v.mode == onWorkers {
			s.Workers = 1
		}
		s.Logger = discard
		u := v.start(t, s)
		_, neighbour := u.connect()
		for _, callback := range []string{"OnOpen", "Decode", "OnMessage", "Encode", "Go", "GoInOrder", "OnEnd", "After", "Close", "OnClose"} {
			for name, fault := range faults {
				armed.Store(new(func(called string) {
					if called == callback && armed.Swap(nil) != nil {
						fault()
					}
				}))
				_, p := u.connect()
				_, _ = p.Write(frames([]byte("hello"))) // the connection may have closed by now
				_ = p.Conn.(interface{ CloseWrite() error }).CloseWrite()
				e := await(t, "the close after "+name+" in "+callback, u.closes)
				if tooLate := callback == "Close" || callback == "OnClose"; armed.Load() != nil || !tooLate && e.Reason != codec.ReasonPanic {
					t.Fatalf("%s in %s: %v", name, callback, e)
				}
				neighbour.roundTrip()
			}
		}
	}, handlers, mainTransports)
}

func TestFaultBeforeTheOpenCostsOnlyItsConnection(t *testing.T) {
	t.Parallel()
	for _, callback := range []string{"Select", "NewLayer", "Compute", "NewCodec", "OnReject"} {
		for name, fault := range faults {
			t.Run(callback+","+name, func(t *testing.T) {
				var log logSink
				var sprung atomic.Bool
				spring := func(called string) {
					if called == callback && !sprung.Swap(true) {
						fault()
					}
				}
				protocol := codec.Protocol[frame]{
					NewCodec: func(env codec.Env) codec.Codec[frame] { spring("NewCodec"); return framed.NewCodec(env) },
					Layers: []codec.NewLayer{func(codec.Env) codec.Layer {
						spring("NewLayer")
						return &workLayer{compute: func(context.Context) error { spring("Compute"); return nil }}
					}},
				}
				s := &frameServer{
					Loops: 1, Limits: engine.Limits{HandshakeWorkers: 1}, Logger: log.logger(), OnMessage: echo[frame],
					OnReject: func(net.Addr, *engine.CloseError) { spring("OnReject") },
					Select: func([]byte) (codec.Protocol[frame], *tls.Config, bool) {
						spring("Select")
						return protocol, nil, true
					},
				}
				ctx, l := testCtx(t), listenTCP(t)
				served := inBackground(func() error { return s.Serve(ctx, l) })
				p := dialPeer(t, &net.Dialer{}, l.Addr().String())
				if callback != "OnReject" {
					p.write([]byte{1})
				}
				p.halfClose()
				log.await(t, "reason=panic")

				p = dialPeer(t, &net.Dialer{}, l.Addr().String())
				p.write([]byte{1})
				p.roundTrip()
				check(t, errors.Join(p.Close(), s.Shutdown(ctx), <-served))
			})
		}
	}
}

//go:noinline
func blockTheLoop(g *gate) { g.wait() }

func TestBlockedLoopIsLoggedWithItsStackAndCounted(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		var log logSink
		release := newGate(t)
		u := v.start(t, &frameServer{Logger: log.logger(), OnMessage: func(c *frameConn, m *frame) error {
			blockTheLoop(release)
			return c.Send(m)
		}})
		_, p := u.connect()
		p.say("slow")
		log.await(t, "engine_test.blockTheLoop")
		counted := u.Stats().BlockedLoops
		time.Sleep(pastQuiet)
		if now := u.Stats().BlockedLoops; counted == 0 || now != counted || log.count("engine_test.blockTheLoop") != 1 {
			t.Errorf("one blockage was counted %d times, then %d, and logged %d times", counted, now, log.count("event loop blocked"))
		}
		release.open()
		p.hear("slow")
	}, in(onLoop), mainTransports)
}

func TestProbesDoNotHideAFailedHandshake(t *testing.T) {
	const probes = 30
	each(t, func(t *testing.T, v variant) {
		var log logSink
		u := v.start(t, &frameServer{Logger: log.logger()})
		for i := range probes {
			if p := dialPeer(t, &net.Dialer{}, u.addr); i%2 == 0 && !v.unix {
				p.reset() // as HAProxy's checks do
			} else {
				check(t, p.Close())
			}
			_ = await(t, "the probe's end", u.closes)
		}
		if n := log.count("\n"); n > 0 {
			t.Errorf("%d lines for %d probes", n, probes)
		}

		// A peer that leaves halfway is no probe.
		p := dialPeer(t, &net.Dialer{}, u.addr)
		p.write([]byte{22, 3, 1})
		p.halfClose()
		u.wantClose(codec.ReasonHandshakeFailed)
		_ = tls.Client(dialPeer(t, &net.Dialer{}, u.addr), &tls.Config{ServerName: "localhost"}).Handshake() // it does not trust the server
		u.wantClose(codec.ReasonHandshakeFailed)
		if log.count("reason=handshake_failed") != 2 || log.count("certificate") != 1 {
			t.Errorf("%d lines for two failed handshakes", log.count("reason=handshake_failed"))
		}
	}, servers, in(onLoop), via("tls", "tls-unix", "tls-wrapper"))
}

var loopbackProxies = []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8")}

func TestProbesOfAProxiedServerAreNotLogged(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		var log logSink
		u := v.start(t, &frameServer{Logger: log.logger(), TrustedProxies: loopbackProxies})
		check(t, dialPeer(t, &net.Dialer{}, u.addr).Close())
		u.wantClose(codec.ReasonHandshakeFailed)
		dialPeer(t, &net.Dialer{}, u.addr).write([]byte("no header here\r\n"))
		if u.wantClose(codec.ReasonHandshakeFailed); log.count("\n") != 1 {
			t.Errorf("%d lines for a probe and a bad header", log.count("\n"))
		}
	}, servers, in(onLoop), mainTransports)
}

func TestLimitForEachAddress(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		u := v.start(t, &frameServer{Limits: engine.Limits{MaxConnectionsPerAddress: 2}})
		_, first := u.connect()
		_, second := u.connect()
		if v.unix {
			_, third := u.connect() // such peers have no address to share
			third.roundTrip()
			return
		}
		if extra := dialPeer(t, &net.Dialer{}, u.addr); v.tls == wrapperTLS {
			u.secure(remote{extra, extra.Conn})
		}
		tlsWantText(t, u.wantClose(codec.ReasonRefused), "2 connections from 127.0.0.1/32")
		second.roundTrip()

		check(t, first.Close())
		u.wantClose(codec.ReasonPeerClosed)
		u.awaitStats("the place to be free", func(s engine.Stats) bool { return s.Connections == 1 })
		_, third := u.connect()
		third.roundTrip()
	}, servers, in(onLoop), via("tcp", "unix", "opaque", "tls", "tls-wrapper"))
}

func TestLimitForEachAddressCountsTheProxysClients(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		u := v.start(t, &frameServer{TrustedProxies: loopbackProxies, Limits: engine.Limits{MaxConnectionsPerAddress: 1}})
		for _, c := range []struct {
			header   string
			admitted bool
		}{
			{"TCP4 192.0.2.1 192.0.2.9", true},
			{"TCP4 192.0.2.2 192.0.2.9", true},
			{"TCP4 192.0.2.1 192.0.2.9", false},
			{"TCP6 ::ffff:c000:202 2001:db8::9", false}, // 192.0.2.2 again
			{"TCP6 2001:db8:0:2::1 2001:db8::9", true},
			{"TCP6 2001:db8:0:2:8000::1 2001:db8::9", false},
			{"TCP6 2001:db8:0:3::1 2001:db8::9", true},
		} {
			p := dialPeer(t, &net.Dialer{}, u.addr)
			if p.write([]byte("PROXY " + c.header + " 1000 2000\r\n")); c.admitted {
				p.roundTrip()
			} else {
				u.wantClose(codec.ReasonRefused)
			}
		}
		if opened := u.Stats().Opened; opened != 4 {
			t.Errorf("%d connections opened", opened)
		}
	}, servers, in(onLoop), via("tcp", "unix", "opaque"))
}

func TestFullServerRefusesOnEveryTransport(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		u := v.start(t, &frameServer{Limits: engine.Limits{MaxConnections: 1}})
		_, first := u.connect()
		refused, _ := u.newSocket()
		u.wantClose(codec.ReasonRefused)
		if _, config := sharedTLS(); v.tls == engineTLS {
			tlsWantText(t, tls.Client(refused, config).Handshake(), "remote error")
		} else {
			newPeer(t, refused).wantEOF()
		}
		first.roundTrip()
	}, servers, in(onLoop))
}
