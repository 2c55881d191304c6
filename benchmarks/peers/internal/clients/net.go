package clients

import (
	"bufio"
	"context"
	"net"

	"github.com/framewire-go/framewire/benchmarks/peers/internal/wire"
)

// The sizes of read buffers: bufio's default for one reply at a time, and a larger one
// for many.
const smallBuffer, largeBuffer = 4 << 10, 64 << 10

// dialNet is for the exchanges that read and write on the caller's goroutine. They
// are given a context that never ends, so they need no deadlines.
func dialNet(newExchange func(net.Conn) exchange) dial {
	return func(ctx context.Context, addr string) (func() exchange, error) {
		c, err := new(net.Dialer).DialContext(ctx, "tcp", addr)
		return func() exchange { return newExchange(c) }, err
	}
}

func netCall(c net.Conn) exchange {
	var request []byte
	r := bufio.NewReaderSize(c, smallBuffer)
	return func(_ context.Context, payload []byte) ([]byte, error) {
		request = wire.AppendMessage(request[:0], payload, 1)
		if _, err := c.Write(request); err != nil {
			return nil, err
		}
		return wire.ReadPayload(r)
	}
}

func netReceive(c net.Conn) exchange {
	r := bufio.NewReaderSize(c, largeBuffer)
	return func(context.Context, []byte) ([]byte, error) { return wire.ReadPayload(r) }
}
