//go:build (linux || darwin || dragonfly || freebsd) && !race && !framewire_debug && !framewire_portable

package engine_test

import (
	"crypto/tls"
	"testing"

	"github.com/framewire-go/framewire/engine"
	"github.com/framewire-go/framewire/internal/testkit/testenv"
)

func TestTLSNoAllocationPerMessage(t *testing.T) {
	tlsVersions(t, func(t *testing.T, server, client *tls.Config) {
		client.ClientSessionCache = tls.NewLRUClientSessionCache(1)
		s := startFramed(t, &frameServer{TLS: server, Loops: 1})
		for _, kind := range []string{"full", "resumed"} {
			t.Run(kind, func(t *testing.T) {
				c, ctx := s.dialWith(&engine.Client[frame]{TLS: client}), testCtx(t)
				small, large := &frame{Payload: pattern(0, 40)}, &frame{Payload: pattern(0, 20_000)}
				exchange := func(m *frame, depth int) {
					for range depth {
						check(t, c.Send(m))
					}
					for range depth {
						_, err := c.Receive(ctx)
						check(t, err)
					}
				}
				wantNoAllocations(t, func(messages int) {
					// Bursts of large messages would keep reaching new size classes of the pool.
					for range messages / 100 {
						exchange(small, 99)
						exchange(large, 1)
					}
				})
				if state, _ := c.TLS(); state.DidResume != (kind == "resumed") {
					t.Errorf("resumed is %v", state.DidResume)
				}
			})
		}
	})
}

func TestTLSIdleConnectionHoldsNoBufferOrGoroutine(t *testing.T) {
	tlsVersions(t, func(t *testing.T, server, config *tls.Config) {
		const conns = 100
		s := startFramed(t, &frameServer{TLS: server, Loops: 1})
		client := &engine.Client[frame]{TLS: config, OnMessage: func(*frameConn, *frame) error { return nil }}
		large := &frame{Payload: make([]byte, 40<<10)}
		check(t, s.dialWith(client).Send(large))
		testenv.Eventually(t, "the first echo", func() bool { return client.Stats().MessagesIn == 1 })
		ctx, heap := testCtx(t), liveHeap()
		for range conns {
			c, err := client.Dial(ctx, s.addr)
			check(t, err)
			check(t, c.Send(large))
		}
		testenv.Eventually(t, "the echoes", func() bool { return client.Stats().MessagesIn == 1+conns })
		tlsAwaitGoroutines(t, 0)
		each := (liveHeap() - heap) / (2 * conns)
		if t.Logf("an idle connection holds %d bytes", each); each > 8<<10 {
			t.Error("that leaves room for a buffer")
		}
	})
}
