//go:build unix

package soak

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"testing"
	"time"

	"github.com/framewire-go/framewire/codec"
	"github.com/framewire-go/framewire/codec/dmtp"
	"github.com/framewire-go/framewire/codec/dtronix"
	"github.com/framewire-go/framewire/codec/parrottalk"
	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/internal/testkit/testcert"
)

// Small enough that ordinary traffic meets the budget and the faults meet the
// size limit. The timeouts are long enough to spare a good client on a busy
// machine; the engine's own tests cover their expiry.
var soakLimits = engine.Limits{
	MaxMessageSize: 512 << 10, MaxQueuedOutput: 1 << 20, InputBudget: 1 << 20,
	HandshakeTimeout: time.Minute, KeepAlive: 50 * time.Millisecond,
}

// wire is a protocol, with how to put a payload in a message and get it back.
type wire[M any] struct {
	protocol codec.Protocol[M]
	put      func(payload []byte) *M
	get      func(*M) []byte
}

func dtronixWire(p codec.Protocol[dtronix.Message]) wire[dtronix.Message] {
	return wire[dtronix.Message]{p,
		func(b []byte) *dtronix.Message { return dtronix.NewMessage(b) },
		func(m *dtronix.Message) []byte { return m.AppendPayload(nil) }}
}

func frameWire(p codec.Protocol[codec.Frame]) wire[codec.Frame] {
	return wire[codec.Frame]{p,
		func(b []byte) *codec.Frame { return &codec.Frame{Payload: b} },
		func(m *codec.Frame) []byte { return m.Payload }}
}

func startTargets(t *testing.T) []*target {
	const onLoop, onWorkers, inClear, overTLS = 0, 2, false, true
	return []*target{
		startEcho(t, "dtronix", dtronixWire(dtronix.Secure()), onLoop, inClear),
		startEcho(t, "mq", dtronixWire(dtronix.Plain()), onLoop, inClear),
		startEcho(t, "mq+tls", dtronixWire(dtronix.Plain()), onLoop, overTLS),
		startEcho(t, "parrottalk", wire[parrottalk.Message]{parrottalk.Config{}.Protocol(),
			parrottalk.NewMessage, func(m *parrottalk.Message) []byte { return m.Data }}, onLoop, inClear),
		startEcho(t, "dmtp", wire[dmtp.Message]{dmtp.Config{}.Protocol(),
			func(b []byte) *dmtp.Message { return &dmtp.Message{Event: []byte("soak"), Data: b} },
			func(m *dmtp.Message) []byte { return m.Data }}, onWorkers, inClear),
		startEcho(t, "length+tls", frameWire(codec.LengthPrefix{}.Protocol()), onWorkers, overTLS),
		startEcho(t, "line", frameWire(codec.Line()), onLoop, inClear),
		startMTD(t),
	}
}

// serve runs a server on loopback until stop is called.
func serve(tb testing.TB, run func(context.Context, net.Listener) error) (addr string, stop func()) {
	l, err := engine.Listen("127.0.0.1:0")
	check(tb, err)
	ctx, cancel := context.WithCancel(context.Background())
	served := make(chan error, 1)
	go func() { served <- run(ctx, l) }()
	return l.Addr().String(), func() { cancel(); check(tb, <-served) }
}

func echo[M any](c *engine.Conn[M], m *M) error { return c.Send(m) }

func startEcho[M any](t *testing.T, name string, w wire[M], workers int, secure bool) *target {
	var serverTLS, clientTLS *tls.Config
	if secure {
		serverTLS, clientTLS = testcert.Loopback()
		clientTLS.ServerName = "localhost"
	}
	server := &engine.Server[M]{Protocol: w.protocol, TLS: serverTLS, Workers: workers, Loops: 2, Limits: soakLimits, OnMessage: echo[M]}
	client := &engine.Client[M]{Protocol: w.protocol, TLS: clientTLS, Loops: 1, Limits: soakLimits}
	addr, stopServer := serve(t, server.Serve)
	return &target{
		name:  name,
		stats: server.Stats,
		stop:  func() { check(t, client.Shutdown(context.Background())); stopServer() },
		converse: func(ctx context.Context, rng *rand.Rand) (int, error) {
			return converse(ctx, rng, w, client, addr)
		},
		misbehave: func(ctx context.Context, rng *rand.Rand, f fault) error {
			return f(&rogue{ctx: ctx, rng: rng, addr: addr, tls: clientTLS, handshake: w.handshake})
		},
	}
}

// letters has no line end, so that a payload suits every protocol.
var letters = func() []byte {
	b, rng := make([]byte, 3<<20), rand.New(rand.NewPCG(0, 0))
	for i := range b {
		b[i] = 'a' + byte(rng.IntN(26))
	}
	return b
}()

// payloads returns a conversation's messages, one after another. Each names its
// conversation and its place, so none can pass for another.
func payloads(conversation uint64) func() []byte {
	rng, sequence := rand.New(rand.NewPCG(conversation, 0)), 0
	return func() []byte {
		size := rng.IntN(1 << rng.IntN(12))
		if rng.IntN(40) == 0 {
			size = rng.IntN(300 << 10)
		}
		sequence++
		return append(fmt.Appendf(nil, "%x/%d/", conversation, sequence), letters[rng.IntN(1<<20):][:size]...)
	}
}

// converse sends as fast as it is let, half-closes in some conversations, and
// checks that exactly what it sent comes back.
func converse[M any](ctx context.Context, rng *rand.Rand, w wire[M], client *engine.Client[M], addr string) (int, error) {
	id, count, halfClose := rng.Uint64(), 1+rng.IntN(400), rng.IntN(2) == 0
	c, err := client.Dial(ctx, addr)
	if err != nil {
		return 0, err
	}
	defer c.CloseWithError(nil)
	sent := make(chan error, 1)
	go func() {
		var err error
		for next, i := payloads(id), 0; i < count && err == nil; i++ {
			err = c.SendContext(ctx, w.put(next()))
		}
		if halfClose && err == nil {
			err = c.CloseWrite()
		}
		sent <- err
	}()
	for next, i := payloads(id), 0; i < count; i++ {
		m, err := c.Receive(ctx)
		if err != nil {
			return i, fmt.Errorf("reply %d of %d: %w", i, count, err)
		}
		if got, want := w.get(m), next(); !bytes.Equal(got, want) {
			return i, fmt.Errorf("reply %d is %d bytes %.30q, want %d bytes %.30q", i, len(got), got, len(want), want)
		}
	}
	if err := <-sent; err != nil || !halfClose {
		return count, errors.Join(err, c.Close())
	}
	_, err = c.Receive(ctx)
	if e, ok := errors.AsType[*engine.CloseError](err); !ok || e.Reason != codec.ReasonPeerClosed {
		return count, errors.Join(errors.New("no orderly close after the last reply"), err)
	}
	return count, nil
}
