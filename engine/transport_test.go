//go:build unix

package engine_test

// These tests hold every transport to the promises of a bare socket.

import (
	"bufio"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
)

// pastQuiet is well over the time after which the engine takes a silent peer to
// have finished. Tests wait that long to show that something does not happen.
const pastQuiet = 600 * time.Millisecond

var errEvicted = errors.New("evicted")

func TestEveryTransportCarriesAStream(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		u := v.start(t, &frameServer{})
		c, p := u.connect()
		for _, size := range []int{0, 1, 1000, 20_000, 150_000} {
			sent := p.flood(5, size)
			p.wantFlood(5, size)
			check(t, <-sent)
		}
		if got, want := c.RemoteAddr().String(), p.LocalAddr().String(); !v.unix && got != want {
			t.Errorf("RemoteAddr is %s, want %s", got, want)
		}
		if state, ok := c.TLS(); ok != (v.tls != inPlaintext) || ok != state.HandshakeComplete {
			t.Errorf("TLS reports %t, with the handshake complete: %t", ok, state.HandshakeComplete)
		}
		check(t, p.Close())
		if e := u.wantClose(codec.ReasonPeerClosed); !errors.Is(e, io.EOF) {
			t.Errorf("%v does not match io.EOF", e)
		}
	})
}

func TestRepliesFollowAHalfClose(t *testing.T) {
	const n, size = 30, 20_000
	each(t, func(t *testing.T, v variant) {
		u := v.start(t, &frameServer{})
		_, p := u.connect()
		check(t, <-p.flood(n, size))
		p.halfClose()
		p.wantFlood(n, size)
		p.wantEOF()
		u.wantClose(codec.ReasonPeerClosed)
	}, handlers)
}

func TestOnEndCanStillSendOnEveryTransport(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		ended := make(chan struct{})
		u := v.start(t, &frameServer{OnEnd: func(*frameConn) error { close(ended); return nil }})
		c, p := u.connect()
		p.halfClose()
		await(t, "OnEnd", ended)
		time.Sleep(pastQuiet)
		check(t, errors.Join(c.Send(text("late")), c.Close()))
		p.hear("late")
		p.wantEOF()
	}, handlers)
}

func TestInputFollowsOurCloseWrite(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		got := make(chan string, 1)
		u := v.start(t, &frameServer{OnMessage: recordTo(got)})
		c, p := u.connect()
		check(t, errors.Join(c.Send(text("last")), c.CloseWrite()))
		if p.hear("last"); v.halfCloses {
			p.wantEOF()
		}
		time.Sleep(pastQuiet)
		p.say("late")
		wantNext(t, got, "late")
		p.halfClose()
		p.wantEOF()
		u.wantClose(codec.ReasonPeerClosed)
	})
}

// A socket that is closed with input unread resets the link, which destroys the
// output that the peer has not yet read.
func TestCloseDeliversToAPeerThatTalksBeforeItReads(t *testing.T) {
	if portable {
		t.Skip("this transport cannot ask the kernel what is undelivered, and waits only for a quiet moment")
	}
	reply := pattern(1, 200_000) // more than the peer's kernel takes unread
	each(t, func(t *testing.T, v variant) {
		u := v.start(t, &frameServer{})
		c, p := u.connect()
		check(t, errors.Join(c.Send(&frame{Payload: reply}), c.Close()))
		for range 3 {
			time.Sleep(pastQuiet / 2)
			p.say("more")
		}
		if p.want(reply); v.halfCloses { // or else the last "more" may meet the close, and draw a reset
			p.wantEOF()
		}
		u.wantClose(codec.ReasonClosed)
	})
}

func TestPeersResetIsAFailure(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		u := v.start(t, &frameServer{})
		_, p := u.connect()
		p.roundTrip()
		p.reset()
		if e := u.wantClose(codec.ReasonNetwork); errors.Is(e, io.EOF) {
			t.Errorf("%v matches io.EOF", e)
		}
	}, overTCP)
}

func TestAbortIsAResetWhereTheTransportHasOne(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		u := v.start(t, &frameServer{})
		c, p := u.connect()
		p.roundTrip()
		if c.Abort(errEvicted); v.resets {
			p.wantReset()
		} else {
			p.wantEOF()
		}
		if e := u.wantClose(codec.ReasonApplication); !errors.Is(e, errEvicted) {
			t.Errorf("got %v", e)
		}
	})
}

