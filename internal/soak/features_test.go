//go:build unix

package soak

// Each option here makes an echo out of one feature of the engine, so that the
// same clients and the same faults test them all.

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/engine"
)

type (
	conn         = engine.Conn[codec.Frame]
	frameService = service[codec.Frame]
)

func startingTLS(s *frameService) {
	const request, goAhead = "STARTTLS", "OK"
	serverTLS, clientTLS := loopbackTLS()
	s.server.OnMessage = func(c *conn, m *codec.Frame) error {
		if _, secure := c.TLS(); secure {
			return c.Send(m)
		}
		if string(m.Payload) != request {
			return errors.New("start TLS first")
		}
		return c.StartTLS(serverTLS, &codec.Frame{Payload: []byte(goAhead)})
	}
	s.dial = func(ctx context.Context, _ *rand.Rand, addr string) (*conn, error) {
		c, err := s.client.Dial(ctx, addr)
		if err != nil {
			return nil, err
		}
		return c, c.Call(ctx, 0, &codec.Frame{Payload: []byte(request)}, func(*codec.Frame) error { return c.StartTLS(clientTLS, nil) })
	}
	s.rogueTLS = clientTLS
	s.prelude = func(c net.Conn) error {
		if _, err := fmt.Fprintln(c, request); err != nil {
			return err
		}
		_, err := io.ReadFull(c, make([]byte, len(goAhead+"\n")))
		return err
	}
}

// selecting serves TLS and plaintext on one port. Good clients use either.
func selecting(s *frameService) {
	serverTLS, clientTLS := loopbackTLS()
	s.server.Protocol = codec.Protocol[codec.Frame]{}
	s.server.Select = func(first []byte) (codec.Protocol[codec.Frame], *tls.Config, bool) {
		if first[0] == 0x16 {
			return s.wire.protocol, serverTLS, len(first) >= 3
		}
		return s.wire.protocol, nil, true
	}
	s.dial = func(ctx context.Context, rng *rand.Rand, addr string) (*conn, error) {
		c, err := s.client.Dial(ctx, addr)
		if err == nil && rng.IntN(2) == 0 {
			err = c.StartTLS(clientTLS, nil)
		}
		return c, err
	}
}

// changingDecoders reads each message as a line with its size, and then its body.
func changingDecoders(s *frameService) {
	type reading struct{ body bool }
	s.server.Protocol, s.server.Lockstep = codec.Line(), true
	s.longest = 40 // in lockstep, each message waits four times for a busy scheduler
	s.server.OnOpen = func(c *conn) error { return c.SetEncoder(s.wire.protocol) }
	s.server.OnMessage = func(c *conn, m *codec.Frame) error {
		r := engine.State[reading](c)
		if r.body = !r.body; !r.body {
			return errors.Join(c.SetDecoder(codec.Line()), c.Send(m))
		}
		size, err := strconv.Atoi(string(m.Payload))
		if err != nil {
			return err
		}
		return c.SetDecoder(codec.FixedSize(size))
	}
}

// unlessFull is for output that may be left out.
func unlessFull(err error) error {
	if errors.Is(err, engine.ErrQueueFull) {
		return nil
	}
	return err
}

// onTimers sends news at an interval, and some of its replies after a delay.
func onTimers(s *frameService) {
	s.server.OnOpen = func(c *conn) error {
		c.SetIdleTimeout(3 * time.Minute)
		c.SetReadTimeout(3 * time.Minute)
		c.After(0, func(*conn) error { panic("a stopped timer has run") })()
		number := 0
		c.Every(5*time.Millisecond, func(c *conn) error {
			number++
			return unlessFull(c.Send(s.wire.put(news(number))))
		})
		return nil
	}
	s.server.OnMessage = func(c *conn, m *codec.Frame) error {
		if len(m.Payload)%8 > 0 {
			return c.Send(m)
		}
		reply := s.wire.put(bytes.Clone(m.Payload))
		var answer func(*conn) error
		answer = func(c *conn) error {
			err := c.Send(reply)
			if err == nil {
				c.Resume()
			} else if err = unlessFull(err); err == nil {
				c.After(time.Millisecond, answer)
			}
			return err
		}
		c.Pause()
		c.After(time.Duration(len(m.Payload)), answer)
		return nil
	}
}

// slowEcho takes a time that depends on the message, so that replies overtake.
func slowEcho(m *codec.Frame) func(context.Context) (*codec.Frame, error) {
	reply := &codec.Frame{Payload: bytes.Clone(m.Payload)}
	return func(context.Context) (*codec.Frame, error) {
		time.Sleep(time.Duration(len(reply.Payload)%200) * time.Microsecond)
		return reply, nil
	}
}

