//go:build linux

package servers

import (
	"context"
	"crypto/tls"
	"net"
	"time"

	"github.com/framewire-go/framewire/benchmarks/peers/internal/wire"
	"github.com/framewire-go/framewire/codec/dtronix"
	"github.com/framewire-go/framewire/engine"
)

// work keeps the processor busy if a message of this size is a costly one.
func work(size int) {
	if size < wire.CostlyPayload {
		return
	}
	for start := time.Now(); time.Since(start) < wire.Cost; {
	}
}

func serveFramewireCostly(ln *net.TCPListener, config Config) error {
	server := newFramewire(config, dtronix.Plain())
	server.OnMessage = func(c *engine.Conn[dtronix.Message], m *dtronix.Message) error {
		work(m.Size())
		return c.Send(m)
	}
	return server.Serve(context.Background(), ln)
}

func echoCostly(c net.Conn, _ *tls.Config, h *hub) error {
	return pump(c, h, func(src []byte) (_ []byte, used int, _ error) {
		for n := wire.MessageSize(src); n > 0; n = wire.MessageSize(src[used:]) {
			work(n)
			used += n
		}
		return src[:used], used, nil
	})
}