func TestAbortEndsAWriteThatIsBlocked(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		u := v.start(t, &frameServer{})
		c, _ := u.connect()
		check(t, c.Send(&frame{Payload: noise}))
		settle(t, c)
		c.Abort(errEvicted)
		u.wantClose(codec.ReasonApplication)
		check(t, await(t, "Shutdown", u.drain()))
	})
}

func TestPeerThatTakesNothingTimesOut(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		u := v.start(t, &frameServer{Limits: engine.Limits{WriteTimeout: 4 * brief}})
		c, p := u.connect()
		check(t, c.Send(&frame{Payload: noise}))
		if u.wantClose(codec.ReasonWriteTimeout); v.resets {
			p.wantReset()
		}
	})
}

func TestShutdownWaitsForDelivery(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		u := v.start(t, &frameServer{})
		c, p := u.connect()
		check(t, c.Send(&frame{Payload: noise}))
		drained := u.drain()
		select {
		case err := <-drained:
			t.Fatalf("Shutdown returned %v before the peer had read", err)
		case <-time.After(pastQuiet):
		}
		p.want(noise)
		p.wantEOF()
		check(t, await(t, "Shutdown", drained))
		u.wantClose(codec.ReasonShutdown)
	})
}

func TestShutdownAnswersAllThatHasArrived(t *testing.T) {
	const n, size = 60, 1000 // the kernel has room for these, and a wrapper has not
	each(t, func(t *testing.T, v variant) {
		u := v.start(t, &frameServer{})
		c, p := u.connect()
		c.Pause()
		check(t, <-p.flood(n, size))
		settle(t, c)
		drained := u.drain()
		settle(t, c)
		c.Resume()
		p.wantFlood(n, size)
		p.wantEOF()
		check(t, await(t, "Shutdown", drained))
	}, servers)
}

func TestShutdownEndsThoughPeersStayAndSayNothing(t *testing.T) {
	const peers = 4
	each(t, func(t *testing.T, v variant) {
		u := v.start(t, &frameServer{Limits: engine.Limits{CloseTimeout: -1, IdleTimeout: -1}})
		for range peers {
			u.connect()
		}
		check(t, await(t, "Shutdown", u.drain()))
		if closes := u.Stats().Closes; closes[codec.ReasonShutdown] != peers {
			t.Errorf("closes: %v", closes)
		}
	})
}

// numbers returns the texts "0" to "n-1".
func numbers(n int) (texts []string) {
	for i := range n {
		texts = append(texts, strconv.Itoa(i))
	}
	return texts
}

func TestPeerThatResetsAtOnceIsStillHeard(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		got := make(chan string, 1)
		u := v.start(t, &frameServer{OnMessage: recordTo(got)})
		for range 20 {
			p := dialPeer(t, &net.Dialer{}, u.addr)
			p.say("only this")
			p.reset()
			u.wantClose(codec.ReasonNetwork)
			if len(got) == 0 {
				t.Fatal("the message was lost")
			}
			wantNext(t, got, "only this")
		}
	}, servers, via("tcp", "opaque", "transparent"))
}

func TestInputBeforeAResetIsDelivered(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		sent, got := numbers(500), make(chan string, 500)
		u := v.start(t, &frameServer{OnMessage: func(c *frameConn, m *frame) error {
			if got <- string(m.Payload); v.mode == withReceive {
				return nil // there, a Send fails as soon as the link has
			}
			return c.Send(m)
		}})
		c, p := u.connect()
		c.Pause()
		p.say(sent...)
		settle(t, c)
		p.reset()
		settle(t, c)
		if len(got) > 0 && v.mode != withReceive {
			t.Errorf("%d messages were handled during a pause", len(got))
		}
		c.Resume()
		wantNext(t, got, sent...)
		u.wantClose(codec.ReasonNetwork)
	}, overTCP)
}

func TestPauseAroundSlowWorkKeepsInputFromBeforeTheClose(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		sent, got := numbers(20), make(chan string, 20)
		u := v.start(t, &frameServer{OnMessage: func(c *frameConn, m *frame) error {
			got <- string(m.Payload)
			c.Pause()
			time.AfterFunc(2*time.Millisecond, func() {
				_ = c.Send(text("stored")) // the peer answers this with a reset
				c.Resume()
			})
			return nil
		}})
		_, p := u.connect()
		p.say(sent...)
		check(t, p.Close())
		wantNext(t, got, sent...)
		_ = await(t, "the close", u.closes)
	})
}