func inOrder(s *frameService) {
	s.server.OnMessage = func(c *conn, m *codec.Frame) error { return c.GoInOrder(slowEcho(m)) }
}

func called(s *frameService) {
	s.server.OnMessage = func(c *conn, m *codec.Frame) error { return c.Go(slowEcho(m)) }
	s.client.ReplyID, s.talk = callerOf, callAtOnce
}

// broadcasting sends news to everybody, from the handlers of all the loops.
func broadcasting(s *frameService) {
	var messages atomic.Int32
	s.server.OnMessage = func(c *conn, m *codec.Frame) error {
		err := c.Send(m)
		if n := int(messages.Add(1) & (1<<30 - 1)); n%8 == 0 {
			engine.Broadcast(s.server.Conns(), s.wire.put(news(n)), func(_ *conn, err error) {
				if unlessFull(err) != nil && !errors.Is(err, net.ErrClosed) {
					s.t.Errorf("broadcast: %v", err)
				}
			})
		}
		return err
	}
}

// forwarding makes the server a relay of raw bytes, in front of the real echo.
func forwarding(s *frameService) {
	type partner struct{ atomic.Pointer[conn] }
	other := func(c *conn) *conn { return engine.State[partner](c).Load() }
	backend := &engine.Server[codec.Frame]{Protocol: s.wire.protocol, OnMessage: echo[codec.Frame], Loops: 1,
		Limits: engine.Limits{MaxMessageSize: soakLimits.MaxMessageSize, MaxQueuedOutput: soakLimits.MaxQueuedOutput}}
	addr, stopBackend := serve(s.t, backend.Serve)
	upstream := &engine.Client[codec.Frame]{
		Protocol: codec.Raw(), Loops: 1,
		OnMessage: func(c *conn, m *codec.Frame) error { return engine.Forward(other(c), c, m) },
		OnEnd:     func(c *conn) error { return other(c).CloseWrite() },
		OnClose: func(c *conn, why *engine.CloseError) {
			if other(c) != nil && !errors.Is(why, io.EOF) {
				other(c).Abort(why)
			}
		},
	}
	s.server.Protocol, s.server.OnMessage, s.server.OnEnd, s.server.OnClose = upstream.Protocol, upstream.OnMessage, upstream.OnEnd, upstream.OnClose
	s.server.OnOpen = func(c *conn) error {
		c.Pause()
		return c.Go(func(ctx context.Context) (*codec.Frame, error) {
			defer c.Resume()
			_, err := upstream.DialWith(ctx, addr, func(up *conn) error {
				engine.State[partner](up).Store(c)
				engine.State[partner](c).Store(up)
				return ctx.Err()
			})
			if err != nil {
				c.Abort(err) // before Resume lets a message through
			}
			return nil, nil
		})
	}
	s.stops = append(s.stops, func() {
		awaitNoConnections(s.t, "the relay's upstream side", upstream.Stats)
		check(s.t, upstream.Shutdown(context.Background()))
	}, stopBackend)
}

func behindTLSListener(s *frameService) {
	serverTLS, clientTLS := loopbackTLS()
	s.wrap = func(l net.Listener) net.Listener { return tls.NewListener(l, serverTLS) }
	s.client.TLS, s.rogueTLS = clientTLS, clientTLS
}

// hidingListener offers nothing of its sockets but net.Conn.
type hidingListener struct{ net.Listener }

func (l hidingListener) Accept() (net.Conn, error) {
	c, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return struct{ net.Conn }{c}, nil
}

func behindWrapper(s *frameService) {
	s.wrap = func(l net.Listener) net.Listener { return hidingListener{l} }
}

// behindProxy has every client begin with a PROXY header for its own address.
func behindProxy(s *frameService) {
	s.server.TrustedProxies = []netip.Prefix{netip.MustParsePrefix("127.0.0.1/32")}
	s.server.Limits.MaxConnectionsPerAddress = 1000
	s.prelude = func(c net.Conn) error {
		_, err := fmt.Fprintf(c, "PROXY TCP4 127.0.0.1 192.0.2.1 %d 1\r\n", c.LocalAddr().(*net.TCPAddr).Port)
		return err
	}
	s.client.Dialer = func(ctx context.Context, network, address string) (net.Conn, error) {
		c, err := new(net.Dialer).DialContext(ctx, network, address)
		if err != nil {
			return nil, err
		}
		return c, s.prelude(c)
	}
}