func TestPauseThatFollowsAResetHolds(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		sent, got, wasReset := numbers(100), make(chan string, 100), newGate(t)
		u := v.start(t, &frameServer{OnMessage: func(c *frameConn, m *frame) error {
			if got <- string(m.Payload); string(m.Payload) == "0" {
				wasReset.wait()
				c.Pause()
			}
			return nil
		}})
		c, p := u.connect()
		p.say(sent...)
		wantNext(t, got, "0")
		p.reset()
		settle(t, c)
		wasReset.open()
		if settle(t, c); len(got) > 0 {
			t.Errorf("%d messages were handled during a pause", len(got))
		}
		c.Resume()
		wantNext(t, got, sent[1:]...)
	}, overTCP, handlers)
}

func TestHandlerSeesTheClientsCertificate(t *testing.T) {
	t.Parallel()
	server, client := sharedTLS()
	server, client = server.Clone(), client.Clone()
	server.ClientAuth, client.Certificates = tls.RequireAnyClientCert, server.Certificates
	for name, outer := range map[string]func(net.Conn) net.Conn{"outermost": func(c net.Conn) net.Conn { return c }, "hidden": opaque} {
		t.Run(name, func(t *testing.T) {
			s := startOn(t, &frameServer{Protocol: framed, OnOpen: func(c *frameConn) error {
				state, ok := c.TLS()
				return c.Send(text(fmt.Sprint(ok, len(state.PeerCertificates))))
			}}, mappedListener{tls.NewListener(listenTCP(t), server), outer})
			tlsOver(s.peer(), client).hear("true 1")
		})
	}
}

func listenTCP(t *testing.T) net.Listener {
	t.Helper()
	l, err := engine.Listen("127.0.0.1:0")
	check(t, err)
	t.Cleanup(func() { _ = l.Close() })
	return l
}

// headerConn reads a line before anything else, as the connections of a PROXY
// protocol library do, and names its peer by that line.
type headerConn struct {
	net.Conn
	in   *bufio.Reader
	name func() string
}

func withHeader(c net.Conn) net.Conn {
	in := bufio.NewReader(c)
	return &headerConn{c, in, sync.OnceValue(func() string {
		line, _ := in.ReadString('\n')
		return strings.TrimSpace(line)
	})}
}

func (c *headerConn) RemoteAddr() net.Addr       { return &net.UnixAddr{Name: c.name()} }
func (c *headerConn) LocalAddr() net.Addr        { c.name(); return c.Conn.LocalAddr() }
func (c *headerConn) Read(p []byte) (int, error) { c.name(); return c.in.Read(p) }

func TestWrapperThatWaitsHoldsUpOnlyItself(t *testing.T) {
	t.Parallel()
	s := startOn(t, &frameServer{Protocol: framed, Loops: 1, Limits: engine.Limits{HandshakeTimeout: -1}}, mappedListener{listenTCP(t), withHeader})
	silent, p := s.peer(), s.peer()
	p.write([]byte("somebody\n"))
	p.roundTrip()
	if got := s.opened().RemoteAddr().String(); got != "somebody" {
		t.Errorf("RemoteAddr is %q", got)
	}
	check(t, s.Shutdown(testCtx(t)))
	silent.wantEOF()
}

func TestWrapperThatWaitsTimesOut(t *testing.T) {
	t.Parallel()
	config, _ := sharedTLS()
	for _, l := range []net.Listener{mappedListener{listenTCP(t), withHeader}, tls.NewListener(listenTCP(t), config)} {
		s := startOn(t, &frameServer{Protocol: framed, Limits: engine.Limits{HandshakeTimeout: brief}}, l)
		p := s.peer()
		s.wantClose(codec.ReasonHandshakeTimeout)
		p.wantEOF()
	}
}

// countingConn offers its socket, which the engine still must not read or write.
type countingConn struct {
	*net.TCPConn
	read, written *atomic.Int64
}

func (c countingConn) Read(p []byte) (int, error) {
	n, err := c.TCPConn.Read(p)
	c.read.Add(int64(n))
	return n, err
}

func (c countingConn) Write(p []byte) (int, error) {
	c.written.Add(int64(len(p)))
	return c.TCPConn.Write(p)
}

func TestEveryByteGoesThroughTheWrapper(t *testing.T) {
	const n, size = 20, 50_000
	each(t, func(t *testing.T, v variant) {
		var read, written atomic.Int64
		v.wrap = func(c net.Conn) net.Conn { return countingConn{c.(*net.TCPConn), &read, &written} }
		_, p := v.start(t, &frameServer{}).connect()
		sent := p.flood(n, size)
		p.wantFlood(n, size)
		check(t, <-sent)
		if want := int64(n * (4 + size)); read.Load() != want || written.Load() != want {
			t.Errorf("the wrapper read %d bytes and wrote %d, want %d", read.Load(), written.Load(), want)
		}
	}, via("transparent"))
}

// trappedConn calls spring in each of its methods, with the method's name.
type trappedConn struct {
	*net.TCPConn
	spring func(method string)
}

func (c trappedConn) RemoteAddr() net.Addr        { c.spring("RemoteAddr"); return c.TCPConn.RemoteAddr() }
func (c trappedConn) Read(p []byte) (int, error)  { c.spring("Read"); return c.TCPConn.Read(p) }
func (c trappedConn) Write(p []byte) (int, error) { c.spring("Write"); return c.TCPConn.Write(p) }
func (c trappedConn) CloseWrite() error           { c.spring("CloseWrite"); return c.TCPConn.CloseWrite() }
func (c trappedConn) Close() error                { defer c.spring("Close"); return c.TCPConn.Close() }

func TestFaultInAWrapperCostsOnlyItsConnection(t *testing.T) {
	t.Parallel()
	for _, method := range []string{"RemoteAddr", "Read", "Write", "CloseWrite"} {
		for name, fault := range faults {
			t.Run(method+","+name, func(t *testing.T) {
				var accepted, sprung atomic.Int32
				s := startOn(t, &frameServer{Protocol: framed, Logger: discard, OnMessage: func(c *frameConn, m *frame) error {
					return errors.Join(c.Send(m), c.CloseWrite())
				}}, mappedListener{listenTCP(t), func(c net.Conn) net.Conn {
					first := accepted.Add(1) == 1
					return trappedConn{c.(*net.TCPConn), func(called string) {
						if first && called == method {
							sprung.Add(1)
							fault()
						}
					}}
				}})
				_, _ = s.peer().Write(frames([]byte("hello"))) // the server may have closed by now
				_ = await(t, "the close", s.closes)
				testenv.Eventually(t, "the connection to go", func() bool { return s.Stats().Connections == 0 })
				if s.peer().roundTrip(); sprung.Load() == 0 {
					t.Errorf("%s was not called", method)
				}
			})
		}
	}
}

// A limit that is kept by a listener frees a place only when Close is called.
func TestWrapperIsClosedOnceHoweverItsConnectionEnds(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		var closed atomic.Int32
		v.wrap = func(c net.Conn) net.Conn {
			return opaque(trappedConn{c.(*net.TCPConn), func(method string) {
				if method == "Close" {
					closed.Add(1)
				}
			}})
		}
		u := v.start(t, &frameServer{})
		ends := []func(*frameConn, remote){
			func(c *frameConn, _ remote) { _ = c.Close() },
			func(c *frameConn, _ remote) { c.Abort(errEvicted) },
			func(_ *frameConn, p remote) { _ = p.Close() },
			func(_ *frameConn, p remote) { p.reset() },
			func(*frameConn, remote) {},
		}
		for _, end := range ends {
			end(u.connect())
		}
		if check(t, u.Shutdown(testCtx(t))); int(closed.Load()) != len(ends) {
			t.Errorf("Close was called %d times for %d connections", closed.Load(), len(ends))
		}
	}, via("opaque"), in(onLoop))
}

func TestDeadlineLeftOnAConnectionIsIgnored(t *testing.T) {
	each(t, func(t *testing.T, v variant) {
		wrap := v.wrap
		v.wrap = func(c net.Conn) net.Conn {
			if _ = c.SetDeadline(time.Now()); wrap != nil {
				return wrap(c)
			}
			return c
		}
		_, p := v.start(t, &frameServer{}).connect()
		p.roundTrip()
	}, in(onLoop))
}
